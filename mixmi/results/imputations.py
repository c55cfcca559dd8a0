"""The result of `impute`."""

import secrets
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, overload

import numpy as np
import pandas as pd

from mixmi.analysis.checks.attrition import attrition_table, unlike_the_panel
from mixmi.analysis.checks.tables import TooWideError
from mixmi.data.arguments import whole_number
from mixmi.data.decoding import keeper
from mixmi.data.designs.refreshment import Panel
from mixmi.data.encoding import to_arrays
from mixmi.data.frames import Frame, as_given, as_pandas, write_parquet
from mixmi.data.survey.long import long_blocks
from mixmi.data.survey.new_rows import read_new_rows
from mixmi.inference.runtime.continuing import extend
from mixmi.inference.runtime.journal import OtherRunError
from mixmi.inference.tracing.sites import Model
from mixmi.io.atomic import check_writable, replacing
from mixmi.io.writing.tables import format_of, write_table
from mixmi.reporting import arviz_export
from mixmi.reporting.convergence import ConvergenceWarning, Verdict, judge, need_chains
from mixmi.reporting.methods import versions_since
from mixmi.reporting.notebook import as_html
from mixmi.reporting.page import Findings, write_report
from mixmi.reporting.quantities import label_axes, on_original_scales
from mixmi.reporting.summary import summarise
from mixmi.results.new_rows import impute_new
from mixmi.results.replicating import pairs
from mixmi.results.survey_estimates import SurveyEstimates
from mixmi.results.whole_model import whole_model
from mixmi.storage.result import Result, save_result


