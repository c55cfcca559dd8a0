"""Deciding what one column is, and turning its values into codes."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Kind = Literal["categorical", "continuous", "identifier", "excluded", "design", "derived"]

# Numbers with more distinct values than this are continuous, unless declared categorical.
MAX_NUMERIC_LEVELS = 12
MAX_LEVELS = 1000
_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal"}


@dataclass(frozen=True, eq=False)
class Column:
    """How a column was read.

    ``values`` are its distinct observed values in order, and ``donors`` a row that holds each.
    ``gaps`` are the rows in which it is missing. Those are imputed by copying from a donor row,
    which keeps any dtype. A ``constant`` column has one value for each group or person of the
    design's ``level``, and its ``counts`` count those. ``blank`` is a row that shows how a
    follow-up question looks where it was not asked, if there is one.

    A continuous column's values may include new ones, with the count 0 and the donor -1. Then
    ``edges`` are the normal scores at which each value starts, and infinity.
    """

    name: Hashable
    kind: Kind
    gaps: NDArray[Any]
    values: pd.Index
    donors: NDArray[np.intp]
    counts: NDArray[np.intp]
    constant: bool = False
    blank: int = -1
    edges: NDArray[np.float64] | None = None
    level: int = -1

    @property
    def modelled(self) -> bool:
        """Whether the model sees the column, and so imputes its missing values."""
        return self.kind in ("categorical", "continuous")

    @property
    def code_type(self) -> np.dtype[Any]:
        """The smallest integer type that holds the codes."""
        return np.min_scalar_type(-len(self.values) - 1)

    def observed(self) -> "Column":
        """Return the column without its new values. Its codes count only the observed ones."""
        if self.edges is None:
            return self
        seen = self.donors >= 0
        values, donors, counts = self.values[seen], self.donors[seen], self.counts[seen]
        return replace(self, values=values, donors=donors, counts=counts, edges=None)


def shown(value: Any) -> str:
    """Return a value as a label: 2.0 is the code 2."""
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def passed_through(
    name: Hashable, series: pd.Series, kind: Kind, missing_codes: Sequence[Any] = ()
) -> Column:
    """Describe a column that comes back as given."""
    none = np.empty(0, np.intp)
    gaps = series.isna() | series.isin(missing_codes) if len(missing_codes) else series.isna()
    return Column(name, kind, np.flatnonzero(gaps), pd.Index([]), none, none)


def read_column(
    name: Hashable, series: pd.Series, declared: Kind | None, missing_codes: Sequence[Any]
) -> tuple[Column, NDArray[np.intp]]:
    """Return the column's description and its codes, with -1 for a missing value."""
    codes, values = factorize(name, series, missing_codes)
    if not len(values):
        raise ValueError(
            f"Column {name!r} has no observed value, so nothing can be learned about it. "
            f"Leave it out with exclude=[{name!r}]."
        )
    _refuse_unusable(name, values, declared)
    observed = np.flatnonzero(codes >= 0)
    _, first, counts = np.unique(codes[observed], return_index=True, return_counts=True)
    gaps = np.flatnonzero(codes < 0).astype(np.int32 if len(codes) < 2**31 else np.intp)
    kind = declared or _guess_kind(name, series, values, counts, codes)
    if len(values) == 1:
        kind = "categorical"  # A constant has no spread to model.
    if kind == "identifier":
        if len(gaps):
            raise ValueError(
                f"Column {name!r} looks like an identifier or free text ({len(values)} distinct "
                f"values in {len(observed)} answers), so its missing values cannot be imputed. "
                f"Leave it out with exclude=[{name!r}], or insist with categorical=[{name!r}]."
            )
        return passed_through(name, series, kind), codes
    if kind == "continuous" and isinstance(series.dtype, pd.CategoricalDtype):
        return read_column(name, series.astype(object), declared, missing_codes)
    if kind == "categorical" and len(values) > MAX_LEVELS:
        raise ValueError(
            f"Column {name!r} has {len(values)} levels, and the limit is {MAX_LEVELS}. Merge "
            f"rare levels, or leave it out with exclude=[{name!r}]."
        )
    return Column(name, kind, gaps, values, observed[first], counts), codes


def holds_numbers(values: pd.Index) -> bool:
    """Whether the values are real numbers, whatever dtype holds them."""
    return pd.api.types.infer_dtype(values) in _NUMBERS


def mostly_unique(counts: NDArray[np.intp]) -> bool:
    """Whether labels with these counts identify their holders, and so are no categories."""
    return len(counts) > MAX_NUMERIC_LEVELS and bool((counts == 1).sum() > counts.sum() / 2)


def factorize(
    name: Hashable, series: pd.Series, missing_codes: Sequence[Any]
) -> tuple[NDArray[np.intp], pd.Index]:
    """Return each row's position among the distinct answers, or -1, and those in order."""
    try:
        codes, uniques = pd.factorize(series)
    except (TypeError, NotImplementedError):  # The second is Arrow's.
        raise ValueError(
            f"Column {name!r} holds lists or other containers. Split it into columns, or leave "
            f"it out with exclude=[{name!r}]."
        ) from None
    values = pd.Index(uniques.tolist(), dtype=object, tupleize_cols=False)
    try:
        order = np.asarray(uniques.argsort())
    except TypeError:
        order = np.argsort([str(value) for value in values], kind="stable")
    # A float column of a nullable dtype can hold NaN beside pd.NA.
    order = order[~(values.isin(missing_codes) | values.isna())[order]]
    # Arrow tells -0.0 from 0.0, which are one answer.
    distinct = ~values[order].duplicated()
    recode = np.full(len(values) + 1, -1)
    recode[order] = np.cumsum(distinct) - 1
    return recode[codes], values[order[distinct]]


def _refuse_unusable(name: Hashable, values: pd.Index, declared: Kind | None) -> None:
    inferred_type = pd.api.types.infer_dtype(values)
    leave_out = f"leave it out with exclude=[{name!r}]"
    if inferred_type == "complex":
        raise ValueError(f"Column {name!r} holds complex numbers. Split it, or {leave_out}.")
    if values.isin([np.inf, -np.inf]).any():
        raise ValueError(
            f"Column {name!r} holds inf. Replace it with a number, or with NaN to have it "
            f"imputed, or {leave_out}."
        )
    if declared == "continuous" and not holds_numbers(values):
        example = next((v for v in values if not isinstance(v, int | float)), values[0])
        raise ValueError(
            f"continuous names {name!r}, which holds {example!r} and not only numbers. Convert "
            "it with pandas.to_numeric, or declare the other values in missing_codes."
        )


def _guess_kind(
    name: Hashable,
    series: pd.Series,
    values: pd.Index,
    counts: NDArray[np.intp],
    codes: NDArray[np.intp],
) -> Kind:
    few = len(values) <= MAX_NUMERIC_LEVELS
    if isinstance(series.dtype, pd.CategoricalDtype) or not holds_numbers(values):
        return "identifier" if mostly_unique(counts) else "categorical"
    numbers = values.to_numpy(float)
    whole = bool((numbers == np.round(numbers)).all())
    span = numbers.max() - numbers.min()
    if few:
        repeated = counts.sum() >= 2 * len(values) or len(values) <= 2
        return "categorical" if repeated or (whole and span < MAX_NUMERIC_LEVELS) else "continuous"
    if whole and len(values) == len(series):
        in_order = (np.diff(codes) > 0).all()
        if in_order or span < 2 * len(values) or "id" in _words(name):
            return "identifier"
    return "continuous"


def _words(name: Hashable) -> list[str]:
    return "".join(c if c.isalnum() else " " for c in str(name).lower()).split()
