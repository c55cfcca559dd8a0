"""The items of a wide panel: which repeat a question, and the levels that the model sees.

A repeated question needs the same levels at every wave, and a continuous column is cut into
ranges. So several values may share a level, and an imputed level is one of its values, drawn by
their shares.
"""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.columns.column import Column, shown

MOST_RANGES, LEAST_A_RANGE = 10, 30
# Two columns are the same question only if no more of their answers lack a counterpart.
MOST_UNMATCHED = 0.02


@dataclass(frozen=True, eq=False)
class Item:
    """A column, its wave from 1 (or 0), the level of each value, and the item that it repeats."""

    column: Column
    wave: int
    level_of: NDArray[np.intp]
    earlier: int

    @property
    def num_levels(self) -> int:
        """The number of levels that the model sees."""
        return int(self.level_of.max()) + 1

    @property
    def labels(self) -> list[str]:
        """The values of each level, in words."""
        by_level = [self.column.values[self.level_of == level] for level in range(self.num_levels)]
        if self.column.kind == "categorical":
            return [" or ".join(map(shown, values)) for values in by_level]
        return [" to ".join(dict.fromkeys(map(shown, values[[0, -1]]))) for values in by_level]

    def levels(self, codes: NDArray[np.integer]) -> NDArray[np.signedinteger]:
        """Return the levels of these codes, with -1 for a missing value."""
        return np.r_[self.level_of, -1].astype(np.min_scalar_type(-self.num_levels - 1))[codes]

    def draw_codes(self, levels: NDArray[np.integer], rng: np.random.Generator) -> NDArray[Any]:
        """Draw a value for each level."""
        order = np.argsort(self.level_of, kind="stable")
        sizes = np.bincount(self.level_of, self.column.counts).astype(np.intp)
        rank = (np.cumsum(sizes) - sizes)[levels] + rng.integers(0, sizes[levels])
        positions = np.searchsorted(np.cumsum(self.column.counts[order]), rank, side="right")
        return order[positions].astype(self.column.code_type)


def read_items(
    columns: Sequence[Column],
    wave_of: Mapping[Hashable, int],
    labels: Sequence[Any],
    ruled: Mapping[Hashable, Any] | None = None,
) -> tuple[Item, ...]:
    """Return the items in the models' order: the first wave, the constant ones, the later waves."""
    by_wave = [[c for c in columns if wave_of.get(c.name) == wave] for wave in range(len(labels))]
    series = [[column] for column in columns if column.name not in wave_of]
    asked: list[list[Column]] = []
    for wave, wave_columns in enumerate(by_wave):
        stems = {_stem(s[-1].name, labels[wave_of[s[-1].name]]): s for s in asked}
        for column in wave_columns:
            question = stems.pop(_stem(column.name, labels[wave]), None)
            if question and _alike(question[-1], column, MOST_UNMATCHED):
                question.append(column)
            else:
                asked.append([column])
        if wave and len(wave_columns) == len(
            by_wave[wave - 1]
        ):  # Names may differ where the order tells.
            for last, column in zip(by_wave[wave - 1], wave_columns, strict=True):
                ending = next((s for s in asked if s[-1] is last), None)
                if ending and [column] in asked and _alike(last, column, 0):
                    asked.remove([column])
                    ending.append(column)
    series += asked

    ordered = [*by_wave[0], *(c for c in columns if c.name not in wave_of)]
    ordered += [column for later in by_wave[1:] for column in later]
    place, items = {column.name: at for at, column in enumerate(ordered)}, {}
    for same in series:
        earlier = [-1, *(place[column.name] for column in same)]
        for column, level_of, link in zip(
            same, _shared_levels(same, ruled or {}), earlier, strict=False
        ):
            items[column.name] = Item(column, wave_of.get(column.name, -1) + 1, level_of, link)
    return tuple(items[column.name] for column in ordered)


def _stem(name: Hashable, label: Any) -> str:
    """Return a column's name without its wave: vote_2008, w2vote and vote08 all give vote."""
    text, wave = str(name).lower(), shown(label).lower()
    digits = re.sub(r"\D", "", wave)
    for mark in filter(None, [wave, digits, digits[-2:]]):
        start, separator, end = text.rpartition(mark)
        if separator:
            return re.sub(r"[\W_]", "", start + end)
    return text


def _alike(one: Column, other: Column, most_unmatched: float) -> bool:
    if one.kind != other.kind:
        return False
    if one.kind == "continuous":
        return bool(max(one.values[0], other.values[0]) < min(one.values[-1], other.values[-1]))
    pairs = (one, other), (other, one)
    unmatched = [a.counts[~a.values.isin(b.values)].sum() / a.counts.sum() for a, b in pairs]
    return bool(max(unmatched) <= most_unmatched)


def _shared_levels(
    columns: Sequence[Column], ruled: Mapping[Hashable, Any]
) -> list[NDArray[np.intp]]:
    """Give neighbouring values one level, until every column has an answer at every level.

    Where it can, a level ends with each of the ranges that rules give the ``ruled`` columns.
    """
    values = pd.Index([v for c in columns for v in c.values], dtype=object, tupleize_cols=False)
    values, continuous = values.unique(), columns[0].kind == "continuous"
    values = values.sort_values() if continuous else values
    places, counts = [], np.zeros((len(values), len(columns)))
    for at, column in enumerate(columns):
        places.append(values.get_indexer(column.values))
        counts[places[-1], at] = column.counts
    starts = np.ones(len(values), bool)
    if continuous:
        size = int(np.clip(counts.sum(0).min() // LEAST_A_RANGE, 3, MOST_RANGES))
        shares = counts.sum(1) / counts.sum()
        ranges, heap = (size * (np.cumsum(shares) - shares / 2)).astype(int), shares > 1 / size
        starts[1:] = (np.diff(ranges) > 0) | heap[1:] | heap[:-1]
    borders = np.zeros(len(values), bool)
    for column, positions in zip(columns, places, strict=True):
        if column.name in ruled:
            borders[positions[1:][np.diff(ruled[column.name]) != 0]] = True
    starts |= borders
    pending_border = (
        False  # Whether the unfinished level begins a range, and so cannot join the last.
    )
    level, levels, filled = 0, list[int](), np.zeros(len(columns), bool)
    totals = np.add.reduceat(counts, np.flatnonzero(starts))
    for total, border in zip(totals, borders[starts], strict=True):
        if border and level and filled.any() and not pending_border:
            levels, filled = [min(one, level - 1) for one in levels], np.zeros_like(filled)
        pending_border = bool(border or (pending_border and filled.any()))
        levels.append(level)
        if (filled := filled | (total > 0)).all():
            level, filled = level + 1, np.zeros_like(filled)
    level_of = np.minimum(levels, level - 1)[np.cumsum(starts) - 1]
    return [level_of[positions] for positions in places]
