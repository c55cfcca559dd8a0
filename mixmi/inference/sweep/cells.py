"""Between a mixture's data and the cells of the regressions that are added to it.

An outcome depends on its predictors' missing values, so the mixture cannot sum those out. A chain
holds them as cells, and hands the mixture's steps data in which they are observed.
"""

from collections.abc import Sequence
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from mixmi.encoded import Completed, Encoded
from mixmi.encoded.equations import Regressions
from mixmi.inference.state import Context, Inputs, State
from mixmi.inference.tracing.sites import Model, Values, sample_sites, trace_model
from mixmi.kernels.bundles import bundle
from mixmi.kernels.gamma import open_uniform
from mixmi.kernels.keys import fold_in
from mixmi.kernels.normal import truncated_normal
from mixmi.kernels.outcomes import bins_of

# Where a state's statistics hold the cells. No site has this name.
CELLS = "data.regressions"


def cells_in(state: State) -> Array | None:
    """Return a chain's present cells, if its model has regressions."""
    return state.statistics[CELLS]["cells"] if CELLS in state.statistics else None


def context_at(model: Model, inputs: Inputs, cells: Array | None) -> Context:
    """Return the model with inputs in which these cells are observed."""
    data, bundled = inputs.data, inputs.bundled
    if cells is None or not (regressions := data.regressions):
        return Context(model, inputs)
    if regressions.incomplete.items:
        data = replace(data, codes=cells[regressions.items].T.astype(data.codes.dtype))
        bundled = bundle(data.codes, data.levels)
    if regressions.incomplete.scores:
        at = regressions.continuous
        imputed = (regressions.cells[at] < 0) & (cells[at] >= 0)
        bounds = _intervals(regressions, cells, at).swapaxes(1, 2)
        data = replace(data, bounds=jnp.where(imputed.T, bounds, data.bounds))
    data = replace(data, regressions=replace(regressions, cells=cells))
    return Context(model, inputs._replace(data=data, bundled=bundled), inputs)


def _intervals(regressions: Regressions, cells: Array, columns: np.ndarray) -> Array:
    """Return the ``(2, columns, rows)`` ends of some continuous columns' bins."""
    edges, bins = regressions.edges_of(columns), jnp.maximum(cells[columns], 0)
    return jnp.stack([jnp.take_along_axis(edges, bins + end, 1) for end in (0, 1)])


def with_predictors(
    regressions: Regressions, cells: Array, drawn: Completed, where: Array
) -> Array:
    """Return the cells with the mixture's codes and scores in some places."""
    new = cells
    if drawn.codes is not None:
        new = new.at[regressions.items].set(drawn.codes.T.astype(cells.dtype))
    if drawn.scores is not None and len(at := regressions.continuous):
        new = new.at[at].set(bins_of(regressions.edges_of(at), drawn.scores.T).astype(cells.dtype))
    return jnp.where(where, new, cells)


def forward(
    rng_key: Array, model: Model, data: Encoded, values: Values, sites: Sequence[str], cells: Array
) -> tuple[Array, Array]:
    """Draw the outcomes that are -1, each given the columns before it.

    Also return every outcome's ``(outcomes, rows)`` log probability. ``sites`` hold the equations.
    """
    assert data.regressions
    log_probs = []
    for turn, (name, equation) in enumerate(zip(sites, data.regressions.equations, strict=True)):
        at = replace(data, regressions=replace(data.regressions, cells=cells))
        site = sample_sites(trace_model(model, at, values))[name]
        law, given = site.base.law, site.value.T
        drawn = law.fill(open_uniform(fold_in(rng_key, turn), given.shape), given)
        cells = cells.at[np.array(equation.outcomes)].set(drawn.astype(cells.dtype))
        log_probs.append(law.log_prob(drawn))
    return cells, jnp.concatenate(log_probs)


def with_outcomes(
    rng_key: Array, regressions: Regressions, cells: Array, predictors: Completed
) -> Completed:
    """Return all columns: the mixture's as they are, and the outcomes from their cells."""
    num_items, outcomes = len(regressions.levels), regressions.outcomes
    codes = cells[:num_items].at[regressions.items].set(predictors.codes.T.astype(cells.dtype))
    scores = jnp.zeros((len(regressions.edges), cells.shape[1]))
    if len(regressions.continuous):
        scores = scores.at[regressions.continuous - num_items].set(predictors.scores.T)
    if len(at := outcomes[outcomes >= num_items]):
        lower, upper = _intervals(regressions, cells, at)
        within = truncated_normal(open_uniform(rng_key, lower.shape), lower, upper)
        scores = scores.at[at - num_items].set(within)
    return predictors._replace(codes=codes.T, scores=scores.T)


def replicated(
    rng_key: Array,
    model: Model,
    data: Encoded,
    values: Values,
    sites: Sequence[str],
    new: Completed,
) -> Completed:
    """Return the mixture's replicated columns with new outcomes."""
    regressions = data.regressions
    assert regressions
    blank = jnp.full_like(regressions.cells, -1)
    cells = with_predictors(regressions, blank, new, jnp.ones((), bool))
    cells = forward(fold_in(rng_key, 0), model, data, values, sites, cells)[0]
    return with_outcomes(fold_in(rng_key, 1), regressions, cells, new)
