"""A design's columns as nested levels of groups."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mixmi.data.arguments import listed
from mixmi.data.designs.layout import Level, Rows


def level_names(df: pd.DataFrame, group: Any) -> list[Hashable]:
    """Return the names in ``group``, outermost first. A tuple may be one column's name."""
    single = isinstance(group, str) or not isinstance(group, Iterable)
    if single or (isinstance(group, tuple) and group in [*df.columns, *df.index.names]):
        return [group]
    if isinstance(group, set | frozenset) and len(group) > 1:
        raise ValueError("group must list its columns in order, outermost first, not in a set.")
    if not (names := list(group)):
        raise ValueError("group lists no column.")
    if twice := [name for at, name in enumerate(names) if name in names[:at]]:
        raise ValueError(f"group lists {listed(twice)} twice.")
    return names


def level_of(name: Hashable, series: pd.Series) -> Level:
    """Return the groups that a column's labels name, in their order. A missing label is -1."""
    codes, uniques = pd.factorize(series)
    try:
        order = np.asarray(uniques.argsort())
    except TypeError:
        order = np.argsort([str(label) for label in uniques], kind="stable")
    return Level(name, np.append(np.argsort(order), -1)[codes], uniques[order])


def pairs_of(first: Rows, second: Rows) -> tuple[Rows, Rows]:
    """Return a row that holds each distinct pair of positions, and each row's pair."""
    keys = first.astype(np.int64) * (second.max(initial=0) + 1) + second
    _, rows, pairs = np.unique(keys, return_index=True, return_inverse=True)
    return rows, pairs


def within(outer: Level, inner: Level) -> Level:
    """Tell apart the inner groups that share a label across outer ones, by tuples of labels."""
    rows, pairs = pairs_of(outer.group, inner.group)
    if len(rows) == len(inner.labels):
        return inner
    above = outer.labels[outer.group[rows]]
    parts = [above.get_level_values(at) for at in range(above.nlevels)]
    labels = pd.MultiIndex.from_arrays([*parts, inner.labels[inner.group[rows]]])
    return Level(inner.name, pairs, labels.set_names([None] * labels.nlevels))


def nested(levels: Sequence[Level]) -> list[Level]:
    """Return each level within the one before it."""
    placed = list(levels[:1])
    for level in levels[1:]:
        placed.append(within(placed[-1], level))
    return placed


def check_order(levels: Sequence[Level]) -> None:
    """Refuse a level that holds the one before it, whose groups would otherwise be lost."""
    for outer, inner, given in zip(nested(levels), nested(levels)[1:], levels[1:], strict=False):
        if 1 < len(given.labels) < len(outer.labels) == len(inner.labels):
            raise ValueError(
                f"group lists {inner.name!r} within {outer.name!r}, but each {outer.name!r} has "
                f"only one. List the outermost level first, or leave {inner.name!r} out."
            )


def distinct(levels: Sequence[Level], person: Level | None) -> tuple[list[Level], list[str]]:
    """Leave out the levels whose variance the data cannot tell from another's, and say so."""
    kept, notes = list[Level](), []
    for level in levels:
        size = len(level.labels)
        alike = [
            other.name
            for other in (*kept[-1:], *([person] if person else []))
            if size == len(other.labels) == len(pairs_of(other.group, level.group)[0])
        ]
        if size == 1:
            reason = "names only one group"
        elif alike:
            reason = f"groups the rows just as {alike[0]!r} does"
        elif size == len(level.group) and (kept or person):
            reason = "has one row in each group"
        else:
            kept.append(level)
            continue
        notes.append(f"{level.name!r} {reason}, and so is not a level of the model.")
    return kept, notes
