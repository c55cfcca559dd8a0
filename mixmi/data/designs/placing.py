"""Reading a design's columns: each row's groups and, in a panel, its person and wave."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import listed
from mixmi.data.designs.declared import Longitudinal, Multilevel
from mixmi.data.designs.layout import Layout, Level, Rows, design_values, scattered_times
from mixmi.data.designs.levels import (
    check_order,
    distinct,
    level_names,
    level_of,
    nested,
    pairs_of,
    within,
)
from mixmi.data.designs.waves import order_waves

_FLAGS = {"true": True, "yes": True, "1": True, "1.0": True}
_FLAGS |= {"false": False, "no": False, "0": False, "0.0": False}


def read_layout(df: pd.DataFrame, design: Multilevel | Longitudinal) -> Layout:
    """Place every row, or say why the frame does not fit the design."""
    if not isinstance(design, Multilevel | Longitudinal):
        raise TypeError(
            f"design must be a mixmi.Multilevel, Longitudinal or Refreshment, not {design!r}."
        )
    panel = isinstance(design, Longitudinal)
    names = [] if panel and design.group is None else level_names(df, design.group)
    if names:
        design = replace(design, group=names if len(names) > 1 else names[0])
    groups = [level_of(name, design_values(df, name, "group", panel)) for name in names]
    if isinstance(design, Longitudinal):
        return _panel(df, design, groups)
    check_order(groups)
    levels, notes = distinct(nested(groups), None)
    if not levels:
        raise ValueError(f"Column {names[-1]!r} names only one group. Leave the design out.")
    *outer, (name, group, labels) = levels
    layout = Layout(design, group, labels, np.ones(len(df), bool))
    return replace(layout, outer=tuple(outer), name=name, notes=tuple(notes))


def _panel(df: pd.DataFrame, design: Longitudinal, groups: list[Level]) -> Layout:
    person = level_of(design.unit, design_values(df, design.unit, "unit"))
    if both := [g.name for g in groups if g.name in (design.unit, design.time, design.eligible)]:
        raise ValueError(f"group names {listed(both)}, which has another part in the design.")
    wave, waves = order_waves(design.time, design_values(df, design.time, "time"), design.waves)
    person, notes = _people(person, wave, groups)
    if len(person.labels) < 2:
        raise ValueError(f"Column {design.unit!r} names only one person. Leave the design out.")
    if len(waves) < 2:
        raise ValueError(f"Column {design.time!r} holds only one wave. Leave the design out.")
    if len(twice := _repeated(person.group, wave)):
        labels = person.labels[person.group[twice]].tolist(), waves[wave[twice]].tolist()
        raise ValueError(
            f"A person may have only one row a wave, but these values of {design.unit!r} and "
            f"{design.time!r} have several: {listed(dict.fromkeys(zip(*labels, strict=True)))}."
        )
    eligible = np.ones(len(df), bool) if design.eligible is None else _flags(df, design.eligible)
    layout = Layout(design, person.group, person.labels, eligible, wave, waves, notes=tuple(notes))
    return _in_groups(_with_missed_waves(df, layout) if design.add_rows else layout, groups)


def _repeated(person: Rows, wave: Rows) -> Rows:
    return np.flatnonzero(pd.Index(pairs_of(person, wave)[1]).duplicated())


def _people(person: Level, wave: Rows, groups: Sequence[Level]) -> tuple[Level, list[str]]:
    """Tell apart the people who share a label, if the labels start anew in each group.

    They do if most labels that occur in several groups are in two of them at one wave. A few such
    labels are more likely to be errors, or people who moved during a wave.
    """
    clashing = np.unique(person.group[_repeated(person.group, wave)])
    complete = next((at for at, g in enumerate(groups) if (g.group < 0).any()), len(groups))
    for level in nested(groups[:complete]) if len(clashing) > 1 else ():
        apart = within(level, person)
        shared = np.bincount(person.group[pairs_of(level.group, person.group)[0]]) > 1
        if 2 * len(clashing) > shared.sum() and not len(_repeated(apart.group, wave)):
            return apart, [
                f"The labels of {person.name!r} start anew in each {level.name!r}, so the same "
                "label in two of those is taken for two people."
            ]
    return person, []


def _with_missed_waves(df: pd.DataFrame, layout: Layout) -> Layout:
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


def _in_groups(layout: Layout, groups: Sequence[Level]) -> Layout:
    """Add the levels above the people. A row with no label takes that of the person's last one."""
    assert layout.wave is not None
    order, rows = np.argsort(layout.wave, kind="stable"), np.arange(len(layout.group))
    filled, carried, notes, stay = [], {}, list(layout.notes), layout.group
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
    check_order(filled)
    outer, more = distinct(nested(filled), layout.levels[-1])
    return replace(layout, outer=tuple(outer), carried=carried, notes=(*notes, *more))


def _flags(df: pd.DataFrame, name: Hashable) -> NDArray[np.bool_]:
    series = design_values(df, name, "eligible")
    flags = series.astype(str).str.strip().str.lower().map(_FLAGS)
    if flags.isna().any():
        odd = series[flags.isna().to_numpy()].unique()
        raise ValueError(f"eligible names {name!r}, which holds {listed(odd)}, not true or false.")
    if not flags.any():
        raise ValueError(f"eligible names {name!r}, which is false in every row.")
    return flags.to_numpy(bool)
