"""Finding the statsmodels fit that a contrast or a prediction came from.

Such a result keeps no link to its fit. Yet a prediction for a level that an imputation lacks is
silently the reference level's, with an ordinary standard error. So the analysis is run under a
profile function, which notes the fit and the weights on its coefficients, and changes nothing.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from types import FrameType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixmi.analysis.pooling.fit import Fit, fewest, has, is_a
from mixmi.analysis.pooling.readers import read_fit
from mixmi.analysis.pooling.readers.designs import null_space_of

# The functions of statsmodels to note, and the variable in which each has its weights.
WEIGHTS = {
    "t_test": "r_matrix",
    "get_prediction": "exog",
    "get_prediction_glm": "exog",
    "get_prediction_linear": "exog",
    "get_prediction_monotonic": "exog",
    "get_prediction_delta": "exog",
    "cov_params": "",
}


class Derived(NamedTuple):
    """A ``result``, the ``fit`` behind it, and its ``weights`` (estimates, coefficients)."""

    result: Any
    fit: Any
    weights: Any


def analyse(analysis: Callable[[pd.DataFrame], Any], frames: Sequence[Any]) -> Iterator[Any]:
    """Yield each frame's result. If the first is derived, it is run again to find its fit."""
    first = analysis(frames[0])
    derived = is_a(first, "ContrastResults") or has(first, "var_pred") or has(first, "jacobian")
    watch = derived and sys.getprofile() is None  # A profiler that is at work keeps its place.
    yield _watched(analysis, frames[0]) if watch else first
    for at in range(1, len(frames)):
        yield _watched(analysis, frames[at]) if watch else analysis(frames[at])


def _watched(analysis: Callable[[pd.DataFrame], Any], data: pd.DataFrame) -> Any:
    calls: list[Derived] = []

    def note(frame: FrameType, event: str, value: Any) -> None:
        wanted = event == "return" and frame.f_code.co_name in WEIGHTS
        if wanted and frame.f_globals.get("__name__", "").startswith("statsmodels."):
            variables = frame.f_locals
            weights = variables.get(WEIGHTS[frame.f_code.co_name])
            calls.append(Derived(value, variables.get("self"), weights))

    sys.setprofile(note)
    try:
        result = analysis(data)
    finally:
        sys.setprofile(None)
    calls = [call for call in calls if has(call.fit, "params", "model")]
    if hasattr(result, "jacobian"):  # marginaleffects asks its fit for the covariance matrix last.
        return Derived(result, calls[-1].fit, result.jacobian) if calls else result
    # The innermost call comes first, and has the design matrix where the others have a frame.
    return next((call for call in calls if call.result is result), result)


def read_derived(result: Any) -> Fit:
    """Read any result. A derived one also takes its degrees of freedom from its fit."""
    if not isinstance(result, Derived):
        return read_fit(result)
    fit, model = read_fit(result.result), read_fit(result.fit)
    differenced = hasattr(result.result, "jacobian")
    if np.ndim(result.weights) != 2:
        return fit
    weights, terms = np.asarray(result.weights, float), model.estimates.index
    if differenced and weights.shape != (len(fit.estimates), len(terms)):
        return fit  # The table was filtered, or is of another library's fit.
    # A prediction weighs the coefficients of the mean, and those of zero inflation come first.
    start = getattr(result.fit.model, "k_inflate", 0) if weights.shape[1] < len(terms) else 0
    weights = np.pad(weights, [(0, 0), (start, max(len(terms) - start - weights.shape[1], 0))])
    lost = null_space_of(result.fit).touches(weights, 1e-4 if differenced else 1e-6)
    if len(lost) != len(fit.estimates):  # Averaged over the rows, or spread over several counts.
        lost = np.full(len(fit.estimates), lost.any())
    fit = replace(fit, variances=fit.variances.mask(lost), dfcom=fewest(fit.dfcom, model.dfcom))
    if not is_a(result.result, "ContrastResults"):  # Predictions are the same under any coding.
        return fit
    behind = {
        term: list(terms[row != 0]) for term, row in zip(fit.estimates.index, weights, strict=True)
    }
    return replace(fit, references=model.references, rests_on={t: [t] for t in terms} | behind)
