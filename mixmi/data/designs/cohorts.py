"""When each row of a wide panel was sampled, and at which waves it was asked and responded."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import as_list, column_names, listed
from mixmi.data.columns.column import shown
from mixmi.data.designs.declared import Refreshment
from mixmi.data.designs.layout import design_values

_INELIGIBLE = re.compile(
    r"\b(dead|died|death|deceased|ineligible|not eligible|out of scope|emigrated)\b"
)
_RESPONDED = re.compile(r"(re-?)?interview(ed)?|respond(ed|ent)|response|completed?")


@dataclass(frozen=True, eq=False)
class Cohorts:
    """The waves' labels and columns and, by row and wave, who was eligible and who responded.

    Waves are positions among the labels. ``stayed`` leaves the first wave out, and is -1 for a
    row that was not asked.
    """

    design: Refreshment
    labels: list[Any]
    wave_of: dict[Hashable, int]
    entry: NDArray[np.intp]
    eligible: NDArray[np.bool_]
    stayed: NDArray[np.int8]
    asked_again: bool
    followed_up: bool


def wave_columns(df: pd.DataFrame, design: Refreshment) -> dict[Hashable, int]:
    """Return each listed column's wave."""
    if not isinstance(design.waves, Mapping) or len(design.waves) < 2:
        raise ValueError(
            "waves must map two or more waves, in order, to their columns: "
            "{2006: ['vote_2006'], 2008: ['vote_2008']}."
        )
    labels = list(design.waves)
    if all(isinstance(label, int | float | np.number) for label in labels):
        labels.sort()
    wave_of: dict[Hashable, int] = {}
    for wave, label in enumerate(labels):
        if not (names := column_names(df, design.waves[label], "waves")):
            raise ValueError(f"waves lists no column for the wave {label!r}.")
        for name in names:
            if wave_of.setdefault(name, wave) != wave:
                raise ValueError(f"waves lists the column {name!r} at two waves.")
    return wave_of


def wave_labels(df: pd.DataFrame, design: Refreshment) -> list[Any]:
    """Return the waves in order: numbers by size, and other labels as given."""
    wave_of = wave_columns(df, design)
    return sorted(design.waves, key=lambda w: wave_of[column_names(df, design.waves[w], "")[0]])


def status_columns(df: pd.DataFrame, design: Refreshment) -> dict[int, Hashable]:
    """Return the column that holds each wave's status, where there is one."""
    labels, status = wave_labels(df, design), design.status
    if isinstance(status, Mapping):
        if odd := [label for label in status if label not in labels]:
            raise ValueError(f"status names the wave {listed(odd)}, which waves lacks.")
        return {labels.index(w): column_names(df, [c], "status")[0] for w, c in status.items()}
    names = column_names(df, status, "status")
    if len(names) not in (0, len(labels) - 1, len(labels)):
        raise ValueError("status needs a column for each wave after the first, or a dict by wave.")
    return dict(enumerate(names, len(labels) - len(names)))


def read_cohorts(
    df: pd.DataFrame, design: Refreshment, seen: Mapping[Hashable, NDArray[np.bool_]]
) -> tuple[Cohorts, list[str]]:
    """Read the design, or say why the frame does not fit it. ``seen`` marks the answers."""
    labels, wave_of = wave_labels(df, design), wave_columns(df, design)
    entry, answered = _entry(df, design.entry, labels), np.zeros((len(df), len(labels)), bool)
    for wave, label in enumerate(labels):
        if not (names := [name for name in seen if wave_of.get(name) == wave]):
            raise ValueError(f"The wave {label!r} has no column left to model.")
        for name in names:
            if (early := seen[name] & (entry > wave)).any():
                raise ValueError(
                    f"Column {name!r} belongs to the wave {label!r}, but has answers in the rows "
                    f"{listed(df.index[early])}, which by {design.entry!r} entered later. Correct "
                    "their entry or, if the column holds for all waves, take it out of waves."
                )
            answered[:, wave] |= seen[name]
    eligible, responded, notes = _status(df, design, labels, answered)

    entered = entry[:, None] == np.arange(len(labels))
    responded |= entered
    # A sample that never responds again was not followed up.
    followed = np.array([responded[entry == wave].any(0) for wave in range(len(labels))])
    asked = ((entry[:, None] < np.arange(len(labels))) & followed[entry] & eligible)[:, 1:]
    if silent := [w for w, anyone in zip(labels[1:], asked.any(0), strict=True) if not anyone]:
        raise ValueError(
            f"Nobody who entered earlier responded at the wave {listed(silent)}, so this is no "
            "panel. Check entry."
        )
    asked_again = bool((asked & responded[:, 1:] & ~responded[:, :-1]).any())
    asked &= asked_again | responded[:, :-1]
    stayed = np.where(asked, responded[:, 1:], -1).astype(np.int8)
    followed_up = bool(asked[entry > 0].any())
    return Cohorts(
        design, labels, wave_of, entry, eligible, stayed, asked_again, followed_up
    ), notes


