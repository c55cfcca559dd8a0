"""Imputing only what the rules allow, where a model's own density does not exclude the rest."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mixmi.encoded import Encoded
from mixmi.inference.state import Context, State
from mixmi.inference.tracing.graph import Graph
from mixmi.kernels.classes import choose
from mixmi.kernels.gamma import open_uniform, safe_log
from mixmi.kernels.keys import fold_in, split
from mixmi.kernels.levels import columns_of
from mixmi.kernels.truncation import Truncation

# Every fourth move redraws all missing values, and the others a random share of them.
MOST_MOVES = 200


def restricted(
    rng_key: Array,
    fn: Any,
    observed: Array,
    drawn: Array,
    data: Encoded,
    log_weight: Callable[[Array], Array] | None = None,
) -> Array:
    """Turn a draw of the missing answers into one of the same conditional, cut to the possible.

        p(x_mis | classes, x_obs) * exp(log_weight(x)) * 1[x is possible]

    A unit, which is a row or a person's series, keeps ``drawn`` if that is possible. In any other,
    the impossible rows start from their class's truncated table, and a Metropolis chain follows.
    Each move erases some imputed answers, draws them by ``fn.fill`` given the rest, and accepts a
    possible result by the ratio of the weights. Without weights, a move that erased them all is an
    exact draw, and ends the unit's chain. The arrays are ``(units, [waves,] items)``.
    """
    samples, table = data.samples, jnp.asarray(fn.table)
    possible, levels, conditions = data.possible, data.levels, drawn[..., :0]
    if samples and samples.conditions is not None:
        possible, conditions = samples.possible, samples.conditions
        sides = [
            (j, max(s)) for js, boxes in possible for b in boxes for j, s in zip(js, b, strict=True)
        ]
        levels += (2 + max(most for j, most in sides if j >= len(levels)),) * conditions.shape[1]
        table = jnp.pad(table, [(0, 0), (0, sum(levels) - data.num_levels)], constant_values=1)
    if not possible:
        return drawn
    cut, even = Truncation(possible, levels), jnp.ones((1, sum(levels)))

    def with_conditions(codes: Array) -> Array:
        return jnp.concatenate([codes, conditions], -1).reshape(-1, len(levels))

    def fits(codes: Array) -> Array:
        log_share = cut.log_correction(even, jnp.zeros((), int), with_conditions(codes))
        return (log_share > -1e20).reshape(codes.shape[:-1])

    def by_unit(each: Array) -> Array:
        return jnp.expand_dims(each.reshape(len(each), -1).all(1), range(1, drawn.ndim))

    tied, (start_key, rng_key) = np.isin(np.arange(data.num_items), cut.items), split(rng_key)
    index = jnp.broadcast_to(fn.index, drawn.shape[:-1]).ravel()
    start = cut.fill(start_key, table, index, with_conditions(observed))[:, : data.num_items]
    fine = fits(drawn)
    start = jnp.where(tied & ~fine[..., None], start.reshape(drawn.shape), drawn)

    def move(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        at, codes, done = carry
        keys = split(fold_in(rng_key, at), 4)
        share = jnp.where(at % 4, open_uniform(keys[0], done.shape) ** 2, 1.0)
        erased = (open_uniform(keys[1], codes.shape) <= share) | (~tied & (log_weight is None))
        new = fn.fill(keys[2], jnp.where(erased, observed, codes))
        accepted = by_unit(fits(new)) & ~done
        if log_weight:
            ratio = log_weight(new) - log_weight(codes)
            accepted &= by_unit(jnp.log(open_uniform(keys[3], ratio.shape)) < ratio)
        else:
            done |= accepted & (at % 4 == 0)
        return at + 1, jnp.where(accepted, new, codes), done

    first = jnp.zeros((), jnp.int32), start.astype(drawn.dtype), by_unit(fine)
    return jax.lax.while_loop(lambda c: (c[0] < MOST_MOVES) & ~c[2].all(), move, first)[1]


def with_tied_constants(graph: Graph, state: State, context: Context) -> tuple[Array, Array]:
    """Return the rows' and the groups' codes, with the groups' tied items drawn.

        p(c | w) is proportional to prod_j table[w, c_j] if every member's answers allow c

    The rows get copies of the ranges of c. The same state gives the same draw, so the sites of both
    parts agree.
    """
    data, key = context.inputs.data, fold_in(state.rng_key, 2**31 - 3)
    assert data.groups is not None
    fn = context.sites(state.values)[graph.parts[1].answers or ""].base
    log_table = safe_log(jnp.asarray(fn.table))[
        jnp.broadcast_to(fn.index, len(data.groups.codes))
    ].T
    rows, groups = jnp.asarray(data.codes), jnp.asarray(data.groups.codes)
    for at, tied in enumerate(data.tied_constants):
        uniform = open_uniform(fold_in(key, at), (1 + len(tied.items), len(groups)))
        # For each item, (ranges, levels, groups): the levels' log probabilities within each range.
        within = [
            jnp.where(
                (np.unique(ranges)[:, None] == np.array(ranges))[..., None],
                log_table[columns_of([item], fn.levels)],
                -np.inf,
            )
            for item, ranges in zip(tied.items, tied.ranges, strict=True)
        ]
        combinations = np.indices([len(logits) for logits in within]).reshape(len(within), -1)
        terms = [jax.nn.logsumexp(x, 1)[of] for x, of in zip(within, combinations, strict=True)]
        chosen = choose(uniform[-1], jnp.where(tied.feasible, sum(terms), -np.inf))[0]
        for turn, (item, copy) in enumerate(zip(tied.items, tied.copies, strict=True)):
            ranges = jnp.asarray(combinations[turn])[chosen]
            logits = jnp.take_along_axis(within[turn], ranges[None, None], 0)[0]
            level = choose(uniform[turn], logits)[0].astype(groups.dtype)
            groups = groups.at[:, item].set(jnp.where(groups[:, item] < 0, level, groups[:, item]))
            by_row = ranges[:, None] if data.num_waves else ranges[data.membership]
            rows = rows.at[..., copy].set(by_row.astype(rows.dtype))
    return rows, groups
