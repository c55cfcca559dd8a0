"""The design-based estimates that `Imputations` offers."""

import sys
import warnings
from collections import ChainMap
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mixmi.analysis.pooling.specifications import Specification
from mixmi.analysis.survey import descriptive
from mixmi.analysis.survey.combining import Estimates, combined
from mixmi.analysis.survey.designs import Design, read_design
from mixmi.analysis.survey.families import Family
from mixmi.analysis.survey.stack import Stack
from mixmi.data.arguments import Names, column_names, listed
from mixmi.data.designs.declared import Sampling
from mixmi.data.rules.expressions import read_condition
from mixmi.results.analyses import Analyses

Among = str | Mapping[Any, Any] | None


class SurveyEstimates(Analyses):
    """Pooled estimates under a complex sample."""

    def mean(
        self,
        columns: Names,
        by: Names = None,
        sampling: Sampling | None = None,
        *,
        among: Among = None,
    ) -> pd.DataFrame:
        """Return pooled means with design-based standard errors.

        Parameters
        ----------
        columns : column name, or several
            Rows where a question does not apply are left out.
        by : column name, or several, optional
            Estimate in each of their subgroups.
        sampling : Sampling, optional
            By default the one that `impute` was given, or else a simple random sample.
        among : str, optional
            Estimate in one subpopulation, written as a rule is: ``"age >= 65 and sex == 'F'"``.

        Returns
        -------
        DataFrame
            As `pool` gives it. Subgroups are domains of the whole sample, and have the degrees
            of freedom of the clusters and strata that they occur in.
        """
        names, groups = self._names(columns, by)
        stack, design = self._read([*names, *groups], sampling, among)
        estimates = descriptive.means(stack, design, names, groups)
        return self._with_enough(self._pooled(estimates, design))

    def shares(
        self,
        columns: Names,
        by: Names = None,
        sampling: Sampling | None = None,
        *,
        among: Among = None,
    ) -> pd.DataFrame:
        """Do as `mean` does for the share of each answer or, of several columns, each combination.

        The shares sum to one within each subgroup. ``.estimate.unstack()`` gives a cross-table.
        """
        names, groups = self._names(columns, by)
        stack, design = self._read([*names, *groups], sampling, among)
        estimates = descriptive.shares(stack, design, names, groups)
        pooled = self._pooled(estimates, design).drop(columns="p_value")
        pooled[["ci_low", "ci_high"]] = pooled[["ci_low", "ci_high"]].clip(0, 1)
        self._with_enough(
            pooled[pooled.estimate >= 0.05] if pooled.estimate.max() >= 0.05 else pooled
        )
        return pooled

    def quantile(
        self,
        columns: Names,
        q: float | Iterable[float] = 0.5,
        by: Names = None,
        sampling: Sampling | None = None,
        *,
        among: Among = None,
    ) -> pd.DataFrame:
        """Do as `mean` does for the quantiles ``q``, each between 0 and 1.

        In each imputation, a quantile is the least value with at least that share of the weight
        at or under it, and its standard error is Woodruff's.
        """
        (names, groups), probabilities = self._names(columns, by), descriptive.probabilities(q)
        stack, design = self._read([*names, *groups], sampling, among)
        estimates = descriptive.quantiles(stack, design, names, groups, probabilities)
        if (tied := (estimates.variances == 0).all(0)).any():
            design.problems.append(
                f"The sampling variance of {listed(estimates.labels[tied])} comes out as 0, "
                "because its whole interval falls on one value. If many values are tied, prefer "
                "shares."
            )
        return self._with_enough(self._pooled(estimates, design))

    def glm(
        self,
        formula: str,
        family: str = "gaussian",
        sampling: Sampling | None = None,
        *,
        link: str | None = None,
        by: Names = None,
        among: Among = None,
        scale: str | None = None,
    ) -> pd.DataFrame:
        """Return a pooled survey-weighted regression, with design-based standard errors.

        Parameters
        ----------
        formula : str
            As in statsmodels, such as ``"pay ~ age + I(age**2) + C(region)"``, and with
            ``offset(np.log(years))``. Its parts run as Python. Levels, knots and centres are the
            same in all imputations. Rows where a question does not apply are left out.
        family : "gaussian", "binomial", "poisson" or "gamma"
            "quasibinomial" and "quasipoisson" give the same. Of a binomial outcome's two answers
            the second is modelled, as in R: "Yes" after "No", or the later category.
        sampling, by, among
            As in `mean`.
        link : "identity", "log", "inverse", "logit", "probit" or "cloglog", optional
            By default identity, logit, log and inverse, for the four families in turn.
        scale : "exp", optional
            Give odds or rate ratios. ``std_error`` stays on the scale of the link.

        Returns
        -------
        DataFrame
            As `pool` gives it. ``attrs["outcome"]`` says what was modelled.

        Warns
        -----
        UserWarning
            If some imputation cannot estimate a term, or it is infinite there. Its row is empty.
            Also of products and curves that the run did not keep, as in `pool`.
        """
        # patsy is imported only to fit.
        from mixmi.analysis.survey.formula import Formula
        from mixmi.analysis.survey.regression import regressions

        if scale not in (None, "exp"):
            raise ValueError(f"scale must be 'exp' or None, not {scale!r}.")
        frame, caller, chosen = self._survey.frame, sys._getframe(1), Family(family, link)
        parsed = Formula(formula, frame, ChainMap(dict(caller.f_locals), caller.f_globals))
        names, groups = self._names(parsed.columns, by)
        stack, design = self._read([*names, *groups], sampling, among)
        estimates, outcome = regressions(stack, design, parsed, chosen, groups)
        excluded = [c.name for c in self._survey.columns if c.kind == "excluded" and len(c.gaps)]
        if incomplete := [name for name in names if name in excluded]:
            design.problems.append(
                f"{listed(incomplete)} was excluded from the imputation, so the rows where it is "
                "missing are left out of the regression."
            )
        pooled = self._pooled(estimates, design)
        if scale:
            ends = ["estimate", "ci_low", "ci_high"]
            pooled[ends] = np.exp(pooled[ends])
        pooled.attrs["outcome"] = outcome
        terms = (*(term.name() for term in parsed.terms), *parsed.offsets)
        right = formula.partition("~")[2].strip()
        self._warn_unless_kept(Specification(parsed.outcome, terms, right))
        return self._with_enough(pooled)

    def _names(self, columns: Names, by: Names) -> tuple[list[Hashable], list[Hashable]]:
        frame = self._survey.frame
        names, groups = column_names(frame, columns, "columns"), column_names(frame, by, "by")
        if not names or len({*names, *groups}) < len(names + groups):
            raise ValueError("Name at least one column to analyse, and none twice or also in by.")
        return names, groups

    def _read(
        self, names: list[Hashable], sampling: Sampling | None, among: Among
    ) -> tuple[Stack, Design]:
        frame = self._survey.frame.iloc[self._rows]
        design = read_design(frame, sampling or self._survey.sampling or Sampling())
        condition = None if among is None else read_condition(among, frame)
        return Stack(self._frames, names, self._survey.voids, condition), design

    def _pooled(self, estimates: Estimates, design: Design) -> pd.DataFrame:
        pooled = combined(estimates, design.problems, **self._stages)
        for problem in dict.fromkeys(design.problems):
            warnings.warn(problem, stacklevel=3)
        return pooled
