"""The yardstick's analyses, which every method's completed data go through alike.

The Cox and ordinal fits are written out, as statsmodels' take longer than some imputations do.
"""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
import patsy
import statsmodels.api as sm
from scipy.special import expit, logit

Pair = tuple[np.ndarray, np.ndarray]
GLMS = {"logistic": sm.families.Binomial, "count": sm.families.Poisson}


def fit(family: str, formula: str, frame: pd.DataFrame) -> pd.DataFrame:
    """Return each term's estimate and variance, and the degrees of freedom of its interval.

    Intercepts and thresholds are not terms, but a mean is.
    """
    left, right = (side.strip() for side in formula.split("~"))
    design = patsy.dmatrix(right, frame, NA_action="raise")
    x, terms, df = np.asarray(design), design.design_info.column_names[1:], np.inf
    if family == "cox":
        time, event = (frame[name].to_numpy(float) for name in re.findall(r"\w+", left)[1:])
        estimates, variances = cox(time, event, x[:, 1:])
    elif family == "ordinal":
        estimates, variances = ordinal(frame[left].cat.codes.to_numpy(), x[:, 1:])
    elif family in GLMS:
        result = sm.GLM(frame[left].to_numpy(float), x, GLMS[family]()).fit()
        estimates, variances = result.params, result.bse**2
    else:
        result = sm.OLS(frame[left].to_numpy(float), x).fit()
        estimates, variances, df = result.params, result.bse**2, result.df_resid
    terms = terms or ["mean"]
    last = slice(-len(terms), None)
    return pd.DataFrame({"estimate": estimates[last], "variance": variances[last], "df": df}, terms)


def newton(derivatives: Callable[[np.ndarray], Pair], start: np.ndarray) -> Pair:
    """Return the estimates and their variances, given the score and the observed information."""
    estimates = start
    for _ in range(50):
        score, information = derivatives(estimates)
        covariance = np.linalg.inv(information)
        step = covariance @ score
        estimates = estimates + step / max(1, np.abs(step).max())
        if score @ step < 1e-12:
            return estimates, np.diag(covariance)
    raise np.linalg.LinAlgError("The fit did not converge.")


def cox(time: np.ndarray, event: np.ndarray, x: np.ndarray) -> Pair:
    """Fit proportional hazards, with Breslow's rule for ties."""
    order = np.argsort(-time)
    time, died, x = time[order], event[order] == 1, (x - x.mean(0))[order]
    last_at_risk = np.searchsorted(-time, -time[died], side="right") - 1

    def derivatives(slopes: np.ndarray) -> Pair:
        risk = np.exp(x @ slopes)[:, None]
        total = risk.cumsum(0)[last_at_risk]
        mean = (risk * x).cumsum(0)[last_at_risk] / total
        square = ((risk * x)[:, :, None] * x[:, None]).cumsum(0)[last_at_risk] / total[:, None]
        return (x[died] - mean).sum(0), square.sum(0) - mean.T @ mean

    return newton(derivatives, np.zeros(x.shape[1]))


def ordinal(codes: np.ndarray, x: np.ndarray) -> Pair:
    """Fit proportional odds. The thresholds come first, and then the slopes."""
    top = codes.max()
    cuts = np.arange(top)
    above, below = (np.c_[(codes - k)[:, None] == cuts, -x] for k in (0, 1))

    def derivatives(params: np.ndarray) -> Pair:
        high = np.where(codes == top, 1, expit(above @ params))[:, None]
        low = np.where(codes == 0, 0, expit(below @ params))[:, None]
        upper, lower = (p * (1 - p) / (high - low) * d for p, d in ((high, above), (low, below)))
        scores = upper - lower
        bend = ((1 - 2 * high) * upper).T @ above - ((1 - 2 * low) * lower).T @ below
        return scores.sum(0), scores.T @ scores - bend

    thresholds = logit((codes[:, None] <= cuts).mean(0))
    return newton(derivatives, np.r_[thresholds, np.zeros(x.shape[1])])
