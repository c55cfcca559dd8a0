"""Whether two fits have true likelihoods that a ratio can compare."""

import warnings
from typing import Any, NoReturn

import numpy as np

from mixmi.analysis.pooling.fit import is_a

MODELS = (
    *("WLS", "GLS", "GLM", "DiscreteModel", "GenericLikelihoodModel", "MixedLM", "PHReg"),
    *("ConditionalLogit", "ConditionalPoisson"),
)
WITHOUT = {
    "GEE": "GEE has none",
    "RLM": "a robust regression has none",
    "QuantReg": "a quantile regression has none",
    "GLSAR": "GLSAR does not maximise one",
}
DISCRETE = ("Binomial", "Poisson", "NegativeBinomial")
SURVEY = "survey weights give only a pseudo-likelihood"


def refuse(why: str) -> NoReturn:
    """Raise the error that points to D1."""
    raise ValueError(f"D3 needs statsmodels fits with a likelihood, but {why}. Use method='D1'.")


def check_likelihood(result: Any, rows: float, survey_weights: Any) -> None:
    """Refuse a fit with no true likelihood. The completed frames have so many ``rows``."""
    model: Any = getattr(result, "model", None)
    for name in (name for name in WITHOUT if is_a(model, name)):
        refuse(WITHOUT[name])
    if not (is_a(model, *MODELS) and hasattr(result, "bse")):
        refuse(f"that of {type(result).__name__} cannot be evaluated")
    if getattr(result, "reml", False):
        raise ValueError("D3 needs mixed models fitted with .fit(reml=False). Or use method='D1'.")
    penalties = [getattr(model, name, None) for name in ("penal", "cov_pen", "fe_pen")]
    selected = hasattr(result, "trimmed") or getattr(result, "regularized", False)
    if selected or hasattr(result, "constraints") or any(p is not None for p in penalties):
        refuse("this fit is penalised or constrained")
    robust = getattr(result, "cov_type", "nonrobust") not in ("nonrobust", "fixed scale")
    if robust or (is_a(model, "PHReg") and model.groups is not None):
        refuse("a likelihood ratio would ignore this fit's robust standard errors")
    if is_a(model, "GLM"):
        _check_family(result, rows)
    elif is_a(model, "DiscreteModel") and not _whole(model.endog):
        refuse("an outcome with fractions has only a quasi-likelihood")
    weights = _weights(model)
    if survey_weights is not None and np.ptp(weights) > 0:
        same = np.isin(weights, survey_weights).all()
        if same or (len(weights) == len(survey_weights) and _proportional(weights, survey_weights)):
            refuse(SURVEY)


def _check_family(result: Any, rows: float) -> None:
    model, repeats = result.model, result.model.freq_weights
    if is_a(model.family, *DISCRETE):
        counts, exposures = model.endog * model.n_trials, model.var_weights
        if result.scale != 1:
            refuse("a free scale makes this one a quasi-likelihood")
        if _whole(counts):  # Then a weight can only repeat its row. A rate's is its exposure.
            repeats = repeats * exposures
        elif not _whole(counts * exposures):
            refuse("an outcome with fractions has only a quasi-likelihood")
    elif not is_a(model.family, "Gaussian", "Gamma", "InverseGaussian"):
        refuse(f"the {type(model.family).__name__} family is fitted by quasi-likelihood")
    # True frequencies count the rows of the completed frame, and so cannot exceed them.
    if np.any(repeats != 1) and not (_whole(repeats) and repeats.sum() <= rows):
        refuse(SURVEY)


def check_nested(full: Any, reduced: Any) -> None:
    """Refuse two fits whose likelihoods are not of the same data."""
    a, b = full.model, reduced.model
    same = np.array_equal(_weights(a), _weights(b)) and all(
        np.array_equal(getattr(a, name, 0), getattr(b, name, 0))
        for name in ("endog", "status", "strata", "entry", "ties")
    )
    if not same or (is_a(a, "GLM") and is_a(b, "GLM") and _family(a) != _family(b)):
        raise ValueError(
            "D3 needs full and reduced to have the same outcome, family, weights and strata. "
            "Fit them alike, or use method='D1'."
        )


def doubt_weights(result: Any) -> None:
    """Warn if weights are not inverse variances: weighted squared residuals then grow with them."""
    model = result.model
    if is_a(model, "WLS"):
        weights, squares = _weights(model), np.asarray(result.wresid) ** 2
    elif is_a(model, "GLM") and not is_a(model.family, *DISCRETE):
        weights, squares = model.var_weights, np.asarray(result.resid_pearson) ** 2
    else:
        return
    if np.ptp(weights) > 0 and np.corrcoef(weights, squares)[0, 1] * len(weights) ** 0.5 > 3.5:
        warnings.warn(
            "D3 takes the weights for inverse variances, but the residuals do not bear that out. "
            "With survey weights, fit with cov_type='HC1' or 'cluster' and use method='D1'.",
            stacklevel=5,
        )


def _weights(model: Any) -> Any:
    if is_a(model, "GLM"):
        return model.freq_weights * model.var_weights
    return np.broadcast_to(model.weights if is_a(model, "WLS") else 1.0, len(model.endog))


def _family(model: Any) -> tuple[Any, ...]:
    return type(model.family), type(model.family.link), getattr(model.family, "alpha", None)


def _whole(values: Any) -> bool:
    return np.allclose(values, np.round(values), 0, 1e-6)


def _proportional(a: Any, b: Any) -> bool:
    return np.allclose(a / a.sum(), b / b.sum(), atol=0)
