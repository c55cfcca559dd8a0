"""Checking that the fields of records that were read have the types that their classes declare."""

import dataclasses
import functools
import numbers
import types
import typing
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_SCALARS: dict[Any, Any] = {
    int: numbers.Integral,
    float: numbers.Real,
    bool: numbers.Integral | np.bool_,
}


def check_fields(record: Any, unchecked: tuple[type, ...] = ()) -> None:
    """Refuse a dataclass or named tuple with a field of the wrong type, at any depth."""
    if not isinstance(record, unchecked):
        for name, hint in _hints(type(record)).items():  # type: ignore[arg-type]
            if not _fits(getattr(record, name), hint, unchecked):
                raise TypeError(f"the field {name!r} of a {type(record).__name__} has a wrong type")


@functools.cache
def _hints(kind: type) -> dict[str, Any]:
    return typing.get_type_hints(kind)


def _fits(x: Any, hint: Any, unchecked: tuple[type, ...]) -> bool:
    """Whether ``x`` fits an annotation. Lists and tuples stand for each other."""
    hint = getattr(hint, "__value__", hint)  # An alias, as NDArray is in later versions of NumPy.
    kind, parts = typing.get_origin(hint) or hint, typing.get_args(hint)
    if kind in (typing.Union, types.UnionType):
        return any(_fits(x, part, unchecked) for part in parts)
    if kind is typing.Literal:
        return isinstance(x, str) and x in parts
    if kind is Any or not isinstance(kind, type):
        return True
    if dataclasses.is_dataclass(kind) or hasattr(kind, "_fields"):
        if isinstance(x, kind):
            check_fields(x, unchecked)
        return isinstance(x, kind)
    if kind in (dict, Mapping) and parts:
        return isinstance(x, Mapping) and all(
            _fits(pair, tuple[parts], unchecked)  # type: ignore[valid-type]
            for pair in x.items()
        )
    if kind in (tuple, list, Sequence) and parts:
        if not isinstance(x, tuple | list):
            return False
        each = parts if kind is tuple and parts[-1] is not ... else parts[:1] * len(x)
        return len(x) == len(each) and all(map(_fits, x, each, [unchecked] * len(x)))
    return isinstance(x, _SCALARS.get(kind, kind))
