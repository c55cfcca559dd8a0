"""A panel with a column for each wave, as one with a row for each wave, and back."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mixmi.data.arguments import check_frame, column_names, listed
from mixmi.data.columns.precision import MAX_WHOLE
from mixmi.data.designs.declared import Longitudinal
from mixmi.data.designs.layout import scattered_times
from mixmi.data.designs.placing import read_layout
from mixmi.data.designs.waves import numbers_in
from mixmi.data.frames import Frame, as_given, as_pandas, schema_in

Items = Mapping[Any, Sequence[Hashable | None]] | Iterable[str]


def to_long(df: Frame, items: Items, *, unit: Hashable = "id", time: Hashable = "wave") -> Frame:
    """Turn a wide panel into a long one, for `Longitudinal`.

    Parameters
    ----------
    df : DataFrame
        One row for each person, in pandas, Polars or Arrow.
    items : list of str, or dict
        The items that are asked repeatedly. A list holds stubs: ``"job"`` stands for the columns
        ``job_2006`` and ``job_2008``, or ``job1`` and ``job2``. A dict gives each item's columns in
        the order of the waves, with None where it was not asked. Other columns are repeated.
    unit, time : column names
        The person's identifier, which is made from the index if ``df`` lacks it, and the new
        column of the waves.

    Returns
    -------
    DataFrame
        Of the same kind as ``df``, with a row for each person and wave.

    Examples
    --------
    >>> wide = pd.DataFrame({"id": [7, 8], "job_1": ["a", "b"], "job_2": ["c", "b"]})
    >>> to_long(wide, ["job"])
       id  wave job
    0   7     1   a
    1   7     2   c
    2   8     1   b
    3   8     2   b
    """
    check_frame(df := as_pandas(df))
    columns, waves = _listed_columns(items) if isinstance(items, Mapping) else _stubs(df, items)
    used = [name for names in columns.values() for name in names if name is not None]
    kept = df.drop(columns=column_names(df, used, "items"))
    if unit not in kept.columns:
        kept.insert(0, unit, df.index.to_flat_index())
    if kept[unit].duplicated().any():
        raise ValueError(f"unit {unit!r} repeats {listed(kept[unit][kept[unit].duplicated()])}.")
    if taken := [name for name in (time, *columns) if name in kept.columns]:
        raise ValueError(f"The long frame needs the column names {listed(taken)}. Rename yours.")

    person, wave = np.divmod(np.arange(len(df) * len(waves)), len(waves))
    long = kept.iloc[person].reset_index(drop=True)
    long.insert(int(np.argmax([name == unit for name in long])) + 1, time, waves.take(wave))
    for item, names in columns.items():
        asked = np.array([name is not None for name in names])
        stacked = _stacked([df[name] for name in names if name is not None])
        rows = np.where(asked[wave], (np.cumsum(asked) - 1)[wave] * len(df) + person, -1)
        long[item] = _taken(stacked, rows)
    sources = {item: next(n for n in names if n is not None) for item, names in columns.items()}
    return as_given(long, schema_in(df.attrs), sources | {time: None})


def to_wide(df: Frame, items: Items, *, unit: Hashable = "id", time: Hashable = "wave") -> Frame:
    """Turn a long panel into a wide one. With the same arguments it undoes `to_long`.

    Parameters
    ----------
    df : DataFrame
        One row for each person and wave, in pandas, Polars or Arrow.
    items : list of str, or dict
        As for `to_long`. A stub gives the columns ``{stub}_{wave}``. Every other column must be
        constant for a person.
    unit, time : column names
        The person's identifier, and the wave.

    Returns
    -------
    DataFrame
        Of the same kind as ``df``. People keep the order in which they first appear.

    Examples
    --------
    >>> long = pd.DataFrame({"id": [7, 7, 8], "wave": [1, 2, 2], "job": ["a", "c", "b"]})
    >>> to_wide(long, {"job": ["before", "after"]}).fillna("-")
       id before after
    0   7      a     c
    1   8      -     b
    """
    check_frame(df := as_pandas(df))
    layout = read_layout(df, Longitudinal(unit, time))
    assert layout.wave is not None
    assert layout.waves is not None
    if scattered := scattered_times(layout):
        raise ValueError(f"{scattered} Give time a column that numbers the waves.")
    if not isinstance(items, Mapping):
        stubs = [items] if isinstance(items, str) else items
        items = {stub: [f"{stub}_{wave}" for wave in layout.waves] for stub in stubs}
    person, df = pd.factorize(layout.group)[0], df.reset_index(drop=unit in df.columns)
    others = df.drop(columns=[time, *column_names(df, list(items), "items")]).groupby(person)
    if changing := [name for name, most in others.nunique().max().items() if most > 1]:
        raise ValueError(f"{listed(changing)} change over the waves. Name them in items.")
    rows = np.full((len(layout.waves), len(layout.labels)), -1)
    rows[layout.wave, person] = np.arange(len(df))
    wide: dict[Hashable, Any] = {}
    for item, names in items.items():
        if len(names) != len(rows):
            raise ValueError(f"items gives {item!r} {len(names)} columns for {len(rows)} waves.")
        pairs = zip(names, rows, strict=True)
        wide |= {name: _taken(df[item], wave_rows) for name, wave_rows in pairs if name is not None}
    frame = pd.DataFrame(dict(others.first().reset_index(drop=True).items()) | wide)
    sources = {name: item for item, names in items.items() for name in names}
    return as_given(frame, schema_in(df.attrs), sources)


def _taken(series: pd.Series, rows: Any) -> Any:
    """Return these rows, with a missing value for -1. Integers turn float only if that is exact."""
    if series.dtype.kind in "iu" and (rows < 0).any() and _large(series):
        series = series.convert_dtypes()
    return series.reindex(rows).array


def _large(integers: pd.Series) -> bool:
    return bool(((integers >= MAX_WHOLE) | (integers <= -MAX_WHOLE)).any())


def _stubs(df: pd.DataFrame, stubs: Iterable[str]) -> tuple[dict[Any, list[Any]], pd.Index]:
    by_wave = {}
    for stub in [stubs] if isinstance(stubs, str) else stubs:
        matches = {name: re.fullmatch(rf"{re.escape(stub)}[_. ]?(\d+)", str(name)) for name in df}
        by_wave[stub] = {int(match[1]): name for name, match in matches.items() if match}
        if not by_wave[stub] or len(by_wave[stub]) < sum(map(bool, matches.values())):
            raise ValueError(
                f"items names {stub!r}, which needs one column like '{stub}_1' for each wave. "
                "Give its columns in a dict."
            )
    waves = sorted({wave for names in by_wave.values() for wave in names})
    return _listed_columns({s: [by_wave[s].get(w) for w in waves] for s in by_wave})[0], pd.Index(
        waves
    )


def _listed_columns(items: Mapping[Any, Any]) -> tuple[dict[Any, list[Any]], pd.Index]:
    """Label the waves by the first item's numbers, by a lone item's columns, or else from 1."""
    columns = {item: list(names) for item, names in items.items()}
    if len({len(names) for names in columns.values()}) != 1:
        raise ValueError("items must give every item one column, or None, for each wave.")
    first = [str(name) for name in next(iter(columns.values()))]
    if (numbers := numbers_in(first)) and (np.diff(numbers) > 0).all():
        return columns, pd.Index(numbers)
    if len(columns) == 1 and len(set(first)) == len(first):
        return columns, pd.CategoricalIndex(first, first, ordered=True)
    return columns, pd.Index(np.arange(1, len(first) + 1))


def _stacked(parts: list[pd.Series]) -> pd.Series:
    """Join the waves of an item. Categories that differ between them are united."""
    categories = all(isinstance(part.dtype, pd.CategoricalDtype) for part in parts)
    if categories and any(part.dtype != parts[0].dtype for part in parts):
        levels = list(dict.fromkeys(level for part in parts for level in part.cat.categories))
        parts = [part.cat.set_categories(levels, ordered=False) for part in parts]
    return pd.concat(parts, ignore_index=True)
