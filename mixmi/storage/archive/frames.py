"""Frames, Series and indexes, as their labels and their cells."""

import contextlib
from collections.abc import Callable
from typing import Any

import pandas as pd

from mixmi.storage.archive.columns import split_cells
from mixmi.storage.archive.scalars import Tagged


class Placed:
    """A part of a value, with the words that name it if it cannot be stored."""

    def __init__(self, place: str, part: Callable[[], Any]) -> None:
        self.place, self.part = place, part


def split_pandas(x: Any) -> Tagged | None:
    """Take apart a frame, a Series or an index. Return None for anything else."""
    if isinstance(x, pd.DataFrame):
        labels = Placed("The index", lambda: x.index), Placed("A column's name", lambda: x.columns)
        cells = [_column(name, column) for name, column in x.items()]
        return Tagged("frame", *labels, cells, *([x.attrs] if x.attrs else []))
    if isinstance(x, pd.Series):
        return Tagged("series", x.index, split_cells(x), x.name)
    if isinstance(x, pd.RangeIndex):
        return Tagged("range_index", x.start, x.stop, x.step, x.name)
    if isinstance(x, pd.MultiIndex):
        return Tagged("levels", list(x.levels), [codes.copy() for codes in x.codes], list(x.names))
    if isinstance(x, pd.Index):
        return Tagged("index", split_cells(x), x.name, *_frequency(x))
    return None


def _column(name: Any, column: Any) -> Placed:
    return Placed(f"Column {name!r}", lambda: split_cells(column))


def _frequency(index: Any) -> list[str]:
    """Return the frequency of an index of times, if its name says all of it."""
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and index.freq is not None:
        with contextlib.suppress(ValueError):
            if pd.tseries.frequencies.to_offset(index.freq.freqstr) == index.freq:
                return [index.freq.freqstr]
    return []


def _index(cells: Any, name: Any, frequency: str | None = None) -> Any:
    index = pd.Index(cells, dtype=cells.dtype, tupleize_cols=False).set_names([name])
    if frequency:
        # Across a change of the clocks, pandas 2 and 3 disagree on what is daily.
        with contextlib.suppress(ValueError):
            return type(index)(index, freq=frequency)  # type: ignore[call-overload]
    return index


def _series(index: pd.Index, cells: Any, name: Any = None) -> Any:
    if not isinstance(index, pd.Index) or len(cells) != len(index):
        raise ValueError("a column and its index differ in length")
    return pd.Series(cells, dtype=cells.dtype, name=name).set_axis(index)


def _frame(index: pd.Index, columns: pd.Index, cells: list[Any], attrs: Any = ()) -> pd.DataFrame:
    if not isinstance(index, pd.Index) or not isinstance(columns, pd.Index):
        raise TypeError("a frame has no labels")
    rows = pd.RangeIndex(len(index))
    frame = pd.DataFrame({j: _series(rows, column) for j, column in enumerate(cells)}, rows)
    frame = frame.set_axis(index).set_axis(columns, axis=1)
    frame.attrs = dict(attrs)
    return frame


BUILDERS: dict[str, Callable[..., Any]] = {
    "frame": _frame,
    "series": _series,
    "range_index": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "levels": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "multi_index": lambda *levels: pd.MultiIndex.from_arrays(levels),  # From release 0.1.0.
    "index": _index,
}
