"""Pooling survey estimates, some of which may lack a value, a variance or degrees of freedom."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.analysis.pooling.rubin import pool
from mixmi.data.arguments import listed


class Estimates(NamedTuple):
    """Each imputation's results, as (imputations, ``labels``). NaN stands for none."""

    estimates: NDArray[np.float64]
    variances: NDArray[np.float64]
    df: NDArray[np.float64]
    labels: pd.Index

    def only(self, kept: Any) -> "Estimates":
        """Return the results under some of the labels."""
        return Estimates(
            self.estimates[:, kept], self.variances[:, kept], self.df[:, kept], self.labels[kept]
        )


def in_every_imputation(results: Estimates, problems: list[str]) -> Estimates:
    """Leave out the subgroups that are empty in some imputation."""
    known: Any = ~np.isnan(results.estimates)
    if not known.all(0).any():
        raise ValueError("No subgroup has an answer in every imputation.")
    if (sometimes := known.any(0) & ~known.all(0)).any():
        problems.append(
            f"Left out, because the subgroup is empty in some imputations: "
            f"{listed(results.labels[sometimes])}."
        )
    return results.only(known.all(0))


def combined(results: Estimates, problems: list[str], **stages: Any) -> pd.DataFrame:
    """Pool by Rubin's rules, with the fewest degrees of freedom that any imputation has."""
    df, known = results.df.min(0), np.isfinite(results.estimates).all(0)
    no_variance: Any = ~np.isfinite(results.variances).all(0)
    no_df = ~(df > 0)
    pooled = pool(
        np.where(known, results.estimates, 0),
        np.where(no_variance, 1, results.variances),
        np.where(no_df, 1, df),
        **stages,
    )
    pooled.loc[~known] = np.nan
    pooled.loc[no_variance, pooled.columns != "estimate"] = np.nan
    pooled.loc[no_df, ["df", "ci_low", "ci_high", "p_value"]] = np.nan
    if (lacking := known & no_df).any():
        problems.append(
            f"There are no degrees of freedom, and so no interval, for "
            f"{listed(results.labels[lacking])}: the rows lie in too few clusters, and the "
            "standard error is not to be trusted. Merge subgroups, or use fewer terms."
        )
    if (lacking := known & no_variance & ~no_df).any():
        problems.append(
            f"There is no standard error for {listed(results.labels[lacking])}: in some imputation "
            "too few rows or clusters bear on it."
        )
    return pooled.set_axis(results.labels)
