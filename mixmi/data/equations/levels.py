"""What a design adds to an equation: trends, group means, and coefficients that vary by group."""

import itertools
from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from mixmi.data.equations.blocks import FORMULA, MAIN, Block
from mixmi.data.equations.groupings import (
    MEANS,
    MOST_WAVE_EFFECTS,
    describe_mean,
    group_means,
    mean_variable,
    time_basis,
)
from mixmi.data.equations.lags import first_visit
from mixmi.data.equations.terms import Term
from mixmi.data.equations.variables import Floats, Variable
from mixmi.data.survey.survey import Codes, GroupMean, Survey
from mixmi.encoded.equations import VARYING_ROLES

INTERCEPT, SLOPE, OTHER_SLOPE = range(len(VARYING_ROLES))
# So many of a person's constant columns get a trend of their own. The strongest get a bent one, and
# so do the slopes on as many changing columns.
MOST_TRENDS, MOST_BENT, MOST_BENDS = 8, 2, 4
MOST_MEANS, MOST_ACROSS = 5, 2
# The slopes that vary at a level beside the formulas'. A person's trend counts as one.
MOST_SLOPES = 2
# An item tells little of a person's course, so it gets fewer functions of time.
MOST_FUNCTIONS_FOR_ITEMS = 3
# Group means with a smaller spread than this, in standard deviations, say nothing.
LEAST_SPREAD = 0.05


class Slope(NamedTuple):
    """Terms whose coefficients vary at a level. The block's role is one of `VARYING_ROLES`."""

    level: int
    block: Block


def _lack(*variables: Variable) -> bool:
    return any(len(variable.column.gaps) for variable in variables)


class Levels:
    """A survey's design, which collects the group ``means`` that its equations take."""

    def __init__(self, survey: Survey, rows: Codes, time: Variable | None) -> None:
        assert survey.layout
        self.survey, self.layout, self.rows, self.time = survey, survey.layout, rows, time
        self.depth = len(self.layout.levels)
        self.means: dict[tuple[int, Hashable, int], tuple[GroupMean, Variable]] = {}

    def within(self, inner: int | None, outer: int) -> bool:
        """Whether each of the rows, or each group of a level, lies in one group of another."""
        crossed = self.time is not None and inner == self.depth - 1
        return inner is None or (outer < inner and not crossed)

    def may_predict(self, predictor: Variable, outcome: Variable) -> bool:
        """Whether the predictor has one value wherever the outcome has."""
        if outcome.level is None or predictor.level is None:
            return outcome.level is None
        return predictor.level == outcome.level or self.within(outcome.level, predictor.level)

    def with_room(self, terms: Sequence[Term]) -> list[Term]:
        """Keep the first slopes of each level. A fixed number lets files share compiled code."""
        kept = [term for term in terms if term.level is None]
        for level in range(self.depth):
            most = MOST_SLOPES - bool(self.time and level == self.depth - 1)
            kept += [term for term in terms if term.level == level][:most]
        return kept

    def _of_time(self, size: int | None = None) -> Floats:
        """Return ``(cells, functions)``: a line in time, and bends."""
        assert self.time
        return self.time.by_cell(time_basis(self.layout.times, size)[1:].T)

    def trends(self, outcome: Variable, predictors: Sequence[Variable]) -> list[Block]:
        """Return the waves' effects, and their products with the strongest columns of each kind."""
        if not (time := self.time) or outcome.level is not None:
            return []
        line, bends = np.hsplit(self._of_time(min(len(self.layout.times), MOST_WAVE_EFFECTS)), [1])
        blocks = [Block(FORMULA, ((time, line),)), Block(MAIN, ((time, bends),))]
        constant = [v for v in predictors if v.level is not None][:MOST_TRENDS]
        changing = [v for v in predictors if v.level is None and v is not time][:MOST_BENT]
        for rank, v in [*enumerate(constant), *enumerate(changing)]:
            tables = [line, bends[:, :MOST_BENDS]][: 1 + (rank < MOST_BENT)]
            blocks += [Block(MAIN, ((v, v.lines), (time, table))) for table in tables]
        return blocks

    def across(self, outcome: Variable, predictors: Sequence[Variable]) -> list[Block]:
        """Return the products of the groups' strongest columns with the rows' strongest."""
        of_rows = [v for v in predictors if v.level is None and v is not self.time][:MOST_ACROSS]
        of_groups = [v for v in predictors if v.level is not None][:MOST_ACROSS]
        pairs = itertools.product(of_groups, of_rows) if outcome.level is None else ()
        return [Block(MAIN, ((w, w.lines), (x, x.lines))) for w, x in pairs if _lack(w, x)]

    def contexts(self, outcome: Variable, among: Sequence[Variable]) -> list[Block]:
        """Return the group means of the first of some columns, at the outcome's levels."""
        blocks = []
        for level in range(self.depth):
            if level != outcome.level and not self.within(outcome.level, level):
                continue
            inner = (v for v in among if v is not self.time and self.within(v.level, level))
            for variable in list(inner)[:MOST_MEANS]:
                cells = variable.cells(self.rows[variable.column.name])
                for function in range(variable.lines.shape[1]):
                    mean = describe_mean(self.layout, level, variable, cells, function)
                    if MEANS[group_means(self.layout, mean, variable, cells)].std() > LEAST_SPREAD:
                        new = mean, mean_variable(self.survey, len(self.means), variable)
                        known = self.means.setdefault((level, mean.column, function), new)[1]
                        blocks.append(Block(MAIN, ((known, MEANS[:, None]),)))
        return blocks

    def varying(
        self, outcome: Variable, slopes: Collection[Slope], lagged: bool
    ) -> list[list[Block]]:
        """Return, for each level, the terms whose coefficients vary at it."""
        by_level: list[list[Block]] = [[] for _ in range(self.depth)]
        levels = [level for level in range(self.depth) if self.within(outcome.level, level)]
        for level in levels:
            by_level[level].append(Block(INTERCEPT, ()))
        course = self._course(outcome, lagged) if self.time and outcome.level is None else []
        by_level[-1] += course
        had = {(self.depth - 1, (self.time,))} if course else set()
        for level, block in slopes:
            # A group's own column has no slope within it.
            at_all = level in levels and all(v.level != level for v in block.variables)
            if at_all and (level, block.variables) not in had:
                by_level[level].append(block)
        return by_level

    def _course(self, outcome: Variable, lagged: bool) -> list[Block]:
        """Return a person's own line and bends, which stand for any dependence over time.

        Beside the last answer, the only bend is at the first visit, which has no such answer.
        """
        assert self.time
        waves = int(np.quantile(np.bincount(self.layout.group), 0.9))
        most = max(waves, 2) if outcome.continuous else MOST_FUNCTIONS_FOR_ITEMS
        line, bends = np.hsplit(self._of_time()[:, : most - 1], [1])
        bent = Block(OTHER_SLOPE, (first_visit(outcome) if lagged else (self.time, bends),))
        return [block for block in (Block(SLOPE, ((self.time, line),)), bent) if block.size]
