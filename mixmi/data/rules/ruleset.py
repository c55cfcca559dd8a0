"""Rules laid over the rows of a frame: what they settle, what they exempt, and who breaks them."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import as_list, listed
from mixmi.data.columns.column import Column, factorize
from mixmi.data.rules.boxes import Box, outside, within
from mixmi.data.rules.conditions import Meanings
from mixmi.data.rules.declared import Rules, asked_conditions, impossible_conditions
from mixmi.data.rules.expressions import Comparison, comparisons

RowCodes = dict[Hashable, NDArray[Any]]
EMPTY, ANSWERED, MARKED = range(3)


@dataclass(frozen=True, eq=False)
class Ruleset:
    """The rules as boxes over the ``values`` of the columns that their ``comparisons`` name."""

    asked: dict[Hashable, list[Box]]
    impossible: dict[str, list[Box]]
    not_applicable: list[Any]
    values: dict[Hashable, pd.Index]
    comparisons: tuple[Comparison, ...]


def read_rules(
    df: pd.DataFrame, rules: Rules, columns: Sequence[Column], moved: Collection[str] = ()
) -> tuple[Ruleset, RowCodes, list[str]]:
    """Return the rules but the ``moved``, the codes of unmodelled columns they name, and notes."""
    asked, impossible = asked_conditions(rules, df), impossible_conditions(rules, df, moved)
    by_name, values, codes = {column.name: column for column in columns}, {}, {}
    used = tuple(
        c for condition in [*asked.values(), *impossible.values()] for c in comparisons(condition)
    )
    for name in dict.fromkeys([*asked, *(comparison.column for comparison in used)]):
        values[name] = (column := by_name[name]).values
        if not column.modelled:
            # Nobody was asked a column that is wholly missing, so it takes part in no rule.
            if name in asked or column.kind == "derived" or 0 < len(column.gaps) < len(df):
                raise ValueError(
                    f"A rule needs the column {name!r} to be modelled, but it is {column.kind}."
                )
            codes[name], values[name] = factorize(name, df[name], ())
    meanings = Meanings(df, values, asked)
    ruleset = Ruleset(
        {name: meanings.asked(name) for name in asked},
        {text: meanings.boxes(condition) for text, condition in impossible.items()},
        as_list(rules.not_applicable),
        values,
        used,
    )
    note = f"The rules name {listed(meanings.unknown)}, which nobody answered. Check the spelling."
    return ruleset, codes, [note] if meanings.unknown else []


class Clue(NamedTuple):
    """What the follow-ups of one condition show in the rows whose filters do not tell.

    ``states`` are `EMPTY`, `ANSWERED` or `MARKED` there, and -1 elsewhere. They are ``needed`` if
    a filter that they restrict is still open.
    """

    states: NDArray[np.int8]
    needed: bool


def apply_rules(
    rules: Ruleset, df: pd.DataFrame, columns: Sequence[Column], codes: RowCodes
) -> tuple[list[Column], dict[Hashable, Clue]]:
    """Fill into ``codes`` the filters that a follow-up settles, and refuse rows that break a rule.

    Return the columns without the missing cells that are not applicable. Also return each
    condition's clue, under the name of its first follow-up.
    """
    evidence, clues, first = {}, dict[Hashable, Clue](), dict[str, Hashable]()
    for name in rules.asked:
        marked = df[name].isin(rules.not_applicable).to_numpy()
        evidence[name] = np.select([codes[name] >= 0, marked], [1, 0], -1).astype(np.int8)
    sides = {name: (outside(boxes), boxes) for name, boxes in rules.asked.items()}
    unclear = {
        name: within(no, codes, True) & within(yes, codes, True)
        for name, (no, yes) in sides.items()
    }
    for name, was_asked in evidence.items():
        for side, boxes in enumerate(sides[name]):
            _settle(boxes, was_asked == side, codes)
    placed = {column.name: column for column in columns}
    for name, was_asked in evidence.items():
        may_skip, may_ask = (np.broadcast_to(within(b, codes, True), len(df)) for b in sides[name])
        _refuse(
            df,
            (was_asked == 1) & ~may_ask,
            f"answer {name!r}, which by asked_if they were not asked",
        )
        _refuse(
            df, (was_asked == 0) & ~may_skip, f"have {name!r} not applicable, although it was asked"
        )
        states = np.select(
            [~unclear[name], was_asked == 1, was_asked == 0], [-1, ANSWERED, MARKED], EMPTY
        )
        needed = bool(((was_asked >= 0) & may_ask & may_skip).any())
        key = first.setdefault(
            str([{c: m.tolist() for c, m in b.items()} for b in sides[name][1]]), name
        )
        other = clues.get(key, Clue(states, False))
        clues[key] = Clue(np.maximum(states, other.states).astype(np.int8), needed or other.needed)
        gaps = placed[name].gaps
        placed[name] = replace(placed[name], gaps=gaps[(may_ask & (was_asked != 0))[gaps]])
        if placed[name].blank < 0:
            blank = np.r_[np.flatnonzero(was_asked == 0), np.flatnonzero(df[name].isna()), -1][0]
            placed[name] = replace(placed[name], blank=int(blank))
    for text, boxes in rules.impossible.items():
        _refuse(df, within(boxes, codes, False), f"have the impossible combination {text}")
    return list(placed.values()), clues


def _settle(boxes: list[Box], rows: NDArray[np.bool_], codes: RowCodes) -> None:
    """In these rows, fill each missing cell for which the boxes allow only one value."""
    for name in boxes[0] if boxes else ():
        if all(name in box for box in boxes):
            allowed = np.flatnonzero(np.any([box[name] for box in boxes], 0))
            if len(allowed) == 1:
                codes[name] = np.where(rows & (codes[name] < 0), int(allowed[0]), codes[name])


def _refuse(df: pd.DataFrame, broken: Any, how: str) -> None:
    if np.any(broken):
        rows = df.index[np.broadcast_to(broken, len(df))]
        raise ValueError(
            f"The rows {listed(rows, 20)} {how}. Correct the rule, or correct or delete those "
            "answers."
        )


def skip_unasked(
    asked_if: Mapping[Hashable, list[Box]],
    columns: Sequence[Column],
    known: Mapping[Hashable, Any],
    cells: RowCodes,
) -> RowCodes:
    """Return imputed cells as the ``known`` codes settle them, and -1 where nobody was asked."""
    codes, cells = dict(known), dict(cells)
    for column in (column for column in columns if column.name in known and column.name in cells):
        filled = codes[column.name] = known[column.name].copy()
        filled[column.gaps] = np.where(
            filled[column.gaps] < 0, cells[column.name], filled[column.gaps]
        )
        cells[column.name] = filled[column.gaps].astype(column.code_type)
    for column in (c for c in columns if c.name in asked_if and c.name in cells):
        asked = np.broadcast_to(
            within(asked_if[column.name], codes, False), len(codes[column.name])
        )
        cells[column.name] = np.where(asked[column.gaps], cells[column.name], -1)
    return cells
