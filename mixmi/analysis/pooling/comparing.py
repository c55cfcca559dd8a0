"""Tests of several coefficients at once, over imputations: D1, D2 and D3."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from mixmi.analysis.pooling.fit import Fit
from mixmi.analysis.pooling.fits import least_df
from mixmi.analysis.pooling.likelihood_checks import check_likelihood, check_nested, doubt_weights
from mixmi.analysis.pooling.likelihoods import mean_log_likelihoods
from mixmi.analysis.pooling.readers import read_fit
from mixmi.analysis.pooling.terms import match_terms
from mixmi.data.arguments import listed


def compare(
    full: Sequence[Any],
    reduced: Sequence[Any],
    method: str,
    dfcom: float | None = None,
    rows: float = np.inf,
    survey_weights: Any = None,
) -> pd.Series:
    """Test that the terms which ``reduced`` lacks are zero. Both hold a fit an imputation.

    By the completed frames' number of ``rows`` and their ``survey_weights``, D3 tells what a fit's
    weights are.
    """
    if len(full) < 2:
        raise ValueError("A test needs at least 2 imputations (m >= 2).")
    fits, smaller = ([read_fit(result) for result in results] for results in (full, reduced))
    if method == "D3":
        for result in (*full, *reduced):
            check_likelihood(result, rows, survey_weights)
    terms = _tested_terms(fits, smaller)
    if method == "D3":
        _check_averageable(fits)
        _check_averageable(smaller)
        statistic, df2, riv = _d3(full, reduced, len(terms))
    else:
        q = np.array([fit.estimates.loc[terms] for fit in fits])
        u = np.array([_covariance(fit, terms) for fit in fits])
        try:
            statistic, df2, riv = (
                _d1(q, u, dfcom or least_df(fits)) if method == "D1" else _d2(q, u)
            )
        except np.linalg.LinAlgError:
            raise ValueError(
                f"The terms {listed(terms)} are collinear, or have no variance."
            ) from None
    statistic, k = max(statistic, 0.0), len(terms)
    p_value = (
        scipy.stats.f.sf(statistic, k, df2) if df2 < 1e9 else scipy.stats.chi2.sf(k * statistic, k)
    )
    names = ["statistic", "df1", "df2", "p_value", "riv"]
    return pd.Series([statistic, k, df2, p_value, riv], names, float, method)


def _tested_terms(full: Sequence[Fit], reduced: Sequence[Fit]) -> list[Any]:
    if not (full[0].named and reduced[0].named):
        raise ValueError("To be compared, the fits must name their terms: use formulas, or Series.")
    matched = match_terms(full)
    names = matched.estimates.columns
    kept = dict.fromkeys(term for fit in reduced for term in fit.estimates.index)
    terms = [term for term in names if term not in kept]
    if (odd := [term for term in kept if term not in names]) or not terms:
        why = f"has {listed(odd)}, which full lacks" if odd else "has all terms of full"
        raise ValueError(f"reduced must be full with some terms left out, but it {why}.")
    if any(a.rows and b.rows and a.rows != b.rows for a, b in zip(full, reduced, strict=True)):
        raise ValueError("full and reduced were fitted to different numbers of rows.")
    if any(term in matched.reasons for term in terms):
        raise ValueError(f"These terms cannot be tested. {matched.explain(terms)}")
    return terms


def _covariance(fit: Fit, terms: list[Any]) -> Any:
    at: Any = [fit.estimates.index.get_loc(term) for term in terms]
    if fit.covariance is not None:
        return fit.covariance[np.ix_(at, at)]
    if len(terms) > 1:
        raise ValueError(
            "The result has no covariance matrix that matches its standard errors. To test several "
            "terms, return (estimates, their covariance matrix), or use a statsmodels fit."
        )
    return np.diag(fit.variances.iloc[at])


def _check_averageable(fits: Sequence[Fit]) -> None:
    """D3 averages every coefficient. One that all fits leave undetermined does no harm."""
    matched, names = match_terms(fits), fits[0].estimates.index
    uneven = [
        term
        for term in matched.reasons
        if matched.variances[term].notna().any() or matched.estimates[term].isna().any()
    ]
    if uneven:
        raise ValueError(f"D3 needs every term. {matched.explain(uneven)} Or use method='D1'.")
    if any(not fit.estimates.index.equals(names) for fit in fits):
        raise ValueError("D3 needs the same terms in the same order in every fit.")


def _df(k: int, m: int, riv: float) -> float:
    """The denominator's degrees of freedom of Li, Raghunathan and Rubin (1991)."""
    t = k * (m - 1)
    if riv <= 1e-12:
        return np.inf
    return (
        4 + (t - 4) * (1 + (1 - 2 / t) / riv) ** 2
        if t > 4
        else t * (1 + 1 / k) * (1 + 1 / riv) ** 2 / 2
    )


def _d1(q: Any, u: Any, dfcom: float) -> tuple[float, float, float]:
    (m, k), mean, within = q.shape, q.mean(0), u.mean(0)
    riv = (1 + 1 / m) * np.trace(np.linalg.solve(within, np.atleast_2d(np.cov(q.T)))) / k
    statistic, t = mean @ np.linalg.solve(within, mean) / (k * (1 + riv)), k * (m - 1)
    if riv <= 1e-12:
        return statistic, dfcom, 0.0
    a, adjusted = riv * t / max(t - 2, 1), dfcom * (1 - 2 / (dfcom + 3))
    c1, c2 = adjusted - 2 * (1 + a), adjusted - 4 * (1 + a)
    if t <= 4 or not 0 < c2 < np.inf:  # Reiter's (2007) small-sample formula is undefined here.
        return statistic, min(_df(k, m, riv), adjusted), riv
    terms = c1 / ((1 + a) ** 2 * c2) + 8 * c1 / ((1 + a) * c2**2) + 4 / ((1 + a) * c2)
    terms += 4 / (c2 * c1) + 16 * c1 / c2**3 + 8 / c2**2
    return statistic, 4 + 1 / (1 / c2 + a**2 * terms / (t - 4)), riv


def _d2(q: Any, u: Any) -> tuple[float, float, float]:
    """Combine Wald statistics (Li, Meng, Raghunathan and Rubin 1991)."""
    m, k = q.shape
    wald = (q * np.linalg.solve(u, q[..., None])[..., 0]).sum(1)
    riv = (1 + 1 / m) * np.sqrt(wald.clip(0)).var(ddof=1)
    df = k ** (-3 / m) * (m - 1) * (1 + 1 / riv) ** 2 if riv > 1e-12 else np.inf
    return (wald.mean() / k - (m + 1) / (m - 1) * riv) / (1 + riv), df, riv


def _d3(full: Sequence[Any], reduced: Sequence[Any], k: int) -> tuple[float, float, float]:
    """Combine likelihood ratios at the fits' own and the pooled estimates (Meng, Rubin 1992)."""
    m = len(full)
    for larger, smaller in zip(full, reduced, strict=True):
        check_nested(larger, smaller)
    doubt_weights(full[0])
    separate, pooled = 2 * (mean_log_likelihoods(full) - mean_log_likelihoods(reduced))
    if not (np.isfinite(pooled) and separate > -0.01):
        raise ValueError(
            "The likelihood of full is undefined, or lower than that of reduced. Check that the "
            "models are nested and that they converged, or use method='D1'."
        )
    riv = max((m + 1) / (k * (m - 1)) * (separate - pooled), 0.0)
    return pooled / (k * (1 + riv)), _df(k, m, riv), riv
