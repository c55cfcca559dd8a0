"""The regressions that keep products, curves and hazards, as arrays.

Here a *cell* is a whole number: an item's level or, for a continuous column, one of a few hundred
narrow bins. Any function of one column is then a table, and a term is a product of look-ups. So a
formula is data, and other terms of about the same number run the same compiled program.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from mixmi.encoded.refreshment import STATIC

Family = Literal["continuous", "categorical", "survival"]
# Why a group of coefficients is in an equation. `Equation.roles` holds positions in this.
ROLES = ("formula", "main effect", "other product", "other curve", "spread")
# The same for a coefficient that varies by group.
VARYING_ROLES = ("intercept", "slope", "other slope")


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
    varying : tuple of (3, coefficients) integer arrays
        For each level of a design, the coefficients that vary by group: each one's term, its linear
        predictor, and its place in `VARYING_ROLES`.
    level : int or None
        The level, if the outcome has one value for each of its groups.
    lagged : bool
        Whether the outcome is among its own ``sources``. It then stands for the person's last
        answer, plus ``size`` times the row's place in `SPACINGS`. That answer's level enters
        no product, and no coefficient of it varies.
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
    varying: tuple[Any, ...] = ()
    level: int | None = field(metadata=STATIC, default=None)
    lagged: bool = field(metadata=STATIC, default=False)

    @property
    def baseline_size(self) -> int:
        """The number of parameters that describe the outcome apart from its predictors."""
        (cells, k), ways = self.features.shape, self.groups.shape[1]
        return {"categorical": cells + 2, "continuous": 3 + k, "survival": ways * k}[self.family]


class Incomplete(NamedTuple):
    """Which kinds of columns have missing values that an observed outcome may depend on."""

    items: bool
    scores: bool
    outcomes: bool
    constants: bool = False


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Regressions:
    """What a model reaches as ``data.regressions``. It has all columns, the outcomes included.

    Attributes
    ----------
    equations : tuple of Equation
        In order: each may take the earlier outcomes as predictors.
    cells : (columns, rows) integer array
        The items and then the continuous columns, with -1 for a missing value. A design adds a
        panel's time, and some columns' group means.
    start : (columns, rows) integer array
        The same, with a first guess for each missing value that an equation needs. An outcome that
        no observed one depends on stays missing, and is summed out.
    edges : (continuous columns, bins + 1) array
        The scores at which the bins start, and then infinity.
    levels, quantiles
        As in `Encoded`.
    incomplete : Incomplete
    given : tuple of int
        The columns that are only predictors, which neither the mixture nor an equation holds.
    constants : tuple of int
        The columns with one value for each group. They come last among their kind.
    first_rows : tuple of (groups,) integer arrays
        For each level, a row of each group.
    covariates : tuple of (tables, sources)
        For each level, the functions of the cells that are its `Grouping.covariates`.
    matrices : tuple of (terms, rows) arrays
        The equations' model matrices at these cells, if a sweep has them at hand.
    """

    equations: tuple[Equation, ...]
    cells: Any
    start: Any
    edges: Any
    quantiles: Any
    levels: tuple[int, ...] = field(metadata=STATIC)
    incomplete: Incomplete = field(metadata=STATIC)
    given: tuple[int, ...] = field(metadata=STATIC, default=())
    constants: tuple[int, ...] = field(metadata=STATIC, default=())
    first_rows: tuple[Any, ...] = ()
    covariates: tuple[tuple[Any, Any], ...] = ()
    matrices: tuple[Any, ...] = ()

    def with_cells(self, cells: Any) -> "Regressions":
        """Return the regressions at other cells."""
        return replace(self, cells=cells, matrices=())

    @property
    def outcomes(self) -> NDArray[np.intp]:
        """The columns that the equations hold, in their order."""
        return np.concatenate([equation.outcomes for equation in self.equations])

    @property
    def row_equations(self) -> list[int]:
        """The equations whose outcomes vary among a group's rows. They come after any others."""
        return [at for at, equation in enumerate(self.equations) if equation.level is None]

    @property
    def row_outcomes(self) -> NDArray[np.intp]:
        """The columns that those hold."""
        return self.outcomes[~np.isin(self.outcomes, self.constants)]

    @property
    def items(self) -> NDArray[np.intp]:
        """The columns that are the mixture's items."""
        return np.setdiff1d(np.arange(len(self.levels)), [*self.outcomes, *self.given])

    @property
    def continuous(self) -> NDArray[np.intp]:
        """The columns that are the mixture's continuous ones."""
        columns = len(self.levels) + np.arange(len(self.edges))
        return np.setdiff1d(columns, [*self.outcomes, *self.given])

    def varying_roles(self, level: int) -> Any:
        """Return the role of each coefficient that varies at a level, equation by equation."""
        return jax.numpy.concatenate([e.varying[level][2] for e in self.equations])

    def edges_of(self, columns: NDArray[np.intp]) -> Any:
        """Return the edges of these continuous columns."""
        return self.edges[columns - len(self.levels)]
