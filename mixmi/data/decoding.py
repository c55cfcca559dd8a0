"""From a sampler's arrays to the codes of the imputed cells."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixmi.data.columns.column import Column
from mixmi.data.columns.scores import codes_of
from mixmi.data.designs.constants import by_group
from mixmi.data.designs.refreshment import panel_cells
from mixmi.data.rules.ruleset import skip_unasked
from mixmi.data.rules.ties import split_codes
from mixmi.data.survey.new_values import numbers_key
from mixmi.data.survey.spilling import Cells, spilled
from mixmi.data.survey.survey import Codes, Survey
from mixmi.encoded import Completed


def keeper(survey: Survey) -> Callable[[Completed], Cells]:
    """Return what picks the cells to store. It can go to a cluster, and so holds no frame."""
    bare: Any = {"source": None, "given": None, "relations": None, "attrs": {}}
    return functools.partial(
        _kept, replace(survey, frame=pd.DataFrame(), known=_known(survey), **bare)
    )


def _known(survey: Survey) -> Codes:
    """Return by row what the rules settle and, in long form, what a member gave for its group."""
    known = dict(survey.known)
    for column in survey.columns if survey.long else ():
        if survey.layout and column.constant and len(column.gaps) and column.name not in known:
            level, codes = survey.layout.levels[column.level], survey.codes_of(column)
            known[column.name] = by_group(codes.astype(column.code_type), level)[0][level.group]
    return known


def _kept(survey: Survey, completed: Completed) -> Cells:
    return spilled(imputed_cells(survey, completed))


def imputed_cells(survey: Survey, completed: Completed) -> Codes:
    """Keep only the imputed codes from one completed data set."""
    if survey.panel:
        cells = panel_cells(survey.panel, completed)
    else:
        incomplete = (column for column in survey.columns if column.modelled and len(column.gaps))
        cells = {column.name: _drawn(survey, completed, column) for column in incomplete}
    if completed.held is not None:
        cells |= _tied(survey, completed.held, cells)
    return skip_unasked(
        survey.rules.asked if survey.rules else {}, survey.columns, _known(survey), cells
    )


def _drawn(survey: Survey, completed: Completed, column: Column) -> Any:
    """Return the codes that the model drew for a column's missing cells."""
    layout, rows = survey.layout, column.gaps
    at: tuple[Any, ...] = (rows,)
    place = survey.of_kind(column.kind, column.constant).index(column)
    if layout and not survey.long:
        at = (layout.group[rows],) if column.constant else at
        if layout.wave is not None and not column.constant:
            at = layout.group[rows], layout.wave[rows]
        completed = completed.groups if column.constant and completed.groups else completed
    elif layout and column.constant:
        if len(column.values) == 1 or not survey.equations:  # Some member of each group gave it.
            return np.zeros(len(rows), column.code_type)
        # The groups' columns come last among their kind. A score is drawn within its bin, row by
        # row, so a group takes that of its first.
        hidden = survey.ties.codes.shape[1] if survey.ties and column.kind == "categorical" else 0
        place, group = place + len(survey.of_kind(column.kind)) + hidden, layout.positions(column)
        at = (np.unique(group, return_index=True)[1][group[rows]],)
    if column.kind == "categorical":
        return completed.codes[*at, place].clip(0)
    if survey.ties and column.name in survey.ties.split:
        return split_codes(survey.ties, column, place, completed, at)
    return codes_of(column, completed.scores[*at, place])


def _tied(survey: Survey, points: Any, cells: Codes) -> dict[Any, Any]:
    """Return the columns with tied cells: their codes, and any numbers that those only approach."""
    holding, columns, tied = survey.holding, {c.name: c for c in survey.columns}, {}
    assert holding
    points = points[:, : len(holding.rows)]
    by_column = holding.supports, holding.tied, holding.codes(points), holding.numbers(points)
    for support, mask, codes, numbers in zip(*by_column, strict=True):
        column = columns[support.name]
        at = np.searchsorted(column.gaps, holding.rows[mask])
        tied[column.name] = cells[column.name].astype(column.code_type)
        tied[column.name][at] = codes[mask]
        if support.spread:
            exact = tied[numbers_key(column.name)] = np.full(len(column.gaps), np.nan)
            exact[at] = numbers[mask]
    return tied
