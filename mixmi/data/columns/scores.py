"""Continuous columns as intervals of normal scores, and scores as values again.

A value that takes the ranks from 20% to 35% of its column stands for any score between the normal
quantiles of 0.20 and 0.35. So a spike, a heap or a top code is a wide interval. A column with new
values has edges of its own, which leave some scores to those: see `lattice`.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from mixmi.data.columns.column import Column


def cuts(column: Column) -> NDArray[np.float64]:
    """Return the scores at which each value starts, and infinity."""
    if column.edges is not None:
        return column.edges
    return ndtri(np.r_[0, np.cumsum(column.counts)] / column.counts.sum())


def score_bounds(column: Column, codes: NDArray[np.integer]) -> NDArray[np.float64]:
    """Return the ``(2, rows)`` bounds of each cell's score. A missing cell's are infinite."""
    edges, codes = cuts(column), codes.astype(np.intp)
    return np.where(codes < 0, [[-np.inf], [np.inf]], [edges[codes], edges[codes + 1]])


def codes_of(column: Column, scores: NDArray[np.floating]) -> NDArray[np.signedinteger]:
    """Return the code of the value that each score stands for."""
    return np.searchsorted(cuts(column)[1:-1], scores).astype(column.code_type)


def centre_and_spread(column: Column) -> tuple[float, float]:
    """Return the median and the standard deviation of the observed values."""
    values = np.repeat(column.values.to_numpy(float), column.counts)
    return float(np.median(values)), float(values.std()) or 1.0


def standard_quantiles(column: Column, size: int) -> NDArray[np.float64]:
    """Return evenly spaced quantiles, standardised so that float32 holds any scale."""
    centre, spread = centre_and_spread(column)
    codes = codes_of(column, ndtri((np.arange(size) + 0.5) / size))
    return (column.values.to_numpy(float)[codes] - centre) / spread
