"""A frame as it was read, and completed frames from imputed codes."""

import copy
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import private_copy
from mixmi.data.columns.column import Column, Kind
from mixmi.data.designs.declared import Sampling
from mixmi.data.designs.layout import Layout
from mixmi.data.designs.refreshment import Panel
from mixmi.data.rules.derived import Derived, recomputed
from mixmi.data.rules.ruleset import Ruleset
from mixmi.data.rules.ties import Ties
from mixmi.data.survey.new_values import donors_for
from mixmi.data.survey.spilling import Cells
from mixmi.encoded.equations import Equation

Codes = dict[Hashable, NDArray[np.signedinteger]]


@dataclass(frozen=True, eq=False)
class Survey:
    """A private copy of the user's frame, and how each of its columns was read.

    ``voids`` are each column's values that are no answers. ``known`` has the codes by row of the
    columns that rules speak of, with what the rules settle. ``left`` marks the missing cells that
    `where` leaves out. New rows take their imputed values from the ``source`` rows of the fitted
    frame, and their columns come back in ``order``. The run kept the terms of the ``formulas`` that
    it was told, and of those that it ``found``. They are in its ``equations``, for which the
    continuous columns are cut into ``bins`` that start at these codes. A design is in ``long``
    form if its model takes `Encoded.groupings`. Its equations then take the ``means`` of some
    columns' functions, each given as (level, column, function). Without a ``mixture``, the columns
    that no equation holds are only predictors.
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
    means: tuple[tuple[int, Hashable, int], ...] = ()
    mixture: bool = True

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
        frame = private_copy(self.frame)
        for position, column in enumerate(self.columns):
            if column.name not in imputed:
                continue
            series, rows = frame.iloc[:, position], np.arange(len(frame))
            missing, codes = (x[self.filled(column)] for x in (column.gaps, imputed[column.name]))
            if self.source is None:
                series, rows[missing] = donors_for(series, column, codes)
            else:
                fitted, donors = donors_for(self.source[column.name], column, codes)
                series = pd.concat([series, fitted], ignore_index=True)
                rows[missing] = len(frame) + donors
            series = series.take(rows).set_axis(frame.index)
            if column.blank < 0 and (codes < 0).any():
                series = with_missing(series, missing[codes < 0])
            frame.isetitem(position, series)  # type: ignore[arg-type]
        for derived in self.derived:
            frame[derived.name] = recomputed(frame, derived, self.voids)
        return self._as_given(frame)

    def _as_given(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame = frame[list(self.order)].copy() if self.order else frame
        frame.attrs = copy.deepcopy(self.attrs)
        return frame

    def incomplete(self) -> pd.DataFrame:
        """Return a new frame in which declared missing codes are missing values like any other."""
        frame = private_copy(self.frame)
        for position, column in enumerate(self.columns):
            if frame.iloc[column.gaps, position].notna().any():
                emptied = with_missing(frame.iloc[:, position], column.gaps)
                frame.isetitem(position, emptied)  # type: ignore[arg-type]
        return self._as_given(frame)


def with_missing(series: pd.Series, rows: NDArray[np.intp]) -> pd.Series:
    """Return the series with those rows missing. NumPy's integers and booleans turn nullable."""
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iub":
        series = series.convert_dtypes()
    hidden = np.zeros(len(series), bool)
    hidden[rows] = True
    return series.mask(hidden)
