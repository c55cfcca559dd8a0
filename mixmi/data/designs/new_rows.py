"""New rows under a fitted design: their groups, waves and cohorts."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import listed
from mixmi.data.columns.column import shown
from mixmi.data.designs.cohorts import Cohorts, read_cohorts, status_columns
from mixmi.data.designs.layout import Layout, Level, Rows, design_values
from mixmi.data.designs.levels import pairs_of
from mixmi.data.designs.placing import read_layout

_ARGUMENTS = {"person": "unit", "wave": "time"}


def stacked(old: Iterable[pd.Series], new: Iterable[pd.Series]) -> pd.DataFrame:
    """Return columns of the fitted rows above the same of the new, each under its row labels."""
    columns = {}
    for above, below in zip(old, new, strict=True):
        parts = [s if above.dtype == below.dtype else s.astype(object) for s in (above, below)]
        columns[above.name] = pd.concat(parts, ignore_index=True)
    index = pd.Index([*above.index, *below.index], dtype=object, tupleize_cols=False)
    frame = pd.concat(columns.values(), axis=1).set_axis(index)
    return frame.set_axis(pd.Index(list(columns), dtype=object, tupleize_cols=False), axis=1)


def joint_layout(
    fitted: Layout, old: pd.DataFrame, new: pd.DataFrame
) -> tuple[Layout, pd.DataFrame]:
    """Return the layout of the fitted rows, then the new and any added ones; and their labels."""

    def labels_in(frame: pd.DataFrame) -> list[pd.Series]:
        return [
            design_values(
                frame, name, _ARGUMENTS.get(role, role), role == "group" and fitted.wave is not None
            )
            for name, role in fitted.roles.items()
        ]

    above, below = labels_in(old), labels_in(new)
    for one, other in zip(above, below, strict=True):
        if fitted.roles[one.name] in ("group", "person"):
            _check_types(one, other)
    labels = stacked(above, below)
    layout = read_layout(labels, fitted.design, fitted)
    return layout, layout.extend(labels)


def _check_types(old: pd.Series, new: pd.Series) -> None:
    """Refuse labels that would pass for new groups only because one side has them as text."""
    known, given = (set(series.dropna().unique().tolist()) for series in (old, new))
    texts = set(map(shown, known))
    if alike := sorted((label for label in given - known if shown(label) in texts), key=str):
        raise ValueError(
            f"Column {new.name!r} holds {listed(alike)}, which the fitted rows had as another "
            f"type. Convert it to {old.dtype}."
        )


def rows_of_recurring_groups(layout: Layout, num_fitted: int) -> Rows:
    """Return the fitted rows that share a group or a person with a new one.

    A new row takes the place of a fitted one of the same person and wave.
    """
    shared = [np.isin(g[:num_fitted], g[num_fitted:]) for _, g, _ in layout.levels]
    wanted = np.any(shared, 0)
    if layout.wave is not None:
        visits = pairs_of(layout.group, layout.wave)[1]
        wanted &= ~np.isin(visits[:num_fitted], visits[num_fitted:])
    return np.flatnonzero(wanted)


def layout_of(layout: Layout, rows: Rows) -> Layout:
    """Return the layout of some rows, with only their groups but with all waves."""
    levels = []
    for name, group, labels in layout.levels:
        used, positions = np.unique(group[rows], return_inverse=True)
        levels.append(Level(name, positions, labels[used]))
    return replace(
        layout,
        outer=tuple(levels[:-1]),
        group=levels[-1].group,
        labels=levels[-1].labels,
        eligible=layout.eligible[rows],
        wave=None if layout.wave is None else layout.wave[rows],
        num_added=int(np.sum(rows >= len(layout.group) - layout.num_added)),
        carried={},
    )


def cohorts_of(cohorts: Cohorts, rows: Any) -> Cohorts:
    """Return the cohorts of some rows."""
    by_row = {name: getattr(cohorts, name)[rows] for name in ("entry", "eligible", "stayed")}
    return replace(cohorts, **by_row)


def joint_cohorts(
    fitted: Cohorts,
    old: pd.DataFrame,
    new: pd.DataFrame,
    seen: Mapping[Hashable, NDArray[np.bool_]],
) -> Cohorts:
    """Return the cohorts of the fitted rows and then the new. ``seen`` marks the answers of all."""
    design = fitted.design
    names = dict.fromkeys([design.entry, *status_columns(old, design).values()])
    above = [design_values(old, name, "entry", True) for name in names]
    below = [
        design_values(new, name, "status" if at else "entry", at > 0)
        for at, name in enumerate(names)
    ]
    frame = stacked(above, below)
    frame = frame.reindex(columns=[*frame, *(name for name in fitted.wave_of if name not in names)])
    cohorts = read_cohorts(frame, design, seen)[0]
    alike = (cohorts.asked_again, cohorts.followed_up) == (fitted.asked_again, fitted.followed_up)
    if not (alike and np.array_equal(cohorts.stayed[: len(old)], fitted.stayed)):
        raise ValueError(
            "Some new rows respond at a wave at which no fitted row like them was asked. Impute "
            "all rows together."
        )
    return cohorts
