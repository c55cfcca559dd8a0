"""Arrow's columns as those of pandas, and back. Pandas holds the rarer types as they are."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mixmi.data.frames import cells
from mixmi.data.frames.cells import Schema

_MISFIT = TypeError, ValueError, OverflowError, pa.ArrowException
_TEXT_OR_BYTES = {
    f"{prefix}{kind}{suffix}"
    for kind in ("string", "binary")
    for prefix, suffix in (("", ""), ("large_", ""), ("", "_view"))
}


def read(table: Any) -> tuple[Schema, list[pd.Series]]:
    """Return the table's schema and its columns."""
    columns = []
    for field, column in zip(table.schema, table.columns, strict=True):
        try:
            values = _read(column)
        except pa.ArrowNotImplementedError:
            raise cells.refuse(field.name, field.type) from None
        columns.append(pd.Series(values, dtype=values.dtype, name=field.name))
    return Schema("pyarrow", table.schema.serialize().to_pybytes()), columns


def _types(schema: Schema) -> Any:
    return pa.ipc.read_schema(pa.py_buffer(schema.types))


def with_nulls_typed(table: Any, like: Schema) -> Any:
    """Give the columns that have no type the one that they have in another table."""
    types = {field.name: field.type for field in _types(like)}
    for at, field in enumerate(table.schema):
        if pa.types.is_null(field.type) and field.name in types:
            nulls = pa.nulls(len(table), types[field.name])
            table = table.set_column(at, field.with_type(nulls.type), nulls)
    return table


def _read(column: Any) -> Any:
    kind, types = column.type, pa.types
    if types.is_dictionary(kind):
        return _read_dictionary(column)
    if str(kind) in _TEXT_OR_BYTES or types.is_decimal(kind) or types.is_null(kind):
        return cells.from_objects(column.to_pylist())
    null = column.is_null().to_numpy()
    if types.is_boolean(kind) or types.is_integer(kind):
        return cells.from_numbers(column.fill_null(pa.scalar(0).cast(kind)).to_numpy(), null)
    if types.is_floating(kind):
        return cells.from_numbers(column.to_numpy(), null)
    if not types.is_temporal(kind) or types.is_interval(kind):
        column.take(pa.array([None], pa.int64()))  # Some types do not let rows be copied.
        return pd.arrays.ArrowExtensionArray(column)  # type: ignore[attr-defined]
    if types.is_time(kind):
        column = column.cast(pa.time64("ns"))
    ticks = column.cast(f"int{column.type.bit_width}").fill_null(0).to_numpy()
    if types.is_time(kind):
        return cells.from_clock(ticks, null)
    unit = getattr(kind, "unit", "D" if types.is_date32(kind) else "ms")
    dtype = f"{'m8' if types.is_duration(kind) else 'M8'}[{unit}]"
    return cells.from_ticks(ticks, null, dtype, getattr(kind, "tz", None))


def _read_dictionary(column: Any) -> pd.Categorical:
    """Each chunk has a dictionary of its own, which may repeat a value or hold a null."""
    dictionaries = [chunk.dictionary for chunk in column.chunks]
    entries = _read(pa.chunked_array(dictionaries, column.type.value_type))
    places, levels = pd.factorize(pd.Series(entries, dtype=entries.dtype))
    starts, codes = np.cumsum([0, *map(len, dictionaries)]), [np.empty(0, np.intp)]
    for start, chunk in zip(starts, column.chunks, strict=False):
        indices = chunk.indices.cast(pa.int64()).fill_null(-1).to_numpy()
        codes.append(np.append(places, -1)[np.where(indices < 0, -1, start + indices)])
    return pd.Categorical.from_codes(np.concatenate(codes), levels, column.type.ordered)


