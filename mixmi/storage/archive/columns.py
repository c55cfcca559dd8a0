"""The cells of a column or an index, with their dtype, in terms that every pandas shares."""

import contextlib
import datetime
import decimal
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mixmi.storage.archive.named_dtypes import as_named, as_text
from mixmi.storage.archive.scalars import Tagged, objects
from mixmi.storage.archive.zones import build_zone, describe_zone

_MASKED: dict[str, Any] = {
    "b": pd.arrays.BooleanArray,
    "i": pd.arrays.IntegerArray,
    "u": pd.arrays.IntegerArray,
    "f": pd.arrays.FloatingArray,
}


class UnstorableError(ValueError):
    """A value has no stored form. ``place`` says where it is, once that is known."""

    place = ""


def split_cells(x: Any) -> Any:
    """Take apart the cells of a Series or of a flat Index."""
    dtype, array = x.dtype, x.array
    if isinstance(dtype, np.dtype):
        return Tagged("cells", "object", *_distinct(x)) if dtype.kind == "O" else x.to_numpy()
    if isinstance(dtype, pd.CategoricalDtype):
        return Tagged("categorical", array.codes, dtype.categories, bool(dtype.ordered))
    if isinstance(dtype, pd.StringDtype):
        return Tagged("text", dtype.storage, dtype.na_value is pd.NA, *_distinct(x))  # type: ignore[attr-defined]
    if type(array) in _MASKED.values():
        return Tagged("masked", array.to_numpy(dtype.numpy_dtype, na_value=0), array.isna())
    if isinstance(dtype, pd.DatetimeTZDtype):
        if zone := describe_zone(dtype.tz):
            return Tagged("instants", array.tz_convert(None).to_numpy(), zone)
        raise UnstorableError(f"the time zone {dtype.tz!r:.60}, which has no name,")
    if isinstance(dtype, pd.PeriodDtype):
        return Tagged("periods", array.asi8, dtype.name)
    if isinstance(dtype, pd.IntervalDtype):
        return Tagged("intervals", split_cells(array.left), split_cells(array.right), array.closed)
    if isinstance(dtype, pd.SparseDtype):
        stored = split_cells(pd.Series(array.sp_values, dtype=array.sp_values.dtype))
        places = array.sp_index.to_int_index().indices
        return Tagged("sparse", range(len(x)), places, stored, dtype.fill_value, array.kind)
    if isinstance(dtype, pd.ArrowDtype):
        return Tagged("arrow", _arrow_stream(array))
    with contextlib.suppress(TypeError):  # Another package's dtype, which pandas knows by name.
        if pd.api.types.pandas_dtype(str(dtype)) == dtype:
            return Tagged("cells", str(dtype), *_distinct(x))
    raise UnstorableError(f"the dtype {dtype}")


def _distinct(x: Any) -> tuple[list[Any], Any]:
    """Return the distinct cells, and each row's position among them."""
    cells, first = x.astype(object).tolist(), dict[Any, int]()
    places = [first.setdefault(_identity(cell), row) for row, cell in enumerate(cells)]
    kept, codes = np.unique(np.array(places, np.intp), return_inverse=True)
    return [cells[row] for row in kept], codes.astype(np.min_scalar_type(len(kept)))


def _identity(cell: Any) -> Any:
    """Return a key that tells apart values that are merely equal: 1, 1.0 and True; 0.0 and -0.0."""
    kind = type(cell)
    if kind in (str, int, bytes, datetime.date):
        return kind, cell
    return kind, repr(cell) if kind in (float, decimal.Decimal) else id(cell)


def _arrow_stream(array: Any) -> Any:
    import pyarrow as pa

    table, sink = pa.table({"cells": array.__arrow_array__()}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table)
    if pa.ipc.open_stream(raw := sink.getvalue()).schema != table.schema:
        raise UnstorableError(f"the dtype {array.dtype}, which Arrow does not have registered,")
    return np.frombuffer(raw, np.uint8)


def _arrow(raw: Any) -> Any:
    import pyarrow as pa

    # That makes Arrow know pandas' periods and intervals.
    pd.arrays.IntervalArray.from_breaks([0]).__arrow_array__()
    table = pa.ipc.open_stream(raw.tobytes()).read_all()
    table.validate(full=True)
    return pd.arrays.ArrowExtensionArray(table.column(0))  # type: ignore[attr-defined]


def _expanded(values: list[Any], codes: Any) -> Any:
    if codes.dtype.kind != "u":
        raise TypeError("a column's codes are not unsigned integers")
    return pd.Series(objects(values)[codes], dtype=object)


def _instants(utc: Any, zone: list[Any]) -> Any:
    return pd.DatetimeIndex(utc).tz_localize("UTC").tz_convert(build_zone(*zone)).array


def _intervals(left: Any, right: Any, closed: Any) -> Any:
    return pd.arrays.IntervalArray.from_arrays(pd.Index(left), pd.Index(right), closed)


def _sparse(rows: range, places: Any, stored: Any, fill_value: Any, kind: Any) -> Any:
    dtype, values = pd.SparseDtype(stored.dtype, fill_value), np.asarray(stored)
    make: Any = pd.arrays.SparseArray
    if hasattr(make, "from_indices"):  # From pandas 3.1 on.
        return make.from_indices(values, places, len(rows), fill_value, kind, values.dtype)
    present = np.zeros(len(rows), bool)
    present[places] = True
    index = make(present, fill_value=False, kind=kind).sp_index
    return make(values, sparse_index=index, dtype=dtype)


BUILDERS: dict[str, Callable[..., Any]] = {
    "cells": lambda dtype, *cells: as_named(_expanded(*cells), dtype),
    "text": lambda storage, nullable, *cells: as_text(_expanded(*cells), storage, nullable),
    "categorical": lambda codes, levels, ordered: pd.Categorical.from_codes(codes, levels, ordered),
    "masked": lambda values, missing: _MASKED[values.dtype.kind](values, missing),
    "instants": _instants,
    "periods": lambda ordinals, dtype: pd.arrays.PeriodArray(ordinals, dtype=dtype),  # type: ignore[call-arg]
    "intervals": _intervals,
    "sparse": _sparse,
    "arrow": _arrow,
}
