"""The values that a tied cell may take, as whole numbers on a grid.

A total less one part is seldom among the other part's values. So each value of a continuous column
shares its probability with the grid points that are nearest to it: evenly or, if k rows hold it,
one part in k. A spike at zero thus stays a spike, and any remainder is possible.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mixmi.data.columns.column import Column

Floats = NDArray[np.float64]
# Past the column's ends, a point has this share of the last value's probability. Segments then
# double in width, and their points' share falls by this factor. So only a rule takes a row there.
LOG_BEYOND, LOG_DECAY = np.log(1e-6), np.log(8)


class Grid(NamedTuple):
    """The numbers ``(origin + k * step) / scale``. A ``coarse`` one misses some of the column's."""

    scale: float = 1.0
    origin: float = 0.0
    step: float = 1.0
    coarse: bool = False

    @property
    def spacing(self) -> Fraction:
        """The distance between two points."""
        return Fraction(self.step) / Fraction(self.scale)

    def points(self, numbers: Any) -> Floats:
        """Return the nearest k."""
        return np.round((np.asarray(numbers, float) * self.scale - self.origin) / self.step)

    def numbers(self, points: Any) -> Floats:
        """Return the numbers that these k stand for."""
        return (self.origin + np.asarray(points, float) * self.step) / self.scale


class Support(NamedTuple):
    """Segments of points, which start at ``starts``. All of a segment's stand for one code.

    Each has the share ``exp(log_shares)`` of that code's probability. An item that is in no sum
    has no ``grid``: its points are its codes. Unless ``spread``, a point is its code's value.
    """

    name: Any
    grid: Grid | None
    spread: bool
    starts: NDArray[np.int64]
    codes: NDArray[np.intp]
    log_shares: Floats

    def segments(self, points: Any) -> NDArray[np.intp]:
        """Return the segment of each point, or the nearest."""
        return (np.searchsorted(self.starts, points, "right") - 1).clip(0, len(self.codes) - 1)

    def cumulative(self, masses: Floats) -> Floats:
        """Return the probability before each segment, given that of each code."""
        return np.r_[
            0, np.cumsum(masses[self.codes] * np.exp(self.log_shares) * np.diff(self.starts))
        ]

    def snapped(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Move the ends of ranges inwards to points that the cell may take."""
        allowed = np.isfinite(self.log_shares)
        firsts, lasts = self.starts[:-1][allowed], self.starts[1:][allowed] - 1
        above = np.append(firsts, np.inf)[np.searchsorted(lasts, low)]
        below = np.append(-np.inf, lasts)[np.searchsorted(firsts, high, "right")]
        return np.maximum(low, above), np.minimum(high, below)


def of_values(column: Column, grid: Grid | None) -> Support:
    """Return the support of a column that takes only its own values."""
    points = np.arange(len(column.values)) if grid is None else grid.points(column.values)
    points, codes = np.unique(points.astype(np.int64), return_index=True)
    starts = np.union1d(points, points + 1)
    at = np.searchsorted(points, starts[:-1], "right") - 1
    log_shares = np.where(points[at] == starts[:-1], 0.0, -np.inf)
    return Support(column.name, grid, False, starts, codes[at], log_shares)


def spread_out(column: Column, grid: Grid, extent: Floats, reserved: Sequence[float]) -> Support:
    """Return the support of a continuous column, without the ``reserved`` numbers."""
    order = np.lexsort([-column.counts, points := grid.points(column.values).astype(np.int64)])
    points, first = np.unique(points[order], return_index=True)
    codes = order[first]
    borders = np.r_[points[0], (points[:-1] + points[1:]) // 2 + 1, points[-1] + 1]
    sizes, counts = np.diff(borders), column.counts[codes]
    heap = (counts > 1) & (sizes > 1)
    low, high = grid.points(extent).astype(np.int64)
    widths = max(np.median(sizes) // 1, 1) * (2.0 ** np.arange(1, 40) - 1)
    outer = np.r_[borders[0] - widths, borders[-1] + widths].clip(low, high + 1).astype(np.int64)
    holes = grid.points(reserved)[grid.numbers(grid.points(reserved)) == reserved].astype(np.int64)
    singles = np.r_[points[heap], holes[(low <= holes) & (holes <= high)]]
    starts = np.unique(np.r_[borders, outer, singles, singles + 1])
    at = (np.searchsorted(borders, starts[:-1], "right") - 1).clip(0, len(points) - 1)
    own = np.where(starts[:-1] == points[at], counts[at] - 1, 1 / np.maximum(sizes[at] - 1, 1))
    log_shares = np.log(np.where(heap[at], own / counts[at].clip(1), 1 / sizes[at]).clip(1e-300))
    steps = np.arange(len(at))
    past = np.maximum(
        np.searchsorted(starts, borders[0]) - steps,
        steps + 1 - np.searchsorted(starts, borders[-1]),
    )
    log_shares = np.where(past > 0, LOG_BEYOND - np.log(widths[0]) - LOG_DECAY * past, log_shares)
    log_shares[np.isin(starts[:-1], holes)] = -np.inf
    return Support(column.name, grid, True, starts, codes[at], log_shares)
