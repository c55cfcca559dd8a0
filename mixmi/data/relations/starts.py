"""A possible value for every tied cell, or the rows that have none.

This is a depth-first search with propagation of bounds, for all rows at once. Its first descent
draws each cell from its margin, within what the earlier ones left.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixmi.data.relations.cells import Floats, Rows
from mixmi.data.relations.supports import Support
from mixmi.data.relations.systems import System

MOST_ROUNDS = 12
# The search starts anew after so many steps beyond one for each column, and then gives up.
PATIENCE = (10, 30, 100, 300, 1000)


def narrowed(
    system: System, supports: Sequence[Support], rows: Any, low: Floats, high: Floats
) -> tuple[Floats, Floats, Rows, Rows]:
    """Tighten ``(columns, rows)`` ranges. Also return which rows have none, and which are done."""
    forms, limits, banned = system.forms, system.limits[..., rows], system.banned[..., rows]
    tied = (limits[:, : len(supports)] != 0).any(0)
    dead, low, high = np.zeros(len(rows), bool), low.copy(), high.copy()
    for _ in range(MOST_ROUNDS):
        before = low.copy(), high.copy()
        for j, support in enumerate(supports):
            low[j], high[j] = np.where(tied[j], support.snapped(low[j], high[j]), 0)
        dead |= (low > high).any(0)
        low[:, dead] = high[:, dead] = 0
        least = forms.clip(0) @ low + forms.clip(None, 0) @ high
        most = forms.clip(0) @ high + forms.clip(None, 0) @ low
        lower, upper = np.maximum(limits[0], least), np.minimum(limits[1], most)
        # If all but one of a clause's comparisons are sure to hold, that one must fail.
        from_low, to_high = banned[0] <= lower[system.clauses], upper[system.clauses] <= banned[1]
        doubts = (~(from_low & to_high)).sum(1)
        dead |= (doubts == 0).any(0)
        last = (doubts == 1)[:, None] & (banned[0] <= banned[1])
        for (at, place), form in np.ndenumerate(system.clauses):
            own, below, above = last[at, place], from_low[at, place], to_high[at, place]
            start, end = banned[:, at, place]
            lower[form] = np.where(
                own & below & ~above, np.maximum(lower[form], end + 1), lower[form]
            )
            upper[form] = np.where(
                own & above & ~below, np.minimum(upper[form], start - 1), upper[form]
            )
        dead |= (lower > upper).any(0)
        spans, ends = high - low, (low.copy(), high.copy())
        for form, j in zip(*np.nonzero(forms), strict=True):
            size = abs(forms[form, j])
            rooms = (upper[form] - least[form]) / size, (most[form] - lower[form]) / size
            up, down = (
                np.minimum(np.floor(x + 1e-6), spans[j])
                for x in rooms[:: 1 if forms[form, j] > 0 else -1]
            )
            low[j], high[j] = (
                np.maximum(low[j], ends[1][j] - down),
                np.minimum(high[j], ends[0][j] + up),
            )
        steady = ((low == before[0]) & (high == before[1])).all(0)
        if (steady | dead).all():
            break
    return low, high, dead, steady & ~dead & (low == high).all(0)


def search(
    system: System, supports: Sequence[Support], masses: Sequence[Floats]
) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.intp]]:
    """Return the cells' ``(2, columns, rows)`` ranges, a point of each, and the rows with none.

    ``masses`` has the probability of each column's codes. The seed is fixed.
    """
    ranges, rng = system.limits[:, : len(supports)].astype(float), np.random.default_rng(0)
    waiting, points = np.flatnonzero(ranges.any((0, 1))), np.zeros(ranges.shape[1:], np.int32)
    low, high, dead, _ = narrowed(system, supports, waiting, *ranges[..., waiting])
    ranges[..., waiting] = low, high
    cumulative = [support.cumulative(mass) for support, mass in zip(supports, masses, strict=True)]
    impossible = waiting[dead]
    for patience in () if len(impossible) else PATIENCE:
        # All rows' stacks of ranges, end to end.
        owners, stack, solved = waiting, ranges[..., waiting], np.zeros(ranges.shape[-1], np.bool_)
        for _ in range(len(supports) + patience):
            if not len(owners):
                break
            rows, tops = np.unique(owners[::-1], return_index=True)
            low, high, dead, done = narrowed(system, supports, rows, *stack[..., ::-1][..., tops])
            points[:, rows[done]], solved[rows[done]] = low[:, done], True
            rest = ~solved[owners]
            rest[len(owners) - 1 - tops] = False
            going = ~dead & ~done
            parts = _split(rng, supports, cumulative, np.array([low, high])[..., going])
            kept = (parts[0] <= parts[1]).all(0)
            owners = np.r_[owners[rest], np.tile(rows[going], 3)[kept]]
            stack = np.concatenate([stack[..., rest], parts[..., kept]], -1)
        impossible, waiting = np.setdiff1d(waiting[~solved[waiting]], owners), np.unique(owners)
        if len(impossible) or not len(waiting):
            break
    return ranges.astype(np.int32), points, impossible if len(impossible) else waiting


def _split(
    rng: np.random.Generator,
    supports: Sequence[Support],
    cumulative: Sequence[Floats],
    ranges: Floats,
) -> Floats:
    """Draw one open cell of each row. Return the ranges on either side, and last those with it."""
    size = ranges.shape[-1]
    chosen, drawn = (
        np.argmax((ranges[0] < ranges[1]) * rng.uniform(1, 2, ranges.shape[1:]), 0),
        np.zeros(size),
    )
    for j in np.unique(chosen):
        support, (low, high) = supports[j], ranges[:, j, chosen == j]
        first, last = support.segments(low), support.segments(high)
        share = rng.uniform(cumulative[j][first], cumulative[j][last + 1])
        segment = (np.searchsorted(cumulative[j], share, "right") - 1).clip(first, last)
        low, high = (
            np.maximum(support.starts[segment], low),
            np.minimum(support.starts[segment + 1] - 1, high),
        )
        drawn[chosen == j] = rng.integers(low, high, endpoint=True)
    below, above, at = ranges.copy(), ranges.copy(), ranges.copy()
    rows, swapped = np.arange(size), rng.random(size) < 0.5
    below[1, chosen, rows], above[0, chosen, rows], at[:, chosen, rows] = (
        drawn - 1,
        drawn + 1,
        drawn,
    )
    return np.concatenate(
        [np.where(swapped, above, below), np.where(swapped, below, above), at], -1
    )
