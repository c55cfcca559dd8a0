"""The recorded quantities in the user's terms: labelled, and on the columns' original scales."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from mixmi.data.columns.column import shown
from mixmi.data.columns.scores import centre_and_spread
from mixmi.data.designs.refreshment import Panel
from mixmi.data.survey.survey import Survey
from mixmi.distributions.terms import Term
from mixmi.inference.runtime.diagnostics import WATCHED, Unwatched
from mixmi.inference.runtime.runner import Draws

Axes = dict[str, tuple[str, list[str]]]
# The records of the rows' columns, and of those that are constant within a group or person.
PREFIXES = {"": False, "group_": True}


def label_axes(survey: Survey, terms: Sequence[Term] = ()) -> Axes:
    """Return the name and the labels of the last axis of each recorded vector."""
    if survey.panel:
        return _panel_axes(survey.panel, terms)
    names = [str(column.name) for column in survey.of_kind("categorical")]
    hidden = survey.ties.codes.shape[1] if survey.ties and survey.long else 0
    axes = {"kept_answers": ("item", _distinct(names + ["hidden item"] * hidden))}
    for prefix, constant in PREFIXES.items():
        items, continuous = (
            survey.of_kind(kind, constant) for kind in ("categorical", "continuous")
        )
        levels = [f"{item.name}={shown(value)}" for item in items for value in item.values]
        levels = _distinct(levels + (survey.ties.labels if survey.ties and not constant else []))
        names = _distinct(str(column.name) for column in continuous)
        pairs = _distinct(f"{a} & {b}" for a, b in itertools.combinations(names, 2))
        axes |= {
            f"{prefix}margins": (f"{prefix}level", levels),
            f"{prefix}means": (f"{prefix}column", names),
            f"{prefix}spreads": (f"{prefix}column", names),
            f"{prefix}correlations": (f"{prefix}pair", pairs),
        }
    return {name: axis for name, axis in axes.items() if axis[1]}


def _panel_axes(panel: Panel, terms: Sequence[Term]) -> Axes:
    levels = [f"{item.column.name}={label}" for item in panel.items for label in item.labels]
    responses = [
        f"{how}_{shown(w)}" for w in panel.cohorts.labels[1:] for how in ("left", "stayed")
    ]
    continuous = [
        f"z({item.column.name})" for item in panel.items if item.column.kind == "continuous"
    ]
    names = levels + responses + continuous
    labels = [
        f"{names[term.target]} ~ {':'.join(names[f] for f in term.factors) or 'Intercept'}"
        for term in terms
    ]
    return {"margins": ("level", _distinct(levels)), "coefficients": ("term", _distinct(labels))}


def follow_ups(survey: Survey) -> Unwatched:
    """Find the margins of follow-up questions, which include what the unasked would have said."""
    names, axes = (
        [str(name) for name in survey.rules.asked] if survey.rules else [],
        label_axes(survey),
    )
    starts = tuple(f"{name}=" for name in names)
    return tuple(
        (quantity, position)
        for quantity in WATCHED
        for position, label in enumerate(axes.get(quantity, ("", []))[1])
        if label in names or label.startswith(starts)
    )


def on_original_scales(draws: Draws, survey: Survey) -> Draws:
    """Undo the standardisation of the means and spreads."""
    posterior = dict(draws["posterior"])
    for prefix, constant in PREFIXES.items():
        if f"{prefix}means" in posterior:
            continuous = survey.of_kind("continuous", constant)
            centre, spread = np.array([centre_and_spread(column) for column in continuous]).T
            posterior[f"{prefix}means"] = centre + spread * posterior[f"{prefix}means"]
            posterior[f"{prefix}spreads"] = spread * posterior[f"{prefix}spreads"]
    return draws | {"posterior": posterior}


def _distinct(labels: Iterable[str]) -> list[str]:
    """Number the repeats: 1 and "1" print alike, and ArviZ needs distinct labels."""
    seen, distinct = Counter[str](), []
    for label in labels:
        seen[label] += 1
        distinct.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return distinct
