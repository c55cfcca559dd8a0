"""Reading what an analysis returns, with one reader for each family of results.

A reader goes by attributes and class names, so that no library is imported. It returns None for a
result of another family, and raises for one of its own that cannot be pooled.
"""

from collections.abc import Callable
from typing import Any

from mixmi.analysis.pooling.fit import Fit
from mixmi.analysis.pooling.readers import (
    effects,
    hypothesis_tests,
    lifelines,
    linearmodels,
    marginaleffects,
    pairs,
    pyfixest,
    statsmodels,
)

READERS: list[Callable[[Any], Fit | None]] = [
    effects.read_margins,
    effects.read_contrast,
    effects.read_prediction,
    statsmodels.read,
    lifelines.read,
    linearmodels.read,
    pyfixest.read,
    marginaleffects.read,
    hypothesis_tests.read,  # Before pairs, since most tests are pairs too.
    pairs.read,
]


def read_fit(result: Any) -> Fit:
    """Read one imputation's result, or say what to return instead."""
    for reader in READERS:
        if (fit := reader(result)) is not None:
            return fit
    hint = ""
    if hasattr(result, "fit"):
        hint = " Call .fit() on the model."
    elif hasattr(result, "params"):
        hint = " It has no standard errors. If it is regularised, use .fit() on the chosen terms."
    elif isinstance(result, tuple):
        hint = f" {hypothesis_tests.INSTEAD}"
    raise TypeError(
        "analysis must return a fit with standard errors or a pair (estimate, variance), not "
        f"{type(result).__name__}.{hint}"
    )
