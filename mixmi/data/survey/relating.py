"""The relations' part in reading a frame: which columns they take, and what they add."""

import re
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixmi.data.arguments import as_list
from mixmi.data.columns.column import MAX_NUMERIC_LEVELS, Kind
from mixmi.data.columns.where import left_missing
from mixmi.data.designs.cohorts import status_columns
from mixmi.data.designs.declared import Design, Refreshment
from mixmi.data.designs.placing import read_layout
from mixmi.data.relations.cells import Cells
from mixmi.data.relations.columns import Table
from mixmi.data.relations.holding import Holding, hold
from mixmi.data.relations.planning import plan
from mixmi.data.relations.recoding import find_recodings, recoded
from mixmi.data.relations.relations import Relations
from mixmi.data.relations.working import settled
from mixmi.data.rules.declared import Rules, asked_conditions, impossible_conditions
from mixmi.data.rules.derived import with_derived
from mixmi.data.rules.expressions import (
    ORDERINGS,
    Combination,
    Condition,
    Expression,
    Sum,
    named_in,
)
from mixmi.data.survey.new_values import reserved_values
from mixmi.data.survey.survey import Codes, Survey


class Stated(NamedTuple):
    """What the user said of a frame. Reading it adds to the ``declared`` kinds."""

    declared: dict[Hashable, Kind]
    voids: dict[Hashable, list[Any]]
    design: Design | None
    rules: Rules


def laid_out(df: pd.DataFrame, stated: Stated, relations: Relations | None) -> Survey:
    """Return a survey with no columns yet, whose frame has the derived ones and a design's rows."""
    (declared, voids, design, rules), layout = stated, None
    df = with_derived(df, rules.derived, voids)
    declared |= dict.fromkeys(rules.derived, "derived")
    if isinstance(design, Refreshment):
        declared |= dict.fromkeys([design.entry, *status_columns(df, design).values()], "design")
    elif design is not None:
        layout = read_layout(df, design)
        df = layout.extend(df)
        declared |= dict.fromkeys(layout.roles, "design")
    return Survey(df, (), (), layout, voids=voids, relations=relations)


def related(
    df: pd.DataFrame, stated: Stated, structure: bool, pinned: Collection[Hashable]
) -> Survey:
    """Do as `laid_out` does, with the working frame of the relations that there are."""
    declared, voids, design, rules = stated
    kinds, numbers = declared | _design_columns(design), _needed_as_numbers(df, rules)
    base, notes = find_recodings(df, kinds, voids, numbers)
    voids |= {name: [] for name in base.clocks}
    survey = replace(laid_out(recoded(df, base), stated, None), notes=tuple(notes))
    table = Table(survey.frame, voids, declared, survey.layout, dict(base.per_day), pinned)
    # A wide panel's columns belong to waves, and each of them shows who responded.
    may_add = df.columns.nlevels == 1 and not isinstance(design, Refreshment)
    relations = plan(base, table, rules, structure and may_add, may_add)
    if not (relations.clocks or relations.clauses or relations.copies or relations.formulas):
        return survey
    frame = settled(relations, table, table, rules.asked_if)
    order = tuple(name for name in frame if name not in relations.added) if relations.added else ()
    given = originals(survey.layout.extend(df) if survey.layout else df, frame, relations)
    return replace(survey, frame=frame, relations=relations, given=given, order=order)


def with_where(survey: Survey, df: pd.DataFrame, where: Any) -> Survey:
    """Return the survey with the cells that are not to be imputed."""
    if where is None or not (relations := survey.relations):
        return replace(survey, left=left_missing(df, where, survey.columns))
    rows, size = np.arange(len(survey.frame)), len(survey.frame)
    filled = (
        c for c in survey.columns if c.name in df and (c.modelled or c.name in relations.computed)
    )
    left = left_missing(df, where, [replace(c, kind="continuous", gaps=rows) for c in filled])
    by_gap = {c.name: left[c.name][c.gaps] for c in survey.columns if c.name in left}
    unwanted = {
        c.name: left[c.name] & (np.bincount(survey.missing(c), minlength=size) > 0)
        for c in survey.columns
        if c.name in left
    }
    return replace(
        survey, left={n: mask for n, mask in by_gap.items() if mask.any()}, unwanted=unwanted
    )


