"""From nested values to the manifest's tree of tagged values, and back."""

import dataclasses
import math
import zipfile
from collections.abc import Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd

from mixmi.storage.archive import columns, frames, scalars
from mixmi.storage.archive.columns import UnstorableError
from mixmi.storage.archive.frames import Placed, split_pandas
from mixmi.storage.archive.members import read_array, unpacked_size, write_array
from mixmi.storage.archive.scalars import MARKS, TEXTS, Tagged, split_scalar

Records = Mapping[str, type]
_BUILDERS = scalars.BUILDERS | columns.BUILDERS | frames.BUILDERS
# What is written must be readable within Python's limit on recursion.
MOST_DEPTH = 120
# A range takes no room, so it may be this long whatever the file's size.
FREE_LENGTH = 2**22


class Writer:
    """Adds arrays to ``archive``, and returns the tree that names them."""

    def __init__(self, archive: zipfile.ZipFile, records: Records) -> None:
        self._archive, self._tags = archive, {kind: tag for tag, kind in records.items()}

    def whole(self, x: Any) -> Any:
        """Return the tree of ``x``, or say which part of it cannot be stored."""
        try:
            return self._value(x, 0)
        except UnstorableError as error:
            raise ValueError(
                f"{error.place or 'The run'} cannot be saved: {error} cannot be stored without "
                "pickle. Turn it into text, or drop it."
            ) from None

    def _value(self, x: Any, depth: int) -> Any:
        if x is None or isinstance(x, bool | str) or (type(x) is float and math.isfinite(x)):
            return x
        if isinstance(x, int) and x.bit_length() <= 1024:
            return x
        if x is pd.NA or x is pd.NaT:
            return {"mark": "NA" if x is pd.NA else "NaT"}
        if (depth := depth + 1) > MOST_DEPTH:
            raise UnstorableError("a container that holds itself, or is nested this deeply,")
        if isinstance(x, list):
            return [self._value(one, depth) for one in x]
        if isinstance(x, Placed):
            return self._placed(x, depth)
        if type(x) in self._tags:
            return {"record": [self._tags[type(x)], self._fields(x, depth)]}
        if isinstance(x, np.ndarray) and not x.dtype.hasobject and not np.ma.isMaskedArray(x):
            return {"array": write_array(self._archive, x)}
        if isinstance(x, range | pd.RangeIndex) and len(x) > FREE_LENGTH:
            # The reader refuses lengths out of proportion to the file, so pad it with a bit for
            # each element. That deflates to nearly nothing.
            write_array(self._archive, np.zeros(min(len(x) // 8 + 1, 2**30), np.uint8))
        if parts := x if isinstance(x, Tagged) else split_scalar(x) or split_pandas(x):
            return {parts.tag: [self._value(part, depth) for part in parts.parts]}
        for tag, (kind, text, _) in TEXTS.items():
            if isinstance(x, kind):
                return {tag: text(x)}
        raise UnstorableError(f"a value of type {type(x).__name__}")

    def _placed(self, x: Placed, depth: int) -> Any:
        try:
            return self._value(x.part(), depth)
        except UnstorableError as error:
            error.place = error.place or x.place
            raise

    def _fields(self, x: Any, depth: int) -> dict[str, Any]:
        names = x._fields if isinstance(x, tuple) else [f.name for f in dataclasses.fields(x)]  # type: ignore[attr-defined]
        return {
            name: self._placed(Placed(f"The {name}", lambda n=name: getattr(x, n)), depth)  # type: ignore[misc]
            for name in names
        }


class Reader:
    """Builds values from a tree, and from the arrays in ``archive`` that it names."""

    def __init__(self, archive: zipfile.ZipFile, records: Records) -> None:
        self._archive, self._records, self._read = archive, records, set[str]()
        self._longest = max(8 * unpacked_size(archive), FREE_LENGTH)

    def value(self, x: Any) -> Any:
        """Undo `Writer.whole`."""
        if isinstance(x, list):
            return [self.value(one) for one in x]
        if not isinstance(x, dict):
            return x
        ((tag, body),) = x.items()
        if tag == "array":
            if body in self._read:
                raise ValueError(f"it names {body} twice")
            self._read.add(body)
            return read_array(self._archive, body, self._longest)
        if tag == "record":
            kind, fields = body
            return self._records[kind](**{name: self.value(v) for name, v in fields.items()})
        if tag == "mark":
            return MARKS[body]
        if tag in TEXTS and isinstance(body, str):
            return TEXTS[tag][2](body)
        if tag not in _BUILDERS or not isinstance(body, list):
            raise ValueError(f"this version cannot read its {tag!r}")
        built = _BUILDERS[tag](*self.value(body))
        if isinstance(built, Sized) and len(built) > self._longest:
            raise ValueError(f"it claims a {tag} of length {len(built)}")
        return built
