"""The form in which a model takes a survey: its regressions, and a design's layout."""

from dataclasses import replace
from typing import Any

from mixmi.api.choosing import prefers_long_form
from mixmi.data.designs.layout import scattered_times
from mixmi.data.encoding import to_arrays
from mixmi.data.equations.baselines import MOST_COARSE
from mixmi.data.equations.choosing import formulas_of, with_equations
from mixmi.data.equations.groupings import MOST_WAVE_EFFECTS, time_column
from mixmi.data.equations.lags import change_slowly
from mixmi.data.survey.survey import Codes, Survey
from mixmi.inference.tracing.sites import Model
from mixmi.results.whole_model import takes_long_form

# In long form each incomplete column of the groups has a regression, which takes time to compile.
MOST_INCOMPLETE_CONSTANTS = 4


def in_its_form(survey: Survey, codes: Codes, model: Model | None, formulas: Any) -> Survey:
    """Return the survey with its equations and, under a design, in the layout that suits."""
    if not (layout := survey.layout):
        return with_equations(survey, codes, formulas, searching=model is None)
    long = replace(survey, long=True)
    if model:
        survey = long if takes_long_form(model, to_arrays(long, codes)) else survey
        return with_equations(survey, codes, formulas, searching=False)
    if formulas or layout.outer or scattered_times(layout):
        return with_equations(long, codes, formulas, searching=True)
    constants = [c for c in survey.columns if c.constant and c.modelled and codes[c.name].min() < 0]
    many_levels = any(c.kind == "categorical" and len(c.values) > MOST_COARSE for c in constants)
    ruled = survey.ties and survey.ties.incomplete  # Their regressions would not obey the rules.
    if many_levels or ruled or open_filters(survey) or len(constants) > MOST_INCOMPLETE_CONSTANTS:
        return survey
    long = with_equations(long, codes, None, searching=True)
    if not long.mixture and _trends_serve(survey):
        return long
    suits = prefers_long_form(to_arrays(survey, codes)) and not _needs_states(long, codes)
    return long if suits else survey


def _needs_states(long: Survey, codes: Codes) -> bool:
    """Whether slow items are left to the mixture, whose effects would change them too often.

    Or whether people lack a constant column, whose regression beside those effects is slow.
    `bmlm` has neither fault, but loses part of a trend that differs by such a column.
    """
    if not (long.layout and (time := time_column(long.layout))):
        return False
    regressed = {equation.name for equation in long.equations}
    left = [c.name for c in long.of_kind("categorical") if str(c.name) not in regressed]
    slow = {name: codes[name] for name in left if (codes[name] < 0).any()}
    constants = {column.name for column in long.columns if column.constant}
    products = ({f.column for f in t} for one in formulas_of(long, long.found) for t in one.terms)
    trends = any(time.name in columns and columns & constants for columns in products)
    lacking = slow and any((codes[name] < 0).any() for name in constants & codes.keys())
    return bool(lacking or change_slowly(long.layout, slow)) and not trends


def _trends_serve(survey: Survey) -> bool:
    """Whether a panel's trends matter more than its answers' wave-to-wave persistence.

    `bmlm` keeps that better. It comes first over many waves, or if no column could set a trend.
    """
    assert survey.layout
    if survey.layout.waves is None or not any(len(c.gaps) for c in survey.of_kind("categorical")):
        return True
    constants = any(column.constant and column.modelled for column in survey.columns)
    return constants and len(survey.layout.waves) <= MOST_WAVE_EFFECTS


def open_filters(survey: Survey) -> bool:
    """Whether follow-up questions tell of missing filters, which shared factors learn in part."""
    return bool(survey.ties and survey.ties.flags)
