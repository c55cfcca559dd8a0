"""Reading a design's columns: each row's groups and, in a panel, its person and wave."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mixmi.data.arguments import listed
from mixmi.data.designs.declared import Longitudinal, Multilevel
from mixmi.data.designs.layout import Layout, Level, Rows, design_values
from mixmi.data.designs.levels import (
    check_order,
    distinct,
    level_names,
    level_of,
    nested,
    within,
)
from mixmi.data.designs.visits import (
    eligible_rows,
    numbered_within,
    repeated_visits,
    with_carried_groups,
    with_missed_waves,
)
from mixmi.data.designs.waves import order_waves


def read_layout(
    df: pd.DataFrame, design: Multilevel | Longitudinal, fitted: Layout | None = None
) -> Layout:
    """Place every row, or say why the frame does not fit the design.

    A frame that begins with the rows of a ``fitted`` layout gets the levels and waves of that.
    """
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
        return _panel(df, design, groups, fitted)
    levels, notes = _levels(groups, None, fitted)
    if not levels:
        raise ValueError(f"Column {names[-1]!r} names only one group. Leave the design out.")
    *outer, (name, group, labels) = levels
    layout = Layout(design, group, labels, np.ones(len(df), bool))
    return replace(layout, outer=tuple(outer), name=name, notes=tuple(notes))


def _levels(
    groups: Sequence[Level], person: Level | None, fitted: Layout | None
) -> tuple[list[Level], list[str]]:
    if fitted:
        names = [level.name for level in fitted.levels]
        return [level for level in nested(groups) if level.name in names], []
    check_order(groups)
    return distinct(nested(groups), person)


def _panel(
    df: pd.DataFrame, design: Longitudinal, groups: list[Level], fitted: Layout | None
) -> Layout:
    person = level_of(design.unit, design_values(df, design.unit, "unit"))
    if both := [g.name for g in groups if g.name in (design.unit, design.time, design.eligible)]:
        raise ValueError(f"group names {listed(both)}, which has another part in the design.")
    times, first = design_values(df, design.time, "time"), len(fitted.group) if fitted else 0
    if fitted:
        (wave, waves), depth = _fitted_waves(times, fitted), fitted.people_within
    else:
        wave, waves = order_waves(design.time, times, design.waves)
        depth = numbered_within(person, wave, groups)
    notes = []
    if depth:
        for level in groups[:depth]:  # They tell who a row belongs to, so none may be missing.
            design_values(df, level.name, "group")
        person = within(nested(groups)[depth - 1], person)
        notes.append(
            f"The labels of {person.name!r} start anew in each {groups[depth - 1].name!r}, so the "
            "same label in two of those is taken for two people."
        )
    if len(person.labels) < 2:
        raise ValueError(f"Column {design.unit!r} names only one person. Leave the design out.")
    if len(waves) < 2:
        raise ValueError(f"Column {design.time!r} holds only one wave. Leave the design out.")
    if len(twice := first + repeated_visits(person.group[first:], wave[first:])):
        labels = person.labels[person.group[twice]].tolist(), waves[wave[twice]].tolist()
        raise ValueError(
            f"A person may have only one row a wave, but these values of {design.unit!r} and "
            f"{design.time!r} have several: {listed(dict.fromkeys(zip(*labels, strict=True)))}."
        )
    eligible = (
        np.ones(len(df), bool) if design.eligible is None else eligible_rows(df, design.eligible)
    )
    layout = Layout(design, person.group, person.labels, eligible, wave, waves, people_within=depth)
    layout, filled = with_carried_groups(
        with_missed_waves(df, layout) if design.add_rows else layout, groups
    )
    outer, more = _levels(filled, layout.levels[-1], fitted)
    return replace(layout, outer=tuple(outer), notes=(*notes, *layout.notes, *more))


def _fitted_waves(times: pd.Series, fitted: Layout) -> tuple[Rows, pd.Index]:
    assert fitted.waves is not None
    codes, uniques = pd.factorize(times)
    labels = pd.Index(uniques.tolist(), dtype=object, tupleize_cols=False)
    if ((positions := fitted.waves.astype(object).get_indexer(labels)) < 0).any():
        raise ValueError(
            f"Column {times.name!r} holds {listed(labels[positions < 0])}, but the model was "
            f"fitted to the waves {listed(fitted.waves)}, and knows no other. Impute all rows "
            "together."
        )
    return positions[codes], fitted.waves
