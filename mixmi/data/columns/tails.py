"""A column's quantile function beyond its largest observed value.

The log of the function's slope in the normal score is taken to be linear in the score. It is level
for normal data, rises for lognormal data, and falls fast where the data end abruptly. The lower
tail is the upper one of the negated values.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

Floats = NDArray[np.float64]
Counts = NDArray[np.intp]

MAX_SCORE, SCORE_STEP = 6.0, 0.01
# A spacing is a gap if it is this many times the median of the spacings around it.
GAP_RATIO, NUM_NEIGHBOURS = 25, 11
# A tail adds at most this many times the distance from the median to the largest value, and at most
# this many times what a normal tail would.
MAX_EXTENSION = 2.0
# Towards a limit, it divides the distance that is left by at most this much.
MAX_APPROACH = 100.0
NUM_BINS, MIN_VALUES = 6, 5


def upper_tail(values: Floats, counts: Counts, limit: float) -> tuple[Floats, Floats]:
    """Return scores from the largest value's on, and their quantiles, which stay under ``limit``.

    Where the largest value is a bound, that is the only one.
    """
    total = counts.sum()
    start = -ndtri(1 / (total + 1))
    if len(values) < MIN_VALUES or values[-1] >= limit or _ends_in_spike(counts):
        return np.array([start]), values[-1:]
    cumulative = np.cumsum(counts)
    median, first = np.searchsorted(cumulative, [total / 2, total - 8 * np.sqrt(total)])
    # The smallest value may be a spike, which says nothing of this end.
    first = np.clip(max(first, median), 1, max(len(values) - MIN_VALUES - 1, 1))
    midranks = (cumulative - (counts - 1) / 2)[first:]

    # Under a limit, the tail is that of the log distance to it.
    limited = np.isfinite(limit)
    scaled = -np.log(limit - values) if limited else values
    spacings = np.diff(scaled[first:])
    usual = usual_spacing(spacings, np.arange(len(spacings)))
    spacings = np.where(spacings > GAP_RATIO * usual, GAP_RATIO / 5 * usual, spacings)
    slope, growth = _fit(ndtri(midranks / (total + 1)), np.r_[0, np.cumsum(spacings)], total)

    steps = np.arange(0, max(MAX_SCORE - start, SCORE_STEP) + SCORE_STEP, SCORE_STEP)
    excess = slope * (np.expm1(growth * steps) / growth if growth else steps)
    reach = spacings.sum() + max(scaled[first] - scaled[median], 0)
    most = MAX_EXTENSION * reach * min(steps[-1] / start, 1)
    most = min(most, np.log(MAX_APPROACH)) if limited else most
    excess = excess / np.hypot(1, excess / most)
    if limited:
        excess = (values[-1] - limit) * np.expm1(-excess)
    quantiles = values[-1] + excess
    rising = np.r_[True, np.diff(quantiles) > 8 * np.spacing(np.abs(quantiles[1:]))]
    return (start + steps)[rising], quantiles[rising]


def usual_spacing(spacings: Floats, positions: NDArray[np.intp]) -> Floats:
    """Return the median of the spacings around each of these positions."""
    size = min(NUM_NEIGHBOURS, len(spacings))
    first = np.clip(positions - size // 2, 0, len(spacings) - size)
    return np.median(spacings[first[:, None] + np.arange(size)], axis=1)


def _ends_in_spike(counts: Counts) -> bool:
    """Whether so many rows hold the last value that a tail which went on would have been seen."""
    return bool(counts[-1] >= 10 or (counts[-1] >= 3 and 2 * counts[-1] > counts[-4:-1].mean()))


def _fit(scores: Floats, quantiles: Floats, total: int) -> tuple[float, float]:
    """Return the quantiles' slope at the last score, and the rate at which its log grows."""
    edges = np.linspace(scores[0], scores[-1], NUM_BINS + 1)
    centres, sizes = (edges[1:] + edges[:-1]) / 2, total * np.diff(ndtr(edges))
    slopes = np.diff(np.interp(edges, scores, quantiles)) / np.diff(edges)
    # The sum of n spacings is about gamma: its log has the variance 1/n, and the bias -1/(2n).
    log_slopes = np.log(slopes) + 0.5 / np.maximum(sizes, 1)
    centred = centres - np.average(centres, weights=sizes)
    information = sizes @ centred**2
    growth = sizes @ (centred * log_slopes) / information
    # The non-negative garrote leaves the tail normal unless the data speak against that.
    growth *= 1 - 2 / max(information * growth**2, 2)
    # Flatter weights let the outer bins set the level.
    level = np.average(log_slopes + growth * (scores[-1] - centres), weights=np.sqrt(sizes))
    return float(np.exp(level)), float(growth)