def build(frame: pd.DataFrame, schema: Schema, sources: Mapping[Any, Any]) -> Any:
    """Return the frame as a table, with the schema's metadata, and its types where they fit."""
    stored, fields, columns = _types(schema), [], []
    by_name = {field.name: field for field in stored}
    for name, series in frame.items():
        field = by_name.get(sources.get(name, name), pa.field("", pa.null()))
        columns.append(column := _built(series, field.type))
        nullable = field.nullable or column.null_count > 0
        fields.append(pa.field(str(name), column.type, nullable, field.metadata))
    return pa.Table.from_arrays(columns, schema=pa.schema(fields, stored.metadata))


def _built(series: pd.Series, kind: Any) -> Any:
    """Return the column. The null type stands for whichever holds the values."""
    types = pa.types
    if isinstance(series.dtype, pd.ArrowDtype):
        return series.array.__arrow_array__()  # type: ignore[attr-defined]
    if isinstance(series.dtype, pd.CategoricalDtype) or types.is_dictionary(kind):
        return _of_categories(series, kind)
    if cells.holds(series, "mM"):
        return _cast(_of_times(series, kind), kind)
    if cells.holds(series, "biuf") and not types.is_decimal(kind):
        values, null = cells.to_numbers(series)
        return _cast(pa.array(values, mask=null), kind)
    objects = cells.to_objects(series, getattr(kind, "scale", None))
    # Arrow would cut a fraction off a number, and microseconds off a time, without a word.
    if not (types.is_integer(kind) or types.is_temporal(kind)):
        with contextlib.suppress(*_MISFIT):
            return pa.array(objects, kind)
    return _cast(pa.array(objects), kind)


def _of_categories(series: pd.Series, kind: Any) -> Any:
    wanted = pa.types.is_dictionary(kind)
    if not (wanted or pa.types.is_null(kind)):
        return _built(series.astype(object), kind)
    if wanted and cells.holds(series, "f") and _family(kind.value_type) != "number":
        return _built(series, pa.null())  # Censored values have become numbers.
    categorical = series.astype("category").cat
    codes = categorical.codes.to_numpy()
    levels = _built(pd.Series(categorical.categories), kind.value_type if wanted else kind)
    indices = pa.array(codes, mask=codes < 0)
    indices = _cast(indices, kind.index_type) if wanted else indices
    ordered = kind.ordered if wanted else bool(categorical.ordered)
    return pa.DictionaryArray.from_arrays(indices, levels, ordered=ordered)


def _of_times(series: pd.Series, kind: Any) -> Any:
    ticks, null, unit, zone = cells.to_ticks(series)
    if series.dtype.kind == "M":
        zone = zone and (getattr(kind, "tz", None) or zone)
        return pa.array(ticks, pa.timestamp(unit, zone), mask=null)
    if pa.types.is_time(kind) and unit == "ns":
        return pa.array(ticks % cells.NANOSECONDS_A_DAY, pa.time64("ns"), mask=null)
    return pa.array(ticks, pa.duration(unit), mask=null)


def _family(kind: Any) -> str:
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return "number"
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        return "instant"
    return "time" if pa.types.is_time(kind) else str(kind).partition("[")[0]


def _cast(column: Any, kind: Any) -> Any:
    """Return the column in that type, unless a value would change."""
    if column.type == kind or pa.types.is_null(kind):
        return column
    if column.null_count == len(column):
        return pa.nulls(len(column), kind)
    if column.type == pa.float32() and pa.types.is_floating(kind):  # pandas has no float16.
        values = column.to_numpy(zero_copy_only=False).astype(kind.to_pandas_dtype())
        return pa.array(values, mask=column.is_null().to_numpy(zero_copy_only=False))
    if _family(column.type) == _family(kind):
        with contextlib.suppress(*_MISFIT):
            if (cast := column.cast(kind)).cast(column.type).equals(column):
                return cast
    return column


def write_parquet(table: Any, path: Path) -> None:
    """Write the table, or say why Parquet cannot hold it."""
    import pyarrow.parquet

    try:
        pyarrow.parquet.write_table(table, path)
    except pa.ArrowException as error:
        raise ValueError(f"The data cannot be written as Parquet: {error}") from error
