"""Pooling the results of one analysis of each imputation."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from mixmi.analysis.pooling.fit import Fit, fewest, has, is_a
from mixmi.analysis.pooling.origins import read_derived
from mixmi.analysis.pooling.readers.deviations import deviations
from mixmi.analysis.pooling.rubin import as_series, complete_df, pool
from mixmi.analysis.pooling.terms import Terms, match_terms


def _correlations(result: Any, rows: int) -> Fit:
    if is_a(result, "PearsonRResult"):
        result = result.statistic, result._n
    elif has(result, "rvalue", "stderr"):
        result = result.rvalue, read_derived(result).rows
    elif hasattr(result, "pvalue"):
        raise ValueError("With scale='correlation', return the test's .statistic, if it is one.")
    r, n = result if isinstance(result, tuple) and len(result) == 2 else (result, rows)
    if isinstance(r, pd.DataFrame):
        cells = [
            (a, b) for i, a in enumerate(r.index) for b in r.columns if b not in r.index[: i + 1]
        ]
        r = pd.Series({cell: r.loc[cell] for cell in cells})
    numbers = np.asarray(r).dtype.kind in "iuf" or isinstance(r, pd.Series)
    if not numbers or np.any(np.abs(r) > 1 + 1e-12) or not np.all(np.asarray(n) > 3):
        raise ValueError(
            "With scale='correlation', analysis must return correlations, alone or as a pair with "
            "their number of rows, which must be over 3."
        )
    z = as_series(np.arctanh(np.clip(r, -1 + 1e-12, 1 - 1e-12)), "estimates", None)
    return Fit(z, (0 * z + 1 / (n - 3)).reindex(z.index), regression=False)


def _r_squared(result: Any, _: int) -> Fit:
    fit = read_derived(result)
    if fit.r_squared is None or np.isnan(fit.r_squared):
        raise ValueError("With scale='r_squared', analysis must return a linear regression's fit.")
    return _correlations((pd.Series({"r_squared": max(fit.r_squared, 0) ** 0.5}), fit.rows), 0)


# How a result is read on each scale, and how the pooled figures come back from it.
SCALES: dict[str, tuple[Callable[[Any, int], Fit], Callable[[Any], Any]]] = {
    "exp": (lambda result, _: read_derived(result), np.exp),
    "correlation": (_correlations, np.tanh),
    "r_squared": (_r_squared, lambda z: np.tanh(z.clip(lower=0)) ** 2),
    "sd": (lambda result, _: deviations(result), lambda sd: sd.clip(lower=0)),
}


def pool_fits(
    results: Iterable[Any],
    dfcom: Any = None,
    scale: str | None = None,
    rows: int = 0,
    **stages: Any,
) -> pd.DataFrame:
    """Pool the results of one analysis of each imputation, which has so many ``rows``."""
    fits = [SCALES[scale][0](one, rows) if scale else read_derived(one) for one in results]
    terms = match_terms(fits)
    if terms.reasons:
        explanation = terms.explain(terms.estimates.columns)
        if len(terms.reasons) == terms.estimates.shape[1]:
            raise ValueError(f"Nothing can be pooled. {explanation}")
        warnings.warn(f"Some rows are left empty. {explanation}", stacklevel=3)
    pooled = _pool_known(fits, terms, dfcom, **stages)
    if scale:
        ends = ["estimate", "ci_low", "ci_high"]
        pooled[ends] = SCALES[scale][1](pooled[ends])
    return pooled


def least_df(fits: Sequence[Fit]) -> float:
    """Return the complete-data degrees of freedom. Where the fits differ, the least counts."""
    return fewest(*(fit.dfcom for fit in fits)) or np.inf


def _pool_known(fits: Sequence[Fit], terms: Terms, dfcom: Any, **stages: Any) -> pd.DataFrame:
    names = terms.estimates.columns
    known = np.array([name not in terms.reasons for name in names])
    complete = complete_df(least_df(fits) if dfcom is None else dfcom, names)[known]
    pooled = pool(terms.estimates.loc[:, known], terms.variances.loc[:, known], complete, **stages)
    pooled = pooled.reindex(names)
    null = pd.concat([pd.Series(fit.null, fit.estimates.index) for fit in fits], axis=1).mean(
        axis=1
    )
    sides = {fit.alternative for fit in fits} - {"two-sided"}
    if sides or null.any():
        t = (pooled.estimate - null.reindex(names)) / pooled.std_error
        if sides:
            pooled["p_value"] = scipy.stats.t.sf(t if "greater" in sides else -t, pooled.df)
        else:
            pooled["p_value"] = 2 * scipy.stats.t.sf(t.abs(), pooled.df)
    return pooled


def one_fit(result: Any, beside: Any) -> pd.DataFrame:
    """Return one result as `pool` would, for the terms that mean what they do in ``beside``."""
    fit, other = read_derived(result), read_derived(beside)
    terms = match_terms([fit, fit])
    # Only the reference levels are compared: the complete cases may well lack a term.
    recoded = replace(fit, references={**fit.references, **other.references})
    terms.reasons.update(match_terms([fit, recoded]).reasons)
    if len(terms.reasons) == len(fit.estimates):
        return pd.DataFrame(np.nan, fit.estimates.index, ["estimate", "ci_low", "ci_high"])
    return _pool_known([fit, fit], terms, None)
