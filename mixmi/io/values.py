"""A column of any dtype as its distinct Python values, which is all that the writers look at."""

import datetime
import re
from collections import Counter
from collections.abc import Hashable, Iterable
from decimal import Decimal
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import listed

# The order matters: a datetime is a date too.
_KINDS: dict[str, Any] = {"text": str, "number": int | float | Decimal | np.floating}
_KINDS |= {"datetime": datetime.datetime, "date": datetime.date, "time": datetime.time}
_KINDS |= {"duration": datetime.timedelta, "period": pd.Period, "bytes": bytes | bytearray}
_SURROGATE = re.compile("[\ud800-\udfff]")


def refuse(name: Hashable, what: str, remedy: str = "Change it, or write .parquet.") -> NoReturn:
    """Refuse a column that would not read back the same."""
    raise ValueError(f"Column {name!r} cannot be written: it holds {what}. {remedy}")


def stack(parts: list[pd.Series]) -> pd.Series:
    """Return the parts as one column, without turning long integers into floats."""
    if len({part.dtype.kind for part in parts}) > 1:
        parts = [part.astype(object) for part in parts]
    return pd.concat(parts, ignore_index=True)


def distinct_values(series: pd.Series) -> tuple[NDArray[np.intp], list[Any]]:
    """Return each row's position among the values, or -1 if it is missing, and those values."""
    dtype = series.dtype
    if isinstance(dtype, pd.SparseDtype):
        return distinct_values(pd.Series(series.to_numpy()))
    if isinstance(dtype, pd.CategoricalDtype):
        codes, used = pd.factorize(series.cat.codes.to_numpy(), sort=True)
        values = list(map(as_python, dtype.categories[used[used >= 0]].tolist()))
        return codes - (len(used) - len(values)), values
    if dtype == np.float64:  # By their bits, because -0.0 equals 0.0.
        codes, bits = pd.factorize(series.to_numpy().view(np.int64))
        present = ~np.isnan(bits.view(np.float64))
        return _without(codes, present), bits.view(np.float64)[present].tolist()
    if str(dtype) == "time64[ns][pyarrow]":
        texts = series.astype(pd.api.types.pandas_dtype("large_string[pyarrow]"))
        if not texts.str.endswith("000").all():  # Python's times have no nanoseconds.
            return distinct_values(texts)
    if dtype.kind == "f" and dtype != np.longdouble:
        return distinct_values(pd.Series(series.to_numpy(float, na_value=np.nan)))
    if dtype.kind in "iubMmU" or (isinstance(dtype, pd.StringDtype) and dtype.storage != "python"):
        codes, uniques = pd.factorize(series)
        return codes, uniques.tolist()
    # pandas would take 1, 1.0 and True for one value, cut text at a NUL, and refuse lists.
    cells = series.tolist()
    keys = [cell if type(cell) is str else (type(cell), repr(as_python(cell))) for cell in cells]
    by_key = dict(zip(keys, cells, strict=True))
    positions = {key: at for at, key in enumerate(by_key)}
    codes = np.fromiter(map(positions.__getitem__, keys), np.intp, len(keys))
    values = list(map(as_python, by_key.values()))
    present = np.array([type(v) is str or pd.isna(v) is not True for v in values], bool)
    return _without(codes, present), [v for v, keep in zip(values, present, strict=True) if keep]


def _without(codes: NDArray[np.intp], present: NDArray[np.bool_]) -> NDArray[np.intp]:
    return np.where(present, np.cumsum(present) - 1, -1)[codes]


def as_python(value: Any) -> Any:
    """Return NumPy's scalars and arrays as Python's, also inside containers."""
    if type(value) is str:
        return value
    if isinstance(value, np.datetime64 | np.timedelta64):
        return pd.Timestamp(value) if isinstance(value, np.datetime64) else pd.Timedelta(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray | list):
        return list(map(as_python, value))
    return {k: as_python(v) for k, v in value.items()} if isinstance(value, dict) else value


def kind_of(values: Iterable[Any]) -> str:
    """Return what all the values are, or "other". No values count as numbers."""
    kinds = {
        next((kind for kind, types in _KINDS.items() if issubclass(value_type, types)), "other")
        for value_type in set(map(type, values))
    }
    if "bytes" in kinds or kinds == {"date", "datetime"}:
        return "bytes" if "bytes" in kinds else "datetime"
    return "other" if len(kinds) > 1 else next(iter(kinds), "number")


def fits_a_double(value: Any, largest: int = 2**53) -> bool:
    """Whether the number keeps its digits as a double. Integers do up to ``largest``."""
    if isinstance(value, int):
        return abs(value) <= largest
    if isinstance(value, Decimal):
        return abs(value) <= largest and Decimal(repr(float(value))) == value
    return bool(float(value) == value)


def as_texts(name: Hashable, values: list[Any], nul: bool = False) -> list[str]:
    """Return the values as text that tells them apart. ``nul`` admits that character."""
    kind = kind_of(values)
    if kind == "bytes":
        refuse(name, "bytes", "Decode them to text, or write .parquet.")
    texts = _iso_texts(values) if kind == "datetime" else list(map(str, values))
    if kind == "other":
        meanings: dict[str, Any] = {}
        for text, value in zip(texts, values, strict=True):
            if (first := meanings.setdefault(text, value)) is not value and first != value:
                refuse(name, f"{first!r} and {value!r}, which are the same text", "Recode one.")
    if kind in ("text", "other") and not (joined := "".join(texts)).isprintable():
        if _SURROGATE.search(joined):
            refuse(name, "text that is not valid Unicode", "Read it with the right encoding.")
        if "\0" in joined and not nul:
            refuse(name, "a NUL character, at which other programs cut the text")
    return texts


def _iso_texts(values: list[Any]) -> list[str]:
    """Return dates with times in one layout, as short as their precision allows."""
    stamps = [value if type(value) is pd.Timestamp else pd.Timestamp(value) for value in values]
    if any(stamp.nanosecond for stamp in stamps):
        return [stamp.isoformat(" ", "nanoseconds") for stamp in stamps]
    if any(stamp.microsecond for stamp in stamps):
        return [stamp.isoformat(" ", "microseconds") for stamp in stamps]
    texts = [stamp.isoformat(" ") for stamp in stamps]
    return [t[:-9] for t in texts] if all(t.endswith(" 00:00:00") for t in texts) else texts


def header_of(frame: pd.DataFrame) -> list[str]:
    """Return the columns' names as distinct text."""
    names = [as_texts(name, [str(name)])[0] for name in frame.columns]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"As text, several columns have the name {listed(twice)}. Rename them.")
    return names
