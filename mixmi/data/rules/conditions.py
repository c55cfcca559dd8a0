"""What a condition means for columns as they were read."""

import datetime
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mixmi.data.columns.column import holds_numbers, shown
from mixmi.data.columns.spelling import days_in
from mixmi.data.rules.boxes import Box, Mask, both, outside
from mixmi.data.rules.expressions import ORDERINGS, Combination, Comparison, Condition


def matching(values: pd.Index, wanted: Any) -> Mask:
    """Return which values are ``wanted``. The number 16 and the text "16" are the same answer."""
    if holds_numbers(values) and not isinstance(wanted, bool):
        wanted = _in_days(wanted)
        return values.to_numpy(float) == pd.to_numeric(wanted, errors="coerce")
    return np.array([value == wanted or shown(value) == shown(wanted) for value in values], bool)


def _in_days(wanted: Any) -> Any:
    """Dates and durations are held as days, so a constant like them is too."""
    timed = isinstance(wanted, str | datetime.date | datetime.timedelta)
    days = days_in(str(wanted)) if timed else None
    return wanted if days is None else days


def satisfying(comparison: Comparison, values: pd.Index, dtype: Any) -> Mask:
    """Return which of a column's values satisfy the comparison."""
    column, relation, wanted = comparison
    if relation not in ORDERINGS:
        equal = np.any([np.zeros(len(values)), *(matching(values, one) for one in wanted)], 0)
        return equal if relation == "==" else ~equal
    ordered = isinstance(dtype, pd.CategoricalDtype) and dtype.ordered
    if ordered and (at := matching(dtype.categories, wanted[0])).any():
        return ORDERINGS[relation](dtype.categories.get_indexer(values), at.argmax())
    if not len(values):
        return np.zeros(0, bool)
    if not holds_numbers(values) or isinstance(limit := _in_days(wanted[0]), str):
        raise ValueError(
            f"A rule has {column} {relation} {wanted[0]!r}, but that needs numbers, or a level of "
            f"an ordered category. List the answers instead: {column} in [...]."
        )
    return ORDERINGS[relation](values.to_numpy(float), limit)


class Meanings:
    """Turns conditions into boxes. A comparison is false where its question was not asked."""

    def __init__(
        self,
        df: pd.DataFrame,
        values: Mapping[Hashable, pd.Index],
        asked_if: Mapping[Any, Condition],
    ) -> None:
        self._dtypes, self._values, self._asked_if = dict(df.dtypes.items()), values, asked_if
        self._asking: list[Hashable] = []
        self.unknown: dict[str, None] = {}

    def asked(self, name: Hashable) -> list[Box]:
        """Return the rows that are asked a question."""
        if name not in self._asked_if:
            return [{}]
        if name in self._asking:
            raise ValueError(f"asked_if makes {name!r} depend on itself.")
        self._asking.append(name)
        boxes = self.boxes(self._asked_if[name])
        self._asking.pop()
        return boxes

    def boxes(self, condition: Condition) -> list[Box]:
        """Return the rows that satisfy a condition."""
        if isinstance(condition, Comparison):
            name, values = condition.column, self._values[condition.column]
            if condition.relation not in ORDERINGS:
                absent = (one for one in condition.values if not matching(values, one).any())
                self.unknown |= dict.fromkeys(f"{name}={shown(one)}" for one in absent)
            return both(
                [{name: satisfying(condition, values, self._dtypes[name])}], self.asked(name)
            )
        assert isinstance(condition, Combination)
        parts = [self.boxes(part) for part in condition.parts]
        if condition.how == "or":
            return [box for part in parts for box in part]
        if condition.how == "not":
            return outside(parts[0])
        intersection: list[Box] = [{}]
        for part in parts:
            intersection = both(intersection, part)
        return intersection
