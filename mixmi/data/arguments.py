"""Checks of what the user passes, with errors that name the argument."""

import difflib
from collections.abc import Hashable, Iterable
from numbers import Integral
from typing import Any

import pandas as pd

Names = Hashable | Iterable[Hashable]


def check_frame(df: Any) -> None:
    """Refuse anything but a DataFrame with rows, columns and distinct column names."""
    if not isinstance(df, pd.DataFrame):
        raise TypeError(
            f"df must be a pandas DataFrame, a Polars DataFrame or an Arrow Table, not "
            f"{type(df).__name__}."
        )
    if df.empty:
        raise ValueError(f"df is empty: it has {len(df)} rows and {df.shape[1]} columns.")
    if df.columns.has_duplicates:
        twice = df.columns[df.columns.duplicated()].unique()
        raise ValueError(f"df has duplicate column names: {listed(twice)}. Rename them.")


def private_copy(df: pd.DataFrame) -> pd.DataFrame:
    """Return a frame that changes to ``df`` cannot reach. From pandas 3 on, that costs nothing."""
    return df.copy(deep=int(pd.__version__.partition(".")[0]) < 3)


def column_names(df: pd.DataFrame, names: Names, argument: str) -> list[Hashable]:
    """Return one name or several as a list, refusing those that are not columns."""
    known: set[Any] = set(df.columns)
    if names is None:
        return []
    single = isinstance(names, str) or not isinstance(names, Iterable)
    single = single or (isinstance(names, tuple) and names in known)
    columns: list[Any] = [names] if single else list(names)  # type: ignore[arg-type]
    for name in columns:
        if not isinstance(name, Hashable) or name not in known:
            spelled = {str(column).lower(): column for column in df.columns}
            close = difflib.get_close_matches(str(name).lower(), spelled, n=1)
            hint = f" Did you mean {spelled[close[0]]!r}?" if close else ""
            raise ValueError(f"{argument} names {name!r}, which is not a column.{hint}")
    return columns


def whole_number(value: Any, argument: str, at_least: int) -> int:
    """Return ``value`` as an int, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < at_least:
        raise ValueError(
            f"{argument} must be a whole number of at least {at_least}, not {value!r}."
        )
    return int(value)


def as_list(values: Any) -> list[Any]:
    """Return one value or several as a list."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return list(values) if several else [values]


def listed(values: Iterable[Any], most: int = 8) -> str:
    """Return the first few values for a message."""
    shown = [repr(v.item() if hasattr(v, "item") else v) for v in values]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more
