"""What statsmodels derives from a fit: marginal effects, contrasts and predictions."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixmi.analysis.pooling.fit import Fit, fewest, from_errors, has, is_a, tested_value
from mixmi.analysis.pooling.readers import statsmodels


def read_margins(result: Any) -> Fit | None:
    """Read the result of ``get_margeff``."""
    if not has(result, "margeff_options", "results"):
        return None
    if result.margeff_options["at"] == "all":
        raise TypeError("get_margeff(at='all') has no standard errors. Use at='overall' or 'mean'.")
    model, terms = statsmodels.read(result.results), result.summary_frame().index
    assert model is not None
    fit = from_errors(
        result.margeff,
        result.margeff_se,
        terms,
        result.margeff_cov,
        dfcom=model.dfcom,
        named=model.named,
        rows=model.rows,
        references=model.references,
    )
    # A predictor's effect is unknown if its coefficient is, in any equation.
    names = result.results.model.exog_names
    lost = np.resize(names, len(model.variances))[model.variances.isna()]
    return replace(fit, variances=fit.variances.mask(terms.get_level_values(-1).isin(lost)))


def read_contrast(result: Any) -> Fit | None:
    """Read the result of ``t_test``. The estimate is the left side, tested against the right."""
    if has(result, "contrasts", "contrast_labels"):
        raise TypeError("Adjusted p-values cannot be pooled. Return the result's .contrasts.")
    if not is_a(result, "ContrastResults", "WaldTestResults"):
        return None
    if getattr(result, "effect", None) is None:
        raise TypeError(
            "An F or Wald test has no estimate to pool. Use .compare(full, reduced), with "
            "method='D2' to combine such statistics, or .t_test() for single contrasts."
        )
    return from_errors(
        result.effect,
        result.sd,
        result.c_names,
        dfcom=fewest(getattr(result, "df_denom", None)),
        named=False,
        null=tested_value(result.effect, result.sd, result.statistic),
    )


def read_prediction(result: Any) -> Fit | None:
    """Read the result of ``get_prediction``: the means, without the residual variance."""
    for names in [("predicted", "se"), ("predicted_mean", "se_mean")]:
        if has(result, "summary_frame", *names):
            means, errors = (getattr(result, name) for name in names)
            labels: Any = getattr(result, "row_labels", None)
            terms = (
                labels
                if isinstance(labels, pd.Index)
                else pd.Index(labels if np.ndim(labels) else [])
            )
            return from_errors(
                means,
                errors,
                terms if len(terms) == np.size(means) and terms.is_unique else None,
                dfcom=fewest(getattr(result, "df", None)),
                named=False,
            )
    return None
