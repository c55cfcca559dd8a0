"""Ties under a design: on the groups' missing values, and on the items of a wide panel."""

import itertools
import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mixmi.data.arguments import listed
from mixmi.data.columns.column import Column
from mixmi.data.designs.completions import allowed
from mixmi.data.designs.layout import Layout
from mixmi.data.designs.questions import Item
from mixmi.data.rules.ruleset import EMPTY, RowCodes
from mixmi.data.rules.ties import Ties
from mixmi.encoded.constants import TiedConstants
from mixmi.kernels.truncation import Possible

MOST_COMBINATIONS = 1000


def check_long_form(ties: Ties) -> None:
    """Refuse the rules that a model in long form cannot obey."""
    if ties.incomplete:
        raise ValueError(
            f"A rule names {listed(ties.incomplete)}, which has one value for each group or "
            "person and is missing for some. This model imputes it apart from the rows, and so "
            "cannot obey the rule. Fill it in, leave the rule out or, if the design has one level, "
            "name the model bmlc or bmlm."
        )


def tied_constants(
    ties: Ties, layout: Layout, columns: Sequence[Column], known: RowCodes
) -> tuple[TiedConstants, ...]:
    """Return, for each set of tied items with incomplete constant ones, what each group may get."""
    of_groups = [c.name for c in columns if c.constant and c.kind == "categorical"]
    if continuous := [name for name in ties.incomplete if name not in of_groups]:
        raise ValueError(
            f"A rule names {listed(continuous)}, which is continuous, has one value for each "
            f"{layout.noun} and is missing for some. No model can obey that. Fill it in, name it "
            "in categorical, or leave the rule out."
        )
    first = len(ties.names) - ties.codes.shape[1]
    codes = {j: known[name] for j, name in enumerate(ties.names[:first]) if name in known}
    codes |= dict(enumerate(ties.codes.T, first))
    found = []
    for tied in ties.possible:
        if not (copies := [j for j in tied[0] if ties.names[j] in ties.incomplete]):
            continue
        names = [ties.names[j] for j in copies]
        sizes = [int(ties.ranges[name].max()) + 1 for name in names]
        if math.prod(sizes) > MOST_COMBINATIONS:
            raise ValueError(
                f"The rules tie together {listed(names)}, which are missing for some "
                f"{layout.noun}s and have over {MOST_COMBINATIONS:,} combinations. Leave some out."
            )
        feasible = []
        for combination in itertools.product(*map(range, sizes)):
            given = dict(zip(copies, combination, strict=True))
            fits = allowed((tied,), codes | {j: np.full_like(codes[j], given[j]) for j in copies})
            fits &= np.all([np.isin(codes[j], (-1, given[j])) for j in copies], 0)
            feasible.append(np.bincount(layout.group, ~fits) == 0)
        if not (some := np.any(feasible, 0)).all():
            raise ValueError(
                f"For the {layout.noun} {listed(layout.labels[~some])}, no value of "
                f"{listed(names)} lets all rows obey the rules. Correct the rules, or correct or "
                "delete those answers."
            )
        ranges = tuple(tuple(ties.ranges[name].tolist()) for name in names)
        items = tuple(map(of_groups.index, names))
        found.append(TiedConstants(items, ranges, tuple(copies), np.array(feasible)))
    return tuple(found)


class PanelTies(NamedTuple):
    """What is ``possible`` for a wide panel's items and, after them, its ``conditions``."""

    possible: Possible
    conditions: NDArray[np.int16]


def panel_ties(ties: Ties, items: Sequence[Item], known: RowCodes) -> PanelTies:
    """Restate the ties on the levels that the model sees.

    The other items are not modelled: only those who respond can show that they were asked, so a
    model would take such a clue for a cause of attrition.
    """
    hidden = dict(zip(ties.names[::-1], ties.codes.T[::-1], strict=False))
    hidden |= {("clue", name): np.maximum(hidden["clue", name], EMPTY) for name in ties.flags}
    place = {item.column.name: j for j, item in enumerate(items)}
    tied = [ties.names[j] for positions, _ in ties.possible for j in positions]
    others = [name for name in tied if name not in place]
    place |= {name: j for j, name in enumerate(others, len(items))}

    def levels(name: Hashable, side: tuple[int, ...]) -> tuple[int, ...]:
        if name in others:
            return side
        level_of = items[place[name]].level_of
        inside = np.isin(ties.ranges.get(name, np.arange(len(level_of))), side)
        if len(split := np.intersect1d(level_of[inside], level_of[~inside])):
            raise ValueError(
                f"A rule tells apart the answers {items[place[name]].labels[split[0]]} to "
                f"{name!r}, which the model takes as one, because another wave lacks some of "
                "them. Change the rule, or recode those answers."
            )
        return tuple(np.unique(level_of[inside]).tolist())

    possible = []
    for positions, boxes in ties.possible:
        names = [ties.names[j] for j in positions]
        sides = tuple(tuple(map(levels, names, box)) for box in boxes)
        possible.append((tuple(place[name] for name in names), sides))
    conditions = [hidden[name] if name in hidden else known[name] for name in others]
    table = np.array(conditions, np.int16).reshape(len(others), len(ties.codes)).T
    return PanelTies(tuple(possible), table)
