"""Between a mixture's data and the cells of the regressions that are added to it.

An outcome depends on its predictors' missing values, so the mixture cannot sum those out. A chain
holds them as cells, and hands the mixture's steps data in which they are observed.
"""

from collections.abc import Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mixmi.distributions import Outcome
from mixmi.distributions.equations import designs_at
from mixmi.encoded import Completed, Encoded
from mixmi.encoded.equations import Regressions
from mixmi.encoded.groupings import Grouping
from mixmi.inference.state import Context, Inputs, State
from mixmi.inference.tracing.sites import Model, Sites, Values, sample_sites, trace_model
from mixmi.kernels.bundles import bundle
from mixmi.kernels.factors import product
from mixmi.kernels.gamma import open_uniform
from mixmi.kernels.keys import fold_in
from mixmi.kernels.normal import truncated_normal
from mixmi.kernels.outcomes import bins_of, known_log_probs

# Where a state's statistics hold the cells. No site has this name.
CELLS = "data.regressions"


def cells_in(state: State) -> Array | None:
    """Return a chain's present cells, if its model has regressions."""
    return state.statistics[CELLS]["cells"] if CELLS in state.statistics else None


def context_at(model: Model, inputs: Inputs, cells: Array | None, shared: bool = False) -> Context:
    """Return the model with inputs in which these cells are observed.

    If it is ``shared`` by several steps, they share its model matrices too.
    """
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
    if regressions.incomplete.constants:
        data = replace(data, groupings=_with_covariates(data.groupings, regressions, cells))
    data = replace(data, regressions=regressions.with_cells(cells))
    if shared:
        matrices = tuple(design.matrix for design in designs_at(data, cells))
        data = replace(data, regressions=replace(regressions, cells=cells, matrices=matrices))
    return Context(model, inputs._replace(data=data, bundled=bundled), inputs)


def _with_covariates(
    groupings: Sequence[Grouping], regressions: Regressions, cells: Array
) -> tuple[Grouping, ...]:
    known = list(groupings)
    for level, (tables, sources) in enumerate(regressions.covariates):
        at = jnp.maximum(cells[sources][:, regressions.first_rows[level]], 0)
        known[level] = replace(known[level], covariates=jnp.take_along_axis(tables, at, 1).T)
    return tuple(known)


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
    rng_key: Array,
    model: Model,
    data: Encoded,
    values: Values,
    sites: Sequence[str],
    cells: Array,
    equations: Sequence[int],
    wanted: Array | None = None,
) -> tuple[Array, Array]:
    """Draw some equations' outcomes that are -1, each given the columns before it.

    Also return their ``(outcomes, rows)`` log probabilities. ``sites`` hold all the equations. A
    lagged outcome takes a pass for each visit in turn, and so may be kept to the ``wanted`` cells.
    """
    assert data.regressions
    by_outcome = [jnp.zeros((0, cells.shape[1]))]
    for turn in equations:
        equation = data.regressions.equations[turn]
        at = replace(data, regressions=data.regressions.with_cells(cells))
        site = sample_sites(trace_model(model, at, values))[sites[turn]]
        given, outcomes = site.value.T, np.array(equation.outcomes)
        uniform = open_uniform(fold_in(rng_key, turn), given.shape)
        if equation.lagged:
            where = True if wanted is None else wanted[outcomes]
            drawn, log_prob = _visit_by_visit(site.base, uniform, where)
        else:
            drawn = (law := site.base.law).fill(uniform, given)
            log_prob = law.log_prob(drawn)
        rows = slice(None) if equation.level is None else data.groupings[equation.level].membership
        cells = cells.at[outcomes].set(drawn[:, rows].astype(cells.dtype))
        by_outcome.append(log_prob[:, rows])
    return cells, jnp.concatenate(by_outcome)


def _visit_by_visit(fn: Outcome, uniform: Array, wanted: Array | bool) -> tuple[Array, Array]:
    """Draw each missing answer once the person's last one is there. The last pass only scores."""
    design, given = fn.design, fn.design.outcome.T
    equation, previous = design.equation, jnp.asarray(design.previous)
    functions = jnp.asarray(equation.factors)[0]
    lags = jnp.asarray(equation.sources)[functions] == equation.outcomes[0]
    # The (linear predictors, cells) effects of the last answer spare a model matrix for each pass.
    effects = product((fn.coefs * fn.used).T * lags, jnp.asarray(equation.tables)[functions])
    rest = fn.linear - effects[:, design.last_answers(given[0])]

    def one_pass(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        answers = carry[0]
        law = fn.law_at(rest + effects[:, design.last_answers(answers[0])], fn.baseline)
        due = wanted & (answers < 0) & ((previous < 0) | (answers[:, previous] >= 0))
        return jnp.where(due, law.fill(uniform, answers), answers), law.log_prob(answers), due.any()

    start = given, jnp.zeros(given.shape), jnp.ones((), bool)
    return jax.lax.while_loop(lambda carry: carry[2], one_pass, start)[:2]


def log_probs(sites: Sites, names: Sequence[str], data: Encoded) -> Array:
    """Return the ``(outcomes, rows)`` log probabilities. A group's is in its first row."""
    assert data.regressions
    by_outcome = []
    for name, equation in zip(names, data.regressions.equations, strict=True):
        by_outcome.append(own := known_log_probs(sites[name].base.law, sites[name].value.T))
        if equation.level is not None:
            rows = data.regressions.first_rows[equation.level]
            by_outcome[-1] = jnp.zeros((len(own), data.num_rows)).at[:, rows].set(own)
    return jnp.concatenate(by_outcome)


def completed(
    rng_key: Array,
    model: Model,
    data: Encoded,
    values: Values,
    sites: Sequence[str],
    predictors: Completed,
    replicating: bool = False,
) -> Completed:
    """Return all columns: the mixture's ``predictors``, and the others from the data's cells.

    The rows' outcomes that were summed out are drawn or, if ``replicating``, all of them.
    """
    regressions = data.regressions
    assert regressions
    cells, num_items = jnp.asarray(regressions.cells), len(regressions.levels)
    if replicating:
        blank = cells.at[regressions.row_outcomes].set(-1)
        cells = with_predictors(regressions, blank, predictors, jnp.ones((), bool))
    turns = regressions.row_equations
    cells = forward(fold_in(rng_key, 0), model, data, values, sites, cells, turns)[0]
    codes = cells[:num_items].at[regressions.items].set(predictors.codes.T.astype(cells.dtype))
    scores = jnp.zeros((len(regressions.edges), cells.shape[1]))
    if len(own := regressions.continuous - num_items):
        scores = scores.at[own].set(predictors.scores.T)
    if len(others := np.setdiff1d(np.arange(len(scores)), own)):
        lower, upper = _intervals(regressions, cells, num_items + others)
        within = truncated_normal(open_uniform(fold_in(rng_key, 1), lower.shape), lower, upper)
        scores = scores.at[others].set(within)
    return predictors._replace(codes=codes.T, scores=scores.T)
