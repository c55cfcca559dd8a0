"""The log-likelihoods of statsmodels fits at other parameters than their own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray


def mean_log_likelihoods(results: Sequence[Any]) -> NDArray[np.float64]:
    """Return the mean log-likelihood at each fit's own parameters, and at their average."""
    model = getattr(results[0], "model", None)
    if not hasattr(model, "loglike") or _is(model, "GEE") or _is(model, "RLM"):
        raise ValueError("D3 needs statsmodels fits with a likelihood. Use method='D1'.")
    if getattr(model, "reml", False):
        raise ValueError("D3 needs mixed models fitted with .fit(reml=False). Or use method='D1'.")
    own = [_parameters(result) for result in results]
    if any(not one[0].index.equals(own[0][0].index) for one in own):
        raise ValueError("D3 needs the same terms in the same order in every fit.")
    mean = [sum(parts[1:], parts[0]) / len(own) for parts in zip(*own, strict=True)]
    both = [[_at(r, *at) for at in (one, mean)] for r, one in zip(results, own, strict=True)]
    return np.mean(both, 0)


def _is(model: Any, name: str) -> bool:
    """Whether the model is of that class of statsmodels, which takes a second to import."""
    return any(kind.__name__ == name for kind in type(model).__mro__)


def _parameters(result: Any) -> tuple[Any, float]:
    """Return the coefficients and the residual variance by maximum likelihood."""
    if _is(result.model, "MixedLM"):  # statsmodels gives its variances over the residual one.
        params = result.params.copy()
        params.iloc[len(result.fe_params) :] *= result.scale
        return params, result.scale
    if _is(result.model, "RegressionModel"):
        return result.params, result.ssr / result.nobs
    scale = getattr(result, "scale", 1.0)
    if _is(result.model, "GLM") and _is(result.model.family, "Gaussian"):
        scale *= result.df_resid / (result.df_resid + result.df_model + 1)
    return result.params, scale


def _at(result: Any, params: pd.Series | pd.DataFrame, scale: float) -> float:
    model, values = result.model, params.to_numpy().ravel("F")
    if _is(model, "MixedLM"):
        return _mixed(model, values, scale)
    if _is(model, "GLM"):
        return model.loglike(values, scale=scale)
    if _is(model, "RegressionModel"):
        squares = np.sum((model.wendog - model.wexog @ values) ** 2)
        return -(len(model.wendog) * np.log(2 * np.pi * scale) + squares / scale) / 2
    return model.loglike(values)


def _mixed(model: Any, values: NDArray[np.float64], scale: float) -> float:
    """Sum the groups' normal densities. The model's own function would fit the scale anew."""
    fixed, packed, components = np.split(values, [model.k_fe, model.k_fe + model.k_re2])
    random = np.zeros((model.k_re, model.k_re))
    random[np.tril_indices(model.k_re)] = packed
    random += np.tril(random, -1).T
    total = 0.0
    for at, (y, x) in enumerate(zip(model.endog_li, model.exog_li, strict=True)):
        parts = [mats[at] for mats in model.exog_vc.mats] if model.k_vc else []
        z = np.hstack([model.exog_re_li[at] if model.k_re else np.empty((len(y), 0)), *parts])
        spread = np.diag(
            np.r_[np.zeros(model.k_re), np.repeat(components, [p.shape[1] for p in parts])]
        )
        spread[: model.k_re, : model.k_re] = random
        residual, inner = y - x @ fixed, scale * np.eye(len(spread)) + spread @ z.T @ z
        pulled = z.T @ residual
        squares = (residual @ residual - pulled @ np.linalg.solve(inner, spread @ pulled)) / scale
        log_det = (len(y) - len(spread)) * np.log(scale) + np.linalg.slogdet(inner)[1]
        total -= (len(y) * np.log(2 * np.pi) + log_det + squares) / 2
    return total
