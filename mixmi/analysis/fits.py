"""Reading estimates and variances from what an analysis returns."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixmi.analysis.pooling import pool


class Fit(NamedTuple):
    """What pooling needs of one analysis."""

    estimates: Any
    variances: Any
    dfcom: float | None


def read_fit(result: Any) -> Fit:
    """Read a statsmodels fit, or a pair of estimates and variances."""
    if isinstance(result, tuple | list) and len(result) == 2:
        return Fit(result[0], result[1], None)
    if hasattr(result, "params") and hasattr(result, "bse"):
        residual = getattr(result, "df_resid", None)
        dfcom = None if residual is None else max(float(residual), 1.0)
        return Fit(_flat(result.params), _flat(result.bse) ** 2, dfcom)
    hint = " Call .fit() on the model." if hasattr(result, "fit") else ""
    raise TypeError(
        "analysis must return a statsmodels fit or a pair (estimate, variance), not "
        f"{type(result).__name__}.{hint}"
    )


def pool_fits(results: Iterable[Any], dfcom: float | None = None, **stages: Any) -> pd.DataFrame:
    """Pool the results of one analysis of each imputation."""
    fits = [read_fit(result) for result in results]
    if dfcom is None:
        dfcom = min((fit.dfcom for fit in fits if fit.dfcom is not None), default=None)
    return pool([fit.estimates for fit in fits], [fit.variances for fit in fits], dfcom, **stages)


def _flat(values: Any) -> Any:
    """Lay a multinomial fit's equations end to end."""
    if isinstance(values, pd.DataFrame):
        return pd.concat(dict(values.items()))
    return values if isinstance(values, pd.Series) else np.ravel(values, order="F")