def _entry(df: pd.DataFrame, name: Hashable, labels: list[Any]) -> NDArray[np.intp]:
    codes, uniques = pd.factorize(design_values(df, name, "entry"))
    waves = [_wave_named(value, labels) for value in uniques.tolist()]
    if odd := [value for value, wave in zip(uniques, waves, strict=True) if wave is None]:
        raise ValueError(
            f"Column {name!r} must hold the wave at which each row was sampled, one of "
            f"{listed(labels)}, but it holds {listed(odd)}."
        )
    entry = np.array(waves)[codes]
    if not entry.any():
        raise ValueError(
            f"By {name!r} every row entered at the first wave, so there is no refreshment sample, "
            "and nothing tells how leavers differ. Use design=mixmi.Longitudinal(...) on the long "
            "file, which takes dropout to be at random."
        )
    if entry.all():
        raise ValueError(f"By {name!r} no row entered at the first wave, {labels[0]!r}.")
    return entry


def _wave_named(value: Any, labels: list[Any]) -> int | None:
    """Find the wave in a value such as 2008, "refresh_2008" or "panel"."""
    text, names = shown(value).strip().lower(), [shown(label).lower() for label in labels]
    if value in labels or text in names:
        return labels.index(value) if value in labels else names.index(text)
    within = [wave for wave, name in enumerate(names) if name in re.split(r"[^a-z0-9]+", text)]
    if isinstance(value, str) and len(within) == 1:
        return within[0]
    if text in ("panel", "original"):
        return 0
    return 1 if len(labels) == 2 and text in ("refresh", "refreshment") else None


def _status(
    df: pd.DataFrame, design: Refreshment, labels: list[Any], answered: NDArray[np.bool_]
) -> tuple[NDArray[np.bool_], NDArray[np.bool_], list[str]]:
    """Return who was eligible and who responded, and a note on how the statuses were read."""
    columns, gone, responded = status_columns(df, design), np.zeros_like(answered), answered.copy()
    given = None if design.ineligible is None else as_list(design.ineligible)
    if given is not None and not columns:
        raise ValueError("ineligible lists values of a status column, but status names none.")
    values = list(dict.fromkeys(v for c in columns.values() for v in df[c].dropna().tolist()))
    words = {value: shown(value).strip().lower().replace("_", " ") for value in values}
    if given is None and not all(isinstance(value, str) for value in values):
        raise ValueError(
            f"status holds the codes {listed(values)}. List those that mean dead or out of the "
            "population in ineligible."
        )
    named = None if given is None else {shown(value) for value in given}
    out = [
        v for v in values if (_INELIGIBLE.search(words[v]) if named is None else shown(v) in named)
    ]
    if named and not out:
        raise ValueError(
            f"ineligible lists {listed(sorted(named))}; status holds {listed(values)}."
        )
    took_part = [value for value in values if _RESPONDED.fullmatch(words[value])]
    for wave, name in columns.items():
        gone[:, wave] = df[name].isin(out)
        responded[:, wave] |= df[name].isin(took_part).to_numpy()
        if (both := gone[:, wave] & answered[:, wave]).any():
            raise ValueError(
                f"By {name!r} the rows {listed(df.index[both])} were not eligible at the wave "
                f"{labels[wave]!r}, but they have answers there."
            )
    for wave in range(1, len(labels)):  # Whoever is out stays out, unless they answer again.
        gone[:, wave] |= gone[:, wave - 1] & ~responded[:, wave]
    note = (
        f"The statuses {listed(out)} mean not eligible: those waves stay empty, and count as no "
        "nonresponse. ineligible lists others."
        if out
        else f"None of the statuses {listed(values)} was taken for not eligible; see ineligible."
    )
    return ~gone, responded, [note] if columns else []
