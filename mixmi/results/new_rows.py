"""Imputing new rows from the parameters of a finished run."""

import functools
from collections.abc import Iterator
from dataclasses import replace

from mixmi.data.arguments import listed
from mixmi.data.decoding import imputed_cells, keeper
from mixmi.data.encoding import to_arrays
from mixmi.data.equations.variables import only_predictors
from mixmi.data.survey.recurring import new_cells, with_fitted_rows
from mixmi.data.survey.spilling import Cells, spilled
from mixmi.data.survey.survey import Codes, Survey
from mixmi.encoded import Completed, Encoded
from mixmi.inference.runtime.continuing import impute_each
from mixmi.inference.runtime.driver import sample
from mixmi.inference.runtime.journal import Journal, OtherRunError
from mixmi.inference.runtime.runner import Keep
from mixmi.inference.runtime.runs import Run, Settings
from mixmi.inference.tracing.sites import Model
from mixmi.reporting.methods import versions_since
from mixmi.results.whole_model import whole_model
from mixmi.storage.result import Result


def impute_new(fitted: Result, new: Survey, codes: Codes, model: Model, seed: int) -> Result:
    """Return the result of new rows, with one imputation for each of the fitted ones."""
    run = each = fitted.run
    if not new.mixture and any(not c.constant and len(c.gaps) for c in only_predictors(new)):
        new, each = replace(new, mixture=True), _with_a_mixture(fitted, model)
    given = _given(fitted, new, codes)
    each = replace(each, parameters=[p for p in each.parameters for _ in range(run.per_draw)])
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
    return replace(
        fitted, survey=new, codes=codes, run=run, rows=None, versions=versions_since(fitted)
    )


def _with_a_mixture(fitted: Result, model: Model) -> Run:
    """Fit again, with a mixture for the columns that no fitted row lacked."""
    survey, run = replace(fitted.survey, mixture=True), fitted.run
    data, settings = to_arrays(survey, fitted.codes), Settings(len(run.parameters), run.seed)
    return sample(whole_model(model, data), data, settings, keeper(survey), Journal())


def _given(fitted: Result, new: Survey, new_codes: Codes) -> Iterator[tuple[Encoded, Keep]]:
    """Yield the data for each imputation, and what picks the new rows' cells from it."""
    if not (new.layout or new.panel):
        yield from [(to_arrays(new, new_codes), keeper(new))] * len(fitted.run.imputed)
        return
    surveys = with_fitted_rows(fitted.survey, fitted.codes, fitted.run.imputed, new, new_codes)
    last = None
    for survey, codes in surveys:
        constants = [column.name for column in only_predictors(survey) if column.constant]
        if lacking := [name for name in constants if (codes[name] < 0).any()]:
            raise ValueError(
                f"Some new groups lack {listed(lacking)}, which no fitted group did, so the fitted "
                "model cannot impute it. Fill it in, or impute all rows together."
            )
        if survey is not last:
            last, data = survey, to_arrays(survey, codes)
        yield data, functools.partial(_kept, new, survey, codes)


def _kept(new: Survey, survey: Survey, codes: Codes, completed: Completed) -> Cells:
    return spilled(new_cells(new, survey, codes, imputed_cells(survey, completed)))
