"""Other rows than the fitted ones, read with the fitted columns."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import check_frame, listed
from mixmi.data.columns.column import Column, factorize, holds_numbers, passed_through
from mixmi.data.designs.constants import by_group
from mixmi.data.designs.layout import Layout, with_empty_rows
from mixmi.data.designs.new_rows import cohorts_of, joint_cohorts, joint_layout, layout_of
from mixmi.data.relations.columns import Table
from mixmi.data.relations.recoding import recoded
from mixmi.data.relations.relations import Relations
from mixmi.data.relations.working import settled
from mixmi.data.rules.boxes import kinds_of
from mixmi.data.rules.conditions import satisfying
from mixmi.data.rules.derived import with_derived
from mixmi.data.survey.preparing import lay_rules
from mixmi.data.survey.relating import holding_of, originals
from mixmi.data.survey.survey import Codes, Survey


def read_new_rows(fitted: Survey, df: pd.DataFrame) -> tuple[Survey, Codes]:
    """Match the new rows' answers to the fitted values, by label."""
    check_frame(df)
    if (fitted.layout or fitted.panel) and fitted.source is not None:
        raise ValueError("These are new rows themselves. Call impute on the fitted run.")
    ruled = fitted.rules.values if fitted.rules else {}
    relations = fitted.relations or Relations()
    formulas = {derived.name: derived.formula for derived in fitted.derived}
    declared = {name: text for name, text in formulas.items() if name not in relations.formulas}
    needed = {*ruled, *relations.computed, *(name for c in relations.clauses for name in c.names)}
    needed = {c.name for c in fitted.columns if c.modelled} | needed - {*declared}
    if absent := [c.name for c in fitted.columns if c.name in needed - {*relations.added, *df}]:
        raise ValueError(f"df lacks the columns {listed(absent)}. Add them, if need be empty.")
    given = df.copy()
    given.attrs = {}
    frame = with_derived(recoded(given, relations), declared, fitted.voids)
    frame, layout, notes = _under_layout(fitted, frame)
    if fitted.relations:
        frame = _settled(fitted, frame, layout)
        given = originals(with_empty_rows(given, len(frame) - len(given)), frame, relations)
    # The model takes the columns in the fitted order; the user gets them back in theirs.
    order = [c.name for c in fitted.columns if c.name in frame]
    frame = frame[order + [name for name in frame if name not in order]].copy()
    by_name, columns, codes, unmodelled = {c.name: c for c in fitted.columns}, [], {}, {}
    for name, series in list(frame.items()):
        column = by_name.get(name)
        if column and column.modelled:
            codes[name] = _codes(fitted, column, series).astype(column.code_type)
            columns.append(replace(column, gaps=np.flatnonzero(codes[name] < 0)))
            frame[name] = _as_fitted(series, fitted.frame[name].dtype)
            continue
        kind = column.kind if column else "excluded"
        columns.append(
            passed_through(
                name, series, kind, fitted.voids.get(name, ()) if kind == "derived" else ()
            )
        )
        if name in ruled:
            unmodelled[name] = _codes(fitted, replace(columns[-1], values=ruled[name]), series)
    source = fitted.frame if fitted.source is None else fitted.source
    fresh: Any = {"columns": tuple(columns), "notes": notes, "left": {}, "attrs": dict(df.attrs)}
    fresh |= {"given": given if fitted.relations else None, "holding": None, "unwanted": {}}
    survey = replace(fitted, frame=frame, source=source, layout=layout, **fresh)
    survey = _placed(fitted, survey, codes)
    if fitted.rules:
        blanks = {column.name: column.blank for column in columns}
        survey = lay_rules(survey, codes, unmodelled, formulas)
        survey = survey.with_columns(replace(c, blank=blanks[c.name]) for c in survey.columns)
        if not (survey.layout or survey.panel):  # There the fitted rows may tell more.
            check_rules_fit(fitted, survey)
            survey = replace(survey, holding=holding_of(survey, codes))
    return replace(survey, order=(*df.columns, *(n for n in declared if n not in df))), codes


def _settled(fitted: Survey, frame: pd.DataFrame, layout: Layout | None) -> pd.DataFrame:
    """Return the new rows' working frame. A settled value must be of the fitted rows' kind."""
    assert fitted.relations
    kinds, per_day = {c.name: c.kind for c in fitted.columns}, fitted.relations.per_day
    source, frame = fitted.frame if fitted.source is None else fitted.source, frame.copy(deep=False)
    for name in (name for name in frame if name in source and frame[name].isna().all()):
        frame[name] = _as_fitted(frame[name], source[name].dtype)
    fixed = [*(fitted.rules.asked if fitted.rules else ())]
    unsigned = fitted.relations.unsigned
    table, like = (
        Table(x, fitted.voids, kinds, layout, per_day, (), unsigned) for x in (frame, source)
    )
    return settled(fitted.relations, table, like, fixed)


