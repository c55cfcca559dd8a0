"""Columns that describe a whole group or person, and so get one value for it."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import column_names, listed
from mixmi.data.columns.column import Column, holds_numbers, mostly_unique
from mixmi.data.designs.layout import Layout

# A column is taken for constant only if chance alone would have made it differ this many times.
LEAST_EVIDENCE = 5
NEARLY_CONSTANT = 0.02


def declared_constants(df: pd.DataFrame, layout: Layout) -> dict[Hashable, bool]:
    """Return whether each column is constant, as far as the user says."""
    declared = dict.fromkeys(column_names(df, layout.design.constant, "constant"), True)
    for name in column_names(df, layout.design.varying, "varying"):
        if declared.setdefault(name, False):
            raise ValueError(f"Column {name!r} is named in both constant and varying.")
    return declared


def place_column(
    column: Column, codes: NDArray[Any], layout: Layout, declared: bool | None
) -> tuple[Column, NDArray[Any], str | None]:
    """Return the column under the design, its codes by row or by group, and perhaps a note."""
    column = replace(column, gaps=np.flatnonzero((codes < 0) & layout.eligible))
    if declared is False:
        return column, codes, None
    group, answers = layout.group[codes >= 0], codes[codes >= 0]
    by_group = np.full(len(layout.labels), -1, codes.dtype)
    by_group[group] = answers
    differing = np.unique(group[answers != by_group[group]])
    answered = np.bincount(group, minlength=len(by_group))
    repeats = len(answers) - np.count_nonzero(answered)
    by_chance = repeats * (1 - ((column.counts / len(answers)) ** 2).sum())

    if declared and len(differing):
        raise ValueError(
            f"constant names {column.name!r}, but it differs within the {layout.noun} "
            f"{listed(layout.labels[differing])}. Correct it there, or let it vary."
        )
    if len(differing):
        nearly = len(differing) <= NEARLY_CONSTANT * min(np.sum(answered > 1), by_chance)
        note = (
            f"{column.name!r} differs only within the {layout.noun} "
            f"{listed(layout.labels[differing])}, and so is imputed row by row. If those are "
            "errors, correct them."
        )
        return column, codes, note if nearly else None
    # A column that was asked once of each, such as at the first wave, shows no change to learn.
    asked_once = not repeats and (layout.waves is not None or len(codes) >= 2 * len(by_group))
    if not (declared or by_chance >= LEAST_EVIDENCE or asked_once):
        return column, codes, None
    counts = np.bincount(by_group[by_group >= 0], minlength=len(column.values))
    if not len(column.gaps) and not holds_numbers(column.values) and mostly_unique(counts):
        return replace(column, kind="identifier"), codes, None  # Such as the school's name.
    return replace(column, constant=True, counts=counts), by_group, None
