"""The margins and two-way tables of a frame, all at once, from its level indicators."""

import itertools
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.columns.column import factorize, shown
from mixmi.data.rules.derived import Voids, numbers_of

MOST_LEVELS, MOST_IN_ALL, ROWS_A_BLOCK = 30, 4000, 20_000


class TooWideError(ValueError):
    """The two-way tables would not fit in memory."""


class Levels:
    """A reference frame's levels, with continuous columns cut at their quintiles.

    The rarest answers of a column with very many share one level.
    ``item`` gives each level's column by position, and ``labels`` names it.
    """

    def __init__(
        self, frame: pd.DataFrame, continuous: Collection[Hashable], voids: Voids | None = None
    ) -> None:
        self.names, self._voids = list(frame.columns), voids or {}
        self._cuts: dict[Hashable, Any] = {}
        self._values: dict[Hashable, pd.Index] = {}
        labels = []
        for name in self.names:
            if name in continuous:
                numbers = numbers_of(frame, name, self._voids)
                cuts = self._cuts[name] = np.unique(np.nanquantile(numbers, [0.2, 0.4, 0.6, 0.8]))
                labels.append([*(f"up to {cut:.4g}" for cut in cuts), f"over {cuts[-1]:.4g}"])
                labels[-1][1:-1] = [f"{a:.4g} to {b:.4g}" for a, b in itertools.pairwise(cuts)]
            else:
                codes, values = factorize(name, frame[name], self._voids.get(name, ()))
                common = np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")[:MOST_LEVELS]
                self._values[name] = values[np.sort(common)]
                labels.append(
                    [*map(shown, self._values[name]), *["others"] * (len(values) > MOST_LEVELS)]
                )
        self.labels = [label for column_labels in labels for label in column_labels]
        if len(self.labels) > MOST_IN_ALL:
            raise TooWideError(
                f"The columns have {len(self.labels):,} levels, and all their two-way tables "
                f"can be looked at for {MOST_IN_ALL:,} at most. Check a statistic of your own."
            )
        self.sizes = np.array([len(column_labels) for column_labels in labels])
        self.item = np.repeat(np.arange(len(labels)), self.sizes)

    def codes(self, frame: pd.DataFrame) -> NDArray[np.int8]:
        """Return each cell's level within its column, or -1."""
        levels = np.empty((len(frame), len(self.names)), np.int8)
        for j, name in enumerate(self.names):
            codes, values = factorize(name, frame[name], self._voids.get(name, ()))
            if name in self._cuts:
                level_of = np.searchsorted(
                    self._cuts[name], numbers_of(pd.DataFrame({0: values}), 0, {})
                )
            else:
                level_of = self._values[name].get_indexer(values) % self.sizes[j]
            levels[:, j] = np.append(level_of, -1)[codes]
        return levels

    def indicators(self, codes: NDArray[np.int8]) -> NDArray[np.float32]:
        """Return a column of zeros and ones for each level."""
        within = np.arange(len(self.item)) - np.repeat(
            np.cumsum(self.sizes) - self.sizes, self.sizes
        )
        return (codes[:, self.item] == within.astype(np.int8)).astype(np.float32)

    def counts(self, codes: NDArray[np.int8]) -> NDArray[np.float64]:
        """Return the rows in every pair of levels. The diagonal holds the margins."""
        blocks: Any = (
            self.indicators(codes[at : at + ROWS_A_BLOCK])
            for at in range(0, len(codes), ROWS_A_BLOCK)
        )
        return sum((block.T @ block for block in blocks), np.zeros((len(self.item),) * 2))

    def shares(self, counts: NDArray[np.float64]) -> tuple[Any, Any, Any]:
        """Return each cell's share of its table, that of its row's margin, and the table's rows."""
        starts = np.cumsum(self.sizes) - self.sizes
        margins = np.add.reduceat(counts, starts, 1)
        rows = np.add.reduceat(margins, starts, 0)[self.item][:, self.item]
        return counts / np.maximum(rows, 1), margins[:, self.item] / np.maximum(rows, 1), rows
