"""Columns that describe a whole group or person, and so get one value for it."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import column_names, listed
from mixmi.data.columns.column import Column, holds_numbers, mostly_unique
from mixmi.data.designs.layout import Layout, Level, Rows
from mixmi.data.designs.levels import pairs_of

# A column is taken for constant only if chance alone would have made it differ this many times.
LEAST_EVIDENCE = 5
NEARLY_CONSTANT = 0.02


class Declared(NamedTuple):
    """The ``levels`` at which the user lets a column be constant, and whether it ``must`` be."""

    levels: range
    must: bool


def declared_constants(df: pd.DataFrame, layout: Layout) -> dict[Hashable, Declared]:
    """Return what the user says of each column's level."""
    given, names = layout.design.constant, [level.name for level in layout.levels]
    anywhere = range(len(names))
    declared = dict.fromkeys(column_names(df, given, "constant"), Declared(anywhere, True))
    for name, level in given.items() if isinstance(given, Mapping) else ():
        if level in names:
            declared[name] = Declared(range(names.index(level), names.index(level) + 1), True)
        elif level in layout.group_names:  # The model has no such level.
            declared[name] = Declared(anywhere, False)
        else:
            raise ValueError(
                f"constant puts {name!r} at the level {level!r}, but there are {listed(names)}."
            )
    for name in column_names(df, layout.design.varying, "varying"):
        if declared.setdefault(name, Declared(range(0), False)).levels:
            raise ValueError(f"Column {name!r} is named in both constant and varying.")
    return declared


def by_group(codes: NDArray[Any], level: Level) -> tuple[NDArray[Any], Rows]:
    """Return an observed code of each group, or -1, and the groups in which the codes differ."""
    group, answers = level.group[codes >= 0], codes[codes >= 0]
    shared = np.full(len(level.labels), -1, codes.dtype)
    shared[group] = answers
    return shared, np.unique(group[answers != shared[group]])


def place_column(
    column: Column, codes: NDArray[Any], layout: Layout, declared: Declared | None
) -> tuple[Column, NDArray[Any], str | None]:
    """Return the column under the design, its codes by row or by group, and perhaps a note.

    It goes to the outermost level in which it is constant. A column that is constant in rooms shows
    that it is so in schools only by the rooms that agree, however many pupils those have.
    """
    column = replace(column, gaps=np.flatnonzero((codes < 0) & layout.eligible))
    placed, placed_codes, note = column, codes, None
    for at in reversed(declared.levels if declared else range(len(layout.levels))):
        level = layout.levels[at]
        shared, differing = by_group(codes, level)
        units = np.arange(len(codes))
        if placed.constant:
            units = pairs_of(level.group, layout.positions(placed))[0]
        answers = placed_codes[layout.positions(placed)[units]]
        answered = np.bincount(level.group[units[answers >= 0]], minlength=len(shared))
        repeats = answered.sum() - np.count_nonzero(answered)
        by_chance = repeats * (1 - ((placed.counts / placed.counts.sum()) ** 2).sum())
        # A column that was asked once of each, such as at the first wave, shows no change to learn.
        of_people = layout.waves is not None and level is layout.levels[-1]
        asked_once = not repeats and (of_people or len(units) >= 2 * len(shared))
        if len(differing):
            if len(differing) <= NEARLY_CONSTANT * min(np.sum(answered > 1), by_chance):
                how = f"for each {layout.nouns[placed.level]}" if placed.constant else "row by row"
                note = (
                    f"{column.name!r} differs only within the {layout.nouns[at]} "
                    f"{listed(level.labels[differing])}, and so is imputed {how}. If those are "
                    "errors, correct them."
                )
        elif declared or by_chance >= LEAST_EVIDENCE or asked_once:
            counts = np.bincount(shared[shared >= 0], minlength=len(column.values))
            placed = replace(column, constant=True, counts=counts, level=at)
            placed_codes, note = shared, None
    if declared and declared.must and not placed.constant:
        level, noun = layout.levels[declared.levels[-1]], layout.nouns[declared.levels[-1]]
        raise ValueError(
            f"constant names {column.name!r}, but it differs within the {noun} "
            f"{listed(level.labels[by_group(codes, level)[1]])}. Correct it there, or let it vary."
        )
    labels = placed.constant and not len(column.gaps) and not holds_numbers(column.values)
    if labels and mostly_unique(placed.counts):
        return replace(column, kind="identifier"), codes, None  # Such as the school's name.
    return placed, placed_codes, note
