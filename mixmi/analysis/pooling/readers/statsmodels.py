"""The fitted models of statsmodels, and anything else with ``params`` and ``bse``."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixmi.analysis.pooling.fit import Fit, cluster_df, fewest, from_errors, is_a
from mixmi.analysis.pooling.readers.designs import null_space_of
from mixmi.analysis.pooling.readers.formulas import references
from mixmi.analysis.pooling.terms import OUTCOME


def read(result: Any) -> Fit | None:
    """Read the coefficients, with the standard errors that the fit itself reports."""
    if not hasattr(result, "params"):
        return None
    errors = covariance = None
    # Both raise where a fit has no covariance matrix.
    with suppress(AttributeError, ValueError, NotImplementedError), np.errstate(invalid="ignore"):
        errors = result.bse
        covariance = result.cov_params()
    if errors is None:
        return None
    model: Any = getattr(result, "model", None)
    terms = _terms(result)
    if isinstance(errors, pd.Series) and isinstance(result.params, pd.Series):
        errors = errors if errors.index.equals(terms) else errors.reindex(terms)
    fit = from_errors(
        result.params,
        errors,
        terms,
        covariance,
        dfcom=_complete_df(result, model),
        rows=getattr(result, "nobs", getattr(model, "nobs", None)),
        r_squared=_r_squared(result),
    )
    lost = null_space_of(result).touches(np.eye(len(fit.estimates)))
    if getattr(result, "regularized", False):  # A refit gives the unselected terms 0 +- 0.
        lost |= fit.variances.to_numpy() == 0
    data = getattr(model, "data", None)
    formula = getattr(data, "model_spec", None) or getattr(data, "design_info", None)
    levels = references([formula], fit.estimates.index)
    if answers := _answers(model):
        levels[OUTCOME] = answers[0]
    thresholds: Any = fit.estimates.index[model.k_vars :] if is_a(model, "OrderedModel") else []
    return replace(
        fit,
        variances=fit.variances.mask(lost),
        references=levels,
        rests_on={threshold: ["Intercept"] for threshold in thresholds},
    )


def _answers(model: Any) -> list[Any]:
    return list(getattr(model, "_ynames_map", {}).values())


def _terms(result: Any) -> pd.Index | None:
    """Return the coefficients' names. A model of bare arrays has none."""
    params, model = result.params, getattr(result, "model", None)
    if isinstance(params, pd.DataFrame):  # One equation for each answer but the first.
        answers = _answers(model)[1:] or list(params.columns)
        return pd.MultiIndex.from_product([answers, list(params.index)])
    if isinstance(params, pd.Series):
        return params.index
    # Cox fits and `get_robustcov_results` return bare arrays, but their model has the names.
    data: Any = getattr(model, "data", None)
    labelled = isinstance(getattr(data, "orig_exog", None), pd.DataFrame | pd.Series)
    if labelled and len(data.param_names) == np.size(params):
        return pd.Index(data.param_names)
    return None


def _complete_df(result: Any, model: Any) -> float | None:
    counts = [getattr(result, name, None) for name in ("df_resid", "df_resid_inference")]
    if is_a(model, "PHReg"):
        counts += [np.sum(model.status) - np.size(result.params), cluster_df(model.groups)]
    elif is_a(model, "ConditionalLogit"):  # A Cox model, with a stratum for each group.
        counts += [np.sum(model._sumy) - np.size(result.params)]
    elif is_a(model, "_ConditionalModel"):
        counts += [model.nobs - model._n_groups - np.size(result.params)]
    elif is_a(model, "GEE") and result.cov_type != "naive":
        counts += [model.num_group - 1]
    return fewest(*counts)


def _r_squared(result: Any) -> float | None:
    with np.errstate(divide="ignore", invalid="ignore"):
        return getattr(result, "rsquared", None)
