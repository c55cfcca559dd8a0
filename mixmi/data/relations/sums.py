"""Exact sums that a file shows. Regressions on a rough imputation suggest them."""

from collections.abc import Hashable, Iterator, Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from mixmi.data.columns.filling import tidied
from mixmi.data.relations.clauses import excess, sum_of
from mixmi.data.relations.columns import LEAST_EVIDENCE, Table
from mixmi.data.rules.expressions import ONE, Linear

ROUNDS, RIDGE = 8, 1e-5
# A column is tried as a total if the others leave less than this share of its variance.
MOST_UNEXPLAINED = 0.1
# The rows times the squared columns that a search may cost.
BUDGET = 2e8


def exact_sums(names: Sequence[Hashable], table: Table) -> Iterator[Linear]:
    """Yield sums and differences of the columns that are 0 in every row that has them all."""
    rows = table.sample[: int(BUDGET / max(len(names), 1) ** 2)]
    if len(names) < 2 or len(rows) < len(names) + LEAST_EVIDENCE:
        return
    some = Table(table.frame[list(names)].iloc[rows], table.voids, {}, None, {}, ())
    usable = [n for n in names if len(some.values(n)) > 1 and np.abs(some.values(n)).max() < 1e100]
    usable = [name for name in usable if not np.isinf(some.numbers(name)).any()]
    # A total varies more than its parts, and so comes after them.
    usable.sort(key=lambda name: np.nanstd(some.numbers(name)))
    numbers = np.array([some.numbers(name) for name in usable]).reshape(len(usable), len(rows))
    spreads = np.nanstd(numbers, 1)
    swept = _covariance((numbers - np.nanmean(numbers, 1, keepdims=True)) / spreads[:, None])
    earlier: list[int] = []
    for at, name in enumerate(usable):
        if (unexplained := swept[at, at]) < MOST_UNEXPLAINED and earlier:
            slopes = swept[earlier, at]
            errors = np.sqrt(np.abs(np.diagonal(swept)[earlier] * unexplained) / len(rows))
            sizes, clear = (
                np.abs(slopes) * spreads[at] / spreads[earlier],
                np.abs(slopes) > 3 * errors,
            )
            near = np.abs(sizes - 1) < 0.5
            tried = dict.fromkeys(map(tuple, [near & clear, near, clear & (sizes > 0.1)]))
            parts = ([usable[j] for j in np.compress(mask, earlier)] for mask in tried)
            if found := next(filter(None, (_checked(name, p, table) for p in parts if p)), None):
                yield found
                continue
        if unexplained > 10 * RIDGE:  # Goodnight's sweep adds the column to the predictors.
            column = swept[at].copy()
            swept -= np.outer(column, column) / unexplained
            swept[at] = swept[:, at] = column / unexplained
            swept[at, at] = -1 / unexplained
            earlier.append(at)


def _covariance(numbers: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return it after each missing value has taken its expectation given the row's others."""
    gaps, filled = (
        [np.flatnonzero(np.isnan(row)) for row in numbers],
        np.nan_to_num(numbers).T.copy(),
    )
    for turn in range(ROUNDS + 1):
        filled -= filled.mean(0)
        covariance = filled.T @ filled / len(filled) + RIDGE * np.eye(len(numbers))
        if turn < ROUNDS:
            for at, (rows, weights) in enumerate(zip(gaps, np.linalg.inv(covariance), strict=True)):
                filled[rows, at] -= filled[rows] @ weights / weights[at]
    return covariance


def _checked(total: Hashable, parts: list[Hashable], table: Table) -> Linear | None:
    """Return the sum of some of the parts that gives the total, if the whole file shows one."""
    numbers = np.array([table.numbers(name) for name in [total, *parts]])
    numbers = numbers[:, np.isfinite(numbers).all(0)][:, :10_000]
    if numbers.shape[1] < LEAST_EVIDENCE + len(parts):
        return None
    centred = numbers - numbers.mean(1, keepdims=True)
    signs = np.linalg.lstsq(centred[1:].T, centred[0])[0].round()
    if np.abs(signs).max() != 1:
        return None
    rest = np.median(numbers[0] - signs @ numbers[1:])
    linear: Linear = {total: Fraction(1)}
    linear |= {name: Fraction(-int(sign)) for name, sign in zip(parts, signs, strict=True) if sign}
    names = list(linear)
    for constant in (round(rest), tidied(np.array([rest]), np.abs(numbers).max())[0]):
        linear[ONE] = -Fraction(str(constant))
        difference, noise = excess(sum_of(linear, "=="), table.frame, table.voids)
        if not (np.abs(difference) > noise).any():
            break
    else:
        return None
    rng, units = np.random.default_rng(0), table.units(names, ~np.isnan(difference))
    shuffled = sum(float(linear[n]) * rng.permutation(table.numbers(n)[units]) for n in names)
    broken = np.abs(shuffled - constant) > noise.max()
    shown = broken.sum() >= LEAST_EVIDENCE + 2 * len(names)
    return {name: x for name, x in linear.items() if x} if shown else None
