"""What is kept of each sweep: quantities free of class labels, and the sites asked for."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from mixmi.distributions import FactorItems, ItemSeries, LogitChain, Regression
from mixmi.encoded import Encoded
from mixmi.kernels.blocks import held, rows_of
from mixmi.kernels.classes import EXACT, count_classes
from mixmi.kernels.gamma import as_normal, open_uniform
from mixmi.kernels.keys import fold_in
from mixmi.kernels.regression import fitted
from mixmi.kernels.wishart import gram
from mixmi.sampling.graph import Node
from mixmi.sampling.plan import Plan
from mixmi.sampling.sites import Values, sample_sites, trace_model
from mixmi.sampling.state import Inputs, State

Records = dict[str, dict[str, Array]]


def occupied_name(site: str, plan: Plan) -> str:
    """Return the name under which the number of occupied classes of ``site`` is recorded."""
    return "occupied_classes" if len(plan.classes) == 1 else f"occupied_{site}"


def record(plan: Plan, keep_sites: Sequence[str], state: State, inputs: Inputs) -> Records:
    """Return the groups that ArviZ will get."""
    graph, trace = plan.graph, trace_model(plan.model, inputs.data, state.values)
    sites = sample_sites(trace)
    terms = [state.log_likelihoods[site] for site in plan.likelihoods]
    if isinstance(fn := sites[graph.answers].base, LogitChain):
        terms = [fn.total_log_prob(fn.design())]
    posterior = {"log_likelihood": jnp.stack(terms).sum()}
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
    for i, (part, own) in enumerate(
        zip(graph.parts, [inputs.data, inputs.data.groups], strict=False)
    ):
        assert own is not None
        found = _margins(sites[part.answers].base) if own.num_items else {}
        if part.scores:
            key = fold_in(state.rng_key, 2**31 + 1 + i)
            found |= _moments(_replicate(key, sites[part.scores].base), own.quantiles)
        posterior |= {"group_" * i + name: value for name, value in found.items()}

    stats = {"finite": jnp.ones((), bool)}
    if plan.nuts:
        stats |= {"diverging": state.hmc.diverging, "acceptance_rate": state.hmc.accept_prob}
        stats |= {"n_steps": state.hmc.num_steps, "step_size": state.hmc.adapt_state.step_size}
    return {"posterior": posterior, "sample_stats": stats}


def _occupied(node: Node, classes: Array, data: Encoded) -> Array:
    """Count the classes in use: if they are nested, within the class that uses the most."""
    if data.real_rows is not None:
        classes = jnp.where(jnp.arange(len(classes)) < data.real_rows, classes, node.num_values)
    used = count_classes(classes.ravel(), node.num_values) > 0
    return used.reshape(-1, node.size).sum(1, dtype=jnp.int32).max()


def _margins(answers: Any) -> Values:
    """Return each level's expected share among these rows, given their classes."""
    if isinstance(answers, ItemSeries):
        return dict(zip(("margins", "kept_answers"), answers.expected_shares(), strict=True))
    if isinstance(answers, FactorItems | LogitChain):
        return {"margins": answers.expected_shares()}
    sizes = count_classes(answers.index, len(answers.table))
    return {"margins": jnp.matmul(sizes / sizes.sum(), answers.mixed_table, precision=EXACT)}


def _replicate(rng_key: Array, fn: Any) -> Array:
    """Draw new scores for these rows."""
    if not isinstance(fn, Regression):
        return fn.sample(rng_key).reshape(-1, fn.event_shape[-1])
    classes = jnp.broadcast_to(fn.index, fn.batch_shape)
    noise = as_normal(open_uniform(rng_key, fn.shape()))
    spread = jnp.einsum("nuv,nv->nu", jnp.asarray(fn.scale_tril)[classes], noise, precision=EXACT)
    return fitted(fn.coefs, classes, fn.answers, fn.levels) + spread


def _moments(scores: Array, quantiles: Array) -> Values:
    """Return the moments of the standardised amounts that the scores stand for."""
    num_rows, size = quantiles.shape
    ranks = held(ndtr(held(scores).ravel())).reshape(scores.shape) * num_rows
    at = ranks.astype(jnp.int32).clip(0, num_rows - 1) * size + np.arange(size, dtype=np.int32)
    amounts = held(rows_of(quantiles.ravel(), at))
    means = amounts.mean(0)
    covariance = gram(amounts - means) / num_rows
    spreads = jnp.sqrt(jnp.diagonal(covariance))
    correlations = covariance / jnp.maximum(spreads * spreads[:, None], 1e-30)
    pairs = {"correlations": correlations[np.triu_indices(size, 1)]} if size > 1 else {}
    return {"means": means, "spreads": spreads} | pairs
