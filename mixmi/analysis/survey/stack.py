"""The columns that an estimate needs, from all imputations at once.

Reading them together gives a level or a subgroup the same meaning in every imputation.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import listed
from mixmi.data.columns.column import factorize
from mixmi.data.rules.conditions import satisfying
from mixmi.data.rules.derived import Voids
from mixmi.data.rules.expressions import Combination, Comparison, Condition, comparisons

MOST_CELLS = 10_000
Rows = NDArray[np.intp]


class Stack:
    """Some columns of the completed frames, end to end, and the rows that are ``inside`` a domain.

    ``shape`` is (imputations, rows), and so are the arrays that the methods return.
    """

    def __init__(
        self,
        frames: Iterable[pd.DataFrame],
        names: Sequence[Hashable],
        voids: Voids,
        among: Condition | None,
    ) -> None:
        tested = [] if among is None else [part.column for part in comparisons(among)]
        parts = [frame[list(dict.fromkeys([*names, *tested]))] for frame in frames]
        self.frame, self.voids = pd.concat(parts, ignore_index=True), voids
        self.shape = len(parts), len(parts[0])
        self.inside = np.ones(self.shape, bool) if among is None else self._truth(among) == 1
        if not self.inside.any():
            raise ValueError("No row meets the condition in among.")

    def codes(self, name: Hashable) -> tuple[Rows, pd.Index]:
        """Return each row's position among a column's answers, or -1, and those answers."""
        codes, values = factorize(name, self.frame[name], self.voids.get(name, ()))
        return codes.reshape(self.shape), values

    def _truth(self, condition: Condition) -> Any:
        """Return 1 where it holds, 0 where it fails, and a half where an answer is lacking."""
        if isinstance(condition, Comparison):
            codes, values = self.codes(condition.column)
            dtype = self.frame[condition.column].dtype
            return np.append(satisfying(condition, values, dtype), 0.5)[codes]
        assert isinstance(condition, Combination)
        parts = np.array([self._truth(part) for part in condition.parts])
        return {"not": 1 - parts[0], "and": parts.min(0), "or": parts.max(0)}[condition.how]

    def cells(self, names: Sequence[Hashable]) -> tuple[Rows, list[list[Any]]]:
        """Return each row's combination of answers, or -1 for none, and each column's answers."""
        cell, levels = np.where(self.inside, 0, -1), []
        for name in names:
            codes, values = self.codes(name)
            if not (answers := values.tolist()):
                raise ValueError(f"Column {name!r} has no answer in any row.")
            if values.inferred_type == "boolean":  # Both answers count, also if one is never given.
                codes, answers = np.append(values.to_numpy(int), -1)[codes], [False, True]
            cell = np.where((cell < 0) | (codes < 0), -1, cell * len(answers) + codes)
            levels.append(answers)
            if count(levels) > MOST_CELLS:
                raise ValueError(
                    f"{listed(names)} make over {MOST_CELLS:,} cells. Merge their values."
                )
        return cell, levels


def count(levels: Sequence[Sequence[Any]]) -> int:
    """Return the number of combinations."""
    return int(np.prod([len(answers) for answers in levels]))


def rows_by_domain(domain: Rows, size: int) -> list[Rows]:
    """Return the rows of each of ``size`` domains, in order. -1 is no domain."""
    order = np.argsort(domain, kind="stable")
    return np.split(order, np.searchsorted(domain[order], np.arange(size)))[1:]


def labels(levels: Sequence[Sequence[Any]], names: Sequence[Hashable]) -> pd.Index:
    """Return the index of all combinations."""
    index = pd.MultiIndex.from_product(levels, names=list(names))
    return index if len(names) > 1 else index.get_level_values(0)
