"""A run's imputations under a shift, from the same draws of the parameters.

This is a pattern mixture. A missing value of the shifted column is its ordinary draw plus the
shift. All other missing values are then drawn given it, as for someone who gave that value.
"""

import functools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixmi.data.decoding import imputed_cells
from mixmi.data.encoding import to_arrays
from mixmi.data.survey import shifts
from mixmi.data.survey.new_values import numbers_key
from mixmi.data.survey.recurring import read_again
from mixmi.data.survey.shifts import Shift
from mixmi.data.survey.spilling import spilled
from mixmi.data.survey.strata import naming
from mixmi.data.survey.survey import Codes, Survey
from mixmi.encoded import Encoded
from mixmi.inference.runtime.continuing import impute_each
from mixmi.inference.runtime.redrawing import redraws
from mixmi.inference.tracing.sites import Model
from mixmi.results.imputations import Imputations
from mixmi.results.stratified import Stratified, of_strata
from mixmi.results.whole_model import whole_model
from mixmi.storage.result import Result

# So many draws give a cell's probabilities. A shift of 1 in log odds is then within 0.01 of right.
DRAWS_FOR_ODDS = 100


def shifted(imp: Imputations, shift: Shift, values: Sequence[float]) -> Iterator[Imputations]:
    """Yield the imputations under each value of the shift."""
    result = imp._result
    if not result.strata:
        assert imp._model
        for value, one in zip(values, _results(result, imp._model, shift, values), strict=True):
            yield Imputations(replace(one, survey=_noted(one.survey, shift, value)), imp._model)
        return
    each = []
    for stratum in result.strata:
        among = shift.among[stratum.rows] if isinstance(shift.among, np.ndarray) else shift.among
        model = imp.strata[stratum.label]._model
        assert model
        each.append(_results(stratum.result, model, shift._replace(among=among), values))
    for value in values:
        strata = []
        for stratum, results in zip(result.strata, each, strict=True):
            with naming(stratum.label):
                strata.append(stratum._replace(result=next(results)))
        yield Stratified(
            of_strata(_noted(result.survey, shift, value), result.by, strata, imp.seed), imp._model
        )


def _noted(survey: Survey, shift: Shift, value: float) -> Survey:
    rows = "" if shift.among is None else ", in the rows that were chosen"
    return replace(survey, notes=(*survey.notes, f"{shift.label}{rows}: {value:g}."))


def _results(
    result: Result, model: Model, shift: Shift, values: Sequence[float]
) -> Iterator[Result]:
    column = next(c for c in result.survey.columns if c.name == shift.moves)
    usable = column.modelled and len(column.gaps) and len(column.values) > bool(shift.answers)
    shifter = _Shifter(result, model, shift) if usable else None
    for value in values:
        if not (shifter and value):
            yield result
            continue
        try:
            imputed = shifter.imputed(shift.sign * value)
        except ValueError as error:
            raise ValueError(
                f"A shift of {value:g} in {shift.name!r} breaks the rules. Take smaller values, or "
                f"leave those rows out with among. {error}"
            ) from None
        yield replace(result, run=replace(result.run, imputed=imputed))


