"""From the recoded frame to the working frame, and from a completed one back."""

from collections import Counter
from collections.abc import Collection, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.columns.filling import tidied, with_numbers, with_values
from mixmi.data.columns.precision import within_type
from mixmi.data.designs.constants import by_group
from mixmi.data.designs.layout import Layout
from mixmi.data.relations.clauses import breaking, noise_of
from mixmi.data.relations.columns import Table
from mixmi.data.relations.copies import first_rows
from mixmi.data.relations.indicators import marked
from mixmi.data.relations.relations import NO_INDICATOR, Copy, Flag, Relations
from mixmi.data.rules.derived import Voids


def settled(
    relations: Relations, table: Table, like: Table, fixed: Collection[Hashable]
) -> pd.DataFrame:
    """Add the modelled columns, and fill in each missing value that its row settles.

    Such a value must be of its column's kind in the fitted rows, ``like``. The ``fixed`` stay.
    """
    table = replace(table, frame=(frame := table.frame.copy(deep=False)), _numbers={})
    for item, members in relations.sets.items():
        ones = marked(members, frame)
        labels = np.array([*(str(member.name) for member in members), NO_INDICATOR, None], object)
        at = np.select([(ones == 1).any(0), (ones == 0).all(0)], [(ones == 1).argmax(0), -2], -1)
        frame[item] = pd.Series(labels[at], frame.index, object)
    for difference in relations.differences:
        frame[difference] = np.nan
    for copy in (copy for copy in relations.copies if copy.source not in relations.sets):
        counts = Counter(label for _, label in copy.pairs)
        pairs = tuple((label, level) for level, label in copy.pairs if counts[label] == 1)
        inverse = Copy(copy.source, copy.name, pairs, copy.rows)
        if not (pairs or copy.rows):
            continue
        if copy.rows:
            frame[copy.name] = copied(
                frame, copy, table.voids, table.layout, table.lacking(copy.name)
            )
        frame[copy.source] = copied(
            frame, inverse, table.voids, table.layout, table.lacking(copy.source)
        )
    names = dict.fromkeys(name for total in relations.equalities for name, _ in total.terms)
    numbers = {name: table.numbers(name).copy() for name in names if name in frame}
    open_ended = {*relations.differences, *relations.kept}
    fillable = {
        n: table.lacking(n).copy()
        for n in numbers
        if n not in fixed and (table.free(n) or n in open_ended)
    }
    progress = True
    while progress:
        progress = False
        for total in (t for t in relations.equalities if all(n in numbers for n, _ in t.terms)):
            terms = np.array([coefficient * numbers[name] for name, coefficient in total.terms])
            alone = np.isnan(terms).sum(0) == 1
            noise = max(noise_of(frame[name]) for name, _ in total.terms)
            for name, coefficient in (term for term in total.terms if term[0] in fillable):
                if not len(rows := np.flatnonzero(alone & fillable[name])):
                    continue
                largest = np.nansum(np.abs(terms[:, rows]), 0).max() + abs(total.constant)
                solved = (total.constant - np.nansum(terms[:, rows], 0)) / coefficient
                solved = tidied(solved, largest / abs(coefficient))
                if name not in open_ended:
                    solved = _of_its_kind(solved, name, like, noise * largest / abs(coefficient))
                numbers[name][rows], fillable[name][rows] = solved, False
                progress = True
    for name in (name for name in fillable if name not in relations.kept):
        rows = np.flatnonzero(np.isnan(table.numbers(name)) & ~np.isnan(numbers[name]))
        frame[name] = with_numbers(frame[name], rows, numbers[name][rows])
    return frame


def _of_its_kind(solved: Any, name: Hashable, like: Table, noise: float) -> NDArray[np.float64]:
    """Return the numbers with NaN for any that is off the column's grid, sign or scale."""
    if not len(values := like.values(name)):
        return solved
    grid = like.precision(name)
    units = np.round(solved * grid.scale) / grid.scale + 0.0 if grid.step else solved
    usable = (np.abs(units - solved) <= noise) & within_type(units, grid.dtype)
    if like.few_valued(name) or not like.numeric(name):
        usable &= np.isin(units, values) | (
            like.numeric(name) & (values[0] < units) & (units < values[-1])
        )
    else:
        usable &= units == units.clip(*like.sign(name))
    return np.where(
        usable & ~np.isin(units, [v for v in like.voids.get(name, ()) if not isinstance(v, str)]),
        units,
        np.nan,
    )


def copied(
    frame: pd.DataFrame, copy: Copy, voids: Voids, layout: Layout | None, wanted: Any
) -> pd.Series:
    """Return a column with its source's values in the ``wanted`` rows, where that has any."""
    codes, values = Table(frame, voids, {}, None, {}, ()).codes(copy.source)
    if copy.rows and layout:
        shared, differing = by_group(codes, layout.levels[-1])
        codes = np.where((codes < 0) & (not len(differing)), shared[layout.group], codes)
        wanted = wanted & first_rows(layout, copy.rows)
    labels = dict(copy.pairs) or dict(zip(values, values, strict=True))
    rows = np.flatnonzero(wanted & np.append(values.isin(list(labels)), False)[codes])
    if not copy.pairs and pd.api.types.is_numeric_dtype(frame[copy.name]):
        return with_numbers(frame[copy.name], rows, values[codes[rows]].to_numpy(float))
    return with_values(frame[copy.name], rows, [labels[value] for value in values[codes[rows]]])


def flagged(
    frame: pd.DataFrame, flag: Flag, relations: Relations, voids: Voids, wanted: Any
) -> pd.Series:
    """Return a flag with, in the ``wanted`` rows, the level that the rules allow for the value.

    If they allow several, it is that of the nearest value.
    """
    table = Table(frame, voids, {}, None, {}, ())
    clauses, numbers = (
        [c for c in relations.clauses if flag.name in c.names],
        table.numbers(flag.source),
    )
    rows = np.flatnonzero(wanted & ~np.isnan(numbers))
    tried, distances = frame.iloc[rows].copy(), []
    for level in flag.levels if len(rows) else ():
        tried[flag.name] = with_values(tried[flag.name], np.arange(len(rows)), [level] * len(rows))
        members = frame[flag.name].isin([level]).to_numpy() & ~wanted & ~np.isnan(numbers)
        ends = np.r_[-1e300, np.sort(numbers[members]), 1e300]
        at = np.searchsorted(ends, numbers[rows])
        nearest = np.minimum(ends[at] - numbers[rows], numbers[rows] - ends[at - 1])
        distances.append(np.where(breaking(clauses, tried, voids), np.inf, nearest))
    if not distances:
        return frame[flag.name]
    allowed = np.isfinite(np.min(distances, 0))
    levels = [flag.levels[at] for at in np.argmin(distances, 0)[allowed]]
    return with_values(frame[flag.name], rows[allowed], levels)
