"""The margin of a column of which many values are known only to lie in a range.

The observed values alone would put all the scores on one side of a detection limit, and leave no
value for the other. So each censored value gets a stand-in before the scores are laid out: a
quantile of its range, under a normal, square-root normal or lognormal fit to that half of the
column. The stand-ins only say which value a score means. The model draws each row's own.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import boxcox, inv_boxcox, log_ndtr, ndtri_exp

from mixmi.data.columns.column import Column
from mixmi.data.columns.lattice import with_new_values
from mixmi.data.columns.precision import Precision, number_type
from mixmi.data.columns.scores import cuts

Floats = NDArray[np.float64]
# Box and Cox's powers, each with the log likelihood by which it must beat the logarithm.
POWERS = {0.0: 0.0, 0.5: 2.0, 1.0: 2.0}
# A range takes its stand-ins from its observed values, if so many span this share of it.
LEAST_OBSERVED, WELL_COVERED = 5, 0.9
# Under a limit such as 0.2, decimals are added until there are so many values.
LEAST_UNDER_A_LIMIT = 10


class _Fit(NamedTuple):
    """A normal distribution of the values' power, or with no ``power`` of the values."""

    power: float | None
    centre: float
    spread: float

    def scores(self, values: Floats) -> Floats:
        scaled = values if self.power is None else boxcox(np.maximum(values, 0), self.power)
        return (scaled - self.centre) / self.spread

    def log_mass(self, low: Floats, high: Floats) -> Floats:
        _, below, above = _tail_logs(self.scores(low), self.scores(high))
        return above + np.log(-np.expm1(np.minimum(below - above, -1e-12)))

    def quantiles(self, low: Floats, high: Floats, shares: Floats) -> Floats:
        sign, below, above = _tail_logs(self.scores(low), self.scores(high))
        scores = sign * ndtri_exp(np.logaddexp(below + np.log1p(-shares), above + np.log(shares)))
        scaled = self.centre + self.spread * scores
        return scaled if self.power is None else inv_boxcox(scaled, self.power)