class _Shifter:
    """One run. Only the ``rows`` that lack the column are imputed again, or under a design all."""

    def __init__(self, result: Result, model: Model, shift: Shift) -> None:
        survey = self.survey = replace(result.survey, left={}, unwanted={})
        self.result, self.model, self.shift = result, model, shift
        self.column = next(c for c in survey.columns if c.name == shift.moves)
        self.designed = bool(survey.layout or survey.panel)
        self.rows = np.arange(len(survey.frame)) if self.designed else self.column.gaps
        self.shiftable = shifts.shiftable(survey, result.codes, shift, self.column)
        named = {shift.moves, *shifts.conditioned_on(shift)}
        incomplete = [c for c in survey.columns if c.modelled and np.isin(c.gaps, self.rows).any()]
        self.fixed = [column for column in incomplete if column.name in named]
        self.others = [column for column in incomplete if column.name not in named]

    def _read(self, cells: Codes | None) -> tuple[Survey, Codes]:
        """Return the rows as new ones, in which the fixed columns have these cells as answers."""
        survey, rows, frame = self.survey, self.rows, self.survey.frame.copy(deep=False)
        modelled = (column for column in survey.columns if column.modelled)
        by_row = {c.name: self.result.codes[c.name][survey.positions(c)] for c in modelled}
        if cells is not None:
            completed = survey.working(cells)
            for column in self.fixed:
                by_row[column.name][column.gaps] = cells[column.name]
                frame[column.name] = completed[column.name]
        some = replace(survey, frame=frame.iloc[rows], source=survey.frame, derived=(), given=None)
        unmodelled = {name: own[rows] for name, own in survey.known.items() if name not in by_row}
        return read_again(some, {name: own[rows] for name, own in by_row.items()}, unmodelled)

    def _arrays(self, survey: Survey, codes: Codes) -> Encoded:
        data = to_arrays(survey, codes)
        if not data.samples:
            return data
        fitted = to_arrays(self.survey, self.result.codes).refreshment()  # They decide the terms.
        return replace(
            data,
            samples=replace(data.samples, refreshed=fitted.refreshed, complete=fitted.complete),
        )

    def _by_row(self, survey: Survey, codes: Codes, completed: Any) -> dict[Hashable, NDArray[Any]]:
        """Return the codes and numbers that were drawn again, for all rows of the fitted frame."""
        cells, size, by_row = imputed_cells(survey, completed), len(self.survey.frame), {}
        for column in (c for c in survey.columns if c.modelled):
            drawn = by_row[column.name] = np.full(size, -1, column.code_type)
            drawn[self.rows] = codes[column.name][survey.positions(column)]
            drawn[self.rows[column.gaps]] = cells.get(column.name, ())
            if (key := numbers_key(column.name)) in cells:
                by_row[key] = np.full(size, np.nan)
                by_row[key][self.rows[column.gaps]] = cells[key]
        return by_row

    @functools.cached_property
    def _counts(self) -> list[NDArray[np.int16]]:
        """For each draw of the parameters, how often each missing cell takes each level."""
        column, run, (survey, codes) = self.column, self.result.run, self._read(None)
        data, levels = self._arrays(survey, codes), np.arange(len(column.values))

        def indicators(completed: Any) -> Any:
            return self._by_row(survey, codes, completed)[column.name][column.gaps, None] == levels

        each = redraws(whole_model(self.model, data), data, run, DRAWS_FOR_ODDS)
        return [sum(map(indicators, draws), np.zeros((1, 1), np.int16)) for draws in each]

    def _moved(self, at: int, by: float) -> tuple[Codes, NDArray[np.bool_]]:
        """Return an imputation with the column shifted, and the rows in which that changed it."""
        survey, column, run = self.survey, self.column, self.result.run
        cells, positions = dict(run.imputed[at]), survey.positions(column)
        frame, gaps = survey.working(cells), column.gaps
        rows = self.shiftable & shifts.chosen(survey, self.shift, column, frame)
        rows[gaps[cells[column.name] < 0]] = False
        uniform = np.random.default_rng([run.seed, at]).random((2, positions.max() + 1))[
            :, positions[rows]
        ]
        if not self.shift.answers:
            drawn = frame[column.name].to_numpy(float, na_value=np.nan)[rows]
            return shifts.with_cells(
                cells, column, rows, *shifts.in_units(survey, column, drawn, by, uniform[0])
            ), rows
        old, counts = cells[column.name][rows[gaps]], self._counts[at // run.per_draw][rows[gaps]]
        new = old
        if column.values.isin(self.shift.answers).any():  # A stratum may lack the answer.
            new = shifts.in_log_odds(column, self.shift.answers, old, counts, by, uniform)
        cells = shifts.with_cells(cells, column, rows, new, None)
        rows[rows] = new != old
        return cells, rows

    def imputed(self, by: float) -> list[Any]:
        """Return all imputations under a shift."""
        run = self.result.run
        moved = [self._moved(at, by) for at in range(len(run.imputed))]
        read = (self._read(cells) for cells, _ in moved if self.others or self.survey.rules)
        if not self.others:
            list(read)  # It refuses a value that breaks a rule.
            return [spilled(cells) for cells, _ in moved]
        given = ((self._arrays(*pair), functools.partial(self._by_row, *pair)) for pair in read)
        each = replace(run, parameters=[p for p in run.parameters for _ in range(run.per_draw)])
        drawn, imputed = (
            impute_each(functools.partial(whole_model, self.model), given, each, run.seed),
            [],
        )
        for (cells, rows), by_row in zip(moved, drawn, strict=True):
            rows = rows | (self.designed and rows.any())
            for column in self.others:
                at, numbers = column.gaps[rows[column.gaps]], by_row.get(numbers_key(column.name))
                cells = shifts.with_cells(
                    cells,
                    column,
                    rows,
                    by_row[column.name][at],
                    None if numbers is None else numbers[at],
                )
            imputed.append(spilled(cells))
        return imputed
