"""A column as the regressions see it: its cells, and the functions of them that serve as terms."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from mixmi.data.columns.column import Column, holds_numbers
from mixmi.data.columns.scores import cuts
from mixmi.data.frames import enums_in
from mixmi.data.survey.survey import Survey

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
# Bins of a twentieth of a standard deviation lose a ten-thousandth of a column's variance.
MOST_BINS, FURTHEST_SCORE = 256, 5.5
# An item's rarer levels share its commonest one's effect, unless a formula names the item.
MOST_INDICATORS, MOST_IN_PRODUCTS = 20, 3
# A value at either end with this share, such as no earnings, has an effect of its own.
SPIKE = 0.05


def first_codes(column: Column) -> Integers:
    """Return the first value of each cell. Bins are even in scores, and a heap is one bin."""
    if column.kind == "categorical" or len(column.values) <= MOST_BINS:
        return np.arange(len(column.values))
    inner = cuts(column)[1:-1]
    grid = np.linspace(-FURTHEST_SCORE, FURTHEST_SCORE, MOST_BINS - 1)
    return np.unique(np.r_[0, 1 + np.searchsorted((inner[1:] + inner[:-1]) / 2, grid)])


@dataclass(frozen=True, eq=False)
class Variable:
    """A modelled column, whose cells begin at the codes ``starts``.

    ``position`` counts through the items and then the continuous columns. Every table has a row
    for each cell. A column with one value for each group has that ``level`` of the design.
    """

    column: Column
    position: int
    starts: Integers
    ordered: bool
    level: int | None = None

    @property
    def continuous(self) -> bool:
        return self.column.kind == "continuous"

    def cells(self, codes: NDArray[np.integer]) -> NDArray[np.int16]:
        """Return the cell of each code, and -1 for a missing value."""
        return (np.searchsorted(self.starts, codes, "right") - 1).astype(np.int16)

    @cached_property
    def counts(self) -> Integers:
        """The number of observed values in each cell."""
        return np.add.reduceat(self.column.counts, self.starts)

    @cached_property
    def edges(self) -> Floats:
        """The normal scores at which the cells start, and infinity."""
        return np.append(cuts(self.column)[self.starts], np.inf)

    @cached_property
    def scores(self) -> Floats:
        """The median score of each cell."""
        ranks = ndtr(self.edges)
        return ndtri(((ranks[1:] + ranks[:-1]) / 2).clip(1e-10, 1 - 1e-10))

    @cached_property
    def numbers(self) -> Floats:
        """Each cell's value, over the largest, or its position if the values are labels."""
        if not holds_numbers(self.column.values):
            return np.arange(len(self.starts), dtype=float)
        values = self.column.values.to_numpy(float)
        return self.by_cell(values[:, None] / (np.abs(values).max() or 1))[:, 0]

    def by_cell(self, by_value: Floats) -> Floats:
        """Average a table over each cell's values: the observed ones, if it has any."""
        weights = self.column.counts + 1e-6
        totals = np.add.reduceat(weights[:, None] * by_value, self.starts)
        return totals / np.add.reduceat(weights, self.starts)[:, None]

    def standardised(self, table: Any) -> Floats:
        """Centre each function, and divide by its spread; an indicator's counts as a half.

        A rare level then has the same prior as a common one.
        """
        table = np.asarray(table, float).reshape(len(self.starts), -1)
        table = table / np.maximum(np.abs(table).max(0), 1e-300)
        indicators = np.isin(table, (0, 1)).all(0)
        table = table - np.average(table, 0, self.counts)
        spreads = np.where(indicators, 0.5, np.sqrt(np.average(table**2, 0, self.counts)))
        return table[:, spreads > 1e-12] / spreads[spreads > 1e-12]

    def indicators(self, most: int) -> Floats:
        """Return those of the commonest levels but the first."""
        levels = np.argsort(-self.counts, kind="stable")[1 : 1 + most]
        return self.standardised(np.arange(len(self.starts))[:, None] == levels)

    @cached_property
    def lines(self) -> Floats:
        """The fewest functions that stand for the column, in a product or as a first effect."""
        if not self.ordered or len(self.starts) == 2:
            return self.indicators(MOST_IN_PRODUCTS)
        return self.standardised(self.scores if self.continuous else self.numbers)

    @cached_property
    def main_effects(self) -> Floats:
        """A line in the values, with any spike at an end set apart; or else indicators."""
        if not self.ordered or len(self.starts) == 2:
            return self.indicators(MOST_INDICATORS)
        ends = np.array([0, len(self.starts) - 1])
        ends = ends[self.counts[ends] > SPIKE * sum(self.counts)] if self.continuous else ends[:0]
        return self.standardised(np.c_[self.numbers, np.arange(len(self.starts))[:, None] == ends])

    @cached_property
    def skew(self) -> Floats:
        """What a line in the scores adds to one in the values. That is little, unless skewed."""
        if not self.continuous:
            return np.empty((len(self.starts), 0))
        line, scores = self.standardised(self.numbers), self.standardised(self.scores)
        return 3 * (scores - line * np.average(line * scores, 0, self.counts))

    @cached_property
    def curves(self) -> Floats:
        """Bends that are orthogonal to the line in the values, and level off beyond the data."""
        if not self.ordered or len(self.starts) == 2:
            return np.empty((len(self.starts), 0))
        scores = self.scores.clip(-2.5, 2.5)
        waves = np.cos(np.pi * ndtr(scores)[:, None] * np.array([3, 4]))
        return (
            self.orthonormal(np.c_[self.numbers, scores**2, waves])[:, 1:]
            * [1, 0.5, 0.5][: len(self.starts) - 2]
        )

    def orthonormal(self, table: Floats) -> Floats:
        """Make each function orthogonal to a constant and to those before it, in the data."""
        table, weights = np.c_[np.ones(len(table)), table][:, : len(table)], self.counts + 1e-6
        triangle = np.linalg.qr(np.sqrt(weights / weights.sum())[:, None] * table, "r")
        return (table @ np.linalg.pinv(triangle * np.sign(np.diagonal(triangle))[:, None]))[:, 1:]


def variables_of(survey: Survey) -> list[Variable]:
    """Return the modelled columns in the order of their cells, with a fitted run's own bins."""
    items, continuous = survey.of_kind("categorical"), survey.of_kind("continuous")
    later = [*survey.of_kind("categorical", True), *continuous, *survey.of_kind("continuous", True)]
    first = len(items) + (survey.ties.codes.shape[1] if survey.ties else 0)
    positions = [*range(len(items)), *range(first, first + len(later))]
    variables, depth = [], len(survey.layout.levels) if survey.layout else 1
    for position, column in zip(positions, [*items, *later], strict=True):
        dtype = survey.frame[column.name].dtype
        declared = isinstance(dtype, pd.CategoricalDtype) and column.kind == "categorical"
        ordered = getattr(dtype, "ordered", False) if declared else holds_numbers(column.values)
        ordered = ordered and column.name not in enums_in(survey.attrs)
        starts = survey.bins[column.name] if column.name in survey.bins else first_codes(column)
        level = column.level % depth if column.constant else None
        variables.append(Variable(column, position, starts, bool(ordered), level))
    return variables


def only_predictors(survey: Survey) -> list[Column]:
    """Return the modelled columns that the model takes as given."""
    if survey.mixture and not survey.long:
        return []
    outcomes = {at for equation in survey.equations for at in equation.outcomes}
    left = (v.column for v in variables_of(survey) if v.position not in outcomes)
    return [column for column in left if column.constant or not survey.mixture]
