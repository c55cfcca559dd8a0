"""The tables of marginaleffects, in polars or in pandas."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from mixmi.analysis.pooling.fit import Fit, fewest, from_errors, tested_value
from mixmi.data.arguments import listed


def read(result: Any) -> Fit | None:
    """Read a table with ``estimate`` and ``std_error``. The columns before them name its rows."""
    columns = list(getattr(result, "columns", []))
    if "estimate" not in columns:
        return None
    if "std_error" not in columns:
        raise TypeError(
            "The table has no column 'std_error'. Leave out transform= and vcov=False; for ratios, "
            "pool their logarithms with scale='exp'."
        )
    q, se = (np.asarray(result[name], float) for name in ("estimate", "std_error"))
    t, p_values = (
        np.asarray(result[name], float) if name in columns else np.full(len(q), np.nan)
        for name in ("statistic", "p_value")
    )
    terms = _terms(result, columns[: columns.index("estimate")])
    return from_errors(q, se, terms, dfcom=_df(t, p_values), null=tested_value(q, se, t))


def _terms(table: Any, columns: list[Any]) -> pd.Index | None:
    # Row numbers are the last resort, since they do not say what was estimated.
    for names in ([name for name in columns if name != "rowid"], columns):
        labels = pd.DataFrame({name: list(table[name]) for name in names})
        if names and not labels.duplicated().any():
            return labels.set_index(names).index
    if columns:
        raise ValueError(f"The columns {listed(columns)} do not tell the table's rows apart.")
    return table.index if isinstance(table, pd.DataFrame) else None


def _df(t: Any, p_values: Any) -> float | None:
    """Recover the degrees of freedom from the p-values, since the table does not state them."""
    usable = np.flatnonzero((p_values > 1e-9) & (p_values < 1) & np.isfinite(t))
    if not len(usable):
        return None
    at = usable[p_values[usable].argmin()]
    df = scipy.special.stdtridf(p_values[at] / 2, -abs(t[at]))
    return fewest(round(df, 2)) if 0 < df < 1e6 else None
