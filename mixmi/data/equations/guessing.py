"""A quick first imputation by linear regressions, for the search for terms and the chains."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mixmi.data.equations.variables import Floats, Variable

ROUNDS, MOST_LEVELS = 6, 8
# As if so many rows showed no association, which keeps few or collinear rows from failing.
PRIOR_ROWS = 2.0
# The regressions are fitted to at most so many rows, evenly spaced.
MOST_ROWS = 10_000


class Linear(NamedTuple):
    """Some columns side by side as numbers: ``(functions, rows)``, and the rows of each column."""

    matrix: NDArray[np.float32]
    blocks: list[slice]

    @classmethod
    def of(cls, variables: Sequence[Variable], cells: Sequence[NDArray[np.int16]]) -> "Linear":
        tables = [_table(variable) for variable in variables]
        ends = np.cumsum([0, *(table.shape[1] for table in tables)])
        parts = [table.T.astype(np.float32)[:, x] for table, x in zip(tables, cells, strict=True)]
        return cls(np.vstack(parts), list(map(slice, ends[:-1], ends[1:])))

    def moments(self) -> tuple[Floats, Floats]:
        """Return the means and the covariance matrix."""
        some = self.matrix[:, :: -(-self.matrix.shape[1] // MOST_ROWS)]
        means = some.mean(1, keepdims=True)
        scatter = ((some - means) @ (some - means).T).astype(float)
        return means, (scatter + PRIOR_ROWS * np.eye(len(some))) / (some.shape[1] + PRIOR_ROWS)


def _table(variable: Variable) -> Floats:
    if variable.ordered and len(variable.starts) > 2:
        return variable.scores[:, None]
    return variable.indicators(MOST_LEVELS)


def first_guess(variables: Sequence[Variable], cells: NDArray[np.int16]) -> NDArray[np.int16]:
    """Return the ``(columns, rows)`` cells with each missing one drawn. The seed is fixed."""
    rng, filled = np.random.default_rng(0), cells.copy()
    gaps = {j: np.flatnonzero(row < 0) for j, row in enumerate(cells) if (row < 0).any()}
    for j, rows in gaps.items():
        counts = variables[j].counts
        filled[j, rows] = rng.choice(len(counts), len(rows), p=counts / counts.sum())
    linear = Linear.of(variables, list(filled))
    for _ in range(ROUNDS if gaps else 0):
        means, covariance = linear.moments()
        precision = np.linalg.inv(covariance)
        for j, rows in gaps.items():
            block, table = linear.blocks[j], _table(variables[j])
            if not table.size:
                continue
            variance = np.linalg.inv(precision[block, block])
            slopes = (variance @ precision[block]).astype(np.float32)
            residuals = (slopes @ linear.matrix)[:, rows] - slopes @ means
            expected = linear.matrix[block][:, rows] - residuals
            filled[j, rows] = _draw(rng, variables[j], expected, variance[0, 0] ** 0.5)
            linear.matrix[block, rows] = table[filled[j, rows]].T
    return filled


def _draw(rng: np.random.Generator, variable: Variable, expected: Floats, spread: float) -> Floats:
    """Draw cells whose functions have about these expectations."""
    if variable.ordered and len(variable.starts) > 2:
        return np.searchsorted(variable.edges[1:-1], rng.normal(expected[0], spread))
    levels = np.argsort(-variable.counts, kind="stable")[: 1 + len(expected)]
    # An indicator was centred, and divided by a half.
    others = expected / 2 + (variable.counts[levels[1:]] / variable.counts.sum())[:, None]
    chances = np.vstack([1 - others.sum(0), others]).clip(1e-3).cumsum(0)
    return levels[(chances < rng.random(chances.shape[1]) * chances[-1]).sum(0)]
