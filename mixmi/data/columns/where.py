"""Which missing cells the user wants imputed."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import column_names
from mixmi.data.columns.column import Column
from mixmi.data.frames import as_pandas, library_of


def left_missing(
    df: pd.DataFrame, where: Any, columns: Sequence[Column]
) -> dict[Hashable, NDArray[np.bool_]]:
    """Return, by column, a mask over its missing cells of those that are not to be imputed."""
    if where is None:
        return {}
    if type(where).__name__ == "Expr":
        raise TypeError("where takes no expression. Give it df.select(expression).to_series().")
    if library_of(where):  # Its rows go by position.
        where = as_pandas(where)
        where.index = df.index if len(where) == len(df) else where.index
    if isinstance(where, pd.Series | pd.DataFrame) and not where.index.equals(df.index):
        raise ValueError("where must have the index of df, in the same order.")
    names: list[Any] = list(df.columns)
    if isinstance(where, pd.DataFrame):
        names = column_names(df, list(where.columns), "where")
    cells = np.asarray(where, object)
    flags = pd.api.types.infer_dtype(cells.ravel(), skipna=False) == "boolean" and cells.ndim > 0
    if not flags and cells.ndim < 2 and not isinstance(where, pd.Series):
        names, cells = column_names(df, where, "where"), np.ones(len(df), bool)
    elif not flags or cells.shape not in [(len(df),), (len(df), len(names))]:
        raise ValueError(
            "where must be column names, or True and False for every row or for every cell."
        )
    chosen = np.broadcast_to(cells.astype(bool).reshape(len(df), -1), (len(df), len(names)))
    left = {}
    for column in (column for column in columns if column.modelled):
        left[column.name] = np.ones(len(column.gaps), bool)
        if column.name in names:  # Rows that a design added come after the last, and are filled.
            wanted = np.append(chosen[:, names.index(column.name)], True)
            left[column.name] = ~wanted[np.minimum(column.gaps, len(df))]
    return {name: mask for name, mask in left.items() if mask.any()}
