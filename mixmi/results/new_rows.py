"""Imputing new rows from the parameters of a finished run."""

import functools
from collections.abc import Iterator
from dataclasses import replace

from mixmi.data.encoding import imputed_cells, keeper, to_arrays
from mixmi.data.survey.recurring import new_cells, with_fitted_rows
from mixmi.data.survey.spilling import Cells, spilled
from mixmi.data.survey.survey import Codes, Survey
from mixmi.encoded import Completed, Encoded
from mixmi.inference.runtime.continuing import impute_each
from mixmi.inference.runtime.journal import OtherRunError
from mixmi.inference.runtime.runner import Keep
from mixmi.inference.tracing.sites import Model
from mixmi.results.whole_model import whole_model
from mixmi.storage.result import Result


def impute_new(fitted: Result, new: Survey, codes: Codes, model: Model, seed: int) -> Result:
    """Return the result of new rows, with one imputation for each of the fitted ones."""
    run, given = fitted.run, _given(fitted, new, codes)
    each = replace(run, parameters=[p for p in run.parameters for _ in range(run.per_draw)])
    try:
        imputed = list(impute_each(functools.partial(whole_model, model), given, each, seed))
    except OtherRunError as error:
        complete = [c.name for c in fitted.survey.columns if c.modelled and not len(c.gaps)]
        lacking = [c.name for c in new.columns if c.name in complete and len(c.gaps)]
        if not (new.panel and lacking):
            raise
        raise OtherRunError(
            f"{error}. It may have no equation for {lacking}, which no fitted row lacked"
        ) from None
    run = replace(run, imputed=imputed, seed=seed)
    return replace(fitted, survey=new, codes=codes, run=run, rows=None)


def _given(fitted: Result, new: Survey, new_codes: Codes) -> Iterator[tuple[Encoded, Keep]]:
    """Yield the data for each imputation, and what picks the new rows' cells from it."""
    if not (new.layout or new.panel):
        yield from [(to_arrays(new, new_codes), keeper(new))] * len(fitted.run.imputed)
        return
    surveys = with_fitted_rows(fitted.survey, fitted.codes, fitted.run.imputed, new, new_codes)
    last = None
    for survey, codes in surveys:
        if survey is not last:
            last, data = survey, to_arrays(survey, codes)
        yield data, functools.partial(_kept, new, survey, codes)


def _kept(new: Survey, survey: Survey, codes: Codes, completed: Completed) -> Cells:
    return spilled(new_cells(new, survey, codes, imputed_cells(survey, completed)))
