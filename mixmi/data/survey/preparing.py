"""From the user's frame and arguments to a `Survey` and its codes."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixmi.data.arguments import Names, as_list, check_frame, column_names, listed, private_copy
from mixmi.data.columns.column import Column, Kind, passed_through, read_column
from mixmi.data.columns.suspects import suspects
from mixmi.data.designs.constants import declared_constants, place_column
from mixmi.data.designs.declared import Design, Refreshment, Sampling
from mixmi.data.designs.layout import Layout
from mixmi.data.designs.refreshment import read_panel
from mixmi.data.designs.sample import sampling_kinds
from mixmi.data.relations.relations import Relations
from mixmi.data.rules.declared import Rules, asked_conditions
from mixmi.data.rules.derived import read_derived
from mixmi.data.rules.ruleset import apply_rules, read_rules
from mixmi.data.rules.ties import read_ties
from mixmi.data.survey.new_values import add_new_values
from mixmi.data.survey.relating import (
    Stated,
    censored_ranges,
    holding_of,
    kinds_under,
    laid_out,
    named_by,
    related,
    with_names,
    with_where,
)
from mixmi.data.survey.survey import Codes, Survey

MissingCodes = Iterable[Any] | Mapping[Any, Any] | None


def read_survey(
    df: pd.DataFrame,
    exclude: Names = (),
    categorical: Names = (),
    continuous: Names = (),
    missing_codes: MissingCodes = None,
    design: Design | None = None,
    rules: Rules | None = None,
    where: Any = None,
    sampling: Sampling | None = None,
    *,
    structure: bool = False,
    formulas: Any = None,
    whole: Survey | None = None,
) -> tuple[Survey, Codes]:
    """Read every column. Return the survey, and the codes of the columns that are modelled.

    A constant column has a code for each group, and any other for each row. With ``structure``,
    the relations that the file shows are kept; the columns of the ``formulas`` stay modelled if
    they can. A stratum is some rows of the working frame of the ``whole``.
    """
    check_frame(df)
    if rules is not None and not isinstance(rules, Rules):
        raise TypeError(f"rules must be a mixmi.Rules, not {type(rules).__name__}.")
    given, df, wide = df, private_copy(df), isinstance(design, Refreshment)
    df.attrs = {}  # pandas would copy them at every step.
    declared, voids = (
        _declared_kinds(df, exclude, categorical, continuous),
        _missing_codes(df, missing_codes),
    )
    for name, kind in ({} if sampling is None else sampling_kinds(df, sampling)).items():
        declared[name], voids[name] = "excluded" if declared.get(name) == "excluded" else kind, []
    for name in asked_conditions(rules, with_names(df, rules)) if rules else ():
        voids[name] = voids.get(name, []) + as_list(rules.not_applicable)  # type: ignore[union-attr]
    stated = Stated(declared, voids, design, rules or Rules())
    if whole:
        survey = laid_out(df, stated, whole.relations)
    else:
        survey = related(df, stated, structure, named_by(formulas, df))
    survey = replace(survey, attrs=dict(given.attrs), sampling=sampling)
    df, relations, voids = survey.frame, survey.relations or Relations(), survey.voids

    columns, codes, notes = _read_columns(
        df, kinds_under(relations, df, declared), voids, survey.layout
    )
    survey = replace(survey, columns=tuple(columns))
    ranges = censored_ranges(survey, codes)
    # The models for refreshment samples see ranges of the observed values.
    new = [c for c in columns if not wide or c.name in ranges]
    new = add_new_values(
        df, new, codes, rules, voids, given.attrs, whole.columns if whole else (), relations, ranges
    )
    survey = survey.with_columns([*columns, *new])
    if rules or survey.relations:
        ruleset, unmodelled, more = read_rules(df, stated.rules, survey.columns, relations.moved)
        survey = replace(survey, rules=ruleset, notes=(*survey.notes, *more))
        derived = relations.formulas | dict(stated.rules.derived)
        survey = lay_rules(survey, codes, unmodelled, derived, designed=design is not None)
    columns = list(survey.columns)
    if isinstance(design, Refreshment):
        ranges = survey.ties.ranges if survey.ties else {}
        panel, placed, more = read_panel(df, design, survey.columns, codes, ranges)
        survey, notes = replace(survey, panel=panel, columns=tuple(placed)), notes + more
    notes = [*given.attrs.get("mixmi_notes", ()), *notes, *survey.notes, *suspects(columns, df)]
    survey = replace(
        survey, holding=holding_of(survey, codes), notes=(*notes, *_empty_rows(survey))
    )
    return with_where(survey, given, where), codes


def _read_columns(
    df: pd.DataFrame,
    declared: dict[Hashable, Kind],
    voids: dict[Hashable, Any],
    layout: Layout | None,
) -> tuple[list[Column], Codes, list[str]]:
    columns, codes, notes = [], {}, list(layout.notes if layout else ())
    constant = declared_constants(df, layout) if layout else {}
    given = len(df) - layout.num_added if layout else len(df)
    passed = [name for name, kind in declared.items() if kind in ("excluded", "design", "derived")]
    if len(empty := [n for n in df.columns[df.isna().all().to_numpy()] if n not in passed]) > 1:
        raise ValueError(
            f"The columns {listed(empty)} have no observed value, so nothing can be learned about "
            f"them. Leave them out with exclude={empty}."
        )
    for name, series in df.items():
        if name in passed:
            own = voids.get(name, ()) if declared[name] == "derived" else ()
            columns.append(passed_through(name, series, declared[name], own))
            continue
        column, column_codes = read_column(
            name, series.iloc[:given], declared.get(name), voids.get(name, ())
        )
        if column.modelled and layout:
            column_codes = np.pad(column_codes, (0, len(df) - given), constant_values=-1)
            column, column_codes, note = place_column(
                column, column_codes, layout, constant.get(name)
            )
            notes += [note] if note else []
        if column.modelled:
            codes[name] = column_codes.astype(column.code_type)
        columns.append(column)
    if not codes:
        raise ValueError(
            f"df has no column left to model: {listed(df.columns)} are excluded or identifiers."
        )
    if layout and all(column.constant for column in columns if column.modelled):
        raise ValueError(
            f"No column differs within a {layout.noun}. Keep one row for each {layout.noun} and "
            "leave the design out, or name columns in varying."
        )
    return columns, codes, notes


def lay_rules(
    survey: Survey,
    codes: Codes,
    unmodelled: Codes,
    formulas: Mapping[Any, str],
    designed: bool = False,
) -> Survey:
    """Lay the rules and the formulas over the rows, and add what they settle to ``codes``."""
    rules, df, before = (
        survey.rules,
        survey.frame,
        {name: column_codes.copy() for name, column_codes in codes.items()},
    )
    assert rules is not None
    relations = survey.relations or Relations()
    given = survey.columns, codes, survey.voids, relations.kept, relations.formulas
    derived, notes = read_derived(df, formulas, *given)
    settled = [name for name in codes if (codes[name] != before[name]).any()]
    known = dict(unmodelled)
    ruled = [c for c in survey.columns if c.modelled and c.name in (*rules.values, *settled)]
    places = {c.name: survey.positions(c) for c in ruled}
    while True:  # What one member's answer settles holds for the whole group.
        known |= {name: codes[name][at] for name, at in places.items()}
        columns, clues = apply_rules(rules, df, survey.columns, known)
        for name, at in places.items():
            rows = np.flatnonzero(known[name] >= 0)
            codes[name][at[rows]] = known[name][rows]
        if all(np.array_equal(known[name], codes[name][at]) for name, at in places.items()):
            break
    sparing = designed or bool(survey.layout or survey.panel) or survey.source is not None
    ties = read_ties(rules, df, columns, known, clues, sparing, survey.ties, _silent(survey))
    changes = {"columns": tuple(columns), "notes": (*survey.notes, *notes)}
    return replace(survey, ties=ties, known=known, derived=derived, **changes)  # type: ignore[arg-type]


def _silent(survey: Survey) -> Any:
    """Return which rows of a design have no answer of their own."""
    if not survey.layout:
        return False
    of_rows = (c for c in survey.columns if c.modelled and not c.constant)
    return np.all([survey.codes_of(column) < 0 for column in of_rows], 0)


def _empty_rows(survey: Survey) -> Iterator[str]:
    layout, answered = survey.layout, np.zeros(len(survey.frame), bool)
    for column in (column for column in survey.columns if column.modelled):
        answered |= survey.codes_of(column) >= 0
    if empty := int((~answered & (layout.eligible if layout else True)).sum()):
        rows = "1 row has" if empty == 1 else f"{empty:,} rows have"
        source = (
            f"what is known of the {layout.noun}" if layout else "the population's distribution"
        )
        yield f"{rows} no answers at all, imputed from {source}."


def _declared_kinds(
    df: pd.DataFrame, exclude: Names, categorical: Names, continuous: Names
) -> dict[Hashable, Kind]:
    arguments: dict[Kind, tuple[str, Names]] = {
        "excluded": ("exclude", exclude),
        "categorical": ("categorical", categorical),
        "continuous": ("continuous", continuous),
    }
    declared: dict[Hashable, Kind] = {}
    for kind, (argument, names) in arguments.items():
        for name in column_names(df, names, argument):
            if declared.setdefault(name, kind) != kind:
                other = arguments[declared[name]][0]
                raise ValueError(f"Column {name!r} is named in both {other} and {argument}.")
    return declared


def _missing_codes(df: pd.DataFrame, missing_codes: MissingCodes) -> dict[Hashable, list[Any]]:
    if missing_codes is None:
        return {}
    if not isinstance(missing_codes, Mapping):
        return dict.fromkeys(df.columns, as_list(missing_codes))
    names = column_names(df, list(missing_codes), "missing_codes")
    return {name: as_list(missing_codes[name]) for name in names}
