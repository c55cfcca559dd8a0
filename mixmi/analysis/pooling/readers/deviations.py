"""The standard deviations of a linear mixed model of statsmodels."""

from typing import Any

import numpy as np
import pandas as pd

from mixmi.analysis.pooling.fit import Fit, is_a


def deviations(result: Any) -> Fit:
    """Return those of the random effects and of the residual, in the outcome's units.

    The fit's parameters are the variances over the residual one, which is profiled out. So an
    estimate's variance is that through the parameters, plus that of the residual's given them.
    """
    model: Any = getattr(result, "model", None)
    if not is_a(model, "MixedLM"):
        raise ValueError("With scale='sd', analysis must return a fit of statsmodels' MixedLM.")
    params, lower = np.asarray(result.params, float)[model.k_fe :], np.tril_indices(model.k_re)
    is_variance = np.r_[lower[0] == lower[1], np.ones(model.k_vc, bool)]

    def at(ratios: Any) -> Any:
        covariance = np.zeros((model.k_re, model.k_re))
        covariance[lower] = covariance[lower[::-1]] = ratios[: model.k_re2]
        scale = model.get_scale(np.asarray(result.fe_params), covariance, ratios[model.k_re2 :])
        return np.sqrt(scale * np.r_[ratios[is_variance], 1])

    spread = np.asarray(result.cov_params())[model.k_fe :, model.k_fe :]
    estimates, steps = at(params), 1e-6 * np.sqrt(np.abs(spread.diagonal()))
    with np.errstate(divide="ignore", invalid="ignore"):
        jacobian = np.array([at(params + step) - estimates for step in np.diag(steps)]).T / steps
    df = model.n_totobs - model.k_fe * bool(result.reml)
    variances = (jacobian @ spread * jacobian).sum(1) + estimates**2 / (2 * df)
    names = [*model.data.exog_re_names, *model.exog_vc.names, "Residual"]
    index = pd.Index([f"{name.removesuffix(' Var')} SD" for name in names])
    variances = np.where(variances > 0, variances, np.nan)
    return Fit(pd.Series(estimates, index), pd.Series(variances, index), df, regression=False)
