"""Metropolis moves of whole numbers within linear limits, for all rows at once.

Each column has a margin: segments of points with equal probabilities. A move picks a line on which
the row's equalities hold, and then a point on it. The moves are reversible for the product of the
margins within the row's region, so they serve as proposals for any density over that product.
Rows are the last axis. A line's few cells are written out, as reductions would compile slowly.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mixmi.kernels.blocks import materialized, rows_of
from mixmi.kernels.gamma import open_uniform
from mixmi.kernels.keys import fold_in

# The shares of the moves that draw from a margin, and that walk along its ranks. The rest walk
# along the points.
FRESH, BY_RANK = 0.45, 0.35
# A move is judged alone with this chance, and otherwise together with the next.
ALONE = 0.6


class Region(NamedTuple):
    """The columns' margins, and what each row's points must obey. Untied cells stay at 0.

    Attributes
    ----------
    starts, cumulative, log_masses : (columns, segments) arrays
        Each segment's first point, the probability before it, and the log probability of each of
        its points. They are padded to a power of 2.
    ranges : (4, columns, rows) integer array
        The least and the greatest point of each cell, and then their segments.
    lines : (2, cells, lines) integer array
        The columns that move together, and their steps, of which the first is never 0.
    own_lines : (2, rows) integer array
        Each row's first line, and how many it has.
    members, coefficients, fractions : (sums, terms) arrays
        Each sum's columns, with whole coefficients or, if ``fractions`` is not None, with those.
    limits : (2, sums, rows) integer array
    clauses : (clauses, comparisons) integer array
        No row may have all these sums within their ``banned`` ends.
    banned : (2, clauses, comparisons, rows) integer array
    """

    starts: Any
    cumulative: Any
    log_masses: Any
    ranges: Any
    lines: Any
    own_lines: Any
    members: Any
    coefficients: Any
    fractions: Any
    limits: Any
    clauses: Any
    banned: Any


def obeyed(region: Region, points: Array) -> Array:
    """Return which rows keep their sums' limits and break no clause."""
    if not len(region.members):
        return jnp.ones(points.shape[1], bool)
    terms = rows_of(points, region.members)
    sums = (region.coefficients[..., None] * terms).sum(1)
    if region.fractions is not None:
        sums += jnp.round((region.fractions[..., None] * terms).sum(1)).astype(sums.dtype)
    within = ((region.limits[0] <= sums) & (sums <= region.limits[1])).all(0)
    if not len(region.clauses):
        return within
    compared = rows_of(sums, region.clauses)
    return within & ~((region.banned[0] <= compared) & (compared <= region.banned[1])).all(1).any(0)


def _at(table: Array, columns: Array, places: Array) -> Array:
    return rows_of(table.ravel(), columns * table.shape[1] + places)


def _search(table: Array, columns: Array, values: Array) -> Array:
    """Return the last place at which a column of the table is at most the value."""
    place = jnp.zeros(values.shape, jnp.int32)
    for power in reversed(range(table.shape[1].bit_length() - 1)):
        place = jnp.where(_at(table, columns, place + 2**power) <= values, place + 2**power, place)
    return place


