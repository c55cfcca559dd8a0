"""The rows that the search looks at, and what linear regressions show of them."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mixmi.data.designs.layout import Level
from mixmi.data.equations.blocks import Block
from mixmi.data.equations.guessing import Linear, first_guess
from mixmi.data.equations.variables import Floats, Variable
from mixmi.data.survey.survey import Codes

MOST_ROWS, MOST_COMPARED, BATCH = 6000, 40, 60
# A difference in chi-squared.
CLEARLY_BETTER = 4.0


class Sample:
    """At most `MOST_ROWS` rows, with a first guess for each missing value.

    Each of them stands for ``scale`` rows of the file. Under a design, ``groups`` has each level's
    group of each row, and one of the variables may be the ``time``.
    """

    def __init__(
        self,
        variables: Sequence[Variable],
        codes: Codes,
        levels: Sequence[Level] = (),
        time: Variable | None = None,
    ) -> None:
        size = len(codes[variables[0].column.name])
        rows = _some_rows(size, levels)
        self.groups, self.time = {level.name: level.group[rows] for level in levels}, time
        cells = np.array([v.cells(codes[v.column.name][rows]) for v in variables])
        self.size, self.scale = len(rows), size / len(rows)
        self.observed = dict(zip(variables, cells >= 0, strict=True))
        self.cells = dict(zip(variables, first_guess(variables, cells), strict=True))
        self._linear = Linear.of(variables, list(self.cells.values()))
        self._means, self._covariance = self._linear.moments()
        places = np.arange(len(self._covariance))
        self._places = {v: places[b] for v, b in zip(variables, self._linear.blocks, strict=True)}
        self.among = functools.lru_cache(3)(self._among)

    def at(self, variable: Variable, table: Floats) -> Floats:
        """Return the ``(rows, functions)`` values of a table."""
        return table[self.cells[variable]]

    def matrix(self, blocks: Sequence[Block]) -> Floats:
        """Return the ``(rows, terms)`` model matrix of some blocks."""
        columns = [np.empty((self.size, 0))]
        for block in blocks:
            matrix = np.ones((self.size, 1))
            for variable, table in block.tables:
                matrix = (matrix[..., None] * self.at(variable, table)[:, None]).reshape(
                    self.size, -1
                )
            columns.append(matrix)
        return np.hstack(columns)

    def complete(self, variables: Sequence[Variable]) -> NDArray[np.bool_]:
        """Return the rows in which all of these are observed."""
        return np.all([self.observed[variable] for variable in variables], 0)

    def main_effects(
        self, outcomes: Sequence[Variable], among: Sequence[Variable]
    ) -> dict[Variable, Floats]:
        """Return the main effects of the outcomes' predictors among some columns, strongest first.

        A continuous one is linear in its values, unless its scores clearly predict better.
        """
        regressed, tables = self.among(tuple(among)), {}
        orders = zip(*(regressed[outcome].predictors for outcome in outcomes), strict=True)
        target = self.at(outcomes[0], outcomes[0].lines)
        for v in dict.fromkeys(v for pair in orders for v in pair if v not in outcomes):
            tables[v] = v.main_effects
            if v.continuous and len(tables) <= MOST_COMPARED:
                both = self.at(v, np.c_[v.main_effects[:, 0], v.lines[:, 0]])
                both -= both.mean(0)
                fits = (both.T @ target) ** 2 / ((both**2).sum(0)[:, None] * self.size + 1e-9)
                if self.size * (fits[1] - fits[0]).sum() > CLEARLY_BETTER:
                    tables[v] = np.c_[v.lines, v.main_effects[:, 1:]]
        return tables

    def _among(self, variables: tuple[Variable, ...]) -> "dict[Variable, Regressed]":
        """Regress each of these columns on the others."""
        places = np.concatenate([self._places[v] for v in variables])
        owner = np.repeat(np.arange(len(variables)), [len(self._places[v]) for v in variables])
        covariance = self._covariance[np.ix_(places, places)]
        precision, centred = np.linalg.inv(covariance), (self._linear.matrix - self._means)[places]
        residuals = (precision / np.diagonal(precision)[:, None]).astype(np.float32) @ centred
        squares = centred**2 - (centred**2).mean(1, keepdims=True)
        lengths = [np.linalg.norm(x, axis=1) + 1e-6 for x in (residuals, squares)]
        bends = residuals @ squares.T / np.outer(*lengths)
        bends *= np.array([variables[at].ordered for at in owner], bool)
        # Near copies hide each other's partial correlations, so the plain ones count a little.
        by_function = (
            _correlations(precision) ** 2 + 0.1 * _correlations(covariance) ** 2 + bends**2
        )
        members = (owner == np.arange(len(variables))[:, None]).astype(float)
        strengths = members @ (by_function - 1 / self.size) @ members.T
        return {
            variable: Regressed(
                [variables[k] for k in np.argsort(-strengths[j], kind="stable") if k != j],
                centred[owner == j] - residuals[owner == j],
                residuals[owner == j],
                np.sqrt(np.diagonal(covariance))[owner == j],
            )
            for j, variable in enumerate(variables)
        }


class Regressed(NamedTuple):
    """A column's ``predictors``, strongest first, and its ``(functions, rows)`` fit.

    ``spreads`` are the standard deviations of those functions.
    """

    predictors: list[Variable]
    fitted: Floats
    residuals: Floats
    spreads: Floats


def _some_rows(size: int, levels: Sequence[Level]) -> NDArray[np.intp]:
    """Pick rows at random: under a design, in batches from one group."""
    order = np.random.default_rng(0).permutation(size)
    if levels:
        by_group = np.argsort(levels[-1].group, kind="stable")
        order = by_group[np.argsort(order[np.arange(size) // BATCH], kind="stable")]
    return np.sort(order[:MOST_ROWS])


def _correlations(matrix: Floats) -> Floats:
    root = np.sqrt(np.diagonal(matrix))
    return matrix / root / root[:, None]
