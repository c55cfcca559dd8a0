"""The regression behind a fit, in the language of `impute`'s formulas.

As the readers do, this goes by attributes, and imports no library.
"""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixmi.analysis.pooling.fit import has, is_a
from mixmi.analysis.pooling.origins import Derived
from mixmi.data.columns.column import MAX_NUMERIC_LEVELS
from mixmi.data.formulas.reading import name_in_formula
from mixmi.data.survey.survey import Survey

# What a coefficient's name adds to its term's, as in C(g)[T.b]:bs(x, df=4)[0].
_LEVEL = re.compile(r"\[[^\[\]]*\](?=:|$)")


class Specification(NamedTuple):
    """A regression's ``left`` side and ``terms``, and the ``right`` side as written, if known.

    A mixed model or a GEE has ``groups``: their columns, outermost first. The ``slopes`` are the
    terms that vary between the first one's groups.
    """

    left: str
    terms: tuple[str, ...]
    right: str | None = None
    groups: tuple[Hashable, ...] = ()
    slopes: tuple[str, ...] = ()


def specification_of(
    result: Any, survey: Survey, frames: Sequence[pd.DataFrame]
) -> Specification | None:
    """Return what was fitted to the first of the frames, or None if the result does not tell."""
    fit = result.fit if isinstance(result, Derived) else result
    fit = fit.results if has(fit, "margeff", "results") else fit
    model: Any = getattr(fit, "model", None)
    if has(fit, "params_", "duration_col", "event_col"):  # lifelines
        time, event = map(name_in_formula, (fit.duration_col, fit.event_col))
        return Specification(f"Surv({time}, {event})", _terms(fit.params_.index, survey))
    if has(fit, "_depvar", "coef"):  # pyfixest
        return Specification(_written(fit._depvar, survey), _terms(fit.coef().index, survey))
    if has(model, "dependent") and has(fit, "params"):  # linearmodels
        outcome = model.dependent.pandas.columns[0]
        return Specification(_written(outcome, survey), _terms(fit.params.index, survey))
    if has(model, "data", "exog_names"):
        return _of_statsmodels(model, survey, frames)
    return None


def _of_statsmodels(
    model: Any, survey: Survey, frames: Sequence[pd.DataFrame]
) -> Specification | None:
    right, labelled = None, pd.Series | pd.DataFrame
    if isinstance(formula := getattr(model, "formula", None), str):
        left, _, right = (side.strip() for side in formula.partition("~"))
    elif all(isinstance(x, labelled) for x in (model.data.orig_endog, model.data.orig_exog)):
        left = _written(model.endog_names, survey)
    else:
        return None  # Bare arrays are called y, x1 and so on, whatever they hold.
    if is_a(model, "PHReg"):
        if (event := _event(model, survey, frames[0])) is None:
            return None
        left = f"Surv({left}, {event})"
    terms = _terms(model.exog_names, survey)
    if is_a(model, "MixedLM", "GEE"):
        return Specification(left, terms, right, *_random_effects(model, survey, frames[0]))
    return Specification(left, terms, right)


def _random_effects(
    model: Any, survey: Survey, frame: pd.DataFrame
) -> tuple[tuple[Hashable, ...], tuple[str, ...]]:
    """Return the groups and the slopes. A model keeps its groups' labels, and not their column."""
    frame, labels = _fitted_rows(model, frame), np.asarray(model.groups, object)
    complete = (column.name for column in survey.columns if frame[column.name].notna().all())
    groups = [name for name in complete if np.array_equal(frame[name].to_numpy(object), labels)][:1]
    if not groups or not is_a(model, "MixedLM") or len(set(labels)) == 1:
        return tuple(groups), ()
    names = list(model.data.exog_re_names)
    for by_group in model.exog_vc.colnames:
        for name in by_group[0]:
            # A variance component of one column's indicators, as 0 + C(room), is an inner level.
            term = _LEVEL.sub("", name)
            inner = [c for c in frame if term in (name_in_formula(c), f"C({name_in_formula(c)})")]
            if inner and term != name:
                groups.append(inner[0])
            else:
                names.append(name)
    intercept = name_in_formula(groups[0])
    return tuple(dict.fromkeys(groups)), tuple(t for t in _terms(names, survey) if t != intercept)


def _fitted_rows(model: Any, frame: pd.DataFrame) -> pd.DataFrame:
    rows = model.data.row_labels
    chosen = frame.index.is_unique and not frame.index.equals(rows) and rows.isin(frame.index).all()
    return frame.loc[rows] if chosen else frame


def _written(name: Any, survey: Survey) -> str:
    if any(str(column.name) == str(name) for column in survey.columns):
        return name_in_formula(name)
    return _LEVEL.sub("", str(name))


def _terms(coefficients: Iterable[Any], survey: Survey) -> tuple[str, ...]:
    names = (name[-1] if isinstance(name, tuple) else name for name in coefficients)
    return tuple(dict.fromkeys(_written(name, survey) for name in names))


def _event(model: Any, survey: Survey, frame: pd.DataFrame) -> str | None:
    """Return the event of a Cox model. It keeps no name, so find the column that tells it."""
    status, frame = np.asarray(model.status) != 0, _fitted_rows(model, frame)
    if len(frame) != len(status) or status.all() or not status.any():
        return None
    candidates = [c for c in survey.columns if 2 <= len(c.values) <= MAX_NUMERIC_LEVELS]
    for column in sorted(candidates, key=lambda column: len(column.values)):
        values, name = frame[column.name], name_in_formula(column.name)
        if values[~status].isin(values[status].unique()).any():
            continue
        events = column.values[column.values.isin(values[status].unique())].tolist()
        if len(column.values) == 2 and events == [column.values[1]]:
            return name
        return f"{name} == {events[0]!r}" if len(events) == 1 else f"{name} in {events!r}"
    return None
