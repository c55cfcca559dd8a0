"""A whole frame as columns and codes, and completed frames from imputed codes."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import Names, check_frame, column_names, listed
from mixmi.data.columns import Column, Kind, passed_through, read_column
from mixmi.data.suspects import suspects

MissingCodes = Iterable[Any] | Mapping[Any, Any] | None
Codes = dict[Hashable, NDArray[np.signedinteger]]


@dataclass(frozen=True, eq=False)
class Survey:
    """A private copy of the user's frame, and how each of its columns was read."""

    frame: pd.DataFrame
    columns: tuple[Column, ...]
    notes: tuple[str, ...]

    def of_kind(self, kind: Kind) -> list[Column]:
        """Return the columns of one kind, in the frame's order."""
        return [column for column in self.columns if column.kind == kind]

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
            if frame.iloc[:, position].isna().sum() < len(column.gaps):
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
) -> tuple[Survey, Codes]:
    """Read every column. Return the survey, and the codes of the columns that are modelled."""
    check_frame(df)
    declared = _declared_kinds(df, exclude, categorical, continuous)
    gap_codes = _missing_codes(df, missing_codes)
    columns, codes = [], {}
    for name, series in df.items():
        if declared.get(name) == "excluded":
            columns.append(passed_through(name, series, "excluded"))
            continue
        column, found = read_column(name, series, declared.get(name), gap_codes.get(name, ()))
        columns.append(column)
        if column.modelled:
            codes[name] = found.astype(column.code_type)
    if not codes:
        raise ValueError(
            f"df has no column left to model: {listed(df.columns)} are excluded or identifiers."
        )

    notes = list(suspects(columns, df))
    answered = np.zeros(len(df), bool)
    for found_codes in codes.values():
        answered |= found_codes >= 0
    if empty := int((~answered).sum()):
        rows = "1 row has" if empty == 1 else f"{empty:,} rows have"
        notes.append(f"{rows} no answers at all, filled from the population's distribution.")
    return Survey(df.copy(), tuple(columns), tuple(notes)), codes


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
