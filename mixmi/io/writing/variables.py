"""The long layout as variables of Stata or SPSS: numbers, labelled codes, dates or strings."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.columns.column import MAX_LEVELS
from mixmi.io.dates import is_zoned, milliseconds
from mixmi.io.names import valid_names
from mixmi.io.values import as_texts, distinct_values, fits_a_double, kind_of, refuse, stack

_LABEL_BYTES = {"dta": 32_000, "sav": 120}
_STATA_PERIODS = {"D": "d", "M": "m", "Q-DEC": "q", "Y-DEC": "y"}


@dataclass
class Variable:
    """One column's ``data``: numbers with NaN where missing, or positions among its ``strings``.

    Dates and times are milliseconds, and have a ``unit`` as `dates.date_unit` names it.
    """

    column: Hashable
    data: NDArray[Any]
    strings: list[str] | None = None
    value_labels: dict[Any, str] = field(default_factory=dict)
    unit: str | None = None
    zoned: bool = False
    name: str = ""
    label: str = ""


def as_variables(
    frames: Iterable[pd.DataFrame], kind: str, attrs: Mapping[Any, Any]
) -> list[Variable]:
    """Return the stacked frames' variables. A name that had to change is kept as the label."""
    frames, variables = list(frames), []
    names = valid_names(frames[0].columns[2:], kind)
    for at, (name, column) in enumerate(zip(names, frames[0].columns, strict=True)):
        parts = [frame.iloc[:, at] for frame in frames]
        known = dict(attrs.get("value_labels", {}).get(column, ()))
        imputed = parts[0].count() != parts[-1].count()
        variable = _variable(column, stack(parts), known, imputed, kind)
        label = attrs.get("variable_labels", {}).get(column) or (column if column != name else "")
        label = ["Imputation Number", "Row"][at] if at < 2 else str(label)
        variable.name, variable.label = name, as_texts(column, [label])[0]
        variables.append(variable)
    return variables


def _variable(
    column: Hashable, series: pd.Series, known: dict[Any, str], imputed: bool, kind: str
) -> Variable:
    # Stata labels only integers of four bytes.
    known = {
        int(code) if code % 1 == 0 else code: label
        for code, label in known.items()
        if not isinstance(code, str)
        and (kind == "sav" or (code % 1 == 0 and -(2**31) < code <= 2_147_483_620))
    }
    if series.dtype.kind in "iubf" and series.dtype != np.longdouble:
        numbers = series.to_numpy(float, na_value=np.nan)
        if series.dtype.kind == "f" or not (abs(numbers) >= 2**53).any():
            return Variable(column, numbers, value_labels=known)
    categorical = isinstance(series.dtype, pd.CategoricalDtype)
    if categorical:  # Levels that nobody chose keep their labels.
        codes = series.cat.codes.to_numpy()
        positions, values = distinct_values(pd.Series(series.cat.categories))
        codes = np.append(positions, -1)[codes]
    else:
        codes, values = distinct_values(series)
    what = kind_of(values)
    if what == "number" and all(map(fits_a_double, values)):
        return Variable(column, np.array([*values, np.nan], float)[codes], value_labels=known)
    if dates := _dates(values, what, kind):
        numbers = np.append(dates[0], np.nan)[codes]
        return Variable(column, numbers, unit=dates[1], zoned=is_zoned(values))
    texts = as_texts(column, values)
    levels = list(dict.fromkeys(texts)) if categorical else sorted(set(texts))
    # Stata imputes no strings, and SPSS pools by codes. Identifiers and the like stay strings.
    if (
        (what == "text" or categorical or imputed)
        and len(levels) <= MAX_LEVELS
        and max(len(level.encode()) for level in levels) <= _LABEL_BYTES[kind]
    ):
        known = known if set(levels) <= set(known.values()) else dict(enumerate(levels, 1))
        by_label = {label: code for code, label in known.items()}
        numbers = np.array([*(by_label[text] for text in texts), np.nan])
        return Variable(column, numbers[codes], value_labels=known)
    if "" in texts and (codes < 0).any():
        refuse(column, "both empty text and missing values, which a string variable would merge")
    return Variable(column, codes, strings=[*texts, ""])


def _dates(values: list[Any], what: str, kind: str) -> tuple[NDArray[Any], str] | None:
    unit = {"datetime": "c", "date": "d", "time": "time"}.get(what)
    if what == "period" and kind == "dta" and len({value.freqstr for value in values}) == 1:
        unit = _STATA_PERIODS.get(values[0].freqstr)
        days = np.array([value.asfreq("D", "start").ordinal for value in values], "M8[D]")
        values = days.tolist()
        unit = unit if kind_of(values) == "date" else None
    times = milliseconds(values, kind) if unit else None
    return None if unit is None or times is None else (times, unit)
