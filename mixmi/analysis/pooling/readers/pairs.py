"""Pairs (estimates, variances) that the analyst has worked out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mixmi.analysis.pooling.fit import Fit
from mixmi.analysis.pooling.readers.hypothesis_tests import INSTEAD, is_p_value
from mixmi.analysis.pooling.rubin import as_series
from mixmi.data.arguments import listed
from mixmi.data.frames import library_of

STANDARD_ERRORS = {"se", "bse", "sem", "stderr", "std_err", "std_error", "standard_error"}


def read(result: Any) -> Fit | None:
    """Read a pair of numbers, vectors or Series. The second may be a covariance matrix."""
    if not (isinstance(result, tuple | list) and len(result) == 2):
        return None
    if type(result).__module__.split(".")[0] in ("scipy", "statsmodels"):
        return None  # Such as the ends of a confidence interval.
    if (second := getattr(result, "_fields", "  ")[1]) in STANDARD_ERRORS:
        raise TypeError(f"A pair holds a variance. Return (estimate, {second} ** 2).")
    estimates = as_series(result[0], "estimates", None)
    terms, variances = estimates.index, as_series(result[1], "variances", estimates.index)
    if odd := [
        *terms.difference(variances.index, False),
        *variances.index.difference(terms, False),
    ]:
        raise ValueError(f"Term {listed(odd)} has an estimate or a variance, but not both.")
    if not variances.index.equals(terms):
        variances = variances.reindex(terms)
    if is_p_value(estimates.to_numpy(), variances.to_numpy()):
        raise TypeError(f"analysis returned a test's statistic and p-value. {INSTEAD}")
    matrix = result[1] if np.ndim(result[1]) == 2 else None
    if isinstance(matrix, pd.DataFrame) and set(matrix.columns) == set(terms):
        matrix = matrix.loc[terms, terms]
    return Fit(
        estimates,
        variances,
        covariance=None if matrix is None else np.asarray(matrix, float),
        named=isinstance(result[0], pd.Series | Mapping) or bool(library_of(result[0])),
        regression=any(term in ("Intercept", "const") or "[T." in str(term) for term in terms),
    )