def _move(uniform: Array, region: Region, now: Array) -> tuple[Array, Array]:
    """Return new ``(2, columns, rows)`` points and segments, and the log of Hastings's ratio.

    One cell of a line leads. Its fresh draw could have come from any of them, and counting all
    those lets a total pass from one part to another that has a spike at zero.
    """
    first, count = region.own_lines
    line = first + jnp.minimum((uniform[0] * count).astype(jnp.int32), count - 1).clip(0)
    columns, steps = materialized(region.lines.at[..., line].get(mode="promise_in_bounds"))
    cells, moving = columns * len(first) + jnp.arange(len(first)), steps != 0
    by_cell = jnp.concatenate([now, region.ranges]).reshape(6, -1)
    old, old_segment, low, high, lowest, highest = by_cell.at[:, cells].get(
        mode="promise_in_bounds"
    )
    leader = (uniform[1] * sum(moving.astype(jnp.int32))).astype(jnp.int32)

    def led(by_cell: Array) -> Array:
        return (
            jnp.select(
                [leader == at for at in range(1, len(by_cell))], list(by_cell[1:]), by_cell[0]
            )
            if len(by_cell) > 1
            else by_cell[0]
        )

    def stretch(segment: Array) -> tuple[Array, Array]:
        """Return a segment's first point in the range, and how many it has there."""
        start = jnp.maximum(_at(region.starts, columns, segment), low)
        return start, jnp.minimum(_at(region.starts, columns, segment + 1) - 1, high) - start + 1

    # Every cell draws as if it led, since that is no more code.
    ends = jnp.stack([lowest, highest + 1, old_segment, old_segment + 1])
    least, most, below, above = materialized(_at(region.cumulative, columns, ends))
    fresh, by_rank = uniform[2] < FRESH, uniform[2] < FRESH + BY_RANK
    scale, side = jnp.exp2(-uniform[3]), 2 * uniform[4] - 1
    present = (below + uniform[5] * (above - below) - least) / (most - least)
    share = jnp.where(fresh, uniform[4], (present + 0.5 * scale**6 * side) % 1)
    rank = materialized(led(least + share * (most - least)))
    start, size = stretch(
        materialized(_search(region.cumulative, led(columns), rank)).clip(lowest, highest)
    )
    change = materialized(
        led(start + jnp.minimum((uniform[6] * size).astype(jnp.int32), size - 1) - old)
    )

    reach = led((high - low) / jnp.maximum(jnp.abs(steps), 1))
    walked = (jnp.round(reach * scale**10).clip(1) * jnp.sign(side)).astype(jnp.int32)
    times = materialized(jnp.where(by_rank, jax.lax.div(change, led(steps)), walked))
    new = old + times * steps
    inside = (low <= new) & (new <= high) & (jnp.abs(times * 1.0 * steps) < 2.1e9)
    valid = (sum((~inside).astype(jnp.int32)) == 0) & (~by_rank | (times * led(steps) == change))
    new = materialized(jnp.where(valid := materialized(valid), new, old))
    segment = materialized(_search(region.starts, columns, new))

    both = jnp.stack([old_segment, segment])
    chances = _at(region.cumulative, columns, both + 1) - _at(region.cumulative, columns, both)
    counted = moving & (fresh | (jnp.arange(len(steps))[:, None] == leader)) & (most > least)
    chances = materialized(jnp.where(counted, chances / stretch(both)[1] / (most - least), 0))
    backward, forward = jnp.asarray(sum(chances.swapaxes(0, 1)))
    hastings = jnp.where(forward > 0, jnp.log(backward / forward), -jnp.inf)
    masses = _at(region.log_masses, columns, both)
    log_ratio = sum(masses[1] - masses[0]) + jnp.where(by_rank, hastings, 0)
    moved, own = jnp.stack([new, segment], 1)[:, :, None], jnp.arange(now.shape[1])[:, None]
    for column, cell, is_moving in zip(columns, moved, moving, strict=True):
        now = jnp.where((column == own) & is_moving, cell, now)
    return materialized(now), materialized(jnp.where(valid, log_ratio, -jnp.inf))


def wander(
    rng_key: Array,
    region: Region,
    now: Array,
    lengths: Array,
    tilt: Callable[[Array], Array] | None = None,
) -> Array:
    """Make so many moves in each row. ``now`` has the ``(2, columns, rows)`` points and segments.

    Judging some moves together lets a row cross what is impossible. ``tilt`` gives each row's log
    weight of some points, by which the product of the margins is multiplied.
    """

    def one(at: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        now, pending, log_ratio = carry
        uniform = open_uniform(fold_in(rng_key, at), (9, len(lengths)))
        pending, gain = _move(uniform[2:], region, pending)
        log_ratio, judged = log_ratio + gain, (uniform[0] < ALONE) | (at >= lengths - 1)
        tilted = log_ratio + tilt(pending) - tilt(now) if tilt else log_ratio
        accepted = judged & (at < lengths) & (jnp.log(uniform[1]) < tilted)
        now = jnp.where(materialized(accepted & obeyed(region, pending[0])), pending, now)
        return now, jnp.where(judged, now, pending), jnp.where(judged, 0.0, log_ratio)

    return jax.lax.fori_loop(0, lengths.max(), one, (now, now, jnp.zeros(len(lengths))))[0]
