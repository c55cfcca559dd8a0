"""Tests of several coefficients at once, over imputations: D1, D2 and D3."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from mixmi.analysis.fits import Fit, covariance_of, read_fit
from mixmi.analysis.likelihoods import mean_log_likelihoods
from mixmi.analysis.pooling import by_term
from mixmi.data.arguments import listed


def compare(
    full: Sequence[Any], reduced: Sequence[Any], method: str, dfcom: float | None
) -> pd.Series:
    """Test that the terms which ``reduced`` lacks are zero. Both hold a fit an imputation."""
    fits, m = [read_fit(result) for result in full], len(full)
    if m < 2:
        raise ValueError("A test needs at least 2 imputations (m >= 2).")
    estimates = by_term([fit.estimates for fit in fits], "estimates", None)
    kept = by_term([read_fit(result).estimates for result in reduced], "estimates", None).columns
    if not isinstance(fits[0].estimates, pd.Series | dict):
        raise ValueError("To be compared, the fits must name their terms: use formulas, or Series.")
    terms = [term for term in estimates.columns if term not in kept]
    if (odd := [term for term in kept if term not in estimates.columns]) or not terms:
        why = f"has {listed(odd)}, which full lacks" if odd else "has all terms of full"
        raise ValueError(f"reduced must be full with some terms left out, but it {why}.")
    if any(
        getattr(a, "nobs", 0) != getattr(b, "nobs", 0) for a, b in zip(full, reduced, strict=True)
    ):
        raise ValueError("full and reduced were fitted to different numbers of rows.")
    if method == "D3":
        found = _d3(full, reduced, len(terms))
    else:
        q = estimates[terms].to_numpy()
        u = np.array([covariance_of(own, fit, terms) for own, fit in zip(full, fits, strict=True)])
        try:
            found = _d1(q, u, _complete_df(fits, dfcom)) if method == "D1" else _d2(q, u)
        except np.linalg.LinAlgError:
            raise ValueError(
                f"The terms {listed(terms)} are collinear, or have no variance."
            ) from None
    statistic, df2, riv = max(found[0], 0.0), found[1], found[2]
    k = len(terms)
    p_value = (
        scipy.stats.f.sf(statistic, k, df2) if df2 < 1e9 else scipy.stats.chi2.sf(k * statistic, k)
    )
    names = ["statistic", "df1", "df2", "p_value", "riv"]
    return pd.Series([statistic, k, df2, p_value, riv], names, float, method)


def _complete_df(fits: Sequence[Fit], dfcom: float | None) -> float:
    return dfcom or min((fit.dfcom for fit in fits if fit.dfcom), default=np.inf)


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


def _d1(q: Any, u: Any, complete: float) -> tuple[float, float, float]:
    (m, k), mean, within = q.shape, q.mean(0), u.mean(0)
    riv = (1 + 1 / m) * np.trace(np.linalg.solve(within, np.atleast_2d(np.cov(q.T)))) / k
    statistic, t = mean @ np.linalg.solve(within, mean) / (k * (1 + riv)), k * (m - 1)
    if riv <= 1e-12:
        return statistic, complete, 0.0
    a, adjusted = riv * t / max(t - 2, 1), complete * (1 - 2 / (complete + 3))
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
    own, pooled = 2 * (mean_log_likelihoods(full) - mean_log_likelihoods(reduced))
    riv = max((m + 1) / (k * (m - 1)) * (own - pooled), 0.0)
    return pooled / (k * (1 + riv)), _df(k, m, riv), riv
