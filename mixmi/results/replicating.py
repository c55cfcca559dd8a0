"""Completed frames, each beside a frame that the same parameters replicate."""

import functools
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixmi.data.decoding import imputed_cells
from mixmi.data.encoding import to_arrays
from mixmi.data.equations.variables import only_predictors
from mixmi.data.survey.survey import Survey
from mixmi.inference.runtime.continuing import impute_rows, replicate
from mixmi.inference.tracing.sites import Model
from mixmi.results.whole_model import whole_model
from mixmi.storage.result import Result


def replicated_columns(survey: Survey) -> list[Hashable]:
    """Return the columns that are drawn anew.

    With refreshment samples those are the later waves'. Columns that are only predictors stay, and
    so do the groups' columns in long form.
    """
    if survey.panel:
        return [item.column.name for item in survey.panel.items if item.wave > 1]
    staying = [*only_predictors(survey), *(c for c in survey.columns if survey.long and c.constant)]
    return [column.name for column in survey.columns if column.modelled and column not in staying]


def pairs(result: Result, model: Model, least: int) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Yield at least so many pairs. Each draw of the parameters serves equally often."""
    survey, run, names = (
        replace(result.survey, left={}, unwanted={}),
        result.run,
        replicated_columns(result.survey),
    )
    # A replicate is the model's own, and so is tied to nothing that was observed.
    blank, data = _as_missing(survey, names), replace(to_arrays(survey, result.codes), held=None)
    keep = functools.partial(imputed_cells, blank)
    repeated = replace(run, parameters=run.parameters * -(-least // len(run.parameters)))
    if survey.panel:
        hidden = {name: np.full_like(result.codes[name], -1) for name in names}
        given, fitted = (
            to_arrays(replace(survey, holding=None), result.codes | hidden),
            data.refreshment(),
        )
        samples = replace(fitted, completions=given.refreshment().completions)
        drawn = impute_rows(
            model, replace(data, codes=given.codes, samples=samples), repeated, run.seed, keep
        )
    else:
        drawn = replicate(whole_model(model, data), data, repeated, keep)
    rows = slice(None) if result.rows is None else result.rows
    for at, cells in enumerate(drawn):
        completed = survey.completed(run.imputed[at % len(run.parameters) * run.per_draw])
        yield completed.iloc[rows], blank.completed(cells).iloc[rows]


def _as_missing(survey: Survey, names: list[Hashable]) -> Survey:
    """Return the survey as if every eligible cell of these columns were missing."""

    def eligible(name: Hashable) -> Any:
        if survey.panel:
            return survey.panel.cohorts.eligible[:, survey.panel.cohorts.wave_of[name]]
        return survey.layout.eligible if survey.layout else np.ones(len(survey.frame))

    columns = {c.name: c for c in survey.columns}
    columns |= {name: replace(columns[name], gaps=np.flatnonzero(eligible(name))) for name in names}
    for name in survey.relations.computed if survey.relations else ():
        columns[name] = replace(columns[name], gaps=np.arange(len(survey.frame)))
    known = {
        n: np.full_like(codes, -1) if n in names else codes for n, codes in survey.known.items()
    }
    derived = tuple(
        replace(formula, rows=np.arange(len(survey.frame))) for formula in survey.derived
    )
    if panel := survey.panel:
        panel = replace(
            panel, items=tuple(replace(i, column=columns[i.column.name]) for i in panel.items)
        )
    return replace(
        survey, columns=tuple(columns.values()), known=known, derived=derived, panel=panel
    )
