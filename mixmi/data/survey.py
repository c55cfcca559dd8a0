"""A whole frame as columns and codes, and completed frames from imputed codes."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import Names, check_frame, column_names, listed
from mixmi.data.cohorts import status_columns
from mixmi.data.columns import Column, Kind, passed_through, read_column
from mixmi.data.constants import declared_constants, place_column
from mixmi.data.designs import Design, Refreshment
from mixmi.data.layout import Layout, read_layout
from mixmi.data.refreshment import Panel, read_panel
from mixmi.data.suspects import suspects

MissingCodes = Iterable[Any] | Mapping[Any, Any] | None
Codes = dict[Hashable, NDArray[np.signedinteger]]


@dataclass(frozen=True, eq=False)
class Survey:
    """A private copy of the user's frame, and how each of its columns was read."""

    frame: pd.DataFrame
    columns: tuple[Column, ...]
    notes: tuple[str, ...]
    layout: Layout | None = None
    panel: Panel | None = None

    def codes_of(self, column: Column) -> NDArray[np.intp]:
        """Return each row's position among a modelled column's values, or -1 for none."""
        found = pd.factorize(self.frame[column.name])[0]
        recode = np.full(found.max() + 2, -1)
        recode[found[column.donors]] = np.arange(len(column.donors))
        return recode[found]

    def of_kind(self, kind: Kind, constant: bool = False) -> list[Column]:
        """Return the rows' or the groups' columns of one kind, in the frame's order."""
        return [c for c in self.columns if c.kind == kind and c.constant == constant]

    def completed(self, imputed: Codes) -> pd.DataFrame:
        """Return a new frame whose gaps hold the values that the codes name."""
        frame = self.frame.copy()
        for position, column in enumerate(self.columns):
            if column.name in imputed:
                rows = np.arange(len(frame))
                rows[column.gaps] = column.donors[imputed[column.name]]
                filled = frame.iloc[:, position].take(rows).set_axis(frame.index)
                frame.isetitem(position, filled)  # type: ignore[arg-type]
        return frame

    def incomplete(self) -> pd.DataFrame:
        """Return a new frame in which declared missing codes are gaps like any other."""
        frame = self.frame.copy()
        for position, column in enumerate(self.columns):
            if frame.iloc[column.gaps, position].notna().any():
                emptied = with_gaps(frame.iloc[:, position], column.gaps)
                frame.isetitem(position, emptied)  # type: ignore[arg-type]
        return frame


def with_gaps(series: pd.Series, rows: NDArray[np.intp]) -> pd.Series:
    """Return the series with those rows missing. NumPy's integers and booleans turn nullable."""
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iub":
        series = series.convert_dtypes()
    hidden = np.zeros(len(series), bool)
    hidden[rows] = True
    return series.mask(hidden)


def read_survey(
    df: pd.DataFrame,
    exclude: Names = (),
    categorical: Names = (),
    continuous: Names = (),
    missing_codes: MissingCodes = None,
    design: Design | None = None,
) -> tuple[Survey, Codes]:
    """Read every column. Return the survey, and the codes of the columns that are modelled.

    A constant column has a code for each group, and any other for each row.
    """
    check_frame(df)
    declared = _declared_kinds(df, exclude, categorical, continuous)
    gap_codes = _missing_codes(df, missing_codes)
    layout = panel = None
    if isinstance(design, Refreshment):
        declared |= dict.fromkeys([design.entry, *status_columns(df, design).values()], "design")
    elif design is not None:
        layout = read_layout(df, design)
    if layout:
        df, constant = layout.extend(df), declared_constants(df, layout)
        declared |= dict.fromkeys(layout.roles, "design")
    columns, codes, notes = [], {}, []
    answered = np.zeros(len(df), bool)
    for name, series in df.items():
        if declared.get(name) in ("excluded", "design"):
            columns.append(passed_through(name, series, declared[name]))
            continue
        given = len(df) - layout.num_added if layout else len(df)
        column, found = read_column(
            name, series.iloc[:given], declared.get(name), gap_codes.get(name, ())
        )
        if column.modelled:
            found = np.pad(found, (0, len(df) - given), constant_values=-1)
            seen = found >= 0
            if layout:
                column, found, note = place_column(column, found, layout, constant.get(name))
                notes += [note] if note else []
        if column.modelled:
            codes[name], answered = found.astype(column.code_type), answered | seen
        columns.append(column)
    if not codes:
        raise ValueError(
            f"df has no column left to model: {listed(df.columns)} are excluded or identifiers."
        )
    if layout and all(column.constant for column in columns if column.modelled):
        raise ValueError(
            f"No column differs within a {layout.noun}. Keep one row for each {layout.noun} and "
            "leave the design out, or name columns in varying."
        )

    if isinstance(design, Refreshment):
        panel, columns, more = read_panel(df, design, columns, codes)
        notes += more

    notes += suspects(columns, df)
    if empty := int((~answered & (layout.eligible if layout else True)).sum()):
        rows = "1 row has" if empty == 1 else f"{empty:,} rows have"
        source = (
            f"what is known of the {layout.noun}" if layout else "the population's distribution"
        )
        notes.append(f"{rows} no answers at all, filled from {source}.")
    return Survey(df.copy(), tuple(columns), tuple(notes), layout, panel), codes


def _declared_kinds(
    df: pd.DataFrame, exclude: Names, categorical: Names, continuous: Names
) -> dict[Hashable, Kind]:
    arguments: dict[Kind, tuple[str, Names]] = {
        "excluded": ("exclude", exclude),
        "categorical": ("categorical", categorical),
        "continuous": ("continuous", continuous),
    }
    declared: dict[Hashable, Kind] = {}
    for kind, (argument, names) in arguments.items():
        for name in column_names(df, names, argument):
            if declared.setdefault(name, kind) != kind:
                other = arguments[declared[name]][0]
                raise ValueError(f"Column {name!r} is named in both {other} and {argument}.")
    return declared


def _missing_codes(df: pd.DataFrame, missing_codes: MissingCodes) -> dict[Hashable, Sequence[Any]]:
    def as_list(codes: Any) -> list[Any]:
        several = isinstance(codes, Iterable) and not isinstance(codes, str)
        return list(codes) if several else [codes]

    if missing_codes is None:
        return {}
    if not isinstance(missing_codes, Mapping):
        return dict.fromkeys(df.columns, as_list(missing_codes))
    names = column_names(df, list(missing_codes), "missing_codes")
    return {name: as_list(missing_codes[name]) for name in names}
