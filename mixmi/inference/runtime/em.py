"""Imputing from a model that asks for EM, with ``infer={"em": ...}`` on its class site."""

import functools
import warnings
from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist

from mixmi.distributions import ItemDirichlet, Items
from mixmi.encoded import Encoded
from mixmi.inference.compiling.compiled import Traced
from mixmi.inference.runtime.chains import chain_seeds
from mixmi.inference.runtime.modes import Modes
from mixmi.inference.runtime.pilot import sizes_taken
from mixmi.inference.runtime.progress import progress_bar
from mixmi.inference.runtime.runner import Keep
from mixmi.inference.runtime.runs import Classes, Run, Settings
from mixmi.inference.state import make_inputs
from mixmi.inference.sweep.chain import Chain
from mixmi.inference.sweep.plan import Plan, make_plan
from mixmi.inference.tracing.graph import Graph
from mixmi.inference.tracing.priors import describe_priors, prior_ranges
from mixmi.inference.tracing.sites import ModelError, Sites, placeholder, sample_sites, trace_model
from mixmi.kernels.em import Mixture

METHODS = {"bootstrap": "EM, on a bootstrap sample", "divisive": "EM, split by split"}


def _roles(graph: Graph) -> tuple[str, str, str]:
    """Return the sites of the classes, their weights and their table, or refuse the model."""
    if graph.answers is None:
        raise ModelError("EM needs the answers in one Items site. Remove infer={'em': ...}.")
    answers = graph.nodes[graph.answers]
    index = graph.nodes.get(answers.direct.get("index", ""))
    weights = index.direct.get("probs", "") if index else ""
    wanted = {answers.direct.get("table", ""): ItemDirichlet, weights: dist.Dirichlet}
    for name, node in graph.nodes.items():
        constant = node.kind is wanted.get(name, False) and not node.parents and not node.observed
        plain = (node is answers and node.kind is Items) or node is index
        if not (constant or (plain and set(node.direct.values()) == node.parents)):
            raise ModelError(
                f"EM cannot fit the site {name!r}. It takes Items, their Categorical class, and "
                "Dirichlet priors with constant counts. Remove infer={'em': ...} to sample instead."
            )
    if answers.truncated:
        raise ModelError("EM cannot obey impossible combinations. Use blc or dpmpm.")
    if not index or "" in wanted:
        raise ModelError(f"EM needs sites for the table of {answers.name!r} and its class weights.")
    return index.name, weights, answers.direct["table"]


def fit_by_em(plan: Plan, data: Encoded, settings: Settings, keep: Keep) -> Run:
    """Fit the mode, and impute from it. The result has no chains."""
    (site, *names), hint, m = _roles(plan.graph), plan.graph.em, settings.m
    inputs = make_inputs(data)
    if hint["em"] not in METHODS:
        raise ModelError(f"infer['em'] must be one of {list(METHODS)}, not {hint['em']!r}.")
    for name in ("num_chains", "num_warmup", "num_samples", "keep_sites"):
        if getattr(settings, name):
            warnings.warn(f"{name} has no effect: the model is fitted by EM.", stacklevel=4)

    @functools.cache
    def sites(size: int) -> Sites:
        data = replace(inputs.data, chosen=((site, size),))
        return sample_sites(trace_model(plan.model, data, {}, placeholder))

    @functools.cache
    def extra(size: int) -> Mixture:
        counts = []
        for name in names:
            prior = sites(size)[name]
            counts.append(np.broadcast_to(prior.base.concentration, prior.value.shape) - 1.0)
            if not (counts[-1] >= 0).all():
                raise ModelError(f"Site {name!r} has no mode: its counts must be at least 1.")
        return Mixture(*counts)

    least, most = (sizes_taken(plan, inputs, {site: size})[site] for size in (1, 10**6))
    with progress_bar("Fitting", None, settings.progress, "fits") as tick:
        modes = Modes(inputs.data, extra, settings.seed, tick)
        if hint["em"] == "bootstrap":
            fits = modes.bootstrapped(least if least == most else modes.by_aic(least, most), m)
        elif least > 1:
            raise ModelError(f"Splitting sets the number of classes of {site!r}; leave it open.")
        else:
            fits = [modes.divided(hint.get("min_gain", 0.0), most)] * m

    size, parameters = (
        len(fits[0].mixture.weights),
        [dict(zip(names, f.mixture, strict=True)) for f in fits],
    )
    data = replace(inputs.data, chosen=((site, size),))
    plan, inputs = make_plan(plan.model, data, 0), inputs._replace(data=data)
    seeds = chain_seeds(settings.seed, 0, m)
    impute = Traced(Chain(plan).impute_given, seeds[0], inputs, parameters[0]).compile()
    drawn = (impute(seed, inputs, values) for seed, values in zip(seeds, parameters, strict=True))
    return Run(
        imputed=[keep(jax.device_get(completed)) for completed in drawn],
        draws={
            "posterior": {},
            "sample_stats": {"converged": np.array([f.converged for f in fits])},
        },
        priors=describe_priors(plan.graph, prior_ranges(plan.graph, sites(size))),
        methods=plan.methods | dict.fromkeys(names, METHODS[hint["em"]]),
        classes={site: Classes(size, "", False, None)},
        seed=settings.seed,
        num_rows=data.num_rows,
        num_chains=0,
        num_warmup=0,
        num_samples=0,
        per_draw=1,
        terms=(),
        unwatched=(),
        thinning=0,
        keep_sites=(),
        chosen=data.chosen,
        states=[],
        parameters=parameters,
    )
