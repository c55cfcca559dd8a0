"""Values such as ``<0.5`` and ``>500`` among numbers, which are known only to lie in a range."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.columns.column import MAX_NUMERIC_LEVELS
from mixmi.data.columns.times import distinct

SIGNS = {"<": "<", "<=": "<=", "≤": "<=", ">": ">", ">=": ">=", "≥": ">="}
SIGN = "[<>]=?|≤|≥"
_CELL = re.compile(rf"\s*({SIGN})?\s*([+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?)\s*", re.IGNORECASE)


def _read(value: Any) -> tuple[str, float] | None:
    if isinstance(value, Real) and not isinstance(value, bool):
        return "", float(value)
    match = _CELL.fullmatch(value) if isinstance(value, str) else None
    return (SIGNS.get(match[1], ""), float(match[2])) if match else None


def has_ranges(series: pd.Series, voids: Sequence[Any], continuous: bool) -> bool:
    """Whether a column holds numbers and ranges, and is no set of labels such as 0, 1, 2, >2."""
    if pd.api.types.is_numeric_dtype(series) or series.dtype.kind in "mM":
        return False
    try:
        codes, values = distinct(series, voids)
    except TypeError:  # It holds containers.
        return False
    if not all(map(_read, values)):
        return False
    plain = np.array([not cell[0] for cell in map(_read, values) if cell], bool)
    few = plain.sum() <= MAX_NUMERIC_LEVELS and plain[codes[codes >= 0]].sum() >= 2 * plain.sum()
    return bool(plain.any() and not plain.all() and (continuous or (plain.sum() > 1 and not few)))


def split_ranges(series: pd.Series, voids: Sequence[Any]) -> dict[str, NDArray[np.float64]]:
    """Return by row the plain numbers, under "", and the limits after each sign."""
    codes, values = distinct(series, voids)
    cells = [_read(value) for value in values]
    if None in cells:
        raise ValueError(
            f"Column {series.name!r} holds {values[cells.index(None)]!r} among its numbers. "
            "Correct it, or declare it in missing_codes."
        )
    return {
        sign: np.array([*(c[1] if c and c[0] == sign else np.nan for c in cells), np.nan])[codes]
        for sign in ("", *dict.fromkeys(SIGNS.values()))
    }
