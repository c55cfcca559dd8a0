"""Reading estimates and variances from what an analysis returns."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixmi.analysis.pooling import by_term, pool


class Fit(NamedTuple):
    """What pooling needs of one analysis."""

    estimates: Any
    variances: Any
    dfcom: float | None


def read_fit(result: Any) -> Fit:
    """Read a statsmodels fit, or a pair of estimates and variances."""
    if isinstance(result, tuple | list) and len(result) == 2:
        return Fit(result[0], result[1], None)
    if hasattr(result, "params") and hasattr(result, "bse"):
        residual = getattr(result, "df_resid", None)
        dfcom = None if residual is None else max(float(residual), 1.0)
        model = getattr(result, "model", None)
        return Fit(_flat(result.params, model), _flat(result.bse, model) ** 2, dfcom)
    hint = " Call .fit() on the model." if hasattr(result, "fit") else ""
    raise TypeError(
        "analysis must return a statsmodels fit or a pair (estimate, variance), not "
        f"{type(result).__name__}.{hint}"
    )


def covariance_of(result: Any, fit: Fit, terms: list[Any]) -> Any:
    """Return the covariance matrix of some of a result's named terms."""
    names = pd.Series(fit.estimates).index
    matrix = fit.variances if isinstance(result, tuple | list) else result.cov_params()
    if isinstance(matrix, pd.DataFrame) and set(matrix.index) == set(names):
        matrix = matrix.loc[names, names]
    elif np.ndim(matrix) < 2:
        if len(terms) > 1:
            raise ValueError("To test several terms, return (estimates, their covariance matrix).")
        matrix = np.diag(by_term([matrix], "variances", names).iloc[0])
    at: Any = [names.get_loc(term) for term in terms]
    return np.asarray(matrix, float)[np.ix_(at, at)]


def _correlations(result: Any, rows: int) -> Fit:
    r, n = result if isinstance(result, tuple) else (result, rows)
    if isinstance(r, pd.DataFrame):
        cells = [
            (a, b) for i, a in enumerate(r.index) for b in r.columns if b not in r.index[: i + 1]
        ]
        r = pd.Series({cell: r.loc[cell] for cell in cells})
    if hasattr(r, "params") or not (np.all(np.abs(r) <= 1) and np.all(np.asarray(n) > 3)):
        raise ValueError(
            "With scale='correlation', analysis must return correlations, alone or as a pair with "
            "their number of rows, which must be over 3."
        )
    z = np.arctanh(np.clip(r, -1 + 1e-12, 1 - 1e-12))
    return Fit(z, 0 * z + 1 / (n - 3), None)


def _r_squared(result: Any, _: int) -> Fit:
    if not hasattr(result, "rsquared"):
        raise ValueError("With scale='r_squared', analysis must return a linear regression's fit.")
    return _correlations((pd.Series({"r_squared": max(result.rsquared, 0) ** 0.5}), result.nobs), 0)


# How a result is read on each scale, and how the pooled figures come back from it.
SCALES: dict[str, tuple[Callable[[Any, int], Fit], Callable[[Any], Any]]] = {
    "exp": (lambda result, _: read_fit(result), np.exp),
    "correlation": (_correlations, np.tanh),
    "r_squared": (_r_squared, lambda z: np.tanh(z.clip(lower=0)) ** 2),
}


def pool_fits(
    results: Iterable[Any],
    dfcom: float | None = None,
    scale: str | None = None,
    rows: int = 0,
    **stages: Any,
) -> pd.DataFrame:
    """Pool the results of one analysis of each imputation, which has so many ``rows``."""
    fits = [SCALES[scale][0](result, rows) if scale else read_fit(result) for result in results]
    if dfcom is None:
        dfcom = min((fit.dfcom for fit in fits if fit.dfcom is not None), default=None)
    pooled = pool([fit.estimates for fit in fits], [fit.variances for fit in fits], dfcom, **stages)
    if scale:
        ends = ["estimate", "ci_low", "ci_high"]
        pooled[ends] = SCALES[scale][1](pooled[ends])
    return pooled


def one_fit(result: Any) -> pd.DataFrame:
    """Return one result as `pool` would, without the terms that it could not estimate."""
    fit = read_fit(result)
    if isinstance(fit.estimates, pd.Series) and isinstance(fit.variances, pd.Series):
        known = np.isfinite(fit.estimates) & np.isfinite(fit.variances)
        fit = Fit(fit.estimates[known], fit.variances[known], fit.dfcom)
    return pool([fit.estimates] * 2, [fit.variances] * 2, fit.dfcom)


def _flat(values: Any, model: Any) -> Any:
    """Lay a multinomial fit's equations end to end, each under the answer that it is for."""
    if isinstance(values, pd.DataFrame):
        answers = list(getattr(model, "_ynames_map", {}).values())[1:] or list(values.columns)
        return pd.concat({name: values.iloc[:, at] for at, name in enumerate(answers)})
    return values if isinstance(values, pd.Series) else np.ravel(values, order="F")
