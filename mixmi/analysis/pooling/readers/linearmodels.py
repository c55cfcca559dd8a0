"""The panel, instrumental-variable and system models of linearmodels."""

from typing import Any

from mixmi.analysis.pooling.fit import Fit, cluster_df, fewest, from_errors, has


def read(result: Any) -> Fit | None:
    """Read a fit. Its ``df_resid`` counts rows even where its errors are clustered."""
    if not has(result, "params", "std_errors", "cov"):
        return None
    # Instrumental-variable fits keep their clusters; panel fits keep the estimator that has them.
    estimator = getattr(getattr(result, "_deferred_cov", None), "__self__", None)
    clusters = getattr(result, "cov_config", {}).get("clusters")
    counts = [cluster_df(clusters), cluster_df(getattr(estimator, "_clusters", None))]
    if hasattr(result, "all_params"):  # Fama and MacBeth average one estimate for each period.
        counts.append(len(result.all_params.dropna()) - 1)
    return from_errors(
        result.params,
        result.std_errors,
        result.params.index,
        result.cov,
        dfcom=fewest(getattr(result, "df_resid", None), *counts),
        rows=getattr(result, "nobs", None),
        r_squared=getattr(result, "rsquared", None),
    )
