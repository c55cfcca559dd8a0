"""The log-likelihoods of statsmodels fits at other parameters than their own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from mixmi.analysis.pooling.fit import is_a


def mean_log_likelihoods(results: Sequence[Any]) -> NDArray[np.float64]:
    """Return the mean log-likelihood at each fit's own parameters, and at their average."""
    fitted = [_parameters(result) for result in results]
    mean = [np.mean(parts, 0) for parts in zip(*fitted, strict=True)]
    both = [[_at(r, *at) for at in (one, mean)] for r, one in zip(results, fitted, strict=True)]
    return np.mean(both, 0)


def _parameters(result: Any) -> tuple[Any, float]:
    """Return the coefficients and the scale, both by maximum likelihood."""
    model, params = result.model, np.array(result.params, float).ravel("F")
    if is_a(model, "MixedLM"):  # statsmodels gives its variances over the residual one.
        params[model.k_fe :] *= result.scale
        return params, result.scale
    if getattr(result, "cov_type", None) == "fixed scale":
        return params, result.cov_kwds["scale"]
    if is_a(model, "RegressionModel"):
        return params, result.ssr / result.nobs
    if is_a(model, "GLM") and is_a(model.family, "Gaussian", "Gamma", "InverseGaussian"):
        return params, model.scaletype if isinstance(model.scaletype, float) else _scale(result)
    return params, 1.0


def _scale(result: Any) -> float:
    """Return a GLM's maximum-likelihood scale. The fit's own is Pearson's moment estimate."""
    model = result.model
    mean_deviance = result.deviance / model.freq_weights.sum()
    if not is_a(model.family, "Gamma"):
        return mean_deviance

    def score(scale: float) -> float:
        shapes = model.var_weights / scale
        expected = 2 * model.var_weights * (np.log(shapes) - scipy.special.digamma(shapes))
        return model.freq_weights @ expected - result.deviance

    # As log(a) - digamma(a) lies between 1 / (2 a) and 1 / a, the root is within these ends.
    return scipy.optimize.brentq(score, mean_deviance / 2.1, mean_deviance * 1.1, xtol=1e-300)


def _at(result: Any, params: Any, scale: float) -> float:
    model = result.model
    if is_a(model, "MixedLM"):
        return _mixed(model, params, scale)
    if is_a(model, "GLM"):
        return model.loglike(params, scale=float(scale))
    if is_a(model, "RegressionModel"):
        n, squares = result.nobs, np.sum((model.wendog - model.wexog @ params) ** 2)
        # The model's function has the weights' determinant, but would fit the scale anew.
        ratio = squares / (n * scale)
        return model.loglike(params) + n * (np.log(ratio) + 1 - ratio) / 2
    return model.loglike(params)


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
        covariance = np.diag(
            np.r_[np.zeros(model.k_re), np.repeat(components, [p.shape[1] for p in parts])]
        )
        covariance[: model.k_re, : model.k_re] = random
        residual, inner = y - x @ fixed, scale * np.eye(len(covariance)) + covariance @ z.T @ z
        projected = z.T @ residual
        squares = (
            residual @ residual - projected @ np.linalg.solve(inner, covariance @ projected)
        ) / scale
        log_det = (len(y) - len(covariance)) * np.log(scale) + np.linalg.slogdet(inner)[1]
        total -= (len(y) * np.log(2 * np.pi) + log_det + squares) / 2
    return total
