"""Values that nobody gave: which columns may take them, and how they enter a frame."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.columns.censoring import with_censored
from mixmi.data.columns.column import Column
from mixmi.data.columns.lattice import with_new_values
from mixmi.data.columns.precision import number_type, within_type, written_like
from mixmi.data.relations.relations import Relations
from mixmi.data.rules.declared import Rules, asked_conditions, impossible_conditions
from mixmi.data.rules.derived import Voids, compute
from mixmi.data.rules.expressions import Expression, comparisons

NUM_EXAMPLES = 200


def add_new_values(
    df: pd.DataFrame,
    columns: Sequence[Column],
    codes: dict[Hashable, Any],
    rules: Rules | None,
    voids: Voids,
    attrs: Mapping[Hashable, Any],
    whole: Sequence[Column],
    relations: Relations,
    ranges: Mapping[Hashable, Any],
) -> list[Column]:
    """Give new values to the continuous columns that can take them, and renumber their ``codes``.

    A stratum's columns take theirs from among the values of the ``whole`` frame's. A censored
    column's also fill the ``ranges`` of its missing values.
    """
    compared, extended = _compared(df, rules, relations.moved), {}
    among = {column.name: column.values for column in whole}
    for column in (c for c in columns if c.kind == "continuous" and c.name not in compared):
        name, per_day = column.name, relations.per_day.get(column.name, 0)
        dtype, reserved = df[name].dtype, reserved_values(name, voids, attrs)
        if name in ranges:
            column = with_censored(column, dtype, ranges[name], reserved, per_day)
        else:
            column = with_new_values(column, dtype, reserved, among.get(name), per_day)
        formulas = rules.derived if rules and name not in ranges else {}
        if column.edges is None or not _derivable(df, column, formulas, voids):
            continue
        renumbered = np.append(np.flatnonzero(column.donors >= 0), -1).astype(column.code_type)
        extended[name], codes[name] = column, renumbered[codes[name]]
    return [extended.get(column.name, column) for column in columns]


def _compared(df: pd.DataFrame, rules: Rules | None, moved: Sequence[str]) -> set[Hashable]:
    """Return the columns that the rules cut into ranges."""
    if not rules:
        return set()
    impossible = impossible_conditions(rules, df, moved)
    conditions = *asked_conditions(rules, df).values(), *impossible.values()
    return {part.column for condition in conditions for part in comparisons(condition)}


def reserved_values(name: Hashable, voids: Voids, attrs: Mapping[Hashable, Any]) -> list[Any]:
    """Return a column's missing codes, and what had a meaning of its own in the file."""
    labelled = dict(attrs.get("value_labels", {}).get(name, ()))
    return [*voids.get(name, ()), *labelled, *attrs.get("mixmi_missing_codes", ())]


def _derivable(df: pd.DataFrame, column: Column, formulas: Mapping[Any, str], voids: Voids) -> bool:
    """Whether the formulas are defined at the new values, and give what their dtypes can hold.

    The other inputs are those of the row that has the most of them.
    """
    inputs = {name for text in formulas.values() for name in Expression(text, df).columns.values()}
    if column.name not in inputs:
        return True
    row = df[[name for name in df if name in inputs or name in formulas]].notna().sum(axis=1)
    tried = df.iloc[np.full(len(column.values), row.argmax())].reset_index(drop=True)
    tried[column.name] = column.values.to_numpy(float)
    for name, formula in formulas.items():
        results, dtype = compute(tried, formula, voids), number_type(df[name].dtype)
        usable = np.isfinite(results) if dtype is None else within_type(results, dtype)
        if usable[column.donors >= 0].any() and not usable[column.donors < 0].all():
            return False
        tried[name] = results.copy()
    return True


def numbers_key(name: Hashable) -> tuple[Hashable, ...]:
    """Return the key, beside an imputation's columns, of the numbers that no code stands for.

    They are NaN where the code is exact. Elsewhere it is that of the nearest value.
    """
    return "mixmi", "numbers", name


def donors_for(
    series: pd.Series, column: Column, codes: NDArray[np.integer]
) -> tuple[pd.Series, NDArray[np.intp]]:
    """Return the fitted series with the new values among the codes appended, and each code's row.

    A series of categories is a file's text, and gets them as text of the same style.
    """
    rows = np.append(column.donors, column.blank)[codes]
    if not (is_new := (codes >= 0) & (rows < 0)).any():
        return series, rows
    used, positions = np.unique(codes[is_new], return_inverse=True)
    rows[is_new] = len(series) + positions
    cells = column.values[used].tolist()
    if isinstance(series.dtype, pd.CategoricalDtype):
        donors = column.donors[column.donors >= 0]
        examples = series.take(donors[:: 1 + len(donors) // NUM_EXAMPLES]).tolist()
        cells = written_like(column.values[used], examples)
        series = series.cat.add_categories(pd.Index(cells).difference(series.cat.categories))
    return pd.concat([series, pd.Series(cells, dtype=series.dtype)], ignore_index=True), rows
