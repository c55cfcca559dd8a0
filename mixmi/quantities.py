"""The recorded quantities in the user's terms: labelled, and on the columns' own scales."""

import itertools
from collections import Counter
from collections.abc import Iterable

import numpy as np

from mixmi.data.amounts import centre_and_spread
from mixmi.data.columns import shown
from mixmi.data.survey import Survey
from mixmi.sampling.chains import Draws

Axes = dict[str, tuple[str, list[str]]]
# The records of the rows' columns, and of those that are constant within a group or person.
PREFIXES = {"": False, "group_": True}


def label_axes(survey: Survey) -> Axes:
    """Return the name and the labels of the last axis of each recorded vector."""
    axes = {"kept_answers": ("item", _distinct(str(c.name) for c in survey.of_kind("categorical")))}
    for prefix, constant in PREFIXES.items():
        items, amounts = (survey.of_kind(kind, constant) for kind in ("categorical", "continuous"))
        levels = _distinct(f"{item.name}={shown(value)}" for item in items for value in item.values)
        names = _distinct(str(column.name) for column in amounts)
        pairs = _distinct(f"{a} & {b}" for a, b in itertools.combinations(names, 2))
        axes |= {
            f"{prefix}margins": (f"{prefix}level", levels),
            f"{prefix}means": (f"{prefix}column", names),
            f"{prefix}spreads": (f"{prefix}column", names),
            f"{prefix}correlations": (f"{prefix}pair", pairs),
        }
    return {name: axis for name, axis in axes.items() if axis[1]}


def on_own_scales(draws: Draws, survey: Survey) -> Draws:
    """Undo the standardisation of the means and spreads."""
    posterior = dict(draws["posterior"])
    for prefix, constant in PREFIXES.items():
        if amounts := survey.of_kind("continuous", constant):
            centre, spread = np.array([centre_and_spread(column) for column in amounts]).T
            posterior[f"{prefix}means"] = centre + spread * posterior[f"{prefix}means"]
            posterior[f"{prefix}spreads"] = spread * posterior[f"{prefix}spreads"]
    return draws | {"posterior": posterior}


def _distinct(labels: Iterable[str]) -> list[str]:
    """Number the repeats: 1 and "1" print alike, and ArviZ needs distinct labels."""
    seen, found = Counter[str](), []
    for label in labels:
        seen[label] += 1
        found.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return found
