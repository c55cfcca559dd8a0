"""The missing cells that relations tie. A chain holds them as points of a grid."""

import itertools
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from mixmi.data.arguments import listed
from mixmi.data.columns.column import Column
from mixmi.data.columns.precision import number_type
from mixmi.data.columns.scores import cuts
from mixmi.data.columns.times import PER_DAY
from mixmi.data.relations.cells import Cells, Floats, Laid, Rows
from mixmi.data.relations.columns import grid_of
from mixmi.data.relations.starts import search
from mixmi.data.relations.supports import Grid, Support, of_values, spread_out
from mixmi.data.relations.systems import LARGEST, System, system_of
from mixmi.data.rules.expressions import Sum

# A coarser grid is tried so many times, if the coefficients of an equality need more digits.
MOST_COARSENINGS = 4


@dataclass(frozen=True, eq=False)
class Holding:
    """The tied cells of some columns, with their ranges and a start.

    The arrays are by ``(columns, rows)``, for only those ``rows`` of the frame that have any.
    """

    supports: tuple[Support, ...]
    system: System
    rows: NDArray[np.intp]
    tied: NDArray[np.bool_]
    ranges: NDArray[np.int32]
    start: NDArray[np.int32]

    def codes(self, points: NDArray[Any]) -> list[NDArray[np.intp]]:
        """Return the code that each column's points stand for."""
        return [s.codes[s.segments(own)] for s, own in zip(self.supports, points, strict=True)]

    def numbers(self, points: NDArray[Any]) -> Floats:
        """Return the ``(columns, rows)`` numbers. The largest coarse cell takes any remainder."""
        grids = [support.grid or Grid() for support in self.supports]
        exact, rows = points.astype(float), np.arange(points.shape[1])
        sizes = np.abs(
            [grid.numbers(own) * grid.coarse for grid, own in zip(grids, exact, strict=True)]
        )
        used = np.zeros(points.shape, bool)
        for form in np.flatnonzero(self.system.remainders.any(1)):
            coefficients, remainder = self.system.forms[form], self.system.remainders[form]
            members = self.tied & (coefficients != 0)[:, None] & (remainder != 0)
            taker = np.argmax(members * (sizes + 1e-300) * np.where(used, 1e-6, 1), 0)
            lacking = remainder - coefficients @ (exact - points)
            exact[taker, rows] += (
                members.any(0) * lacking / np.where(members.any(0), coefficients[taker], 1)
            )
            used |= members
        return np.array([grid.numbers(own) for grid, own in zip(grids, exact, strict=True)])


def hold(
    cells: Cells,
    reserved: Mapping[Hashable, Sequence[Any]],
    compared: Collection[Hashable],
    ruled: Collection[Hashable],
) -> Holding | None:
    """Return the tied cells, if there are any, or refuse rows that cannot obey the clauses.

    The ``compared`` columns take only their own values. The model ties the ``ruled`` ones itself.
    """
    laid, held = cells.lay()
    if not held:
        return None
    columns = [cells.columns[name] for name in held]
    _refuse_unsupported(columns, laid, ruled)
    spread = [
        c.name
        for c in columns
        if c.kind == "continuous"
        and c.name not in compared
        and number_type(cells.frame[c.name].dtype)
    ]
    sums = [(a, rows) for c, rows in laid for a in c.atoms if isinstance(a, Sum)]
    summed = {name for total, _ in sums for name, _ in total.terms if name in held}
    extents = {name: _extent(name, cells, sums, name in spread) for name in summed}
    for coarsening in range(MOST_COARSENINGS):
        supports = []
        for column in columns:
            grid = _grid(column, cells, [a for a, _ in sums], extents, 10**coarsening)
            numbers = [x for x in reserved.get(column.name, ()) if isinstance(x, int | float)]
            supports.append(
                spread_out(column, grid, extents[column.name], numbers)
                if grid and column.name in spread
                else of_values(column, grid)
            )
        try:
            system = system_of(cells, laid, held, supports)
            break
        except OverflowError:
            continue
    else:
        raise ValueError(
            f"The coefficients of an equality in {listed(dict.fromkeys(c.rule for c, _ in laid))} "
            "have too many digits. Round them, or rescale the columns."
        )
    masses = [np.diff(ndtr(cuts(column))) + 1e-12 for column in columns]
    tied = np.array(list(held.values()))
    system = system.of_rows(rows := np.flatnonzero(tied.any(0)))
    ranges, start, impossible = search(system, supports, masses)
    if len(impossible):
        raise ValueError(_no_value(rows[impossible], cells, laid, held, supports, masses))
    return Holding(tuple(supports), system, rows, tied[:, rows], ranges, start)