class Imputations(SurveyEstimates):
    """The m completed versions of a frame, with the record of the run that made them.

    `impute` returns one. ``imp[0]`` is a completed DataFrame, with the index, dtypes and observed
    cells of the original, and of its kind: pandas, Polars or Arrow. ``len(imp)`` is m, and ``for d
    in imp`` goes through the frames. Only the imputed cells are stored, so each access builds a new
    frame. Tables of results, such as that of `pool`, are always pandas'.
    """

    def __init__(self, result: Result, model: Model | None) -> None:
        super().__init__(result)
        self._model = model
        self._axes = label_axes(result.survey, result.run.terms)
        self._unlike = tuple(
            unlike_the_panel(result.survey) if result.survey.source is None else ()
        )
        self._verdict = self._judge()

    def _judge(self) -> Verdict:
        return judge(self._run, self._axes)

    def _warned(self) -> "Imputations":
        if self._verdict.problems:
            warnings.warn(" ".join(self._verdict.problems), ConvergenceWarning, stacklevel=3)
        for problem in self._unlike:
            warnings.warn(problem, stacklevel=3)
        return self

    @property
    def seed(self) -> int:
        """The seed that repeats this run, also when none was given."""
        return self._run.seed

    @property
    def problems(self) -> tuple[str, ...]:
        """The warnings on convergence and design, each with its remedy. Empty if there are none."""
        return self._verdict.problems + self._unlike

    @property
    def strata(self) -> dict[Hashable, "Imputations"]:
        """Each stratum's own result by its label, if `impute` was given ``by``."""
        return {}

    def __len__(self) -> int:
        return len(self._run.imputed)

    @overload
    def __getitem__(self, index: int) -> Frame: ...
    @overload
    def __getitem__(self, index: slice) -> list[Frame]: ...
    def __getitem__(self, index: int | slice) -> Frame | list[Frame]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        if not isinstance(index, int | np.integer):
            raise TypeError(f"Imputations are numbered; for a column, write imp[0][{index!r}].")
        return as_given(self._frames[index], self._schema)

    def __iter__(self) -> Iterator[Frame]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        return str(self._summary(most_columns=40))

    def _repr_html_(self) -> str:
        return as_html(self._shown, replace(self._verdict, problems=self.problems))

    def summary(self) -> str:
        """Return how every column was read, the model, its priors and steps, and convergence."""
        return self._summary()

    def _summary(self, most_columns: int | None = None) -> str:
        verdict, alone = replace(self._verdict, problems=self.problems), self._panel_alone
        return summarise(self._shown, verdict, most_columns, alone)

    def _panel(self, method: str) -> Panel:
        if self._survey.panel is None:
            raise ValueError(f"{method} needs a run with design=mixmi.Refreshment(...).")
        return self._survey.panel

    def panel(self) -> "Imputations":
        """Return the same imputations without the rows of the refreshment samples."""
        rows = np.flatnonzero(self._panel("panel").cohorts.entry == 0)
        return Imputations(replace(self._result, rows=rows), self._model)

    def attrition(self) -> pd.DataFrame:
        """Return each later wave's shares and means, with 95% intervals, for three kinds of rows.

        ``stayers`` are the first sample's observed answers, ``refreshment`` those of the sample
        drawn at that wave, and ``completed`` the whole first sample's after imputation. They are
        unweighted.
        """
        self._panel("attrition")
        if self._survey.source is not None:
            raise ValueError("The model was not fitted to new rows. Call it on the fitted run.")
        return attrition_table(self._survey, self._run.imputed, self._run.per_draw)

    def long(self, include: bool = True) -> Frame:
        """Stack the completed frames in the layout that R's ``mice::as.mids`` reads.

        Parameters
        ----------
        include : bool
            Put the original rows first, as imputation 0.

        Returns
        -------
        DataFrame
            Column ``.imp`` numbers the imputations from 1 and ``.id`` the rows from 1.
        """
        return as_given(pd.concat(self._long_blocks(include), ignore_index=True), self._schema)

    def to_arviz(self) -> Any:
        """Return the draws for ArviZ: an ``InferenceData`` under 0.x, a ``DataTree`` under 1.x.

        The posterior holds what does not depend on the classes' labels: ``log_likelihood``, the
        occupied classes, the items' ``margins``, the continuous columns' ``means``, ``spreads``
        and ``correlations``, and every site that is one number, such as ``concentration``. The
        attrition models add their named ``coefficients``. Other sites are there if `impute` was
        given them in ``keep_sites``. A scoped site ``a/b`` is ``a.b`` under ArviZ 1 and in netCDF.
        """
        need_chains(self._result, "to_arviz()")
        return arviz_export.to_arviz(on_original_scales(self._run.draws, self._survey), self._axes)

    def _long_blocks(
        self, include: bool = True, text: pd.DataFrame | None = None
    ) -> Iterator[pd.DataFrame]:
        numbers = range(0 if include else 1, len(self) + 1)
        return long_blocks(self._survey, self._run.imputed, numbers, self._rows, text)

    def write(self, path: str | PathLike[str], *, escape_formulas: bool = False) -> None:
        """Write the original rows and all imputations to one file, for other programs.

        A column that the format cannot keep is refused by name, and an existing file then stays as
        it was.

        Parameters
        ----------
        path : path
            The suffix sets the format. CSV, ``.parquet`` and ``.xlsx`` have the layout of `long`;
            ``.dta`` is for Stata's ``mi import flong``, and ``.sav`` for SPSS's own pooling.
        escape_formulas : bool
            In CSV, put an apostrophe before text that a spreadsheet would run.
        """
        if self._schema and format_of(Path(path)) == ("parquet", ""):
            with replacing(Path(path)) as temporary:
                write_parquet(self.long(), self._schema, temporary)
            return
        table = self._long_blocks(), len(self) + 1, self._survey.attrs
        for text in write_table(Path(path), *table, escape_formulas=escape_formulas):
            warnings.warn(text, stacklevel=2)

    def report(self, path: str | PathLike[str], *, model: Model | None = None) -> None:
        """Write one self-contained HTML page with the summary, the plots and the checks.

        It shows answers' labels and missing-data patterns, but no rows. ``model`` is as in
        `extend`.
        """
        check_writable(Path(path))
        checks: pd.DataFrame | str = "None: they need the model's function, and the fitted rows."
        if self._has_model(model) and self._survey.source is None:
            try:
                checks = self.check(model=model)
            except TooWideError as error:
                checks = str(error)
        attrition = self.attrition() if self._survey.panel and self._survey.source is None else None
        verdict = replace(self._verdict, problems=self.problems)
        write_report(Path(path), Findings(self._shown, verdict, self.plot, checks, attrition))

    def save(self, path: str | PathLike[str]) -> None:
        """Store the data, the imputations and the chains in one file, for `mixmi.load`."""
        save_result(Path(path), self._result)

    def extend(
        self,
        m: int = 0,
        num_samples: int | None = None,
        *,
        model: Model | None = None,
        progress: bool = True,
    ) -> "Imputations":
        """Continue the chains, and return a new result.

        Parameters
        ----------
        m : int
            The number of imputations to add. With 0, the iterations so far count as warm-up, and
            all imputations are taken anew: the remedy for chains that had not converged.
        num_samples : int, optional
            The further iterations of each chain.
        model : callable, optional
            The run's model. It is needed only for one of your own, after `mixmi.load`.
        progress : bool
            Show a progress bar on standard error.

        Returns
        -------
        Imputations
            A new one. This one stays as it is.
        """
        if self._survey.source is not None:
            raise ValueError("New rows have no chains of their own. Extend the fitted run.")
        m = whole_number(m, "m", 0)
        sweeps = None if num_samples is None else whole_number(num_samples, "num_samples", 1)
        return self._extended(m, sweeps, model, progress)._warned()

    def _extended(
        self, m: int, sweeps: int | None, model: Model | None, progress: bool
    ) -> "Imputations":
        data, keep = to_arrays(self._survey, self._result.codes), keeper(self._survey)
        with self._same(model) as same:
            run = extend(whole_model(same, data), data, self._run, m, sweeps, keep, progress)
        return Imputations(
            replace(self._result, run=run, versions=versions_since(self._result)), same
        )

    def impute(
        self, df: Frame, *, seed: int | None = None, model: Model | None = None
    ) -> "Imputations":
        """Impute new rows from the fitted model, once for each of these imputations.

        The new rows do not inform the model. Answers are matched by label, and the run's missing
        codes, rules and design apply. A row of a fitted group or person is imputed given the
        fitted rows of that group, and shares their constant columns.

        Parameters
        ----------
        df : DataFrame
            With the fitted columns, if need be empty. An answer that no fitted row gave is refused.
        seed : int, optional
            Makes the draws repeatable.
        model : callable, optional
            As in `extend`.

        Returns
        -------
        Imputations
            Of the new rows, in frames of their kind.
        """
        seed = secrets.randbits(31) if seed is None else whole_number(seed, "seed", 0)
        survey, codes = read_new_rows(self._survey, as_pandas(df, self._schema))
        with self._same(model) as same:
            return Imputations(impute_new(self._result, survey, codes, same, seed), same)

    def _has_model(self, model: Model | None) -> bool:
        return bool(model or self._model)

    def _pairs(self, model: Model | None, least: int) -> Iterator[tuple[Any, Any]]:
        with self._same(model) as same:
            yield from pairs(self._result, same, least)

    @contextmanager
    def _same(self, model: Model | None) -> Iterator[Model]:
        if not (fitted := model or self._model):
            raise ValueError(
                f"A saved run holds no code. Pass its model, {self._result.model}, as model."
            )
        try:
            yield fitted
        except OtherRunError as error:
            raise ValueError(f"model is not the one that was fitted: {error}.") from None
