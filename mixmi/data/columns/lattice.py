"""The values that a continuous column may take although nobody gave them.

Of n observations, the i-th smallest is the quantile at i / (n + 1). The quantile function is
interpolated between rare values, and continued past the ends. Its values at evenly spaced normal
scores, rounded to the column's precision, join the observed ones. Each score then stands for the
value that is nearest to its quantile.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from mixmi.data.columns.column import Column
from mixmi.data.columns.precision import Precision, number_type, within_type
from mixmi.data.columns.suspects import suspect_codes
from mixmi.data.columns.tails import (
    GAP_RATIO,
    MAX_SCORE,
    SCORE_STEP,
    Counts,
    Floats,
    upper_tail,
    usual_spacing,
)

# New values lie between two neighbours only if no more rows than this hold the two.
MAX_RARE = 3
# The ends of common scales, and what the largest value must reach for a column to be on one.
SCALES = ((0, 1, 0.5), (-1, 1, 0.9), (0, 10, 10), (0, 100, 85))


def with_new_values(
    column: Column,
    dtype: Any,
    reserved: Sequence[Any] = (),
    among: pd.Index | None = None,
    per_unit: int = 0,
) -> Column:
    """Return a continuous column with the new values that its ``dtype`` and its kind allow.

    None of them is ``reserved``, and all are ``among`` the given values, if any are given.
    ``per_unit`` is as in `Precision.of`.
    """
    if (plain := number_type(dtype)) is None:
        return column
    values, counts = column.values.to_numpy(float), column.counts
    if not within_type(values, plain).all():
        return column
    # What may be an undeclared missing code has no neighbours, and no say in the kind.
    suspect = np.isin(values, suspect_codes(values))
    if len(answers := values[~suspect]) < 2:
        return column
    precision, (low, high) = Precision.of(answers, plain, per_unit), _limits(answers)
    low, high = answers[0] if suspect[0] else low, answers[-1] if suspect[-1] else high

    with np.errstate(all="ignore"):  # At the ends of the floats' range, a tail is not finite.
        lower = -np.array(upper_tail(-values[::-1], counts[::-1], -low))[:, ::-1]
        upper = np.array(upper_tail(values, counts, high))
        quantiles = np.r_[lower[1], _interpolated(values, counts), upper[1]]
        new = precision.rounded(quantiles)
        if among is not None:
            allowed = np.union1d(among.to_numpy(float), values)
            allowed = allowed[precision.rounded(allowed) == allowed]
            new = allowed[nearest(allowed, quantiles[~np.isnan(new)])] if len(allowed) else allowed
        new = np.unique(new[(low < new) & (new < high)])
        new = new[~np.isin(new, values) & ~np.isin(new, precision.rounded(values))]
        new = new[~precision.labels(new).isin(reserved)]
        places = np.searchsorted(values, new)
        edges = _edges(np.insert(values, places, new), values, counts, lower, upper)
        if not (len(new) and (np.diff(edges) > 0).all()):
            return column
    labels = np.insert(column.values.to_numpy(), places, precision.labels(new))
    return replace(
        column,
        values=pd.Index(labels, dtype=object),
        donors=np.insert(column.donors, places, -1),
        counts=np.insert(counts, places, 0),
        edges=edges,
    )


def nearest(values: Floats, numbers: Floats) -> NDArray[np.intp]:
    """Return the position of the nearest of the sorted values to each number."""
    return np.searchsorted(values[1:] / 2 + values[:-1] / 2, numbers)


def _limits(values: Floats) -> tuple[float, float]:
    """Return what new values must lie strictly between: the ends of a scale, or a sign's."""
    for low, high, near in SCALES:
        if low <= values[0] and near <= values[-1] <= high:
            return low, high
    return 0 if values[0] >= 0 else -np.inf, 0 if values[-1] <= 0 else np.inf


def _spacing_scores(counts: Counts) -> tuple[Floats, Floats]:
    """Return the scores at which the spacing between each two neighbours starts and ends."""
    ranks, total = np.cumsum(counts)[:-1], counts.sum()
    return ndtri(ranks / (total + 1)), ndtri((ranks + 1) / (total + 1))


def _interpolated(values: Floats, counts: Counts) -> Floats:
    """Return the quantiles of evenly spaced scores between rare values with no gap between them."""
    (starts, ends), spacings = _spacing_scores(counts), np.diff(values)
    scores = np.arange(-MAX_SCORE, MAX_SCORE, SCORE_STEP)
    scores = scores[scores > starts[0]]
    at = np.searchsorted(starts, scores) - 1
    fractions = (scores - starts[at]) / (ends - starts)[at]
    rare = counts[at] + counts[at + 1] <= MAX_RARE
    close = spacings[at] <= GAP_RATIO * usual_spacing(spacings, at)
    return (values[at] + fractions * spacings[at])[rare & close & (fractions < 1)]


def _edges(merged: Floats, values: Floats, counts: Counts, lower: Floats, upper: Floats) -> Floats:
    """Return the scores whose quantiles lie halfway between neighbours among the merged values.

    ``lower`` and ``upper`` are the tails, each as a row of scores and a row of quantiles.
    """
    left, half = merged[:-1], np.diff(merged) / 2
    starts, ends = _spacing_scores(counts)
    at = np.clip(np.searchsorted(values, left, "right") - 1, 0, len(values) - 2)
    edges = starts[at] + (left - values[at] + half) / np.diff(values)[at] * (ends - starts)[at]
    for (scores, quantiles), beyond in [(lower, left < values[0]), (upper, left >= values[-1])]:
        edges[beyond] = np.interp((left + half)[beyond], quantiles, scores)
    return np.r_[-np.inf, edges, np.inf]
