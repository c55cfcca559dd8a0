"""What the search for relations asks of the columns, before they are read for the model."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.columns.column import MAX_NUMERIC_LEVELS, Kind, factorize
from mixmi.data.columns.precision import Precision, number_type
from mixmi.data.designs.constants import by_group
from mixmi.data.designs.layout import Layout
from mixmi.data.rules.derived import Voids, numbers_of

# The searches look at so many rows, and check what they find on all.
MOST_ROWS = 2000
# The file shows a relation only if independent columns would have broken it in so many rows.
LEAST_EVIDENCE = 20


@dataclass(eq=False)
class Table:
    """A frame with its missing codes, its declared kinds, its design, and its units of time.

    The ``pinned`` columns must stay in the model, as a formula or a follow-up question needs them.
    The ``unsigned`` may take either sign, whatever their observed values have.
    """

    frame: pd.DataFrame
    voids: Voids
    declared: Mapping[Hashable, Kind]
    layout: Layout | None
    per_day: dict[Hashable, int]
    pinned: Collection[Hashable]
    unsigned: Collection[Hashable] = ()
    _numbers: dict[Hashable, NDArray[np.float64]] = field(default_factory=dict)

    def free(self, name: Hashable) -> bool:
        """Whether the column is to be modelled."""
        return self.declared.get(name, "continuous") in ("categorical", "continuous")

    def numeric(self, name: Hashable) -> bool:
        """Whether the column has a dtype of integers or floats."""
        return number_type(self.frame[name].dtype) is not None

    def numbers(self, name: Hashable) -> NDArray[np.float64]:
        """Return a column as floats, with NaN where it has no answer."""
        if name not in self._numbers:
            self._numbers[name] = numbers_of(self.frame, name, self.voids, "A rule")
        return self._numbers[name]

    def values(self, name: Hashable) -> NDArray[np.float64]:
        """Return its distinct numbers in order."""
        return np.unique((numbers := self.numbers(name))[np.isfinite(numbers)])

    def sign(self, name: Hashable) -> tuple[float, float]:
        """Return the ends between which it keeps its sign."""
        return sign_of(self.values(name), name in self.unsigned)

    def few_valued(self, name: Hashable) -> bool:
        """Whether it is read as categorical, if it holds numbers."""
        kind, size = self.declared.get(name), len(self.values(name))
        repeated = size <= min(MAX_NUMERIC_LEVELS, np.isfinite(self.numbers(name)).sum() / 2)
        return kind == "categorical" or (kind != "continuous" and repeated)

    def precision(self, name: Hashable) -> Precision:
        """Return the grid of its numbers."""
        dtype = number_type(self.frame[name].dtype) or np.dtype(float)
        values = self.values(name) if len(self.values(name)) else np.zeros(1)
        return grid_of(values, dtype, self.per_day.get(name, 0))

    def codes(self, name: Hashable, rows: Any = slice(None)) -> tuple[NDArray[np.intp], pd.Index]:
        """Return some rows' positions among their answers, or -1, and those answers."""
        return factorize(name, self.frame[name].iloc[rows], self.voids.get(name, ()))

    def lacking(self, name: Hashable) -> NDArray[np.bool_]:
        """Return the eligible rows in which it has no answer."""
        series, voids = self.frame[name], self.voids.get(name, ())
        lacking = (series.isna() | series.isin(voids) if len(voids) else series.isna()).to_numpy()
        return lacking & self.layout.eligible if self.layout else lacking

    def level(self, names: Iterable[Hashable]) -> int | None:
        """Return the design's outermost level in whose groups these columns never differ."""
        codes = [self.codes(name)[0] for name in names] if self.layout else []
        levels = enumerate(self.layout.levels if self.layout else ())
        return next(
            (at for at, x in levels if not any(len(by_group(c, x)[1]) for c in codes)), None
        )

    def units(self, names: Iterable[Hashable], seen: NDArray[np.bool_]) -> NDArray[np.intp]:
        """Return the rows that are ``seen``, but one for each group if that decides the columns."""
        rows = np.flatnonzero(seen)
        if not self.layout or (level := self.level(names)) is None:
            return rows
        return rows[np.unique(self.layout.levels[level].group[rows], return_index=True)[1]]

    @property
    def sample(self) -> NDArray[np.intp]:
        """Some rows, in random order."""
        return np.random.default_rng(0).permutation(len(self.frame))[:MOST_ROWS]

    def new_name(self, name: str, taken: Collection[Hashable] = ()) -> str:
        """Return a name that no column has."""
        while name in taken or name in map(str, self.frame.columns):
            name += "_"
        return name


def sign_of(values: NDArray[np.float64], unsigned: bool) -> tuple[float, float]:
    """Return the ends between which a column of these values keeps its sign, if it has one."""
    if unsigned or not len(values):
        return -np.inf, np.inf
    return 0.0 if values.min() >= 0 else -np.inf, 0.0 if values.max() <= 0 else np.inf


def grid_of(values: NDArray[np.float64], dtype: np.dtype[Any], per_unit: int = 0) -> Precision:
    """Return the grid of some numbers. That of a single number has its last digit as the step."""
    if len(values) > 1:
        return Precision.of(values, dtype, per_unit)
    scale = Precision.of(values, dtype, per_unit).scale
    return Precision.of(np.r_[values, values + 1 / scale], dtype, per_unit)
