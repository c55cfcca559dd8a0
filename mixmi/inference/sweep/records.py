"""What is kept of each sweep: quantities free of class labels, and the sites asked for."""

import itertools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from mixmi.encoded import Completed, Encoded
from mixmi.inference.contract import Likelihood
from mixmi.inference.state import Inputs, State
from mixmi.inference.sweep.cells import CELLS, completed
from mixmi.inference.sweep.plan import Plan
from mixmi.inference.tracing.graph import Node
from mixmi.inference.tracing.sites import Sites, Values, sample_sites, trace_model
from mixmi.kernels.blocks import materialized, rows_of
from mixmi.kernels.classes import count_classes
from mixmi.kernels.keys import fold_in
from mixmi.kernels.normal import within_bounds
from mixmi.kernels.wishart import gram

Records = dict[str, dict[str, Array]]


def occupied_name(site: str, plan: Plan) -> str:
    """Return the name under which the number of occupied classes of ``site`` is recorded."""
    return "occupied_classes" if len(plan.classes) == 1 else f"occupied_{site}"


def record(plan: Plan, keep_sites: Sequence[str], state: State, inputs: Inputs) -> Records:
    """Return the groups that ArviZ will get."""
    graph, trace = plan.graph, trace_model(plan.model, inputs.data, state.values)
    sites = sample_sites(trace)
    posterior = {"log_likelihood": _log_likelihood(plan, state, sites)}
    if graph.regressions:
        coefs = [sites[node.name].base.coefs for node in graph.regressions]
        posterior["coefficients"] = jnp.concatenate(coefs)
    for name, shape in graph.shapes.items():
        data = name in sites and (sites[name].observed or graph.nodes[name].unit)
        if name in keep_sites or (shape == () and not data):
            posterior[name] = jnp.asarray(trace[name]["value"])
    for node in graph.classes:
        posterior[occupied_name(node.name, plan)] = _occupied(
            node, state.values[node.name], inputs.data
        )
    for at, unit in enumerate(inputs.data.units):
        key = fold_in(state.rng_key, 2**31 + 1 + at)
        summaries = _margins_and_scores(key, plan.holders(at), sites, unit)
        new = Completed(unit.codes, summaries["scores"])
        if unit.regressions:
            key, outcomes = fold_in(key, 2**30), graph.outcomes
            new = completed(key, plan.model, unit, state.values, outcomes, new, replicating=True)
            by_prefix = _with_outcomes(unit, new, summaries)
        else:
            by_prefix = {"group_" * at: _with_moments(summaries, unit.quantiles)}
        posterior |= {prefix + n: x for prefix, own in by_prefix.items() for n, x in own.items()}
        if unit.groupings and unit.groupings[-1].of_waves:
            posterior |= _kept_answers(unit, new.codes)
    if inputs.data.only_regressions:
        posterior["occupied_classes"] = jnp.ones((), jnp.int32)  # No mixture is one class.

    stats = {"finite": jnp.ones((), bool)}
    if plan.nuts:
        stats |= {"diverging": state.hmc.diverging, "acceptance_rate": state.hmc.accept_prob}
        stats |= {"n_steps": state.hmc.num_steps, "step_size": state.hmc.adapt_state.step_size}
    return {"posterior": posterior, "sample_stats": stats}


def _log_likelihood(plan: Plan, state: State, sites: Sites) -> Array:
    """Add up the data's terms. A site's is noted by the last class site that it depends on."""
    noted, terms = set(), []
    for site in (site for at in range(len(plan.graph.parts)) for site in plan.holders(at)):
        if parents := [
            name for name in plan.classes if name in plan.graph.class_parents(site.name)
        ]:
            noted.add(parents[-1])
        elif site.node.observed:
            terms.append(site.total_log_density(sites[site.name]))
        if (overfit := site.overfit(sites[site.name])) is not None:
            terms.append(-overfit)
    if CELLS in state.statistics:
        terms.append(state.statistics[CELLS]["log_likelihood"])
    return jnp.stack([state.log_likelihoods[name] for name in sorted(noted)] + terms).sum()


