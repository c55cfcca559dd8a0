"""Going on from a finished run: more sweeps, more imputations, other rows, or replicates."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Array

from mixmi.encoded import Completed, Encoded
from mixmi.inference.compiling.compiled import Traced
from mixmi.inference.runtime.chains import Chains, chain_seeds, join_draws
from mixmi.inference.runtime.driver import draw, sample
from mixmi.inference.runtime.journal import Journal, OtherRunError
from mixmi.inference.runtime.lengths import NUM_SAMPLES
from mixmi.inference.runtime.progress import progress_bar
from mixmi.inference.runtime.runner import Keep
from mixmi.inference.runtime.runs import Run, Settings
from mixmi.inference.state import make_inputs
from mixmi.inference.sweep import cells
from mixmi.inference.sweep.chain import Chain, by_unit
from mixmi.inference.sweep.padding import padded
from mixmi.inference.sweep.plan import Plan, make_plan
from mixmi.inference.tracing.columns import Columns
from mixmi.inference.tracing.reading import read_graph
from mixmi.inference.tracing.sites import (
    Message,
    Model,
    ModelError,
    Values,
    placeholder,
    sample_sites,
    trace_with,
)
from mixmi.kernels.keys import fold_in, new_key


def extend(
    model: Model, data: Encoded, run: Run, m: int, sweeps: int | None, keep: Keep, progress: bool
) -> Run:
    """Continue the chains, and add m imputations or, for m = 0, replace them all."""
    if not run.num_chains:
        return _fit_more(model, data, run, m, keep, progress)
    taken = m or len(run.parameters)
    a_chain = -(-taken // run.num_chains)
    sweeps = sweeps or max(NUM_SAMPLES, 50 * a_chain)
    if sweeps < max(a_chain, run.thinning):
        raise ValueError(f"num_samples must be at least {max(a_chain, run.thinning)} here.")
    data = replace(padded(data, run.padded_rows), chosen=run.chosen)
    seeds = chain_seeds(run.seed, 0, run.num_chains)
    chain = Chain(_plan_of(model, data, run), run.keep_sites, run.per_draw)
    with progress_bar("Sampling", run.num_chains * sweeps, progress) as tick:
        chains = Chains(chain, make_inputs(data), seeds, keep=keep)
        for site in chains.priors | run.priors:
            # Version 0.1 did not describe what is under a mask.
            if run.priors.get(site) not in (chains.priors.get(site), "MaskedDistribution()"):
                raise OtherRunError(f"the site {site!r} differs")
        chains.restore(run.states)
        drawn = draw(chains, taken, sweeps, run.thinning, tick)
    if not m:
        return replace(
            run, **drawn, num_warmup=run.num_warmup + run.num_samples, num_samples=sweeps
        )
    drawn["draws"] = join_draws([run.draws, drawn["draws"]], axis=1)
    drawn |= {name: [*getattr(run, name), *drawn[name]] for name in ("imputed", "parameters")}
    return replace(run, **drawn, num_samples=run.num_samples + sweeps)


def _fit_more(model: Model, data: Encoded, run: Run, m: int, keep: Keep, progress: bool) -> Run:
    """Fit by EM again. An imputation's seed does not depend on how many there are."""
    if not m:
        raise ValueError("A model that was fitted by EM has no chains to continue. Give m.")
    settings = Settings(len(run.imputed) + m, run.seed, progress=progress)
    again = sample(model, data, settings, keep, Journal())
    if again.priors != run.priors or again.classes != run.classes:
        raise OtherRunError("its priors or its classes differ")
    later = {n: getattr(again, n)[-m:] for n in ("imputed", "parameters")}
    return replace(again, **{name: getattr(run, name) + added for name, added in later.items()})


def impute_rows(model: Model, data: Encoded, run: Run, seed: int, keep: Keep) -> Iterator[Any]:
    """Impute other rows, once from the parameters behind each of the run's imputations."""
    return impute_each(lambda _: model, [(data, keep)] * len(run.parameters), run, seed)


