"""What an analyst does with a sequence of completed frames. `Imputations` builds on it."""

import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from mixmi.analysis.checks.predictive import check_statistic, check_tables
from mixmi.analysis.checks.tables import Levels
from mixmi.analysis.pooling.comparing import compare
from mixmi.analysis.pooling.compatibility import incompatibility
from mixmi.analysis.pooling.fits import SCALES, pool_fits
from mixmi.analysis.pooling.origins import analyse
from mixmi.analysis.pooling.specifications import Specification, specification_of
from mixmi.data.arguments import listed
from mixmi.data.frames import Frame, schema_in
from mixmi.inference.tracing.sites import Model
from mixmi.reporting.plotting import Plots
from mixmi.results.frames import Frames, OnEitherKind
from mixmi.results.replicating import replicated_columns
from mixmi.storage.result import Result

Analysis = Callable[[Frame], Any]
# Other imputations should change a standard error by less than this share.
MOST_NOISE = 0.1
PAIRS_FOR_TABLES, PAIRS_FOR_A_STATISTIC = 20, 100


class Analyses(Sequence[Frame]):
    """Pooling, tests, checks and plots."""

    def __init__(self, result: Result) -> None:
        self._result, self._survey, self._run = result, result.survey, result.run
        self._rows = slice(None) if result.rows is None else result.rows
        self._schema = schema_in(result.survey.attrs)
        self._panel_alone = result.rows is not None
        self._stages: Any = {"per_draw": result.run.per_draw, "all_rows": not self._panel_alone}

    @abstractmethod
    def _pairs(self, model: Model | None, least: int) -> Iterator[tuple[Any, Any]]:
        """Yield completed frames, each beside one that the fitted model replicates."""

    @property
    def _frames(self) -> Frames:
        """The completed frames in pandas, which is what the package itself works on."""
        return Frames(self._survey, self._run.imputed, self._rows)

    def _checked(self, analysis: Analysis, argument: str = "analysis") -> Analysis:
        """Return the user's function as one that takes `_frames`."""
        if not callable(analysis):
            raise TypeError(f"{argument} must be a function of a DataFrame: lambda d: ....fit().")
        if self._schema is None or isinstance(analysis, OnEitherKind):
            return analysis
        return OnEitherKind(analysis, self._schema)

    @property
    def _shown(self) -> Result:
        """The result as it is reported. That of a run by strata has all their imputations."""
        return replace(self._result, run=self._run)

    @property
    def plot(self) -> Plots:
        """The plots: ``gaps``, ``imputed``, ``classes``, ``check`` and ``pooled``."""
        return Plots(self._shown, self)

    def pool(
        self, analysis: Analysis, dfcom: float | None = None, *, scale: str | None = None
    ) -> pd.DataFrame:
        """Run ``analysis`` on every completed frame, and combine the results by Rubin's rules.

        Parameters
        ----------
        analysis : callable
            Takes a DataFrame. Returns a fit of statsmodels, lifelines, linearmodels or pyfixest;
            marginal effects, contrasts or predictions; a t test of SciPy; or a pair (estimate,
            variance) of numbers, vectors or Series. After imputing a Polars frame it gets one, with
            each Categorical as an Enum, and a pandas frame if it fails on that. After imputing an
            Arrow table it gets a pandas frame, and a table if it fails on that.
        dfcom : float, optional
            The complete-data degrees of freedom. By default a fit's residual degrees of freedom,
            or its clusters less one if that is fewer; events less terms for a Cox model; and
            infinite for a pair.
        scale : "exp", "correlation", "r_squared" or "sd", optional
            Give odds or rate ratios; pool correlations, which ``analysis`` returns alone or as a
            pair with their number of rows; or pool a fit's R-squared. The last two use Fisher's
            z. ``std_error`` stays on the scale that was pooled. ``"sd"`` pools a mixed model's
            standard deviations: its own rows of variances are over the residual variance.

        Returns
        -------
        DataFrame
            As `mixmi.pool` gives it, by the two-stage rules if `impute` had a ``per_draw``.

        Warns
        -----
        UserWarning
            If so much information is missing that m imputations are too few, or if a term's row is
            left empty because some imputation cannot estimate it. Also if the fit has a product, a
            curve, a hazard or a random effect that involves imputed values, and that the run did
            not keep.
        """
        if scale is not None and scale not in SCALES:
            raise ValueError(f"scale must be one of {list(SCALES)}, not {scale!r}.")
        rows = len(self._survey.frame.index[self._rows])
        results = analyse(self._checked(analysis), self._frames)
        first = next(results)
        pooled = pool_fits(chain([first], results), dfcom, scale, rows, **self._stages)
        self._warn_unless_kept(first)
        return self._with_enough(pooled)

    def _warn_unless_kept(self, fit: Any) -> None:
        """Take the first imputation's fit, or its `Specification`."""
        problem, surveys = None, [stratum.result.survey for stratum in self._result.strata]
        with suppress(Exception):  # Any library may have made the fit, and this is only advice.
            if not isinstance(fit, Specification):
                fit = specification_of(fit, self._survey, self._frames)
            problem = fit and incompatibility(fit, surveys or [self._survey])
        if problem:
            warnings.warn(problem, stacklevel=3)

    def _with_enough(self, pooled: pd.DataFrame) -> pd.DataFrame:
        if pooled.fmi.isna().all():
            return pooled
        m, worst = len(self._run.parameters), int(pooled.fmi.argmax())
        needed = int(np.ceil(1 + (pooled.fmi.iloc[worst] / MOST_NOISE) ** 2 / 2))
        if m < needed:
            term = "the estimate" if len(pooled) == 1 else listed([pooled.index[worst]])
            warnings.warn(
                f"m={m} is too few: {pooled.fmi.iloc[worst]:.0%} of the information on "
                f"{term} is missing, so other imputations would change "
                f"its standard error by over {MOST_NOISE:.0%}. Add some: "
                f".extend(m={max(needed, 2 * m) - m}).",
                stacklevel=3,
            )
        return pooled

    def compare(
        self, full: Analysis, reduced: Analysis, method: str = "D1", dfcom: float | None = None
    ) -> pd.Series:
        """Test whether the terms of ``full`` that ``reduced`` lacks are all zero.

        Parameters
        ----------
        full, reduced : callable
            As `pool` takes them. A pair needs a Series of estimates and their covariance matrix.
        method : "D1", "D2" or "D3"
            The pooled Wald test; the combination of each imputation's Wald statistic; or Meng and
            Rubin's likelihood ratio test, for statsmodels fits with a true likelihood.
        dfcom : float, optional
            As in `pool`. Only D1 uses it.

        Returns
        -------
        Series
            The F ``statistic``, ``df1``, ``df2``, the ``p_value``, and ``riv``, the relative
            increase in variance from the missing values.
        """
        if (name := str(method).upper()) not in ("D1", "D2", "D3"):
            raise ValueError(f"method must be 'D1', 'D2' or 'D3', not {method!r}.")
        if dfcom is not None and not dfcom > 0:
            raise ValueError(f"dfcom must be a positive number or None, not {dfcom!r}.")
        both = self._checked(full, "full"), self._checked(reduced, "reduced")
        draws = range(0, len(self), self._run.per_draw)  # The tests need independent imputations.
        larger, smaller = ([analysis(self._frames[at]) for at in draws] for analysis in both)
        frame, sampling = self._survey.frame.iloc[self._rows], self._survey.sampling
        weights = None
        if sampling is not None and sampling.weight is not None:
            weights = pd.to_numeric(frame[sampling.weight]).to_numpy(float)
        test = compare(larger, smaller, name, dfcom, len(frame), weights)
        self._warn_unless_kept(larger[0])
        return test

    def check(
        self, statistic: Analysis | None = None, *, model: Model | None = None
    ) -> pd.DataFrame:
        """Compare the completed data with data that the fitted model replicates, worst first.

        Parameters
        ----------
        statistic : callable, optional
            Takes a DataFrame, and returns a number, several, or a fit as in `pool`. By default
            every margin and two-way table is checked, and shown by its worst ``cell``.
        model : callable, optional
            As in `extend`.

        Returns
        -------
        DataFrame
            The ``completed`` and ``replicated`` means, ``replicated_sd``, the two-sided
            ``p_value``, the standardised difference ``z``, and whether it is ``flagged``.
        """
        if self._survey.source is not None:
            raise ValueError("The model was not fitted to new rows. Check the fitted run.")
        survey = self._survey
        if statistic is not None:
            drawn = self._pairs(model, PAIRS_FOR_A_STATISTIC)
            return check_statistic(self._checked(statistic, "statistic"), drawn)
        roles = survey.layout.roles if survey.layout else {}
        names = [c.name for c in survey.columns if c.modelled or roles.get(c.name) == "wave"]
        names = [name for name in names if not survey.order or name in survey.order]
        continuous = [column.name for column in survey.columns if column.kind == "continuous"]
        levels = Levels(survey.incomplete()[names], continuous, survey.voids)
        drawn = self._pairs(model, PAIRS_FOR_TABLES)
        return check_tables(levels, drawn, replicated_columns(survey))
