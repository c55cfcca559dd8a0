"""The regressions that keep products, curves and hazards, as arrays.

Here a *cell* is a whole number: an item's level or, for a continuous column, one of a few hundred
narrow bins. Any function of one column is then a table, and a term is a product of look-ups. So a
formula is data, and other terms of about the same number run the same compiled program.
"""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from mixmi.encoded.refreshment import STATIC

Family = Literal["continuous", "categorical", "survival"]
# Why a group of coefficients is in an equation. `Equation.roles` holds positions in this.
ROLES = ("formula", "main effect", "other product", "other curve", "spread")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Equation:
    """One outcome's regression on the mixture's columns and the earlier equations' outcomes.

    Attributes
    ----------
    name : str
    family : str
    outcomes : tuple of int
        The outcome's column among the cells; for survival, the time's and the event's.
    tables : (functions, cells) array
        Functions of one column each, which ``sources`` names. The first is the constant 1.
    sources : (functions,) integer array
    factors : (degree, terms) integer array
        The functions whose product each term is.
    groups : (terms, linear predictors) integer array
        Which prior precision each coefficient has. Those of group 0 are not used.
    roles : (groups,) integer array
        Each group's place in `ROLES`.
    offsets : (cells,) array
        The log of the margin's share, width or hazard in each of the outcome's ``size`` cells.
    features : (cells, k) array
        For an item, its contrasts. Otherwise the functions that the baseline adds to the offsets,
        scaled for coefficients of about 1.
    size, middle : integers
        The number of the outcome's cells, and the one that holds its median.
    """

    name: str = field(metadata=STATIC)
    family: Family = field(metadata=STATIC)
    outcomes: tuple[int, ...] = field(metadata=STATIC)
    tables: Any
    sources: Any
    factors: Any
    groups: Any
    roles: Any
    offsets: Any
    features: Any
    size: Any
    middle: Any

    @property
    def baseline_size(self) -> int:
        """The number of parameters that describe the outcome apart from its predictors."""
        (cells, k), ways = self.features.shape, self.groups.shape[1]
        return {"categorical": cells + 2, "continuous": 3 + k, "survival": ways * k}[self.family]


class Incomplete(NamedTuple):
    """Which kinds of predictors have missing values, and whether the mixture has any."""

    items: bool
    scores: bool
    outcomes: bool
    mixture: bool


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Regressions:
    """What a model reaches as ``data.regressions``. It has all columns, the outcomes included.

    Attributes
    ----------
    equations : tuple of Equation
        In order: each may take the earlier outcomes as predictors.
    cells : (columns, rows) integer array
        The items and then the continuous columns, with -1 for a missing value.
    start : (columns, rows) integer array
        The same, with a first guess for each missing value that an equation needs.
    edges : (continuous columns, bins + 1) array
        The scores at which the bins start, and then infinity.
    levels, quantiles
        As in `Encoded`.
    incomplete : Incomplete
    """

    equations: tuple[Equation, ...]
    cells: Any
    start: Any
    edges: Any
    quantiles: Any
    levels: tuple[int, ...] = field(metadata=STATIC)
    incomplete: Incomplete = field(metadata=STATIC)

    @property
    def outcomes(self) -> NDArray[np.intp]:
        """The columns that the equations hold, in their order."""
        return np.concatenate([equation.outcomes for equation in self.equations])

    @property
    def items(self) -> NDArray[np.intp]:
        """The columns that are the mixture's items."""
        return np.setdiff1d(np.arange(len(self.levels)), self.outcomes)

    @property
    def continuous(self) -> NDArray[np.intp]:
        """The columns that are the mixture's continuous ones."""
        return np.setdiff1d(np.arange(len(self.levels), len(self.cells)), self.outcomes)

    def edges_of(self, columns: NDArray[np.intp]) -> Any:
        """Return the edges of these continuous columns."""
        return self.edges[columns - len(self.levels)]
