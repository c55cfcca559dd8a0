"""From a completed working frame to the user's: computed columns, and dates as they came."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.columns.filling import with_values
from mixmi.data.designs.layout import Layout
from mixmi.data.relations.relations import Relations
from mixmi.data.relations.working import copied, flagged
from mixmi.data.rules.derived import Voids

Mask = NDArray[np.bool_]


def lacking(series: pd.Series, voids: Any) -> Mask:
    """Return the cells that hold no answer."""
    marked = series.astype(object).isin(voids) if len(voids) else False
    return np.asarray(series.isna() | marked)


def with_copies(
    frame: pd.DataFrame,
    relations: Relations,
    voids: Voids,
    layout: Layout | None,
    gaps: Mapping[Hashable, Mask],
) -> None:
    """Fill the ``gaps`` of the copies and the flags."""
    for copy in relations.copies:
        frame[copy.name] = copied(frame, copy, voids, layout, gaps[copy.name])
    for flag in relations.flags:
        frame[flag.name] = flagged(frame, flag, relations, voids, gaps[flag.name])


def as_dates(
    given: pd.Series, before: pd.Series, after: pd.Series, relations: Relations, left: Any
) -> pd.Series:
    """Return a column of dates, with the days that were settled ``before`` or drawn ``after``."""
    clock, days = relations.clocks[given.name], after.to_numpy(float, na_value=np.nan)
    new = (lacking(given, clock.voids) & ~left) | (days != before.to_numpy(float, na_value=np.nan))
    rows, dtype = np.flatnonzero(new & ~np.isnan(days)), clock.example.dtypes.iloc[0]
    if given.dtype != dtype and given.isna().all():  # New rows may hold nothing to show the type.
        given = pd.Series(None, given.index, dtype, given.name)
    return with_values(given, rows, clock.values(days[rows]))


def mixed(series: pd.Series, other: pd.Series, rows: Mask) -> pd.Series:
    """Return a column with another's cells in some rows."""
    return with_values(series, np.flatnonzero(rows), other[rows].tolist())
