"""Single values and plain containers, each as a tag with its text or with its parts."""

import datetime
import decimal
import fractions
import pathlib
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mixmi.storage.archive.zones import build_zone, describe_zone

MARKS = {"NA": pd.NA, "NaT": pd.NaT}
# By tag: the type, what gives its text, and what reads that. Subclasses come before their bases.
TEXTS: dict[str, tuple[type, Any, Any]] = {
    "integer": (int, hex, lambda text: int(text, 16)),
    "float": (float, float.__repr__, float),
    "complex": (complex, complex.__repr__, complex),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "bytearray": (bytearray, bytearray.hex, bytearray.fromhex),
    "decimal": (decimal.Decimal, str, decimal.Decimal),
    "uuid": (uuid.UUID, str, uuid.UUID),
    "path": (pathlib.PurePath, str, pathlib.Path),
    "timestamp": (pd.Timestamp, pd.Timestamp.isoformat, pd.Timestamp),
    "datetime": (datetime.datetime, datetime.datetime.isoformat, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, str, pd.Timedelta),  # Only release 0.1.0 wrote this.
}


class Tagged:
    """A value taken apart. The builder of its tag, given the parts, puts it together."""

    def __init__(self, tag: str, *parts: Any) -> None:
        self.tag, self.parts = tag, parts


def split_scalar(x: Any) -> Tagged | None:
    """Take apart a value whose text would lose something. Return None for any other."""
    if isinstance(x, np.generic) and x.dtype.kind != "V":
        return Tagged("numpy", x.dtype.str, np.asarray(x).tobytes())
    if isinstance(x, pd.Timestamp):
        zone = describe_zone(x.tz) or (x.tz and ["offset", x.utcoffset().total_seconds()])  # type: ignore[union-attr]
        return Tagged("instant", x.asm8, zone)
    if isinstance(x, datetime.datetime | datetime.time) and (x.tzinfo or x.fold):
        return Tagged(
            "clock", type(x) is datetime.time, x.isoformat(), describe_zone(x.tzinfo), x.fold
        )
    if isinstance(x, pd.Timedelta):
        return Tagged("duration", x.asm8)
    if isinstance(x, datetime.timedelta):
        return Tagged("days", x.days, x.seconds, x.microseconds)
    if isinstance(x, pd.Interval):
        return Tagged("interval", x.left, x.right, x.closed)
    if isinstance(x, pd.Period):
        return Tagged("period", x.ordinal, x.freqstr)
    if isinstance(x, fractions.Fraction):
        return Tagged("fraction", x.numerator, x.denominator)
    if isinstance(x, range):
        return Tagged("range", x.start, x.stop, x.step)
    if isinstance(x, Mapping):
        return Tagged("dict", *map(list, x.items()))
    if type(x) is np.ndarray and x.dtype == object:
        return Tagged("objects", x.shape, list(x.flat))
    for kind in (tuple, set, frozenset):
        if isinstance(x, kind):
            return Tagged(kind.__name__, *x)
    return None


def objects(values: list[Any]) -> Any:
    """Return a flat array of the values as they are, even if they are sequences."""
    if not isinstance(values, list):
        raise TypeError("a column's values are no list")
    return np.fromiter(values, object, len(values))


def _instant(utc: np.datetime64, zone: list[Any] | None) -> pd.Timestamp:
    instant = pd.Timestamp(utc)
    return instant.tz_localize("UTC").tz_convert(build_zone(*zone)) if zone else instant


def _clock(is_time: bool, text: str, zone: list[Any] | None, fold: int) -> Any:
    fixed: Any = (datetime.time if is_time else datetime.datetime).fromisoformat(text)
    zoned = fixed.replace(tzinfo=build_zone(*zone) if zone else fixed.tzinfo, fold=fold)
    # A zone of pytz finds its offset only by conversion.
    same = is_time or zoned.utcoffset() == fixed.utcoffset()
    return zoned if same else fixed.astimezone(zoned.tzinfo)


BUILDERS: dict[str, Callable[..., Any]] = {
    "numpy": lambda dtype, raw: np.frombuffer(raw, dtype)[0],
    "instant": _instant,
    "clock": _clock,
    "duration": pd.Timedelta,
    "days": datetime.timedelta,
    "interval": pd.Interval,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "fraction": lambda numerator, denominator: fractions.Fraction(numerator, denominator or 0),
    "range": range,
    "dict": lambda *pairs: dict(pairs),
    "objects": lambda shape, values: objects(values).reshape(shape),
    "tuple": lambda *values: values,
    "set": lambda *values: set(values),
    "frozenset": lambda *values: frozenset(values),
}
