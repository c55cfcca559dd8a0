"""New rows together with the fitted rows that a model needs beside them.

Given the parameters, what is known of a group or person is in its rows. So the fitted rows of the
groups that recur are imputed again, above the new ones, and only the new rows' cells are kept.
"""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import listed
from mixmi.data.columns.column import Column
from mixmi.data.designs.constants import by_group
from mixmi.data.designs.layout import Layout, Level, Rows
from mixmi.data.designs.new_rows import joint_layout, layout_of, rows_of_recurring_groups
from mixmi.data.designs.refreshment import Panel
from mixmi.data.rules.boxes import within
from mixmi.data.rules.ruleset import skip_unasked
from mixmi.data.survey.new_rows import check_rules_fit
from mixmi.data.survey.new_values import numbers_key
from mixmi.data.survey.preparing import lay_rules
from mixmi.data.survey.relating import holding_of
from mixmi.data.survey.survey import Codes, Survey


def with_fitted_rows(
    fitted: Survey, fitted_codes: Codes, imputed: Iterable[Codes], new: Survey, new_codes: Codes
) -> Iterator[tuple[Survey, Codes]]:
    """Yield both kinds of rows as one survey, once for each of the fitted imputations.

    A fitted group's constant columns count as observed, at that imputation's values.
    """
    size, joint, layout, panel = len(fitted.frame), None, None, None
    if fitted.layout:
        joint = joint_layout(fitted.layout, fitted.frame, new.frame)[0]
        rows = rows_of_recurring_groups(joint, size)
        kept = np.r_[rows, size : len(joint.group)]
        layout = layout_of(joint, kept)
    else:
        assert fitted.panel
        assert new.panel
        rows = _examples(fitted.panel, fitted_codes)
        by_row: Any = {
            name: np.concatenate([getattr(fitted.panel.cohorts, name)[rows], array])
            for name, array in vars(new.panel.cohorts).items()
            if isinstance(array, np.ndarray)
        }
        panel = replace(new.panel, cohorts=replace(new.panel.cohorts, **by_row))

    def both(column: Column, cells: Codes | None = None) -> NDArray[Any]:
        old = fitted_codes[column.name][fitted.positions(column)]
        ours = new_codes[column.name][new.positions(column)]
        if not (joint and column.constant):
            return np.r_[old[rows], ours]
        level = joint.levels[column.level]
        shared = _agreed(column, np.r_[old, ours], level)
        if cells and column.name in cells:
            gaps = next(c.gaps for c in fitted.columns if c.name == column.name)
            drawn = np.full(len(level.group), -1, shared.dtype)
            drawn[gaps] = cells[column.name]
            shared = np.where(shared < 0, by_group(drawn, level)[0], shared)
        return shared[level.group[kept]]

    modelled = [column for column in new.columns if column.modelled]
    observed = {column.name: both(column) for column in modelled}
    unmodelled = {
        name: np.r_[fitted.known[name][rows], codes]
        for name, codes in new.known.items()
        if name not in new_codes
    }
    above = fitted.frame.iloc[rows].reindex(columns=new.frame.columns)
    frame = _one_frame(above, new.frame)
    survey = replace(
        new, frame=frame, layout=layout, panel=panel, derived=(), ties=fitted.ties, given=None
    )
    last: tuple[Codes, tuple[Survey, Codes]] | None = None
    for cells in imputed:
        given = observed | {c.name: both(c, cells) for c in modelled if c.constant}
        given = _allowed(survey, given, observed, unmodelled)
        if last is None or not all(np.array_equal(given[n], last[0][n]) for n in given):
            last = given, read_again(survey, given, unmodelled)
            check_rules_fit(fitted, last[1][0])
            _check_covariates(fitted, fitted_codes, *last[1])
        yield last[1]


def _one_frame(above: pd.DataFrame, below: pd.DataFrame) -> pd.DataFrame:
    differing = {name: object for name in below if above[name].dtype != below[name].dtype}
    return pd.concat([above.astype(differing), below.astype(differing)])