def _under_layout(
    fitted: Survey, frame: pd.DataFrame
) -> tuple[pd.DataFrame, Layout | None, tuple[str, ...]]:
    """Return the new rows with any added rows and carried labels, their layout, and notes."""
    if fitted.layout is None:
        return frame, None, ()
    (joint, labels), size = joint_layout(fitted.layout, fitted.frame, frame), len(fitted.frame)
    layout, dtypes = layout_of(joint, np.arange(size, len(joint.group))), dict(frame.dtypes.items())
    if layout.num_added:
        if outside := [name for name in layout.roles if name not in frame]:
            raise ValueError(f"add_rows needs {listed(outside)} as columns. Call df.reset_index().")
        frame = with_empty_rows(frame, layout.num_added)
    for name in (n for n in (labels if layout.num_added else joint.carried) if n in frame):
        frame[name] = _as_fitted(labels[name].iloc[size:], dtypes[name]).array
    notes = [
        f"New rows of a fitted {noun}, whose fitted rows inform them: "
        f"{np.isin(group[size:], group[:size]).sum():,} of {len(frame):,}."
        for (_, group, _), noun in zip(joint.levels, joint.nouns, strict=True)
    ]
    return frame, layout, (*notes, *joint.notes)


def _placed(fitted: Survey, new: Survey, codes: Codes) -> Survey:
    """Leave only the eligible cells to impute, and give constant columns their codes by group."""
    eligible, layout = dict[Hashable, NDArray[np.bool_]](), new.layout
    if fitted.panel:
        modelled = (column for column in fitted.columns if column.modelled)
        seen = {c.name: np.r_[fitted.codes_of(c), codes[c.name]] >= 0 for c in modelled}
        cohorts = joint_cohorts(fitted.panel.cohorts, fitted.frame, new.frame, seen)
        cohorts = cohorts_of(cohorts, slice(len(fitted.frame), None))
        new = replace(new, panel=replace(fitted.panel, cohorts=cohorts))
        eligible = {
            n: cohorts.eligible[:, wave] for n, wave in cohorts.wave_of.items() if n in codes
        }
    elif layout:
        eligible = dict.fromkeys(codes, layout.eligible)
        for column in (column for column in new.columns if column.constant):
            level = layout.levels[column.level]
            codes[column.name], differing = by_group(codes[column.name], level)
            if len(differing):
                raise ValueError(
                    f"{column.name!r} had one value for each {layout.nouns[column.level]}, but it "
                    f"differs within {listed(level.labels[differing])}. Correct it there, or "
                    "impute all rows together."
                )
    return new.with_columns(
        replace(c, gaps=c.gaps[eligible[c.name][c.gaps]]) if c.name in eligible else c
        for c in new.columns
    )


def check_rules_fit(fitted: Survey, new: Survey) -> None:
    """Refuse new rows for which the rules need other items than the fitted model has."""
    if fitted.ties is None and new.ties is None:
        return
    if fitted.ties and new.ties and fitted.ties.possible == new.ties.possible:
        continuous = () if new.panel else (c.name for c in new.of_kind("continuous"))
        unsplit = [n for n in continuous if n in new.ties.ranges and n not in new.ties.split]
        if not any((new.known[name] < 0).any() for name in unsplit):
            return
    raise ValueError(
        "The new rows have missing values under a rule where the fitted rows had none, so the "
        "fitted model cannot obey it there. Impute all rows together."
    )


def _as_fitted(series: pd.Series, dtype: Any) -> pd.Series:
    """Give a column the fitted dtype, unless that would change a value."""
    if isinstance(dtype, pd.CategoricalDtype) and not series.dropna().isin(dtype.categories).all():
        return series.astype(object)
    try:
        cast = series.astype(object).astype(dtype)
    except (TypeError, ValueError):
        return series
    same = cast.isna().equals(series.isna()) and cast.dropna().tolist() == series.dropna().tolist()
    return cast if same else series


def _codes(fitted: Survey, column: Column, series: pd.Series) -> NDArray[np.intp]:
    codes, values = factorize(column.name, series, fitted.voids.get(column.name, ()))
    places = column.values.get_indexer(values)
    if column.kind == "continuous" and holds_numbers(values):
        # A plain model knows only the observed values.
        places = nearest_codes(fitted, column.observed(), values)
        places = np.append(np.flatnonzero(column.donors >= 0), -1)[places]
    if (places < 0).any():
        raise ValueError(
            f"Column {column.name!r} holds {listed(values[places < 0])}, which the fitted rows did "
            f"not; they had {listed(column.observed().values)}. Recode it, or impute all rows "
            "together."
        )
    return np.append(places, -1)[codes]


def nearest_codes(fitted: Survey, column: Column, values: pd.Index) -> NDArray[np.intp]:
    """Return the nearest fitted value that every rule treats alike, or -1."""
    both, size = column.values.append(values), len(column.values)
    rules = [
        c for c in (fitted.rules.comparisons if fitted.rules else ()) if c.column == column.name
    ]
    numbers = both.to_numpy(float)
    kinds = kinds_of([np.isfinite(numbers), *(satisfying(c, both, None) for c in rules)])
    places = np.full(len(values), -1)
    for kind in np.unique(kinds[:size]):
        candidates, rows = np.flatnonzero(kinds[:size] == kind), kinds[size:] == kind
        middles = (numbers[candidates][1:] + numbers[candidates][:-1]) / 2
        places[rows] = candidates[np.searchsorted(middles, numbers[size:][rows])]
    return places
