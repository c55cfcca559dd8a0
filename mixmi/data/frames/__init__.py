"""Polars frames and Arrow tables, which are pandas frames inside the package.

A public function calls `as_pandas` on the way in and `as_given` on the way out. In between, the
`Schema` travels in the frame's ``attrs``. Neither library is imported unless its frame is met.
"""

import importlib
import sys
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from mixmi.data.frames.cells import Schema

# A pandas or Polars DataFrame, or an Arrow table.
Frame: TypeAlias = pd.DataFrame | Any
_KEY = "mixmi_schema"
_CLASSES = {"polars": "DataFrame", "pyarrow": "Table"}


def library_of(df: Any) -> str | None:
    """Return "polars" or "pyarrow" for their frames, and None for anything else."""
    if isinstance(df, getattr(sys.modules.get("polars"), "LazyFrame", ())):
        raise TypeError("A LazyFrame has no rows yet. Call its .collect() first.")
    for library, name in _CLASSES.items():
        if isinstance(df, getattr(sys.modules.get(library), name, ())):
            return library
    return None


def _converter(library: str) -> Any:
    if library not in _CLASSES:  # The name may come from a saved run.
        raise ValueError(f"mixmi knows no frames of {library!r}.")
    return importlib.import_module(f"{__name__}.of_{library}")


def as_pandas(df: Any, like: Schema | None = None) -> Any:
    """Return a Polars frame or an Arrow table as a pandas frame, and anything else as it is.

    A column of nulls, which has no type, takes the one that it has in ``like``.
    """
    if not (library := library_of(df)):
        return df
    converter = _converter(library)
    if like and like.library == library:
        df = converter.with_nulls_typed(df, like)
    schema, columns = converter.read(df)
    frame = pd.DataFrame(dict(enumerate(columns)), pd.RangeIndex(len(df)))
    frame.columns = pd.Index([column.name for column in columns])
    frame.attrs = {_KEY: schema}
    return frame


def schema_in(attrs: Mapping[Hashable, Any]) -> Schema | None:
    """Return the schema that `as_pandas` noted, or None if the user's frame was of pandas."""
    return attrs.get(_KEY)


def enums_in(attrs: Mapping[Hashable, Any]) -> tuple[str, ...]:
    """Return Polars' Enum columns. They have an order, but it need not be that of a scale."""
    return schema.enums if (schema := schema_in(attrs)) else ()


def as_given(
    frame: pd.DataFrame, schema: Schema | None, sources: Mapping[Any, Any] | None = None
) -> Frame:
    """Undo `as_pandas`. A column takes its type in the schema, or that of its name in ``sources``.

    One that has no type there, or whose values that type would change, gets a type that holds them.
    """
    if schema is None:
        return frame
    frame = without_schema(frame)
    return _converter(schema.library).build(frame, schema, sources or {})


def without_schema(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a frame that is a plain pandas one from here on."""
    frame = frame.copy(deep=False)
    frame.attrs = {key: value for key, value in frame.attrs.items() if key != _KEY}
    return frame


def write_parquet(df: Frame, schema: Schema, path: Path) -> None:
    """Write what `as_given` returned with its own library, which keeps every type."""
    _converter(schema.library).write_parquet(df, path)
