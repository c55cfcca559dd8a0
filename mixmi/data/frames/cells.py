"""What Polars and Arrow share: values beside a mask of nulls, as a pandas column and back."""

import decimal
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
NANOSECONDS_A_DAY = 86_400 * 10**9
_NONE = np.array(None)
# A NumPy float has no null, so both null and NaN become NaN. As in R, a bit pattern tells them
# apart. This one marks the user's NaN, and survives copying and a change of width.
_GIVEN_NAN = np.array(0x7FD50000, np.uint32).view(np.float32)


@dataclass(frozen=True)
class Schema:
    """A frame's ``library``, and its ``types`` in Arrow's IPC format. It is plain data.

    Of a Polars frame it also names the Enum and Categorical columns, and those of Python objects.
    """

    library: str
    types: bytes = b""
    enums: tuple[str, ...] = ()
    categoricals: tuple[str, ...] = ()
    objects: tuple[str, ...] = ()


def from_numbers(values: NDArray[Any], null: Mask) -> Any:
    """Return booleans, integers or floats. The first two are nullable if they have to be."""
    if values.dtype.kind == "f":
        values = values.astype(np.promote_types(values.dtype, np.float32))
        values[np.isnan(values)] = _GIVEN_NAN
        values[null] = np.nan
        return values
    masked = pd.arrays.BooleanArray if values.dtype.kind == "b" else pd.arrays.IntegerArray
    return masked(values.copy(), null.copy()) if null.any() else values.copy()


def to_numbers(series: pd.Series) -> tuple[NDArray[Any], Mask]:
    """Undo `from_numbers`."""
    dtype, null = getattr(series.dtype, "numpy_dtype", series.dtype), series.isna().to_numpy()
    if not isinstance(series.dtype, np.dtype) or series.dtype.kind != "f":
        return series.to_numpy(dtype, na_value=0), null  # type: ignore[arg-type]
    values, bits = np.ascontiguousarray(series), f"u{series.dtype.itemsize}"
    given = values.view(bits) == _GIVEN_NAN.astype(values.dtype).view(bits)
    return np.where(given, np.nan, values), null & ~given


def from_ticks(ticks: NDArray[Any], null: Mask, dtype: str, zone: str | None = None) -> Any:
    """Return counts of a unit as the instants or durations of a NumPy ``dtype``."""
    values = ticks.astype(np.int64).view(dtype)
    values.view(np.int64)[null] = np.iinfo(np.int64).min
    times = pd.Series(values.astype("M8[s]") if dtype == "M8[D]" else values)
    return times.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else times


def to_ticks(series: pd.Series) -> tuple[NDArray[np.int64], Mask, str, str | None]:
    """Undo `from_ticks`, and give the unit and the zone."""
    times: Any = pd.Index(series)
    null, zone = series.isna().to_numpy(), getattr(times, "tz", None)
    name = zone and (getattr(zone, "key", None) or getattr(zone, "zone", None) or "UTC")
    return np.where(null, 0, times.asi8), null, times.unit, name


def from_clock(nanoseconds: NDArray[Any], null: Mask) -> Any:
    """Return times of day. Python's have no nanoseconds, so those are spans from midnight."""
    if (nanoseconds % 1000).any():
        return from_ticks(nanoseconds, null, "m8[ns]")
    return from_objects(np.where(null, _NONE, pd.DatetimeIndex(nanoseconds.view("M8[ns]")).time))


def from_objects(cells: Any) -> pd.Series:
    """Return Python's objects as they are, also where they are sequences."""
    return pd.Series(np.fromiter(cells, object, len(cells)), dtype=object)


def to_objects(series: pd.Series, scale: int | None = None) -> list[Any]:
    """Undo `from_objects`. With a ``scale``, computed numbers become decimals like the others."""
    cells = np.where(series.isna().to_numpy(), _NONE, series.to_numpy(object)).tolist()
    if scale is None:
        return cells
    computed = int | float | np.number
    return [
        decimal.Decimal(f"{decimal.Decimal(str(cell)):.{max(scale, 0)}f}")
        if isinstance(cell, computed)
        else cell
        for cell in cells
    ]


def holds(series: pd.Series, kinds: str) -> bool:
    """Whether the dtype is of one of NumPy's ``kinds``, and NumPy holds its values."""
    return series.dtype.kind in kinds and not isinstance(series.dtype, pd.ArrowDtype)


def refuse(name: str, dtype: Any) -> ValueError:
    """Return the error for a column that would not come back the same."""
    return ValueError(
        f"Column {name!r} has the type {dtype}, which mixmi cannot give back unchanged. Cast it, "
        "or drop it and add it to the completed frames."
    )
