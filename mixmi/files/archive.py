"""Nested data in one zip file, as JSON beside NumPy arrays. Nothing is pickled.

``manifest.json`` holds ``format``, ``kind``, ``versions`` and ``content``. In the content, a JSON
object is one tagged value, such as ``{"array": "3.npy"}`` or ``{"tuple": [1, 2]}``.
"""

import dataclasses
import datetime
import decimal
import json
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixmi.files.atomic import replacing

FORMAT = 1
MOST_BYTES = 2**34
Records = Mapping[str, type]
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)
_MARKS = {"NA": pd.NA, "NaT": pd.NaT}
# Values that their text gives back. Subclasses come before their bases.
_TEXTS: dict[str, tuple[type, Any, Any]] = {
    "float": (float, repr, float),
    "complex": (complex, repr, complex),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "decimal": (decimal.Decimal, str, decimal.Decimal),
    "timestamp": (pd.Timestamp, pd.Timestamp.isoformat, pd.Timestamp),
    "datetime": (datetime.datetime, datetime.datetime.isoformat, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, lambda x: str(pd.Timedelta(x)), pd.Timedelta),
}


class _Writer:
    def __init__(self, archive: zipfile.ZipFile, records: Records) -> None:
        self.archive, self.tags = archive, {kind: tag for tag, kind in records.items()}
        self.count = 0

    def value(self, x: Any) -> Any:
        x = x.item() if isinstance(x, np.generic) and x.dtype.kind not in "mM" else x
        if x is None or isinstance(x, bool | int | str) or (type(x) is float and np.isfinite(x)):
            return x
        if x is pd.NA or x is pd.NaT:
            return {"mark": "NA" if x is pd.NA else "NaT"}
        if type(x) in self.tags:
            names = x._fields if isinstance(x, tuple) else [f.name for f in dataclasses.fields(x)]  # type: ignore[attr-defined]
            return {"record": [self.tags[type(x)], {n: self.value(getattr(x, n)) for n in names}]}
        for tag, (kind, text, _) in _TEXTS.items():
            if isinstance(x, kind):
                return {tag: text(x)}
        if isinstance(x, list | tuple | set | range):
            found = [self.value(one) for one in x]
            return (
                found if isinstance(x, list) else {"set" if isinstance(x, set) else "tuple": found}
            )
        if isinstance(x, Mapping):
            return {"dict": [[self.value(key), self.value(own)] for key, own in x.items()]}
        return self._pandas(x)

    def _pandas(self, x: Any) -> Any:
        if isinstance(x, np.ndarray) and x.dtype != object:
            self.count += 1
            with self.archive.open(name := f"{self.count}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, x, allow_pickle=False)
            return {"array": name}
        if isinstance(x, pd.DataFrame):
            cells = [self._cells(x.iloc[:, j]) for j in range(x.shape[1])]
            return {"frame": [self.value(x.index), self.value(x.columns), cells]}
        if isinstance(x, pd.RangeIndex):
            return {"range_index": [x.start, x.stop, x.step, self.value(x.name)]}
        if isinstance(x, pd.MultiIndex):
            return {"multi_index": [self.value(x.get_level_values(i)) for i in range(x.nlevels)]}
        if isinstance(x, pd.Index):
            return {"index": [self._cells(x), self.value(x.name)]}
        if isinstance(x, pd.Interval):
            return {"interval": [self.value(x.left), self.value(x.right), x.closed]}
        if isinstance(x, pd.Period):
            return {"period": [x.ordinal, x.freqstr]}
        if isinstance(x, pd.Series | np.ndarray):
            return self.value(x.tolist())
        raise ValueError(
            f"A value of type {type(x).__name__} cannot be stored without pickle: {x!r:.60}. Turn "
            "it into text, or drop its column."
        )

    def _cells(self, x: Any) -> Any:
        if isinstance(x.dtype, pd.CategoricalDtype):
            own = [x.array.codes, x.dtype.categories, bool(x.dtype.ordered)]
            return {"categorical": self.value(own)}
        if isinstance(x.dtype, np.dtype) and x.dtype != object:
            return self.value(x.to_numpy())
        cells, first = x.astype(object).tolist(), dict[Any, int]()
        # By type and text, so that None, NaN, 1, 1.0 and True all stay what they were.
        places = [
            first.setdefault((type(c), c if type(c) is str else repr(c)), i)
            for i, c in enumerate(cells)
        ]
        kept, codes = np.unique(np.array(places, np.intp), return_inverse=True)
        own = [str(x.dtype), [cells[i] for i in kept], codes.astype(np.min_scalar_type(len(kept)))]
        return {"cells": self.value(own)}


def _cells(dtype: str, values: list[Any], codes: Any) -> Any:
    distinct = np.fromiter(values, object, len(values))
    return pd.Series(distinct[codes], dtype=object).astype(dtype)  # type: ignore[call-overload]


def _index(cells: Any, name: Any) -> pd.Index:
    return pd.Index(cells, dtype=cells.dtype, tupleize_cols=False).set_names([name])


def _frame(index: pd.Index, columns: pd.Index, cells: list[Any]) -> pd.DataFrame:
    frame = pd.DataFrame({j: pd.Series(own, dtype=own.dtype) for j, own in enumerate(cells)})
    return frame.set_axis(index).set_axis(columns, axis=1)


_BUILDERS: dict[str, Any] = {
    "tuple": lambda *x: x,
    "set": lambda *x: set(x),
    "dict": lambda *x: dict(x),
    "frame": _frame,
    "range_index": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "multi_index": lambda *levels: pd.MultiIndex.from_arrays(levels),
    "index": _index,
    "interval": pd.Interval,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "categorical": lambda codes, levels, ordered: pd.Categorical.from_codes(codes, levels, ordered),
    "cells": _cells,
}


def _read(x: Any, archive: zipfile.ZipFile, records: Records) -> Any:
    if isinstance(x, list):
        return [_read(one, archive, records) for one in x]
    if not isinstance(x, dict):
        return x
    ((tag, own),) = x.items()
    if tag == "array":
        with archive.open(own) as member:
            array = np.lib.format.read_array(member, allow_pickle=False)
            member.read()  # The checksum is tested at the end.
        return array
    if tag == "record":
        return records[own[0]](**{name: _read(v, archive, records) for name, v in own[1].items()})
    if tag == "mark":
        return _MARKS[own]
    return _TEXTS[tag][2](own) if tag in _TEXTS else _BUILDERS[tag](*_read(own, archive, records))


def versions() -> dict[str, str]:
    """Return the versions of the packages that shape a result."""
    return {name: version(name) for name in ("mixmi", "jax", "numpyro", "numpy", "pandas")}


def write_archive(path: Path, kind: str, content: Any, records: Records) -> None:
    """Write the file whole or not at all. ``records`` are the classes that may occur, by tag."""
    manifest = {"format": FORMAT, "kind": kind, "versions": versions()}
    packing: Any = {"compression": zipfile.ZIP_DEFLATED, "compresslevel": 1}
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w", **packing) as archive:
        manifest["content"] = _Writer(archive, records).value(content)
        archive.writestr("manifest.json", json.dumps(manifest, allow_nan=False))


def read_archive(path: Path, records: Records) -> tuple[str, Any]:
    """Return a file's kind and content, or say why it cannot be opened."""
    with path.open("rb") as source:
        try:
            with zipfile.ZipFile(source) as archive:
                if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                    raise ValueError(f"it unpacks to over {MOST_BYTES >> 30} GB")
                manifest = json.loads(archive.read("manifest.json"))
                if manifest["format"] <= FORMAT:
                    return manifest["kind"], _read(manifest["content"], archive, records)
                writer = manifest.get("versions", {}).get("mixmi", "of a later version")
        except _DAMAGE as error:
            raise ValueError(
                f"{path} is damaged, or is not a file that mixmi saved ({error})."
            ) from error
    raise ValueError(
        f"{path} has format {manifest['format']}, from mixmi {writer}. This version reads formats "
        f"up to {FORMAT}: upgrade mixmi."
    )