def with_names(df: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    """Return an empty frame with the names that the rules may use."""
    added = (
        [name for name in rules.derived if name not in df]
        if isinstance(rules.derived, Mapping)
        else []
    )
    return df.iloc[:0].reindex(columns=[*df.columns, *added]) if added else df


def _design_columns(design: Design | None) -> dict[Hashable, Kind]:
    """Return the columns that state a design, before it is checked."""
    given = (getattr(design, role, None) for role in ("group", "unit", "time", "eligible", "entry"))
    return {
        name: "design"
        for role in given
        for name in [role, *as_list(role)]
        if isinstance(name, Hashable)
    }


def _needed_as_numbers(df: pd.DataFrame, rules: Rules) -> set[Hashable]:
    """Return the columns that the rules order, add up, or compute."""
    derived = rules.derived if isinstance(rules.derived, Mapping) else {}
    names = with_names(df, rules)
    conditions = (
        *asked_conditions(rules, names).values(),
        *impossible_conditions(rules, names).values(),
    )
    formulas = (Expression(text, names) for text in derived.values() if isinstance(text, str))
    inputs = (name for formula in formulas for name in formula.linear() or ())
    return {*derived, *inputs, *(name for condition in conditions for name in _ordered(condition))}


def _ordered(condition: Condition) -> Iterator[Hashable]:
    if isinstance(condition, Combination):
        yield from (name for part in condition.parts for name in _ordered(part))
    elif isinstance(condition, Sum) or condition.relation in ORDERINGS:
        yield from named_in(condition)


def named_by(formulas: Any, df: pd.DataFrame) -> set[Hashable]:
    """Return the columns whose names are in the formulas, before those are read."""
    text = " ".join(map(str, as_list(formulas or ())))
    return {n for n in df if text and re.search(rf"(?<!\w){re.escape(str(n))}(?!\w)", text)}


def kinds_under(
    relations: Relations, df: pd.DataFrame, declared: Mapping[Hashable, Kind]
) -> dict[Hashable, Kind]:
    """Return how the working frame's columns are read. Days and differences identify nobody."""
    many = (
        n
        for n in (*relations.clocks, *relations.differences)
        if df[n].nunique() > MAX_NUMERIC_LEVELS
    )
    kinds: dict[Hashable, Kind] = dict.fromkeys([*many, *relations.ranged], "continuous")
    kinds.update(dict.fromkeys(relations.sets, "categorical"))
    return kinds | dict(declared) | relations.kinds


def originals(given: pd.DataFrame, working: pd.DataFrame, relations: Relations) -> pd.DataFrame:
    """Return the user's columns that the working frame changes."""
    recoded = {*relations.clocks, *relations.ranged}
    related = {name for total in relations.equalities for name, _ in total.terms}
    related |= {name for copy in relations.copies for name in (copy.name, copy.source)}
    return given[
        [n for n in given if n in recoded or (n in related and not given[n].equals(working[n]))]
    ]


def cells_of(survey: Survey, codes: Codes) -> Cells:
    """Return the survey's clauses over its rows."""
    assert survey.relations
    given = survey.frame, survey.columns, codes, survey.voids, survey.layout
    return Cells(*given, survey.relations)


def censored_ranges(survey: Survey, codes: Codes) -> dict[Hashable, Any]:
    """Return the ranges of each censored column's missing values."""
    if not (survey.relations and survey.relations.censored):
        return {}
    cells = cells_of(survey, codes)
    return {name: cells.ranges(name) for name in survey.relations.censored if name in cells.columns}


def holding_of(survey: Survey, codes: Codes) -> Holding | None:
    """Return the cells that the relations tie, or refuse the rows that break them."""
    if not (survey.relations and survey.rules):
        return None
    ties, names = survey.ties, [column.name for column in survey.columns]
    ruled = {ties.names[j] for items, _ in ties.possible for j in items} if ties else set()
    reserved = {name: reserved_values(name, survey.voids, survey.attrs) for name in names}
    compared = {comparison.column for comparison in survey.rules.comparisons}
    return hold(cells_of(survey, codes), reserved, compared, ruled)