def _examples(panel: Panel, codes: Codes) -> Rows:
    """Return a row that lacks each item and one that entered with it: those decide the terms."""
    rows = []
    for item in panel.items:
        seen = codes[item.column.name] >= 0
        rows += [np.argmin(seen), np.argmax(seen & (panel.cohorts.entry + 1 == item.wave))]
    return np.unique(rows)


def _agreed(column: Column, codes: NDArray[Any], level: Level) -> NDArray[Any]:
    shared, differing = by_group(codes, level)
    if len(differing):
        raise ValueError(
            f"{column.name!r} has one value for each {level.name!r}, but for "
            f"{listed(level.labels[differing])} the new rows differ from the fitted ones. Correct "
            "it there, or impute all rows together."
        )
    return shared


def _allowed(survey: Survey, given: Codes, observed: Codes, unmodelled: Codes) -> Codes:
    """Take back a group's imputed values where a new row's answers show them to be impossible."""
    impossible = survey.rules.impossible.values() if survey.rules and survey.layout else ()
    for box in (box for boxes in impossible for box in boxes):
        broken = np.broadcast_to(within([box], given | unmodelled, False), len(survey.frame))
        for column in (c for c in survey.columns if c.constant and c.name in box):
            group = survey.positions(column)
            undone = np.isin(group, group[broken])
            given = given | {
                column.name: np.where(undone, observed[column.name], given[column.name])
            }
    return given


def read_again(survey: Survey, by_row: Codes, unmodelled: Codes) -> tuple[Survey, Codes]:
    """Return the survey whose rows have these codes, with the rules laid over them anew."""
    layout, codes, columns = survey.layout, dict(by_row), []
    for column in survey.columns:
        if column.modelled:
            column = replace(column, gaps=np.flatnonzero(by_row[column.name] < 0))
        if layout and column.constant:
            codes[column.name] = by_group(by_row[column.name], layout.levels[column.level])[0]
        columns.append(column)
    survey, codes = replace(survey, columns=tuple(columns)), {n: x.copy() for n, x in codes.items()}
    if survey.rules:
        survey = lay_rules(survey, codes, unmodelled, {})
    survey = survey.with_columns(survey.columns)
    return replace(survey, holding=holding_of(survey, codes)), codes


def _check_covariates(fitted: Survey, fitted_codes: Codes, survey: Survey, codes: Codes) -> None:
    """In long form, a constant column that was complete is only a predictor."""
    layout: Layout | None = survey.layout
    for column in (c for c in survey.columns if fitted.long and c.constant):
        assert layout
        unknown = np.unique(layout.positions(column)[column.gaps])
        unknown = unknown[codes[column.name][unknown] < 0]
        if len(unknown) and (fitted_codes[column.name] >= 0).all():
            raise ValueError(
                f"{column.name!r} is missing for the new {layout.nouns[column.level]} "
                f"{listed(layout.levels[column.level].labels[unknown])}, but for no fitted one, "
                "so the model cannot impute it. Fill it in, or impute all rows together."
            )


def new_cells(new: Survey, survey: Survey, codes: Codes, cells: Codes) -> Codes:
    """Return the new rows' imputed cells, from the ``cells`` of a survey that ends with them."""
    picked: dict[Hashable, NDArray[Any]] = {}
    for ours, column in zip(new.columns, survey.columns, strict=True):
        if column.modelled and len(ours.gaps):
            by_row = codes[column.name][survey.positions(column)]
            by_row[column.gaps] = cells.get(column.name, ())
            picked[column.name] = by_row[-len(new.frame) :][ours.gaps]
        if (key := numbers_key(column.name)) in cells:
            numbers = np.full(len(survey.frame), np.nan)
            numbers[column.gaps] = cells[key]
            picked[key] = numbers[-len(new.frame) :][ours.gaps]
    return skip_unasked(new.rules.asked, new.columns, new.known, picked) if new.rules else picked
