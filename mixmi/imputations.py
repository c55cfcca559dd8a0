"""The result of `impute`."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, overload

import numpy as np
import pandas as pd

from mixmi import arviz_export
from mixmi.analysis.attrition import attrition_table, unlike_the_panel
from mixmi.analysis.fits import pool_fits
from mixmi.data.arguments import listed
from mixmi.data.refreshment import Panel
from mixmi.data.survey import Survey
from mixmi.quantities import label_axes, on_own_scales
from mixmi.sampling.driver import Run
from mixmi.summary import summarise
from mixmi.verdict import judge

LONG_COLUMNS = (".imp", ".id")


class Imputations(Sequence[pd.DataFrame]):
    """The m completed versions of a frame, with the record of the run that made them.

    `impute` returns one. ``imp[0]`` is a completed DataFrame, with the index, dtypes and observed
    cells of the original. Only the imputed cells are stored, so each access builds a new frame.
    """

    def __init__(self, survey: Survey, run: Run, model: str) -> None:
        self._survey, self._run, self._model = survey, run, model
        self._rows: Any = slice(None)
        self._axes = label_axes(survey, run.terms)
        self._unlike = tuple(unlike_the_panel(survey))
        self._verdict = judge(run, self._axes)

    @property
    def seed(self) -> int:
        """The seed that repeats this run, also when none was given."""
        return self._run.seed

    @property
    def problems(self) -> tuple[str, ...]:
        """The verdict's warnings, each with what to change. Empty when the run looks sound."""
        return self._verdict.problems + self._unlike

    def __len__(self) -> int:
        return len(self._run.imputed)

    @overload
    def __getitem__(self, index: int) -> pd.DataFrame: ...
    @overload
    def __getitem__(self, index: slice) -> list[pd.DataFrame]: ...
    def __getitem__(self, index: int | slice) -> pd.DataFrame | list[pd.DataFrame]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        if not isinstance(index, int | np.integer):
            raise TypeError(f"Imputations are numbered; for a column, write imp[0][{index!r}].")
        if not -len(self) <= index < len(self):
            raise IndexError(f"There are {len(self)} imputations, numbered from 0; not {index}.")
        return self._survey.completed(self._run.imputed[index]).iloc[self._rows]

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        return str(self._summary(most_columns=40))

    def summary(self) -> str:
        """Return how every column was read, the model, its priors and steps, and the verdict."""
        return self._summary()

    def _summary(self, most_columns: int | None = None) -> str:
        verdict, alone = replace(self._verdict, problems=self.problems), self._panel_alone
        return summarise(self._survey, self._run, self._model, verdict, most_columns, alone)

    @property
    def _panel_alone(self) -> bool:
        return not isinstance(self._rows, slice)

    def _panel(self, method: str) -> Panel:
        if self._survey.panel is None:
            raise ValueError(f"{method} needs a run with design=mixmi.Refreshment(...).")
        return self._survey.panel

    def panel(self) -> "Imputations":
        """Return the same imputations without the rows of the refreshment samples."""
        alone = copy.copy(self)
        alone._rows = np.flatnonzero(self._panel("panel").cohorts.entry == 0)
        return alone

    def attrition(self) -> pd.DataFrame:
        """Return each later wave's shares and means, with 95% intervals, for three kinds of rows.

        ``stayers`` are the first sample's observed answers, ``refreshment`` those of the sample
        drawn at that wave, and ``completed`` the whole first sample's after imputation. They are
        unweighted.
        """
        self._panel("attrition")
        return attrition_table(self._survey, self._run.imputed, self._run.per_draw)

    def long(self, include: bool = True) -> pd.DataFrame:
        """Stack the completed frames in the layout that R's ``mice::as.mids`` reads.

        Column ``.imp`` numbers the imputations from 1 and ``.id`` the rows from 1. With
        ``include``, the original rows come first, as imputation 0.
        """
        return pd.concat(long_blocks(self, self._survey, include), ignore_index=True)

    def pool(
        self, analysis: Callable[[pd.DataFrame], Any], dfcom: float | None = None
    ) -> pd.DataFrame:
        """Run ``analysis`` on every completed frame, and combine the results by Rubin's rules.

        Parameters
        ----------
        analysis : callable
            Takes a DataFrame. Returns a fitted statsmodels model, or a pair (estimate, variance)
            of numbers, vectors or Series.
        dfcom : float, optional
            The complete-data degrees of freedom. By default a fit's residual degrees of freedom,
            and infinite for a pair.

        Returns
        -------
        DataFrame
            As `mixmi.pool` gives it, by the two-stage rules if `impute` had a ``per_draw``.
        """
        if not callable(analysis):
            raise TypeError("analysis must be a function of a DataFrame: lambda d: ....fit().")
        stages = {"per_draw": self._run.per_draw, "all_rows": not self._panel_alone}
        return pool_fits(map(analysis, self), dfcom, **stages)

    def to_arviz(self) -> Any:
        """Return the draws for ArviZ: an ``InferenceData`` under 0.x, a ``DataTree`` under 1.x.

        The posterior holds what does not depend on the classes' labels: ``log_likelihood``, the
        occupied classes, the items' ``margins``, the continuous columns' ``means``, ``spreads``
        and ``correlations``, and every site that is one number, such as ``concentration``. The
        attrition models add their named ``coefficients``. Other sites are there if `impute` was
        given them in ``keep_sites``.
        """
        return arviz_export.to_arviz(on_own_scales(self._run.draws, self._survey), self._axes)


def long_blocks(imp: Imputations, survey: Survey, include: bool = True) -> Iterator[pd.DataFrame]:
    """Yield the long layout one imputation at a time, with the cells of ``survey.frame``."""
    check_long_names(survey.frame)
    for number in range(0 if include else 1, len(imp) + 1):
        frame = survey.completed(imp._run.imputed[number - 1]) if number else survey.incomplete()
        keys = pd.DataFrame({".imp": number, ".id": np.arange(1, len(frame) + 1)})
        yield pd.concat([keys, frame.reset_index(drop=True)], axis=1).iloc[imp._rows]


def check_long_names(frame: pd.DataFrame) -> None:
    """Refuse a frame that already has the long layout's columns."""
    if taken := [name for name in LONG_COLUMNS if name in set(frame.columns)]:
        raise ValueError(f"The long layout needs the column names {listed(taken)}. Rename yours.")
