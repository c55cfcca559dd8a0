"""Putting computed values into a column of any dtype."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.columns.times import PER_DAY

# Sums of a few dozen doubles are right to about this share of their largest term.
ROUNDING = 1e-14


def with_values(series: pd.Series, rows: NDArray[np.intp], values: Sequence[Any]) -> pd.Series:
    """Return a copy with these values in these rows. Categories are added as needed."""
    if not len(rows):
        return series
    series = series.copy()
    if isinstance(series.dtype, pd.CategoricalDtype):
        categories = series.cat.categories
        added = pd.Series(values, dtype=object).drop_duplicates()
        series = series.cat.add_categories(pd.Index(added[~added.isin(categories)].tolist()))
    extended = pd.concat([series, pd.Series(values, dtype=series.dtype)], ignore_index=True)
    donors = np.arange(len(series))
    donors[rows] = len(series) + np.arange(len(rows))
    extended.name = series.name
    return extended.take(donors).set_axis(series.index)


def with_numbers(series: pd.Series, rows: NDArray[np.intp], numbers: Any) -> pd.Series:
    """Do the same with floats, which become booleans or integers if the column holds those."""
    kind = pd.api.types.infer_dtype(getattr(series.dtype, "categories", series))
    typed = pd.api.types.is_numeric_dtype(series)
    if kind == "boolean":
        numbers = numbers != 0
    elif kind == "integer" and (typed or not (numbers % 1).any()):
        numbers = numbers.round().astype(np.int64)
    elif not (pd.api.types.is_float_dtype(series) or series.dtype == "category"):
        series = series.astype(object if series.notna().any() else float)
    return with_values(series, rows, numbers.tolist())


def tidied(numbers: NDArray[np.float64], largest: float) -> NDArray[np.float64]:
    """Undo the rounding errors of sums of decimals or of times, such as 0.1 + 0.2."""
    decimals = 10.0 ** min(np.floor(12 - np.log10(max(largest, 1e-9))), 15)
    for scale in (decimals, float(PER_DAY[-1])) if decimals >= 1 else ():
        rounded = np.round(numbers * scale) / scale
        if largest * scale < 1e13 and not (np.abs(rounded - numbers) > ROUNDING * largest).any():
            return rounded + 0.0
    return np.where(np.abs(numbers) < ROUNDING * largest, 0.0, numbers)