def impute_each(
    model_of: Callable[[Encoded], Model], given: Iterable[tuple[Encoded, Keep]], run: Run, seed: int
) -> Iterator[Any]:
    """As `impute_rows`, with data of its own for each draw. Those of one form share a program."""
    seeds, last, form = chain_seeds(seed, 2, len(run.parameters)), None, None
    for draw_seed, values, (data, keep) in zip(seeds, run.parameters, given, strict=True):
        if data is not last:
            last, inputs = data, make_inputs(as_fitted(data, run))
            leaves, structure = jax.tree.flatten(inputs)
            if form != (form := (structure, [np.shape(leaf) for leaf in leaves])):
                chain = Chain(plan_for_rows(model_of(data), data, run))
                compiled = Traced(chain.impute_given, draw_seed, inputs, values).compile()
        yield keep(jax.device_get(compiled(draw_seed, inputs, values)))


def plan_for_rows(model: Model, data: Encoded, run: Run) -> Plan:
    """Return the plan for imputing these rows from a run's parameters."""
    plan = _fitted_plan(model, data, run)[0]
    nodes, drawn = plan.graph.nodes, {name for step in plan.row_steps for name in step.methods}
    if stuck := [name for name in plan.methods if nodes[name].unit and name not in drawn]:
        raise ModelError(f"Site {stuck[0]!r} has a value for each row, which new rows cannot get.")
    return plan


def replicate(model: Model, data: Encoded, run: Run, keep: Keep) -> Iterator[Any]:
    """Draw whole new data sets, one from each of the run's draws of the parameters."""
    plan, data = _fitted_plan(model, data, run)

    def forward(seed: Array, data: Encoded, parameters: Values) -> Completed:
        keys = (fold_in(new_key(seed), at) for at in itertools.count())
        answers = [part.answers for part in plan.graph.parts]

        def value_of(message: Message) -> Any:
            if message["type"] != "sample" or message["name"] in parameters:
                return parameters.get(message["name"])
            if message["is_observed"] and message["name"] not in answers:
                return None
            fn = message["fn"]
            return placeholder(message) if 0 in fn.shape() else fn.sample(next(keys))

        sites = sample_sites(trace_with(model, data, value_of))

        def replicated(at: int, so_far: Completed) -> Completed:
            for site in plan.holders(at):
                so_far = site.replicate(next(keys), sites[site.name], so_far)
            return so_far

        new = by_unit(data, replicated)
        if not data.regressions:
            return new
        values = {name: site.value for name, site in sites.items() if not site.observed}
        started = replace(data, regressions=data.regressions.with_cells(data.regressions.start))
        return cells.completed(next(keys), model, started, values, plan.graph.outcomes, new, True)

    return _for_each_draw(forward, data, run, run.seed, keep)


def _plan_of(model: Model, data: Encoded, run: Run) -> Plan:
    """Return the plan with the run's own columns, and with NUTS where its chains have used it."""
    columns = {name: Columns(*fields) for name, fields in run.columns.items()}
    if missing := columns.keys() - read_graph(model, data).nodes.keys() if columns else None:
        raise OtherRunError(f"it has no site {min(missing)!r}")
    by_nuts = [name for name, method in run.methods.items() if method == "NUTS"]
    return make_plan(model, data, 0, columns or None, by_nuts)


def as_fitted(data: Encoded, run: Run) -> Encoded:
    """Return the data with a run's numbers of classes."""
    sizes = tuple((site, classes.number) for site, classes in run.classes.items())
    return replace(data, chosen=sizes, fitted=True)


def _fitted_plan(model: Model, data: Encoded, run: Run) -> tuple[Plan, Encoded]:
    plan = _plan_of(model, data := as_fitted(data, run), run)
    if plan.parameters != {name: value.shape for name, value in run.parameters[0].items()}:
        raise OtherRunError("its sites differ, or their shapes depend on the rows")
    return plan, data


def _for_each_draw(function: Any, given: Any, run: Run, seed: int, keep: Keep) -> Iterator[Any]:
    seeds = chain_seeds(seed, 2, len(run.parameters))
    compiled = Traced(function, seeds[0], given, run.parameters[0]).compile()
    for draw_seed, values in zip(seeds, run.parameters, strict=True):
        yield keep(jax.device_get(compiled(draw_seed, given, values)))
