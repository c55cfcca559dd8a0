"""Weighted means, shares and quantiles in each imputation."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy

from mixmi.analysis.survey.combining import Estimates, in_every_imputation
from mixmi.analysis.survey.designs import Design
from mixmi.analysis.survey.glm import Floats
from mixmi.analysis.survey.stack import Rows, Stack, count, labels, rows_by_domain
from mixmi.data.arguments import as_list
from mixmi.data.rules.derived import numbers_of

Names = list[Hashable]


def means(stack: Stack, design: Design, columns: Names, by: Names) -> Estimates:
    """Return the columns' means in every subgroup."""
    cells, levels = stack.cells(by)
    size, results = count(levels), []
    for values, domain in _answers(stack, columns, cells, "mean"):
        df = [design.df(rows) for rows in rows_by_domain(domain, size)]
        results.append([*design.ratios(values, domain, np.arange(size)), df])
    index = labels([*levels, columns], [*by, "column"])
    return _table(results, (len(columns), len(cells)), design, index)


def shares(stack: Stack, design: Design, columns: Names, by: Names) -> Estimates:
    """Return the share of each combination of the columns' answers in every subgroup."""
    cells, levels = stack.cells([*by, *columns])
    size, answers = count(levels[: len(by)]), count(levels[len(by) :])
    domain_of, results = np.arange(size * answers) // answers, []
    for cell in cells:
        df = np.array([design.df(rows) for rows in rows_by_domain(cell // answers, size)])
        results.append([*design.ratios(1.0, cell, domain_of), df[domain_of]])
    return _table(results, (1, len(cells)), design, labels(levels, [*by, *columns]))


def quantiles(stack: Stack, design: Design, columns: Names, by: Names, q: list[float]) -> Estimates:
    """Return the columns' quantiles in every subgroup, with Woodruff's (1952) variances.

    The 95% interval for the share at or under the quantile is carried through the quantile
    function. The standard error is the width that results, over twice the t quantile.
    """
    cells, levels = stack.cells(by)
    size, results = count(levels), []
    for values, domain in _answers(stack, columns, cells, "quantile"):
        groups = rows_by_domain(domain, size)
        df = np.array([design.df(rows) for rows in groups], float)
        t = scipy.stats.t.ppf(0.975, df)
        inverses = [_QuantileFunction(values[rows], design.weights[rows]) for rows in groups]
        for p in q:
            estimate = np.array([inverse(p) for inverse in inverses])
            share, variance = design.ratios(values <= estimate[domain], domain, np.arange(size))
            ends = zip(inverses, share, t * np.sqrt(variance), strict=True)
            width = np.array(
                [inverse(at + half) - inverse(at - half) for inverse, at, half in ends]
            )
            results.append([estimate, (width / (2 * t)) ** 2, df])
    index = labels([*levels, columns, q], [*by, "column", "q"])
    return _table(results, (len(columns), len(cells)), design, index)


def probabilities(q: Any) -> list[float]:
    """Return one probability or several as a list."""
    given = np.asarray(as_list(q))
    numbers = given.dtype.kind in "iuf" and given.ndim == 1 and len(given) > 0
    if not (numbers and ((given > 0) & (given < 1)).all() and len(set(given)) == len(given)):
        raise ValueError(
            f"q must be one or several different numbers between 0 and 1, such as 0.5 for the "
            f"median, not {q!r}."
        )
    return given.tolist()


class _QuantileFunction:
    """The least value with at least a given share of the weight at or under it."""

    def __init__(self, values: Floats, weights: Floats) -> None:
        order = np.argsort(values)
        order = order[weights[order] > 0]
        self.values, self.cumulative = values[order], np.cumsum(weights[order])

    def __call__(self, p: float) -> float:
        slack = 1e-11  # For rounding in the sums, where equal weights reach p exactly.
        if not (len(self.values) and -slack <= p <= 1 + slack):
            return np.nan
        return self.values[np.searchsorted(self.cumulative, (p - slack) * self.cumulative[-1])]


def _answers(stack: Stack, columns: Names, cells: Rows, call: str) -> Iterator[tuple[Floats, Rows]]:
    """Yield each column's values in each imputation, and the subgroups of the rows with one."""
    for name in columns:
        values = numbers_of(stack.frame, name, stack.voids, call).reshape(stack.shape)
        if np.isinf(values).any():
            raise ValueError(f"{call} needs finite numbers, but {name!r} holds inf.")
        yield from zip(values, np.where(np.isnan(values), -1, cells), strict=True)


def _table(results: Any, shape: tuple[int, int], design: Design, index: pd.Index) -> Estimates:
    """Lay out results that come by column, imputation and q. ``shape`` counts the first two."""
    # (columns, imputations, q, 3, subgroups) to (3, imputations, subgroups, columns, q)
    table = np.reshape(results, (*shape, -1, *np.shape(results[0]))).transpose(3, 1, 4, 0, 2)
    estimates, variances, df = table.reshape(3, shape[1], -1)
    return in_every_imputation(Estimates(estimates, variances, df, index), design.problems)
