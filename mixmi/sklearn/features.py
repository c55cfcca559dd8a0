"""A column of the training rows: how it becomes numbers, and how expectations fill it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixmi.data.columns.column import factorize, holds_numbers
from mixmi.data.columns.filling import with_values
from mixmi.data.columns.times import TIMES, Clock, clocks_of
from mixmi.sklearn.conditioning import Floats

# A column's rarer labels are modelled as one, which is never filled in.
MOST_LABELS = 50
_LABELS = {"string", "bytes", "boolean", "categorical"}


@dataclass(frozen=True, eq=False)
class Feature:
    """Numbers; or dates, with a ``clock``; or ``labels``, of which the ``rare`` share one code."""

    dtype: Any
    ordered: bool = True
    labels: pd.Index | None = None
    rare: pd.Index | None = None
    clock: Clock | None = None

    @classmethod
    def of(cls, series: pd.Series, categorical: bool, nominal: bool) -> "Feature":
        """Read a column. It may be declared ``categorical``, and its order may be ``nominal``."""
        kind = pd.api.types.infer_dtype(answers := series.dropna())
        if kind not in {*_LABELS, *TIMES, "empty"} and not holds_numbers(answers):  # type: ignore[arg-type]
            raise TypeError(
                f"Column {series.name!r} holds {kind} values. Each column of the argument must be "
                "all strings, all numbers or all dates."
            )
        if not (categorical or kind in _LABELS):
            clocks = clocks_of(series) if kind in TIMES else []
            return cls(series.dtype, clock=clocks[0] if clocks else None)
        codes, values = factorize(series.name, series, ())
        counts = np.bincount(codes[codes >= 0], minlength=len(values))
        common = np.isin(np.arange(len(values)), np.argsort(-counts, kind="stable")[:MOST_LABELS])
        ordered = getattr(series.dtype, "ordered", False) and common.all() and not nominal
        return cls(series.dtype, bool(ordered), values[common], values[~common])

    @property
    def is_numeric(self) -> bool:
        """Whether an array of floats can hold the column."""
        if self.labels is None:
            return self.clock is None
        return holds_numbers(self.labels) or self.labels.inferred_type == "boolean"

    def numbers(self, series: pd.Series) -> Floats:
        """Return values, days or codes. They are NaN where missing, and for a label that is new."""
        if series.isna().all():
            return np.full(len(series), np.nan)
        if self.labels is not None:
            codes, values = factorize(series.name, series, ())
            places = self.labels.append(self.rare).get_indexer(values).clip(max=len(self.labels))  # type: ignore[arg-type]
            return np.append(np.where(places < 0, np.nan, places), np.nan)[codes]
        if self.clock:
            return self.clock.days(series)
        try:
            if series.dtype.kind in "mMc":
                raise TypeError
            numbers = series.to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError):
            raise ValueError(
                f"Column {series.name!r} held only numbers in the training rows, and does not here."
            ) from None
        if np.isinf(numbers).any():
            raise ValueError(f"Column {series.name!r} holds inf. Replace it with a number or NaN.")
        return numbers

    def table(self, numbers: Floats) -> Floats:
        """Return the functions of these numbers whose expectations are needed, one a column."""
        if self.labels is None:
            return numbers[:, None]
        return (numbers[:, None] == np.arange(len(self.labels))).astype(float)

    def filled(self, series: pd.Series, expected: Floats, one_hot: bool) -> list[pd.Series]:
        """Return the output's columns, given the `table`'s expectations in the missing rows."""
        missing = series.isna().to_numpy()
        if self.clock:
            values = self.clock.values(expected[:, 0])
        elif self.labels is None or one_hot:
            table = self.table(self.numbers(series)).copy()
            table[missing] = expected
            single = self.labels is None and str(series.dtype).lower() == "float32"
            return [pd.Series(x, series.index, np.float32 if single else float) for x in table.T]
        elif len(self.labels):
            values = self.labels[expected.argmax(1)].tolist()
        else:
            return [series]
        if missing.all():  # Then the column's own dtype may say nothing.
            return [pd.Series(values, series.index, self.dtype)]
        return [with_values(series, np.flatnonzero(missing), values)]
