"""The fixed-effects models of pyfixest."""

from typing import Any

from mixmi.analysis.pooling.fit import Fit, fewest, from_errors, has
from mixmi.analysis.pooling.readers.formulas import references


def read(result: Any) -> Fit | None:
    """Read one model. ``_df_t`` allows for both its fixed effects and its clusters."""
    if hasattr(result, "all_fitted_models"):
        raise TypeError("Pool one model at a time: return the result's .fetch_model(0), and so on.")
    if not (has(result, "coef", "se") and callable(result.coef)):
        return None
    estimates = result.coef()
    stage = getattr(getattr(result, "_model_spec", None), "second_stage", None)
    clusters = [count - 1 for count in getattr(result, "_G", None) or []]
    return from_errors(
        estimates,
        result.se(),
        estimates.index.rename(None),
        getattr(result, "_vcov", None),
        dfcom=fewest(getattr(result, "_df_t", None), *clusters),
        rows=getattr(result, "_N", None),
        r_squared=getattr(result, "_r2", None),
        references=references([getattr(stage, "rhs", None)], estimates.index),
        dropped=frozenset(map(str, getattr(result, "_collin_vars", None) or [])),
    )
