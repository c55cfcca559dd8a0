"""SciPy's tests. Only those with an estimate and its standard error can be pooled."""

from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from mixmi.analysis.pooling.fit import Fit, fewest, from_errors, has, is_a, tested_value

INSTEAD = (
    "Rubin's rules need an estimate and its variance. Return those as a pair, or fit the test as "
    'a model, such as smf.ols("y ~ C(group)", d).fit(), for .pool() or .compare(full, reduced).'
)
P_VALUES = ("pvalue", "p_value", "pval", "p_val")


def read(result: Any) -> Fit | None:
    """Read a t test or `linregress`, and refuse any other test."""
    if has(result, "statistic", "pvalue", "df", "_estimate", "_standard_error"):
        q, se = result._estimate, result._standard_error
        return from_errors(
            q,
            se,
            dfcom=fewest(*np.ravel(result.df)),
            null=tested_value(q, se, result.statistic),
            alternative=_alternative(result.statistic, result.df, result.pvalue),
            regression=False,
        )
    if has(result, "slope", "intercept", "rvalue", "stderr", "intercept_stderr"):
        return _line(result)
    if isinstance(result, pd.Series | pd.DataFrame):
        return None
    if not (any(hasattr(result, name) for name in P_VALUES) or _ends_in_p(result)):
        return None
    instead = INSTEAD
    if is_a(result, "BinomTestResult"):
        instead = "For a proportion p of n rows, return (p, p * (1 - p) / n)."
    elif is_a(result, "PearsonRResult"):
        instead = "A correlation is pooled as Fisher's z: add scale='correlation'."
    elif hasattr(result, "correlation"):
        instead = "For a correlation, return its .statistic and add scale='correlation'."
    raise TypeError(f"analysis returned a test, {type(result).__name__}. {instead}")


def _ends_in_p(result: Any) -> bool:
    return isinstance(result, tuple) and getattr(result, "_fields", [""])[-1] in ("p", "prob")


def _line(result: Any) -> Fit:
    if np.ndim(result.slope):
        raise TypeError("Call linregress on one pair of columns, or return a statsmodels fit.")
    with np.errstate(divide="ignore", invalid="ignore"):
        # The result does not keep n, but t^2 = (n - 2) r^2 / (1 - r^2).
        t = np.divide(result.slope, result.stderr)
        df = np.round(t**2 * (1 - result.rvalue**2) / result.rvalue**2)
    if _alternative(t, df, result.pvalue) != "two-sided":
        raise TypeError("Call linregress with alternative='two-sided'.")
    return from_errors(
        [result.intercept, result.slope],
        [result.intercept_stderr, result.stderr],
        ["intercept", "slope"],
        dfcom=fewest(df),
        rows=df + 2,
        r_squared=result.rvalue**2,
    )


def _alternative(t: Any, df: Any, p_value: Any) -> str:
    """Return the side on which a t test's p-value was taken."""
    t, df, p_value = (np.ravel(x) for x in np.broadcast_arrays(t, df, p_value))
    tails = {"two-sided": 2 * scipy.stats.t.sf(np.abs(t), df)}
    tails |= {"greater": scipy.stats.t.sf(t, df), "less": scipy.stats.t.cdf(t, df)}
    for side, tail in tails.items():
        if np.allclose(tail[np.isfinite(t)], p_value[np.isfinite(t)], 1e-3, 1e-300):
            return side
    raise TypeError("A resampled p-value cannot be pooled. Call the t test without method=.")


def is_p_value(statistics: NDArray[Any], values: NDArray[Any]) -> bool:
    """Whether the values are the statistics' tail areas, to ten digits.

    Some tests return a plain tuple. This knows them if they refer to the normal distribution, or
    to t or chi-squared with whole degrees of freedom. A variance does not match by chance, unless
    it is a round number.
    """
    if not len(values) or not np.all((values > 0) & (values < 1) & (values.round(8) != values)):
        return False
    special = scipy.special
    for statistic, value in zip(statistics[:3], values[:3], strict=True):
        tail = special.stdtr(np.r_[1:10_000, np.inf], -abs(statistic))
        tails = np.r_[2 * tail, tail, special.chdtrc(np.arange(1, 200), statistic)]
        other_side = value < 0.9999 and np.isclose(tail, 1 - value, 1e-10, 0).any()
        if not (other_side or np.isclose(tails, value, 1e-10, 0).any()):
            return False
    return True
