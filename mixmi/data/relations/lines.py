"""The lines along which a row's tied cells can move without breaking its equalities."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixmi.data.relations.holding import Holding

# Rows with the same free cells and equalities share so many lines for each cell.
LINES_A_CELL, FEWEST_A_CELL, MOST_NUMBERS = 24, 6, 5e6
MOST_CELLS, LARGEST_STEP = 12, 2**24


def lines_of(holding: Holding) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Return the lines, and each row's first and their number, as `Region` has them.

    One cell steps. Then, while that changes an equality, another of its cells makes up for it. Half
    the time the first to do so may keep any other sum, as a row near its limit needs.
    """
    system, free, rng = (
        holding.system,
        holding.ranges[0] < holding.ranges[1],
        np.random.default_rng(0),
    )
    sums = np.flatnonzero(system.whole & (np.count_nonzero(system.forms, 1) > 1))
    forms, equal = system.forms[sums].astype(np.int64), (system.limits[0] == system.limits[1])[sums]
    patterns, pattern = np.unique(np.packbits(np.r_[free, equal], 0), axis=1, return_inverse=True)
    free, equal = np.split(np.unpackbits(patterns, 0, len(free) + len(equal)) > 0, [len(free)])
    owner, first = np.nonzero(free.T)
    each = MOST_NUMBERS // max(len(owner) * (len(free) + len(sums)), 1)
    owner, first = (
        x.repeat(int(np.clip(each, FEWEST_A_CELL, LINES_A_CELL)) if len(sums) else 1)
        for x in (owner, first)
    )
    columns, steps, lines = [first], [np.ones(len(first), np.int64)], np.arange(len(first))

    def changes() -> Any:
        return sum(forms[:, column] * step for column, step in zip(columns, steps, strict=True))

    def pick(mask: Any) -> Any:
        return np.argmax(mask * (1 + rng.random(mask.shape, np.float32)), 0)

    while len(sums) and len(columns) < MOST_CELLS:
        changed = changes()
        wanted = (changed != 0) & equal[:, owner]
        if len(columns) == 1:
            wanted |= (changed != 0) & ~wanted.any(0) & (lines % 2 == 1)
        total = pick(wanted)
        others = (forms != 0)[total].T & free[:, owner] & wanted.any(0)
        for column, step in zip(columns, steps, strict=True):
            others[column, lines] &= step == 0
        if not (found := others.any(0)).any():
            break
        column = pick(others)
        change, coefficient = (
            found * changed[total, lines],
            np.where(found, forms[total, column], 1),
        )
        divisor = np.gcd(change, coefficient) * np.sign(coefficient)
        steps = [*(step * (coefficient // divisor) for step in steps), -change // divisor]
        columns.append(column)
    kept = (np.abs(steps) < LARGEST_STEP).all(0) & ~((changes() != 0) & equal[:, owner]).any(0)
    table = np.array([columns, steps])[..., kept]
    table = np.take_along_axis(table, np.argsort(table[1] == 0, 0, kind="stable")[None], 1)
    table = table[:, : np.count_nonzero(table[1], 0).max(initial=1)]
    counts = np.bincount(owner[kept], minlength=free.shape[1])
    own = np.array([np.cumsum(counts) - counts, counts])[:, pattern.ravel()]
    return table.astype(np.int32), own.astype(np.int32)
