"""A frame as it was read, and completed frames from imputed codes."""

import copy
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import private_copy
from mixmi.data.columns.column import Column, Kind
from mixmi.data.columns.filling import with_numbers
from mixmi.data.designs.declared import Sampling
from mixmi.data.designs.layout import Layout
from mixmi.data.designs.refreshment import Panel
from mixmi.data.relations.holding import Holding
from mixmi.data.relations.relations import Relations
from mixmi.data.rules.derived import Derived, recomputed
from mixmi.data.rules.ruleset import Ruleset
from mixmi.data.rules.ties import Ties
from mixmi.data.survey.completing import as_dates, lacking, mixed, with_copies
from mixmi.data.survey.new_values import donors_for, numbers_key
from mixmi.data.survey.spilling import Cells
from mixmi.encoded.equations import Equation

Codes = dict[Hashable, NDArray[np.signedinteger]]


class GroupMean(NamedTuple):
    """The mean of one of a column's functions in the groups of a level, as a predictor.

    In a panel it is taken around a ``trend``, whose two rows are times and values. It is shrunk as
    if each group had so many more rows of ``noise``, all on that trend.
    """

    level: int
    column: Hashable
    function: int
    trend: NDArray[np.float64] | None = None
    noise: float = 0.0


@dataclass(frozen=True, eq=False)
class Survey:
    """A private copy of the user's frame, and how each of its columns was read.

    ``voids`` are each column's values that are no answers. ``known`` has the codes by row of the
    columns that rules speak of, with what the rules settle. ``left`` marks the missing cells that
    `where` leaves out. New rows take their imputed values from the ``source`` rows of the fitted
    frame, and their columns come back in ``order``. The run kept the terms of the ``formulas`` that
    it was told, and of those that it ``found``. They are in its ``equations``, for which the
    continuous columns are cut into ``bins`` that start at these codes. A design is in ``long``
    form if its model takes `Encoded.groupings`. Its equations then take some group ``means``.
    Without a ``mixture``, the columns that no equation holds are only predictors.

    With ``relations``, the frame is their working frame, and ``given`` has the user's columns that
    it changes. ``holding`` has the cells that they tie. ``unwanted`` marks by row the cells that
    `where` leaves out, since the relations need them all imputed.
    """

    frame: pd.DataFrame
    columns: tuple[Column, ...]
    notes: tuple[str, ...]
    layout: Layout | None = None
    panel: Panel | None = None
    voids: dict[Hashable, list[Any]] = field(default_factory=dict)
    rules: Ruleset | None = None
    ties: Ties | None = None
    known: Codes = field(default_factory=dict)
    derived: tuple[Derived, ...] = ()
    left: dict[Hashable, NDArray[np.bool_]] = field(default_factory=dict)
    source: pd.DataFrame | None = None
    sampling: Sampling | None = None
    order: tuple[Hashable, ...] = ()
    attrs: dict[Hashable, Any] = field(default_factory=dict)
    formulas: tuple[str, ...] = ()
    found: tuple[str, ...] = ()
    equations: tuple[Equation, ...] = ()
    bins: dict[Hashable, NDArray[np.intp]] = field(default_factory=dict)
    long: bool = False
    means: tuple[GroupMean, ...] = ()
    mixture: bool = True
    relations: Relations | None = None
    given: pd.DataFrame | None = None
    holding: Holding | None = None
    unwanted: dict[Hashable, NDArray[np.bool_]] = field(default_factory=dict)

    def codes_of(self, column: Column) -> NDArray[np.intp]:
        """Return each row's position among a modelled column's values, or -1 for none."""
        codes, values = pd.factorize(self.frame[column.name])
        labels = pd.Index(values.tolist(), dtype=object, tupleize_cols=False)
        return np.append(column.values.get_indexer(labels), -1)[codes]

    def positions(self, column: Column) -> NDArray[np.intp]:
        """Return each row's position in a column's codes: its own, or its group's."""
        return self.layout.positions(column) if self.layout else np.arange(len(self.frame))

    def with_columns(self, columns: Iterable[Column]) -> "Survey":
        """Return the survey with these columns, which a wide panel's items refer to as well."""
        by_name, panel = {column.name: column for column in columns}, self.panel
        if panel:
            items = (replace(item, column=by_name[item.column.name]) for item in panel.items)
            panel = replace(panel, items=tuple(items))
        return replace(self, columns=tuple(by_name.values()), panel=panel)

    def of_kind(self, kind: Kind, constant: bool = False) -> list[Column]:
        """Return the rows' or the groups' columns of one kind, in the frame's order."""
        return [c for c in self.columns if c.kind == kind and c.constant == constant]

    def filled(self, column: Column) -> Any:
        """Return what selects, among a column's missing cells, those that are imputed."""
        return ~self.left[column.name] if column.name in self.left else slice(None)

    def completed(self, imputed: Cells) -> pd.DataFrame:
        """Return a new frame whose missing cells hold the values that the codes name."""
        return self._as_given(self.working(imputed))

    def working(self, imputed: Cells) -> pd.DataFrame:
        """Return that frame as the model sees it: with dates as days, and any added columns."""
        frame, relations = private_copy(self.frame), self.relations or Relations()
        for position, column in enumerate(self.columns):
            if column.name in imputed:
                frame.isetitem(position, self._imputed(column, imputed))  # type: ignore[arg-type]
        own = [derived for derived in self.derived if derived.name in relations.formulas]
        for derived in own:
            frame[derived.name] = recomputed(frame, derived, self.voids)
        names = {copy.name for copy in relations.copies} | {flag.name for flag in relations.flags}
        gaps = {c.name: self._marked(c.gaps) for c in self.columns if c.name in names}
        with_copies(frame, relations, self.voids, self.layout, gaps)
        for name, rows in self.unwanted.items():
            frame[name] = mixed(frame[name], self.frame[name], rows)
        for derived in (derived for derived in self.derived if derived not in own):
            frame[derived.name] = recomputed(frame, derived, self.voids)
        return frame

    def _marked(self, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
        return np.bincount(rows, minlength=len(self.frame)) > 0

    def _imputed(self, column: Column, imputed: Cells) -> pd.Series:
        series, rows = self.frame[column.name], np.arange(len(self.frame))
        chosen = slice(None) if self.unwanted else self.filled(column)
        missing, codes = column.gaps[chosen], imputed[column.name][chosen]
        if self.source is None:
            series, rows[missing] = donors_for(series, column, codes)
        else:
            fitted, donors = donors_for(self.source[column.name], column, codes)
            series = pd.concat([series, fitted], ignore_index=True)
            rows[missing] = len(self.frame) + donors
        series = series.take(rows).set_axis(self.frame.index)
        if (key := numbers_key(column.name)) in imputed:
            exact = ~np.isnan(numbers := imputed[key][chosen]) & (codes >= 0)
            series = with_numbers(series, missing[exact], numbers[exact])
        if column.blank < 0 and (codes < 0).any():
            series = with_missing(series, missing[codes < 0])
        return series

    def _as_given(self, frame: pd.DataFrame, complete: bool = True) -> pd.DataFrame:
        relations = self.relations or Relations()
        for name, given in self.given.items() if self.given is not None else ():
            left = self.unwanted.get(name, np.zeros(len(frame), bool))
            if not complete:
                rows = self.missing(self.columns[frame.columns.get_loc(name)])  # type: ignore[index]
                frame[name] = with_missing(frame[name] if name in relations.ranged else given, rows)
            elif name in relations.clocks:
                frame[name] = as_dates(given, self.frame[name], frame[name], relations, left)
            elif name not in relations.ranged:
                frame[name] = mixed(frame[name], given, left)
        if self.order:
            frame = frame[list(self.order)].copy()
            frame.columns = frame.columns.infer_objects() if relations.added else frame.columns
        frame.attrs = copy.deepcopy(self.attrs)
        return frame

    def missing(self, column: Column) -> NDArray[np.intp]:
        """Return the rows in which the user's column is missing: also those that were settled."""
        relations = self.relations or Relations()
        if self.given is None or column.name not in self.given or column.name in relations.ranged:
            return column.gaps
        clock, now = relations.clocks.get(column.name), self.voids.get(column.name, ())
        before = lacking(self.given[column.name], clock.voids if clock else now)
        return np.union1d(
            column.gaps, np.flatnonzero(before & ~lacking(self.frame[column.name], now))
        )

    def incomplete(self) -> pd.DataFrame:
        """Return a new frame in which declared missing codes are missing values like any other."""
        frame = private_copy(self.frame)
        for position, column in enumerate(self.columns):
            if frame.iloc[column.gaps, position].notna().any():
                emptied = with_missing(frame.iloc[:, position], column.gaps)
                frame.isetitem(position, emptied)  # type: ignore[arg-type]
        return self._as_given(frame, complete=False)


def with_missing(series: pd.Series, rows: NDArray[np.intp]) -> pd.Series:
    """Return the series with those rows missing. NumPy's integers and booleans turn nullable."""
    if len(rows) and isinstance(series.dtype, np.dtype) and series.dtype.kind in "iub":
        series = series.convert_dtypes()
    hidden = np.zeros(len(series), bool)
    hidden[rows] = True
    if isinstance(series.dtype, pd.ArrowDtype):  # Its mask would go by way of Python's objects.
        kept = series.array.take(np.where(hidden, -1, np.arange(len(series))), allow_fill=True)
        return pd.Series(kept, series.index, name=series.name)
    return series.mask(hidden)
