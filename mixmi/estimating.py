"""The design-based estimates that `Imputations` offers."""

import functools
from typing import Any

import pandas as pd

from mixmi.analyses import Analyses
from mixmi.analysis import estimates
from mixmi.analysis.pooling import pool
from mixmi.data.arguments import Names, column_names
from mixmi.data.sampling import Sampling


class SurveyEstimates(Analyses):
    """Pooled estimates under a complex sample."""

    def mean(
        self, columns: Names, by: Names = None, sampling: Sampling | None = None
    ) -> pd.DataFrame:
        """Return pooled means with design-based errors, in each subgroup of the columns ``by``.

        ``sampling`` is by default the one that `impute` was given, or else a simple random sample.
        Rows where a question does not apply are left out. The result is as `pool` gives it.
        """
        return self._with_enough(self._estimate(estimates.means, columns, by, sampling))

    def shares(
        self, columns: Names, by: Names = None, sampling: Sampling | None = None
    ) -> pd.DataFrame:
        """Do as `mean` does for the share of each answer or, of several columns, each combination.

        The shares sum to one within each subgroup. ``.estimate.unstack()`` gives a cross-table.
        """
        pooled = self._estimate(estimates.shares, columns, by, sampling).drop(columns="p_value")
        pooled[["ci_low", "ci_high"]] = pooled[["ci_low", "ci_high"]].clip(0, 1)
        self._with_enough(
            pooled[pooled.estimate >= 0.05] if pooled.estimate.max() >= 0.05 else pooled
        )
        return pooled

    def _estimate(
        self, how: Any, columns: Names, by: Names, sampling: Sampling | None
    ) -> pd.DataFrame:
        frame = self._survey.frame.iloc[self._rows]
        names, groups = column_names(frame, columns, "columns"), column_names(frame, by, "by")
        if not names or len({*names, *groups}) < len(names + groups):
            raise ValueError("columns must name at least one column, and none twice or also in by.")
        sample = estimates.Sample(frame, sampling or self._survey.sampling or Sampling())
        own = functools.partial(
            how, sample=sample, columns=names, by=groups, voids=self._survey.voids
        )
        return pool(*estimates.in_all(map(own, self)), sample.df, **self._stages)
