"""The regression models of lifelines: Cox, accelerated failure time and other parametric ones."""

from typing import Any

import numpy as np

from mixmi.analysis.pooling.fit import Fit, cluster_df, fewest, from_errors, has
from mixmi.analysis.pooling.readers.formulas import references


def read(result: Any) -> Fit | None:
    """Read a fitter. With robust errors, ``variance_matrix_`` is still the model-based one."""
    if not has(result, "params_", "variance_matrix_", "event_observed"):
        return None
    if not hasattr(result, "standard_errors_"):
        raise TypeError(
            f"{type(result).__name__} is not a regression. Return (fit.params_, "
            "fit.variance_matrix_), or fit its regression form, such as WeibullAFTFitter."
        )
    terms, events = result.params_.index, np.asarray(result.event_observed, bool)
    parametric = terms.nlevels > 1  # Then each term is under a parameter of the distribution.
    cox = not parametric or hasattr(result, "baseline_estimation_method")
    # A row may stand for several people. Sampling weights come with robust errors.
    weights = np.asarray(getattr(result, "weights", 1.0), float)
    repeats = np.all(weights == np.round(weights)) and not getattr(result, "robust", False)
    count = np.sum((events if cox else np.ones(len(events))) * (weights if repeats else 1))
    clusters = getattr(result, "_clusters", None) if getattr(result, "cluster_col", None) else None
    formulas = getattr(getattr(result, "regressors", None), "mappings", {})
    return from_errors(
        result.params_,
        result.standard_errors_,
        terms.set_names([None] * terms.nlevels),
        result.variance_matrix_,
        dfcom=fewest(count - len(terms), cluster_df(clusters)),
        rows=len(events),
        references=references(formulas.values(), terms),
    )
