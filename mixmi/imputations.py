"""The result of `impute`."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, overload

import numpy as np
import pandas as pd

from mixmi import arviz_export
from mixmi.analysis.fits import pool_fits
from mixmi.data.arguments import listed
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
        self._axes = label_axes(survey)
        self._verdict = judge(run, self._axes)

    @property
    def seed(self) -> int:
        """The seed that repeats this run, also when none was given."""
        return self._run.seed

    @property
    def problems(self) -> tuple[str, ...]:
        """The verdict's warnings, each with what to change. Empty when the run looks sound."""
        return self._verdict.problems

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
        return self._survey.completed(self._run.imputed[index])

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        return str(summarise(self._survey, self._run, self._model, self._verdict, most_columns=40))

    def summary(self) -> str:
        """Return how every column was read, the model, its priors and steps, and the verdict."""
        return summarise(self._survey, self._run, self._model, self._verdict)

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
            As `mixmi.pool` gives it.
        """
        if not callable(analysis):
            raise TypeError("analysis must be a function of a DataFrame: lambda d: ....fit().")
        return pool_fits(map(analysis, self), dfcom)

    def to_arviz(self) -> Any:
        """Return the draws for ArviZ: an ``InferenceData`` under 0.x, a ``DataTree`` under 1.x.

        The posterior holds what does not depend on the classes' labels: ``log_likelihood``, the
        occupied classes, the items' ``margins``, the continuous columns' ``means``, ``spreads``
        and ``correlations``, and every site that is one number, such as ``concentration``. Other
        sites are there if `impute` was given them in ``keep_sites``.
        """
        return arviz_export.to_arviz(on_own_scales(self._run.draws, self._survey), self._axes)


def long_blocks(imp: Imputations, survey: Survey, include: bool = True) -> Iterator[pd.DataFrame]:
    """Yield the long layout one imputation at a time, with the cells of ``survey.frame``."""
    check_long_names(survey.frame)
    for number in range(0 if include else 1, len(imp) + 1):
        frame = survey.completed(imp._run.imputed[number - 1]) if number else survey.incomplete()
        keys = pd.DataFrame({".imp": number, ".id": np.arange(1, len(frame) + 1)})
        yield pd.concat([keys, frame.reset_index(drop=True)], axis=1)


def check_long_names(frame: pd.DataFrame) -> None:
    """Refuse a frame that already has the long layout's columns."""
    if taken := [name for name in LONG_COLUMNS if name in set(frame.columns)]:
        raise ValueError(f"The long layout needs the column names {listed(taken)}. Rename yours.")
