"""Values that nobody gave: which columns may take them, and how they enter a frame."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.columns.column import Column
from mixmi.data.columns.lattice import with_new_values
from mixmi.data.columns.precision import number_type, within_type, written_like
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
    whole: Sequence[Column] = (),
) -> list[Column]:
    """Give new values to the continuous columns that can take them, and renumber their ``codes``.

    A stratum's columns take theirs from among the values of the ``whole`` frame's.
    """
    compared, among = _compared(df, rules), {column.name: column.values for column in whole}
    extended = {}
    for column in (c for c in columns if c.kind == "continuous" and c.name not in compared):
        name = column.name
        reserved = [*voids.get(name, ()), *_codes_in_file(attrs, name)]
        column = with_new_values(column, df[name].dtype, reserved, among.get(name))
        if column.edges is None or (rules and not _derivable(df, column, rules.derived, voids)):
            continue
        renumbered = np.append(np.flatnonzero(column.donors >= 0), -1).astype(column.code_type)
        extended[name], codes[name] = column, renumbered[codes[name]]
    return [extended.get(column.name, column) for column in columns]


def _compared(df: pd.DataFrame, rules: Rules | None) -> set[Hashable]:
    """Return the columns that the rules cut into ranges."""
    if not rules:
        return set()
    conditions = *asked_conditions(rules, df).values(), *impossible_conditions(rules, df).values()
    return {part.column for condition in conditions for part in comparisons(condition)}


def _codes_in_file(attrs: Mapping[Hashable, Any], name: Hashable) -> list[Any]:
    """Return the numbers that had a meaning of their own in the file that was read."""
    labelled = dict(attrs.get("value_labels", {}).get(name, ()))
    return [*labelled, *attrs.get("mixmi_missing_codes", ())]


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
