"""What an equation holds of its outcome alone: the margin, and the ways to depart from it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from mixmi.data.equations.variables import MOST_BINS, Floats, Variable
from mixmi.encoded.equations import Family

# An ordered item has polynomial contrasts up to this degree.
MOST_CONTRASTS = 4
# A column with so few values is taken as an ordered item. Log odds that are linear in the values
# make the Poisson, the binomial and the rounded normal regression all special cases.
MOST_COARSE = 48
# The transformation's log slope is linear between these scores, and level beyond them.
KNOTS, BANDWIDTH, WELL_OBSERVED = np.arange(-3.0, 4.0), 0.35, 2.5


class Baseline(NamedTuple):
    """The like-named fields of an `Equation`, and its number of linear predictors."""

    family: Family
    offsets: Floats
    features: Floats
    width: int


def baseline_of(outcomes: Sequence[Variable]) -> Baseline:
    """Return the baseline of one outcome, or of a time and its event."""
    first, last = outcomes[0], outcomes[-1]
    if len(last.starts) > MOST_COARSE and (last is not first or not last.continuous):
        raise ValueError(
            f"Column {last.column.name!r} has over {MOST_COARSE} levels, too many for the outcome "
            "of a regression. Merge rare levels, or name it in continuous."
        )
    if len(outcomes) == 1 and (not first.continuous or len(first.starts) <= MOST_COARSE):
        contrasts, more = _contrasts(first), -len(first.starts) % 16 * first.continuous
        offsets = np.log(np.maximum(np.diff(ndtr(first.edges)), 1e-12))
        offsets = np.pad(offsets, (0, more), constant_values=-1e4)
        features = np.pad(contrasts, [(0, more), (0, 0)])
        return Baseline("categorical", offsets, features, contrasts.shape[1])
    edges = first.edges.clip(first.edges[1] - 0.5, first.edges[-2] + 0.5)
    widths = np.maximum(np.diff(edges), 1e-9)
    scales = _scales(first, widths)
    hats = np.maximum(1 - np.abs(first.scores.clip(KNOTS[0], KNOTS[-1])[:, None] - KNOTS), 0)
    if len(outcomes) == 1:
        features = np.c_[np.full(len(hats), 2.0), scales, 0.15 * hats]
        return _padded(Baseline("continuous", np.log(widths), features, 2))
    # Follow-up often ends on one day, so the last bin and the heaps have their own mix of ends.
    end, heaps = np.arange(len(hats)) == len(hats) - 1, np.log(np.maximum(widths / 0.1, 1))
    features = np.c_[np.full(len(hats), 3.0), hats, 4 * end, heaps]
    hazards = np.maximum(-np.diff(log_ndtr(-edges)), 1e-12)
    ways = len(outcomes[1].starts)
    return _padded(Baseline("survival", np.log(hazards / ways), features, ways))


def _contrasts(item: Variable) -> Floats:
    """Return contrasts of about unit size. If the levels are ordered, the first is linear in them.

    The others are then orthogonal to it in the data, so that their priors take none of its slope.
    """
    size = len(item.starts)
    if not item.ordered or size == 2:
        return np.linalg.qr(np.c_[np.ones(size), np.eye(size)[:, 1:]])[0][:, 1:] * np.sqrt(size)
    ranks = ndtr(item.scores)[:, None] - 0.5
    bends = ranks ** np.arange(2, min(size - 1, 2 if item.continuous else MOST_CONTRASTS) + 1)
    return item.orthonormal(np.c_[item.numbers, bends])


def _scales(column: Variable, widths: Floats) -> Floats:
    """Return functions that turn the bins' widths in scores into those on other scales.

    With a coefficient of 1 on the first, the transformation is linear in the values. The second is
    the same but smooth, and with -1 on the third as well it is the logarithm.
    """
    spans = np.maximum(np.gradient(column.numbers), 1e-300)
    near = np.exp(-(((column.scores[:, None] - column.scores) / BANDWIDTH) ** 2) / 2)
    lowest = column.numbers[0]
    shifted = column.numbers + (lowest <= 0) * (np.average(spans, weights=column.counts) - lowest)
    logs = np.log(np.c_[spans / widths, (near @ spans) / (near @ widths), shifted])
    # Where few values tell, the transformation goes on in step with the scores.
    inner = np.flatnonzero(np.abs(column.scores) <= max(WELL_OBSERVED, np.abs(column.scores).min()))
    nearest = logs[np.arange(len(logs)).clip(inner[0], inner[-1])]
    logs = np.c_[logs[:, 0] - logs[:, 1] + nearest[:, 1], nearest[:, 1:]]
    logs[:, 2] *= column.numbers[column.counts > 0][0] >= 0
    return (logs - np.average(logs, 0, column.counts)).clip(-8, 8) * [0.7, 0.5, 0.5]


def _padded(baseline: Baseline) -> Baseline:
    more = max(MOST_BINS - len(baseline.offsets), 0)
    return baseline._replace(
        offsets=np.pad(baseline.offsets, (0, more)),
        features=np.pad(baseline.features, [(0, more), (0, 0)]),
    )
