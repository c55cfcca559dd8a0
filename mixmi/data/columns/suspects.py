"""Values that deserve a second look. They are pointed out, and never changed."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mixmi.data.arguments import listed
from mixmi.data.columns.column import MAX_NUMERIC_LEVELS, Column, holds_numbers

_NONANSWER = re.compile(
    r"|\.|-+|\?|n/?a|nan|null|missing|refused|no answer|dk|(don.?t|do not) know|-[1-9]|-?9+[789]"
)
_NINES = re.compile(r"9*[6-9]|7{2,}|8{2,}")


def suspects(columns: Sequence[Column], df: pd.DataFrame) -> Iterator[str]:
    """Yield one note for each kind of suspect value, with the columns that hold it."""
    codes, unused = defaultdict(list), []
    for column in (column.observed() for column in columns if column.modelled):
        if nonanswers := _nonanswers(column):
            codes[listed(nonanswers)].append(column.name)
        yield from _spellings(column)
        dtype = df[column.name].dtype
        if isinstance(dtype, pd.CategoricalDtype) and len(dtype.categories) > len(column.values):
            unused.append(column.name)
    for listed_codes, names in codes.items():
        yield (
            f"{listed_codes} in {listed(names)} may stand for no answer, but counted as an answer. "
            "To have it imputed, declare it in missing_codes."
        )
    if unused:
        yield f"Declared levels that nobody chose are never imputed, in {listed(unused)}."


def _nonanswers(column: Column) -> list[Any]:
    if not holds_numbers(column.values):
        texts = (value for value in column.values if isinstance(value, str))
        return [text for text in texts if _NONANSWER.fullmatch(text.strip().lower())]
    return suspect_codes(np.sort(column.values.to_numpy(float)))


def suspect_codes(numbers: np.ndarray) -> list[int]:
    """Return those at the ends of sorted numbers that look like codes for no answer."""
    codes = _apart(numbers) + [-x for x in _apart(-numbers[::-1], negated=True)]
    return [int(x) for x in sorted(codes)]


def _apart(numbers: np.ndarray, negated: bool = False) -> list[float]:
    """Return the up to three largest of sorted numbers if they look like codes and stand apart."""
    for size in range(min(3, len(numbers) - 2), 0, -1):
        top, rest = numbers[-size:], numbers[:-size]
        if (top != np.round(top)).any() or top[0] <= 0:
            continue
        if negated:
            # Negative codes under a scale that otherwise starts at 0 or above; -1, 0, 1 is a scale.
            apart = rest[-1] <= 0 and (top[0] - rest[-1] > 1 or -rest[0] > 2 * top[-1])
        else:
            nines = all(_NINES.fullmatch(str(int(x))) for x in top)
            apart = nines and top[0] - rest[-1] > 2 * np.diff(rest)[-3:].max()
        if apart:
            return top.tolist()
    return []


def _spellings(column: Column) -> Iterator[str]:
    texts = [value for value in column.values if isinstance(value, str)]
    by_plain = defaultdict(list)
    for text in texts:
        by_plain[" ".join(text.casefold().split())].append(text)
    for variants in (variants for variants in by_plain.values() if len(variants) > 1):
        yield f"{listed(variants)} in {column.name!r} counted as different answers."
    if len(column.values) > MAX_NUMERIC_LEVELS and texts:
        numbers = pd.to_numeric(pd.Series(column.values), errors="coerce")
        words = column.values[numbers.isna().to_numpy()]
        if 0 < len(words) <= len(column.values) / 5:
            yield (
                f"{column.name!r} holds numbers, but was read as {len(column.values)} categories "
                f"because of {listed(words)}."
            )
