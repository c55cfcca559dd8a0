"""From a sampler's arrays to the codes of the imputed cells."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixmi.data.columns.column import Column
from mixmi.data.columns.scores import codes_of
from mixmi.data.designs.refreshment import panel_cells
from mixmi.data.rules.ruleset import skip_unasked
from mixmi.data.rules.ties import split_codes
from mixmi.data.survey.spilling import Cells, spilled
from mixmi.data.survey.survey import Codes, Survey
from mixmi.encoded import Completed


def keeper(survey: Survey) -> Callable[[Completed], Cells]:
    """Return what picks the cells to store. It can go to a cluster, and so holds no frame."""
    bare = replace(survey, frame=pd.DataFrame(), source=None, attrs={})
    return functools.partial(_kept, replace(bare, known=survey.known | _settled(survey)))


def _settled(survey: Survey) -> Codes:
    """Return by row the value that any member gave for a constant column, or -1."""
    if not (survey.long and survey.layout):
        return {}
    settled = {}
    for column in (c for c in survey.columns if c.modelled and c.constant and len(c.gaps)):
        codes = (
            survey.known[column.name] if column.name in survey.known else survey.codes_of(column)
        )
        by_row = pd.Series(codes).groupby(survey.layout.positions(column)).transform("max")
        settled[column.name] = by_row.to_numpy(column.code_type)
    return settled


def _kept(survey: Survey, completed: Completed) -> Cells:
    return spilled(imputed_cells(survey, completed))


def imputed_cells(survey: Survey, completed: Completed) -> Codes:
    """Keep only the imputed codes from one completed data set."""
    cells = panel_cells(survey.panel, completed) if survey.panel else _cells(survey, completed)
    return (
        skip_unasked(survey.rules, survey.columns, survey.known, cells) if survey.rules else cells
    )


def _cells(survey: Survey, completed: Completed) -> Codes:
    if survey.long or not survey.layout:
        return _cells_by_row(survey, completed)
    layout, cells = survey.layout, {}

    def missing_cells(column: Column) -> tuple[Any, ...]:
        if column.constant:
            return (layout.group[column.gaps],)
        if layout.wave is not None:
            return layout.group[column.gaps], layout.wave[column.gaps]
        return (column.gaps,)

    for constant, part in [(False, completed), (True, completed.groups)]:
        if part is not None:
            for j, item in enumerate(survey.of_kind("categorical", constant)):
                cells[item.name] = part.codes[*missing_cells(item), j]
            for v, variable in enumerate(survey.of_kind("continuous", constant)):
                cells[variable.name] = codes_of(variable, part.scores[*missing_cells(variable), v])
                if survey.ties and variable.name in survey.ties.split:
                    at = missing_cells(variable)
                    cells[variable.name] = split_codes(survey.ties, variable, v, part, at)
    return {name: codes for name, codes in cells.items() if len(codes)}


def _cells_by_row(survey: Survey, completed: Completed) -> Codes:
    """Read the imputed codes where each row has all columns, the groups' last among their kind."""
    items, continuous = (
        [*survey.of_kind(kind), *survey.of_kind(kind, True)]
        for kind in ("categorical", "continuous")
    )
    cells, added = {}, survey.ties.codes.shape[1] if survey.ties else 0
    for j, item in enumerate(items):
        if len(item.gaps) and len(item.values) > 1 and (survey.equations or not item.constant):
            cells[item.name] = completed.codes[item.gaps, j + added * item.constant]
        elif len(item.gaps):
            cells[item.name] = np.zeros(len(item.gaps), item.code_type)
    for v, column in enumerate(continuous):
        if (column.constant and not survey.equations) or not len(rows := column.gaps):
            continue
        if survey.layout and column.constant:  # A score is drawn within its bin, row by row.
            group = survey.layout.positions(column)
            rows = np.unique(group, return_index=True)[1][group[rows]]
        cells[column.name] = codes_of(column, completed.scores[rows, v])
        if survey.ties and column.name in survey.ties.split:
            cells[column.name] = split_codes(survey.ties, column, v, completed)
    settled = _settled(survey)
    for column in (c for c in survey.columns if c.name in settled):
        given = settled[column.name][column.gaps]
        cells[column.name] = np.where(given < 0, cells.get(column.name, 0), given)
    return cells
