"""Giving cells a dtype that a file names, also where this pandas does not know the name.

Release 0.1.0 stored every dtype but NumPy's as its printed name, and some of those do not parse.
"""

import contextlib
import re
from typing import Any

import numpy as np
import pandas as pd

from mixmi.storage.archive.zones import zone_from_text


def as_text(cells: Any, storage: str | None, nullable: bool) -> Any:
    """Return objects as text. Pandas 2.2 has no ``str`` dtype, and keeps such text as objects."""
    if storage not in (None, "python", "pyarrow", "pyarrow_numpy"):
        raise ValueError(f"{storage!r} is no storage of text")
    make: Any = pd.StringDtype
    if not nullable and pd.__version__.startswith("2.2."):
        return cells.astype(make(storage)) if storage == "pyarrow_numpy" else cells
    options = {} if nullable else {"na_value": np.nan}
    try:
        return cells.astype(make(storage and storage.removesuffix("_numpy"), **options))
    except ImportError:
        return cells.astype(make("python", **options))


def as_named(cells: Any, name: str) -> Any:
    """Return a Series of objects with the dtype that prints as ``name``."""
    if name == "object":
        return cells
    if name == "str":
        return as_text(cells, None, nullable=False)
    if name.endswith("[pyarrow]"):
        return _as_arrow(cells, name)
    if match := re.fullmatch(r"datetime64\[(\w+), (.+)\]", name):
        return _as_zoned(cells, *match.groups())
    if match := re.fullmatch(r"interval\[(datetime64\[\w+, .+\]), (\w+)\]", name):
        left, right = (
            as_named(pd.Series([getattr(c, end, None) for c in cells], dtype=object), match[1])
            for end in ("left", "right")
        )
        return pd.arrays.IntervalArray.from_arrays(left, right, match[2])  # type: ignore[arg-type]
    if match := re.fullmatch(r"Sparse\[(.+?), (.+)\]", name):
        return _as_sparse(cells, *match.groups())
    if isinstance(dtype := pd.api.types.pandas_dtype(name), np.dtype):
        raise ValueError(f"{name!r} is no dtype of pandas")
    return cells.astype(dtype)


def _as_zoned(cells: Any, unit: Any, zone: Any) -> Any:
    instants = pd.Series(pd.array(cells, pd.DatetimeTZDtype(unit, "UTC")))
    with contextlib.suppress(LookupError, TypeError, ValueError):
        return instants.dt.tz_convert(zone_from_text(zone) or zone)
    # The name says nothing, but each cell has its offset.
    offsets = {cell.tz for cell in cells.dropna()}
    return instants.dt.tz_convert(offsets.pop() if len(offsets) == 1 else "UTC")


def _as_sparse(cells: Any, subtype: str, fill: str) -> Any:
    if np.dtype(subtype).kind not in "biufcmMO":
        raise ValueError(f"{subtype!r} is no dtype of a sparse column")
    dense = cells.astype(subtype)
    fill = re.sub(r"np\.\w+\((.*)\)", r"\1", fill)
    candidates = [*cells.drop_duplicates(), 0, 0.0, False, True]
    fill_value = next((cell for cell in candidates if repr(cell) == fill), None)
    return dense.astype(pd.SparseDtype(dense.dtype, fill_value))


def _as_arrow(cells: Any, name: str) -> Any:
    import pyarrow as pa

    if name == "string[pyarrow]":  # Pandas would read it as its own dtype, which prints otherwise.
        return cells.astype(pd.ArrowDtype(pa.string()))
    values = [None if cell is pd.NA or cell is pd.NaT else cell for cell in cells]
    kind = None
    if match := re.fullmatch(r"(decimal\d+)\((\d+), (-?\d+)\)\[pyarrow\]", name):
        kind = getattr(pa, match[1])(int(match[2]), int(match[3]))
    with contextlib.suppress(NotImplementedError, TypeError):
        kind = pd.ArrowDtype.construct_from_string(name).pyarrow_dtype  # type: ignore[attr-defined]
    try:  # Where the name does not parse, as for lists, the values tell the type.
        return pd.arrays.ArrowExtensionArray(pa.array(values, kind))  # type: ignore[attr-defined]
    except (pa.ArrowException, OverflowError):
        return cells
