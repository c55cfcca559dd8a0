"""Polars' columns as those of pandas, and back. It needs no PyArrow."""

import contextlib
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from mixmi.data.frames import cells
from mixmi.data.frames.cells import Schema

_MISFIT = TypeError, ValueError, OverflowError, pl.exceptions.PolarsError


def read(df: pl.DataFrame) -> tuple[Schema, list[pd.Series]]:
    """Return the frame's schema and its columns."""
    enums, categoricals, objects = (
        tuple(name for name, dtype in df.schema.items() if dtype == kind)
        for kind in (pl.Enum, pl.Categorical, pl.Object)
    )
    df.drop(objects).clear().write_ipc(types := io.BytesIO())
    columns = [pd.Series(x := _read(column), dtype=x.dtype, name=column.name) for column in df]
    return Schema("polars", types.getvalue(), enums, categoricals, objects), columns


def _types(schema: Schema) -> dict[str, Any]:
    stored = pl.read_ipc(io.BytesIO(schema.types)).schema if schema.types else {}
    return dict(stored) | dict.fromkeys(schema.objects, pl.Object)


def with_nulls_typed(df: pl.DataFrame, like: Schema) -> pl.DataFrame:
    """Give the columns that have no type the one that they have in another frame."""
    types = _types(like)
    untyped = (name for name, dtype in df.schema.items() if dtype == pl.Null and name in types)
    return df.with_columns(pl.Series(name, [None] * len(df), types[name]) for name in untyped)


def _read(column: pl.Series) -> Any:
    dtype, null = column.dtype, column.is_null().to_numpy()
    if dtype in (pl.Enum, pl.Categorical):
        ordered, text = isinstance(dtype, pl.Enum), column.cast(pl.String)
        levels = dtype.categories if ordered else text.drop_nulls().unique().sort()
        codes = text.cast(pl.Enum(levels)).to_physical().cast(pl.Int64).fill_null(-1)
        return pd.Categorical.from_codes(codes.to_numpy(), pd.Index(levels.to_list()), ordered)
    if dtype.is_temporal():
        ticks = column.to_physical().fill_null(0).to_numpy()
        if dtype == pl.Time:
            return cells.from_clock(ticks, null)
        kind, unit = "m8" if dtype == pl.Duration else "M8", getattr(dtype, "time_unit", "D")
        return cells.from_ticks(ticks, null, f"{kind}[{unit}]", getattr(dtype, "time_zone", None))
    if dtype == pl.Boolean or dtype.is_float() or (dtype.is_integer() and "128" not in str(dtype)):
        return cells.from_numbers(column.fill_null(strategy="zero").to_numpy(), null)
    objects = cells.from_objects(column.to_list())
    if dtype not in (pl.String, pl.Object):
        back = _built(objects, dtype)
        if back.dtype != dtype or not back.equals(column):
            raise cells.refuse(column.name, dtype)
    return objects


def build(frame: pd.DataFrame, schema: Schema, sources: Mapping[Any, Any]) -> pl.DataFrame:
    """Return the frame in Polars, with the schema's types where they fit."""
    types = _types(schema)
    return pl.DataFrame(
        [
            _built(series, types.get(sources.get(name, name))).alias(str(name))
            for name, series in frame.items()
        ]
    )


def _built(series: pd.Series, dtype: Any) -> pl.Series:
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _of_categories(series, dtype)
    if cells.holds(series, "mM"):
        return _cast(_of_times(series, dtype), dtype)
    if cells.holds(series, "biuf") and dtype != pl.Decimal:
        values, null = cells.to_numbers(series)
        return _cast(_with_nulls(values, null), dtype)
    objects = cells.to_objects(series, dtype.scale if dtype == pl.Decimal else None)
    if dtype is not None and dtype != pl.Null:
        with contextlib.suppress(*_MISFIT):
            return pl.Series(objects, dtype=dtype)
    return pl.Series(objects)


def _with_nulls(values: Any, null: cells.Mask) -> pl.Series:
    column = pl.Series(values.copy())
    return column.scatter(np.flatnonzero(null), None) if null.any() else column


def _of_categories(series: pd.Series, dtype: Any) -> pl.Series:
    codes, categories = series.cat.codes.to_numpy(np.int64), series.cat.categories
    levels = _built(pd.Series(categories), None if len(categories) else pl.String)
    # The type follows from the levels, so that it is the same in every imputation.
    typed = _cast(levels, dtype)
    if typed.dtype == pl.String and dtype != pl.String:
        typed = levels.cast(pl.Enum(levels))
    return typed.gather(_with_nulls(codes.clip(0), codes < 0))


def _of_times(series: pd.Series, dtype: Any) -> pl.Series:
    ticks, null, unit, zone = cells.to_ticks(series)
    if unit == "s":
        ticks, unit = ticks * 1000, "ms"
    if series.dtype.kind == "M":
        zone = zone and (getattr(dtype, "time_zone", None) or zone)
        return _with_nulls(ticks, null).cast(pl.Datetime(unit, zone))
    if dtype == pl.Time and unit == "ns":
        return _with_nulls(ticks % cells.NANOSECONDS_A_DAY, null).cast(pl.Time)
    return _with_nulls(ticks, null).cast(pl.Duration(unit))


def _family(dtype: Any) -> Any:
    if dtype.is_numeric():
        return "number"
    if dtype in (pl.String, pl.Enum, pl.Categorical):
        return "text"
    return "instant" if dtype in (pl.Date, pl.Datetime) else dtype.base_type()


def _cast(column: pl.Series, dtype: Any) -> pl.Series:
    """Return the column in that type, unless a value would change."""
    if dtype is None or column.dtype == dtype:
        return column
    if dtype != pl.Null and column.null_count() == len(column):
        return pl.Series([None] * len(column), dtype=dtype)
    if _family(column.dtype) != _family(dtype):
        return column
    cast = column.cast(dtype, strict=False)
    rounded = column.dtype == pl.Float32 and dtype.is_float()  # pandas has no Float16.
    return cast if rounded or cast.cast(column.dtype, strict=False).equals(column) else column


def write_parquet(df: pl.DataFrame, path: Path) -> None:
    """Write the frame, or say which column Parquet cannot hold."""
    for name in (name for name, dtype in df.schema.items() if dtype == pl.Object):
        raise ValueError(f"Column {name!r} holds Python objects, which Parquet cannot. Drop it.")
    df.write_parquet(path)