def _tail_logs(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """Mirror each interval to the lower side, where the normal's log probabilities keep digits."""
    sign = np.where(low > -high, -1.0, 1.0)
    below, above = log_ndtr(np.sort([sign * low, sign * high], 0))
    return sign, below, above


def _fit(values: Floats, counts: Any, low: Floats, high: Floats, upper: bool) -> _Fit:
    """Fit one half of the column. All that counts of the other half's values is their side."""
    from scipy.optimize import minimize  # It takes a while to import.

    middle = values[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]
    own = values >= middle if upper else values <= middle
    ranges = np.r_[np.c_[low, high], [[-np.inf, middle] if upper else [middle, np.inf]]]
    weights = np.r_[np.ones(len(low)), counts[~own].sum()]
    beyond = ranges[:, 1] <= middle if upper else ranges[:, 0] >= middle
    ranges[beyond] = ranges[-1]
    ranges, which = np.unique(ranges, axis=0, return_inverse=True)
    weights, points = np.bincount(which.ravel(), weights), values[own]
    positive, fits = points[0] > 0 and ranges[:, 1].min() > 0, []
    for power, handicap in POWERS.items() if positive else [(None, 0.0)]:
        scaled = _Fit(power, 0.0, 1.0).scores(values[values > 0] if positive else values)
        centre, spread = np.median(scaled), scaled.std() or 1.0
        slopes = 0.0 if power is None else (power - 1) * np.log(points)

        def at(x: Floats, power: Any = power, centre: Any = centre, spread: Any = spread) -> _Fit:
            return _Fit(power, centre + spread * x[0], spread * np.exp(np.clip(x[1], -3, 3)))

        def loss(x: Floats, slopes: Any = slopes, at: Any = at) -> float:
            fit = at(x)
            exact = slopes - fit.scores(points) ** 2 / 2 - np.log(fit.spread)
            return -float(counts[own] @ exact + weights @ fit.log_mass(*ranges.T))

        start = {"initial_simplex": [[0, 0], [0.5, 0], [0, 0.5]]}
        best = minimize(loss, np.zeros(2), method="Nelder-Mead", options=start)
        fits.append((best.fun + handicap, at(best.x)))
    return min(fits, key=lambda pair: pair[0])[1]


def _stand_ins(column: Column, grid: Precision, low: Floats, high: Floats) -> Floats:
    """Return a value in each of these ranges, whose ends are on the grid."""
    values, counts = column.values.to_numpy(float), column.counts
    half = grid.step / grid.scale / 2
    # The rows of one range get its evenly spaced quantiles, and a lone row any.
    rows = pd.DataFrame({"low": low, "high": high}).groupby(["low", "high"]).low
    size, place = rows.transform("size").to_numpy(), rows.cumcount().to_numpy()
    offsets = np.where(size > 1, 0.5, np.random.default_rng(0).uniform(0.01, 0.99, len(low)))
    shares, ends = (place + offsets) / size, (low - half, high + half)
    first, last = np.searchsorted(values, low), np.searchsorted(values, high, "right") - 1
    before, drawn = np.r_[0, np.cumsum(counts)], np.empty(len(low))
    above = low > values[np.searchsorted(before[1:], before[-1] / 2)]
    ranks = before[first] + shares * (before[last + 1] - before[first])
    observed = values[np.searchsorted(before[1:], ranks).clip(0, len(values) - 1)]
    spanned = values[first.clip(0, len(values) - 1)] - half, values[last] + half
    for upper in np.unique(above):
        fit = _fit(values, counts, *ends, bool(upper))
        covered = fit.log_mass(*spanned) - fit.log_mass(*ends) > np.log(WELL_COVERED)
        covered &= last - first + 1 >= LEAST_OBSERVED
        fitted = grid.rounded(np.nan_to_num(fit.quantiles(*ends, shares))).clip(low, high)
        drawn = np.where(above == upper, np.where(covered, observed, fitted), drawn)
    return drawn


def with_censored(
    column: Column, dtype: Any, ranges: Floats, reserved: Sequence[Any], per_unit: int = 0
) -> Column:
    """Return a continuous column with new values, and with scores that leave room for the ranges.

    ``ranges`` has the least and the greatest number that each missing value may be.
    """
    values, plain = column.values.to_numpy(float), number_type(dtype)
    low, high = ranges[
        :, ((ranges[0] > values[0]) | (ranges[1] < values[-1])) & (ranges[0] <= ranges[1])
    ]
    if plain is None or not len(low):
        return with_new_values(column, dtype, reserved, None, per_unit)
    grid = Precision.of(values, plain, per_unit)
    lowest = high[high > 0].min(initial=np.inf) if values[0] > 0 else np.inf
    if grid.step and lowest * grid.scale < LEAST_UNDER_A_LIMIT * grid.step:
        grid = replace(grid, origin=0, step=1)
        while 1 < grid.scale < LEAST_UNDER_A_LIMIT / lowest and not per_unit:
            grid = replace(grid, scale=10 * grid.scale)
    # A column of one sign keeps it, and is 0 only if it has been, or a range leaves nothing else.
    step = grid.step / grid.scale
    floor = (step or np.finfo(plain).tiny) * (values[0] > 0) if values[0] >= 0 else -np.inf
    low = np.maximum(low, np.where(high >= floor, floor, np.where(high >= 0, 0.0, -np.inf)))
    if step:
        near = [np.where(np.isfinite(end), grid.rounded(end), end) for end in (low, high)]
        low, high = near[0] + step * (near[0] < low), near[1] - step * (near[1] > high)
    low, high = low[low <= high], high[low <= high]
    with np.errstate(all="ignore"):
        stand_ins = grid.rounded(_stand_ins(column, grid, low, high)) if len(low) else low
    stand_ins = stand_ins[
        np.isfinite(stand_ins) & ~grid.labels(np.nan_to_num(stand_ins)).isin(reserved)
    ]
    merged, at = np.unique(np.r_[values, stand_ins], return_inverse=True)
    labels, donors = grid.labels(merged).to_numpy().copy(), np.full(len(merged), -1)
    labels[at[: len(values)]], donors[at[: len(values)]] = column.values, column.donors
    counts = np.bincount(at, np.r_[column.counts, np.ones(len(stand_ins))]).astype(np.intp)
    whole = replace(column, values=pd.Index(labels, dtype=object), donors=donors, counts=counts)
    whole = with_new_values(whole, dtype, reserved, None, per_unit)
    counts = np.zeros(len(whole.values), np.intp)
    counts[whole.donors >= 0] = column.counts
    return replace(whole, counts=counts, edges=cuts(whole))
