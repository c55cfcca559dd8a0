"""A panel's rows: whose they are, which are absent or not eligible, and their groups."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import listed
from mixmi.data.designs.layout import Layout, Level, Rows, design_values, scattered_times
from mixmi.data.designs.levels import (
    nested,
    pairs_of,
    within,
)

_FLAGS = {"true": True, "yes": True, "1": True, "1.0": True}
_FLAGS |= {"false": False, "no": False, "0": False, "0.0": False}


def repeated_visits(person: Rows, wave: Rows) -> Rows:
    """Return the rows whose person and wave an earlier row has."""
    return np.flatnonzero(pd.Index(pairs_of(person, wave)[1]).duplicated())


def numbered_within(person: Level, wave: Rows, groups: Sequence[Level]) -> int:
    """Return how many levels tell apart the people who share a label, if the labels start anew.

    They do if most labels that occur in several groups are in two of them at one wave. A few such
    labels are more likely to be errors, or people who moved during a wave.
    """
    clashing = np.unique(person.group[repeated_visits(person.group, wave)])
    complete = next((at for at, g in enumerate(groups) if (g.group < 0).any()), len(groups))
    for depth, level in enumerate(nested(groups[:complete]) if len(clashing) > 1 else (), 1):
        apart = within(level, person)
        shared = np.bincount(person.group[pairs_of(level.group, person.group)[0]]) > 1
        if 2 * len(clashing) > shared.sum() and not len(repeated_visits(apart.group, wave)):
            return depth
    return 0


def with_missed_waves(df: pd.DataFrame, layout: Layout) -> Layout:
    """Add a row for each wave that a person missed."""
    assert layout.wave is not None
    assert layout.waves is not None
    if outside := [name for name in layout.roles if name not in df.columns]:
        raise ValueError(f"add_rows needs {listed(outside)} as columns. Call df.reset_index().")
    if scattered := scattered_times(layout):
        raise ValueError(f"{scattered} add_rows needs a column that numbers the waves.")
    # A missed wave is eligible unless the person's last row before it was not.
    state = np.full((len(layout.labels), len(layout.waves)), np.nan)
    state[layout.group, layout.wave] = layout.eligible
    wanted = np.isnan(state) & (pd.DataFrame(state).ffill(axis=1).to_numpy() != 0)
    people, missed = np.nonzero(wanted)
    return replace(
        layout,
        group=np.r_[layout.group, people],
        wave=np.r_[layout.wave, missed],
        eligible=np.r_[layout.eligible, np.ones(len(people), bool)],
        num_added=len(people),
    )


def with_carried_groups(layout: Layout, groups: Sequence[Level]) -> tuple[Layout, list[Level]]:
    """Give a row with no group that of the person's last row."""
    assert layout.wave is not None
    order, rows = np.argsort(layout.wave, kind="stable"), np.arange(len(layout.group))
    filled, carried, notes, stay = [], {}, [], layout.group
    for name, given, labels in groups:
        group = np.pad(given, (0, layout.num_added), constant_values=-1)
        if (unknown := group < 0).any():
            lasting = len(pairs_of(group[~unknown], layout.wave[~unknown])[0]) > len(labels)
            if len(labels) and not lasting and (unknown & layout.eligible).any():
                raise ValueError(
                    f"Each {name!r} lasts for one wave, so a row that has none cannot take the "
                    "person's last. Leave it out of group, or do without those rows."
                )
            by_stay = pd.Series(np.where(unknown, np.nan, rows)[order], order).groupby(stay[order])
            donors = by_stay.ffill().fillna(by_stay.bfill()).sort_index().to_numpy()
            if (never := np.isnan(donors)).any():
                people = listed(layout.labels[np.unique(layout.group[never])])
                raise ValueError(
                    f"Column {name!r} states the design, so it cannot be imputed, but it is "
                    f"missing for the person {people}, and no other wave tells it. Fill it in, "
                    "with a new label if it is unknown, or drop those rows."
                )
            group = group[donors.astype(np.intp)]
            carried[name] = np.where(layout.eligible, donors, rows).astype(np.intp)
            if count := int((unknown & layout.eligible).sum()):
                notes.append(
                    f"Rows with no {name!r}, which take the person's last known one, or else the "
                    f"next: {count:,}."
                )
        filled.append(Level(name, group, labels))
        stay = pairs_of(stay, group)[1]  # A room is carried only within its school.
    return replace(layout, carried=carried, notes=tuple(notes)), filled


def eligible_rows(df: pd.DataFrame, name: Hashable) -> NDArray[np.bool_]:
    """Read a column of true and false, however they are spelled."""
    series = design_values(df, name, "eligible")
    flags = series.astype(str).str.strip().str.lower().map(_FLAGS)
    if flags.isna().any():
        odd = series[flags.isna().to_numpy()].unique()
        raise ValueError(f"eligible names {name!r}, which holds {listed(odd)}, not true or false.")
    if not flags.any():
        raise ValueError(f"eligible names {name!r}, which is false in every row.")
    return flags.to_numpy(bool)
