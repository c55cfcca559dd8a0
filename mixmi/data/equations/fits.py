"""Quick maximum-likelihood fits, and the score test of a term that they lack."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, ndtr

from mixmi.data.equations.variables import Floats, Integers

MOST_STEPS, CONVERGED = 15, 0.02
# The precision of a normal prior on each coefficient, which keeps a separated fit finite.
RIDGE = 0.25
# Gives the distribution function, the density, and the density's derivative.
Link = Callable[[Floats], tuple[Floats, Floats, Floats]]


class Fit(NamedTuple):
    """Each row's first and, negated, second derivative in its linear predictor; and the maximum."""

    residuals: Floats
    weights: Floats
    log_likelihood: float


def probit(x: Floats) -> tuple[Floats, Floats, Floats]:
    density = np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
    return ndtr(x), density, -x * density


def logit(x: Floats) -> tuple[Floats, Floats, Floats]:
    below = expit(x)
    return below, below * (1 - below), below * (1 - below) * (1 - 2 * below)


def cloglog(x: Floats) -> tuple[Floats, Floats, Floats]:
    hazard = np.exp(np.minimum(x, 6))
    density = hazard * np.exp(-hazard)
    return -np.expm1(-hazard), density, density * (1 - hazard)


def fit_ordinal(design: Floats, levels: Integers, link: Link) -> Fit:
    """Fit P(y <= k) = F(threshold_k - x b) by Newton's method (McCullagh 1980).

    Free thresholds stand for any rising transformation of the outcome. ``design`` is ``(rows,
    terms)``, and the ``levels`` count from 0 and all occur.
    """
    size, grid = levels.max(), np.linspace(-12, 12, 481)
    shares = np.bincount(levels).cumsum()[:-1] / len(levels)
    position = np.r_[np.interp(shares, link(grid)[0], grid), np.zeros(design.shape[1])]
    upper, lower = (np.eye(size + 2)[levels + end][:, 1:-1] for end in (1, 0))

    def at(position: Floats) -> tuple[float, tuple[Floats, ...]]:
        thresholds, linear = np.r_[-1e3, position[:size], 1e3], design @ position[size:]
        high, low = (link(thresholds[levels + end] - linear) for end in (1, 0))
        chance = np.maximum(high[0] - low[0], 1e-12)
        ordered = (np.diff(thresholds) > 0).all()
        total = np.log(chance).sum() - RIDGE * (position[size:] ** 2).sum() / 2
        up, down = high[1] / chance, low[1] / chance
        seconds = up**2 - high[2] / chance, down**2 + low[2] / chance, -up * down
        return total if ordered else -np.inf, (up, down, *seconds)

    total, derivatives = at(position)
    for _ in range(MOST_STEPS):
        up, down, by_upper, by_lower, by_both = derivatives
        weights = np.maximum(by_upper + by_lower + 2 * by_both, 0)
        gradient = np.r_[up @ upper - down @ lower, (down - up) @ design - RIDGE * position[size:]]
        mixed = (upper.T * by_both) @ lower
        thresholds = np.diag(by_upper @ upper + by_lower @ lower + 1e-6) + mixed + mixed.T
        cross = -(upper.T * (by_upper + by_both) + lower.T * (by_lower + by_both)) @ design
        slopes = (design.T * weights) @ design + RIDGE * np.eye(design.shape[1])
        step = np.linalg.solve(np.block([[thresholds, cross], [cross.T, slopes]]), gradient)
        if not gradient @ step > CONVERGED:
            break
        tried = ((part, at(position + part * step)) for part in 0.5 ** np.arange(8))
        if (better := next((pair for pair in tried if pair[1][0] > total), None)) is None:
            break
        position, (total, derivatives) = position + better[0] * step, better[1]
    up, down, by_upper, by_lower, by_both = derivatives
    return Fit(down - up, np.maximum(by_upper + by_lower + 2 * by_both, 1e-9), total)


def fit_hazards(design: Floats, periods: Integers, ways: Integers) -> list[Fit]:
    """Fit proportional hazards, constant within periods, to each way to end.

    This is EM, with the part of its last period that a row was at risk for as the missing datum.
    The residuals are the martingale residuals, and the log likelihood is that of the periods and
    ways together, as `fit_ordinal`'s is of the levels.
    """
    size, ended = periods.max() + 1, ways == np.unique(ways)[:, None]
    counts, final = [np.bincount(periods, way, size) + 1e-3 for way in ended], periods == size - 1
    coefs, at_risk, total = (
        np.zeros((len(ended), design.shape[1])),
        np.full(len(ways), 0.5),
        -np.inf,
    )
    before, last = np.zeros((2, *ended.shape))
    for _ in range(2 * MOST_STEPS):
        for way, ratios in enumerate(np.exp((coefs @ design.T).clip(-20, 20))):
            leaving = np.bincount(periods, ratios, size)
            staying = np.append(leaving[:0:-1].cumsum()[::-1], 0)
            steps = counts[way] / (staying + np.bincount(periods, ratios * at_risk, size))
            before[way] = ratios * np.append(0, steps.cumsum())[periods]
            last[way] = ratios * steps[periods]
        hazard = last.sum(0).clip(1e-6)
        ending = np.where(final, 1.0, -np.expm1(-hazard))
        chances = ending * (ended * last).sum(0) / hazard
        previous, total = total, float((np.log(chances.clip(1e-300)) - before.sum(0)).sum())
        expected = before + last * at_risk
        if abs(total - previous) < CONVERGED:
            break
        for way in range(len(ended)):
            centred = design - np.average(design, 0, expected[way])
            curvature = (centred.T * expected[way]) @ centred + RIDGE * np.eye(design.shape[1])
            gradient = (ended[way] - expected[way]) @ design - RIDGE * coefs[way]
            step = np.linalg.solve(curvature, gradient)
            coefs[way] += step / max(np.abs(centred @ step).max() / 3, 1)
        at_risk = (1 / hazard - (1 - ending) / ending).clip(1e-6)
    return [Fit(way - mean, mean, total) for way, mean in zip(ended, expected, strict=True)]


def score_statistic(
    fit: Fit,
    design: Floats,
    term: Floats,
    rows: NDArray[np.bool_],
    clusters: Integers | None = None,
) -> float:
    """Return the chi-squared statistic for adding the columns ``term``, among some rows.

    It is Wooldridge's (1991), which holds whatever the errors' spread. As the term is made
    orthogonal to the design within those rows, the fit may come from others. The rows of one of the
    ``clusters`` may depend on each other.
    """
    design, term = np.c_[np.ones(rows.sum()), design[rows]], term[rows]
    weighted = design.T * fit.weights[rows]
    ridge = 1e-6 * np.eye(design.shape[1])
    new = term - design @ np.linalg.solve(weighted @ design + ridge, weighted @ term)
    scores = new * fit.residuals[rows, None]
    if clusters is not None:
        scores = np.array([np.bincount(clusters[rows], score) for score in scores.T]).T
    variance = scores.T @ scores + 0.5 * np.eye(term.shape[1])
    return float(scores.sum(0) @ np.linalg.solve(variance, scores.sum(0)))