def _margins_and_scores(
    rng_key: Array, holders: Sequence[Likelihood], sites: Sites, data: Encoded
) -> Values:
    """Return each level's expected share, and replicated scores of the continuous columns."""
    scores = within_bounds(jnp.asarray(data.bounds)).reshape(data.num_rows, data.num_amounts)
    summaries = {"margins": jnp.asarray(data.shares), "scores": scores}
    for turn, site in enumerate(holders):
        key = fold_in(rng_key, turn) if site.columns else rng_key
        summaries |= site.record(key, sites[site.name], summaries, data.levels)
    return summaries


def _kept_answers(data: Encoded, codes: Array) -> Values:
    """Return each item's share of answers that repeat the last wave's, beyond chance."""
    regressions, previous, shares = data.regressions, data.groupings[-1].previous, []
    for item, size in enumerate((regressions or data).levels):
        if not (regressions and item in regressions.constants):
            pairs = jnp.stack([codes[:, item], codes[previous, item]])
            both = (pairs >= 0).all(0) & (previous >= 0)
            weights = both / jnp.maximum(both.sum(), 1)
            margins = ((pairs[:, None] == np.arange(size)[:, None]) * weights).sum(-1)
            chance, same = margins.prod(0).sum(), ((pairs[0] == pairs[1]) * weights).sum()
            shares.append((same - chance) / jnp.maximum(1 - chance, 1e-6))
    return {"kept_answers": jnp.stack(shares)} if shares else {}


def _with_outcomes(data: Encoded, new: Completed, old: Values) -> dict[str, Values]:
    """Add the outcomes, which are ``new`` given the answers and the replicated scores.

    Return the rows' summaries and, if any group-level column is imputed, the groups'.
    """
    regressions = data.regressions
    assert regressions
    margins, ends = [], iter(itertools.pairwise(np.cumsum([0, *data.levels])))
    for item, size in enumerate(regressions.levels):
        if item in regressions.items:
            margins.append(old["margins"][slice(*next(ends))])
        else:
            margins.append((new.codes[:, item] == np.arange(size)[:, None]).mean(1))
    constant = np.isin(np.arange(len(margins) + len(regressions.edges)), regressions.constants)
    by_prefix = {}
    for prefix, own in [("", ~constant), ("group_", constant)][
        : 1 + regressions.incomplete.constants
    ]:
        shares = jnp.concatenate([jnp.zeros(0), *itertools.compress(margins, own)])
        columns = np.flatnonzero(own[len(margins) :])
        summaries = (old if not prefix else {}) | {
            "margins": shares,
            "scores": new.scores[:, columns],
        }
        by_prefix[prefix] = _with_moments(summaries, regressions.quantiles[:, columns])
    return by_prefix


def _with_moments(summaries: Values, quantiles: Array) -> Values:
    """Replace the scores by their moments, and leave out what the data have none of."""
    scores = summaries.pop("scores")
    moments = _moments(scores, quantiles) if scores.size else {}
    return (summaries if summaries["margins"].size else {}) | moments


def _occupied(node: Node, classes: Array, data: Encoded) -> Array:
    """Count the classes in use: if they are nested, within the class that uses the most."""
    if data.real_rows is not None:
        classes = jnp.where(jnp.arange(len(classes)) < data.real_rows, classes, node.num_values)
    used = count_classes(classes.ravel(), node.num_values) > 0
    return used.reshape(-1, node.size).sum(1, dtype=jnp.int32).max()


def _moments(scores: Array, quantiles: Array) -> Values:
    """Return the moments of the standardised values that the scores stand for."""
    num_rows, size = quantiles.shape
    ranks = materialized(ndtr(materialized(scores).ravel())).reshape(scores.shape) * num_rows
    at = ranks.astype(jnp.int32).clip(0, num_rows - 1) * size + np.arange(size, dtype=np.int32)
    values = materialized(rows_of(quantiles.ravel(), at))
    means = values.mean(0)
    covariance = gram(values - means) / num_rows
    spreads = jnp.sqrt(jnp.diagonal(covariance))
    correlations = covariance / jnp.maximum(spreads * spreads[:, None], 1e-30)
    pairs = {"correlations": correlations[np.triu_indices(size, 1)]} if size > 1 else {}
    return {"means": means, "spreads": spreads} | pairs