def _refuse_unsupported(
    columns: Sequence[Column], laid: Sequence[Laid], ruled: Collection[Hashable]
) -> None:
    for column in (column for column in columns if column.constant or column.name in ruled):
        rules = listed(dict.fromkeys(c.rule for c, _ in laid if column.name in c.names))
        problem = "decides who is asked a follow-up question"
        remedy = "Fill it in, or leave out one of the rules."
        if column.constant:
            problem = "has one value for each group or person"
            remedy = "Fill it in, name it in varying, or leave the rule out."
        raise ValueError(
            f"{rules} would bound the missing values of {column.name!r}, which {problem}. That is "
            f"not supported. {remedy}"
        )


def _extent(name: Hashable, cells: Cells, sums: Sequence[tuple[Sum, Rows]], spread: bool) -> Floats:
    """Return a column's ends or, if it is ``spread``, as far past them as any row needs to obey."""
    values, needed = cells.columns[name].values.to_numpy(float), 0.0
    if not spread:
        return np.array([values.min(), values.max()])
    for total, rows in ((t, rows & cells.open[name]) for t, rows in sums if name in dict(t.terms)):
        rest, (least, most) = cells.rest(total)[0], cells.reach(total, {})
        short = (rest - most if total.relation[0] == "<" else least - rest)[rows]
        short = short[np.isfinite(short)].max(initial=0) if total.relation != "==" else 0
        needed = max(needed, short / abs(dict(total.terms)[name]))
    beyond = np.ptp(values) / 2 + 2 * needed
    return np.clip([values.min() - beyond, values.max() + beyond], *cells.sign(name))


def _grid(
    column: Column,
    cells: Cells,
    sums: Sequence[Sum],
    extents: Mapping[Hashable, Floats],
    coarsening: int,
) -> Grid | None:
    """Return the column's own grid or, if its sums would then need over 32 bits, a coarser one."""
    if not (own := [total for total in sums if column.name in dict(total.terms)]):
        return None

    def radius(name: Hashable) -> float:
        return np.ptp(extents[name]) / 2 if name in extents else 0.0

    # One column's sums, and those of their other columns, share one least step.
    near = {name for total in own for name, _ in total.terms}
    sizes = (
        sum(abs(x) * radius(name) for name, x in total.terms) / max(abs(x) for _, x in total.terms)
        for total in sums
        if near & dict(total.terms).keys()
    )
    least = 1.1 * coarsening * max(sizes) / LARGEST
    values, dtype = column.values.to_numpy(float), number_type(cells.frame[column.name].dtype)
    values = np.unique(values)
    precision = grid_of(
        values, dtype or np.dtype(float), cells.relations.per_day.get(column.name, 0)
    )
    if not precision.step:  # Thirds and the like.
        precision = grid_of(values, precision.dtype, PER_DAY[-2])
    if precision.step:
        scale, origin, step = precision.scale, precision.origin % precision.step, precision.step
    else:
        scale, origin, step = 10.0 ** min(-np.floor(np.log10(least or 1e-9)), 22), 0, 1
    times = next(10**power for power in itertools.count() if step * 10**power / scale >= least)
    grid = Grid(scale, float(origin), float(step * times), times > 1 or not precision.step)
    centre = grid.points(extents[column.name].mean())
    return grid._replace(origin=float(origin + centre * grid.step))


def _no_value(
    rows: NDArray[np.intp],
    cells: Cells,
    laid: Sequence[Laid],
    held: Mapping[Hashable, Rows],
    supports: Sequence[Support],
    masses: Sequence[Floats],
) -> str:
    """Say which rows have no possible values, and which rules suffice for that in the first."""
    first = np.arange(cells.size) == rows[0]
    laid = [Laid(clause, own & first) for clause, own in laid if own[rows[0]]]
    held = {name: own & first for name, own in held.items()}
    for rule in list(dict.fromkeys(clause.rule for clause, _ in laid))[:20]:
        others = [one for one in laid if one.clause.rule != rule]
        if others and len(search(system_of(cells, others, held, supports), supports, masses)[2]):
            laid = others
    names = [name for name in held if held[name].any() and any(name in c.names for c, _ in laid)]
    items = [name for name in names if cells.columns[name].kind == "categorical"]
    kinds = (
        "A column keeps its precision, and its sign unless a rule gives it a least value under 0"
    )
    kinds += (
        f", and {listed(items)} only the answers that occur, unless named in continuous"
        * bool(items)
    )
    return (
        f"In the rows {listed(cells.frame.index[rows], 20)}, no values of {listed(names)} obey "
        f"{listed(dict.fromkeys(clause.rule for clause, _ in laid), 20)}. {kinds}. Correct the "
        "rules, or correct or delete those answers."
    )
