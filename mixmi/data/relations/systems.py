"""The undecided clauses in whole numbers, which a sampler in 32 bits can obey exactly."""

import math
from collections.abc import Hashable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mixmi.data.relations.cells import Cells, Floats, Laid, Rows
from mixmi.data.relations.clauses import Atom, fraction, products
from mixmi.data.relations.supports import Support
from mixmi.data.rules.expressions import Sum

LARGEST = 2**30
# Beyond any sum, and within 32 bits.
FAR = 2**31 - 2
# What float32 may lose of each term of a sum of up to `LARGEST`.
MARGIN = 256


class System(NamedTuple):
    """Limits on sums of each row's points, which are 0 for its cells that are not tied.

    Attributes
    ----------
    forms : (sums, columns) array
        The coefficients. The first sums are the columns themselves. Those that are not ``whole``
        have fractions, and their limits have a margin.
    limits : (2, sums, rows) array
        The least and the greatest value of each.
    clauses : (clauses, comparisons) integer array
        The sums that each compares. A row must not have them all within their ``banned`` ends.
    banned : (2, clauses, comparisons, rows) array
    remainders : (sums, rows) array
        What an equality's sum exceeds its limits by, where the grid is too coarse to hold it.
    """

    forms: Floats
    whole: Rows
    limits: NDArray[np.int32]
    clauses: NDArray[np.intp]
    banned: NDArray[np.int32]
    remainders: Floats

    def of_rows(self, rows: NDArray[np.intp]) -> "System":
        """Return the system of some rows."""
        by_row = {
            name: getattr(self, name)[..., rows] for name in ("limits", "banned", "remainders")
        }
        return self._replace(**by_row)


class _Interval(NamedTuple):
    """A comparison as the ends between which a sum makes it true, in the rows where it is open."""

    form: int
    ends: Floats
    edge: Floats
    open: Rows


class _Builder:
    def __init__(
        self, cells: Cells, held: Mapping[Hashable, Rows], supports: Sequence[Support]
    ) -> None:
        self.cells, self.held, self.supports = cells, held, supports
        self.at = {support.name: j for j, support in enumerate(supports)}
        self.forms = {tuple(row): j for j, row in enumerate(np.eye(len(supports)).tolist())}
        self.fractional: set[int] = set()
        self.reach = np.array([np.abs(support.starts).max() for support in supports], float)

    def intervals(self, atom: Atom) -> list[tuple[_Interval, ...]]:
        """Return the alternative ways in which a comparison is true. A decided one needs none."""
        if isinstance(atom, Sum):
            tied = any(name in self.at for name, _ in atom.terms)
            return [(self._of_sum(atom),) if tied else ()]
        if atom.column not in self.at:
            return [()]
        support, size = self.supports[j := self.at[atom.column]], self.cells.size
        allowed = np.isfinite(support.log_shares)
        points, true = support.starts[:-1][allowed], self.cells.mask(atom)[support.codes[allowed]]
        points = np.r_[-np.inf, points, np.inf]
        runs = np.flatnonzero(np.diff(np.r_[0, true, 0])).reshape(-1, 2)
        ends = (np.array([[points[a] + 1], [points[b + 1] - 1]]).repeat(size, 1) for a, b in runs)
        return [(_Interval(j, x, np.full(size, np.nan), self.held[atom.column]),) for x in ends]

    def _of_sum(self, total: Sum) -> _Interval:
        rest, noise = self.cells.rest(total)
        steps, tied = [Fraction(0)] * len(self.at), np.zeros(self.cells.size, bool)
        for name, coefficient in (term for term in total.terms if term[0] in self.at):
            grid = self.supports[self.at[name]].grid
            assert grid
            steps[self.at[name]] = fraction(coefficient) * grid.spacing
            origin = self.held[name] * coefficient * grid.origin / grid.scale
            rest, noise, tied = (
                rest - origin,
                noise + 5e-14 * np.abs(origin),
                tied | self.held[name],
            )
        common = math.gcd(*(x.numerator for x in steps)), math.lcm(*(x.denominator for x in steps))
        unit, margin = Fraction(*common) * (1 if next(filter(None, steps)) > 0 else -1), 0
        if (size := np.abs([float(x / unit) for x in steps]) @ self.reach) > LARGEST:
            unit, margin = unit * Fraction(size / LARGEST), MARGIN * sum(map(bool, steps))
        form = self.forms.setdefault(tuple(float(x / unit) for x in steps), len(self.forms))
        self.fractional |= {form} if margin else set()
        edge, noise = rest / float(unit), np.minimum(noise / abs(float(unit)), 0.4)
        relation = total.relation if unit > 0 else total.relation.translate({60: ">", 62: "<"})
        # The first whole number that is not under the edge, and the last that is not over it.
        first, last = np.ceil(edge - noise), np.floor(edge + noise)
        low = {">": last + 1, ">=": first, "==": first}.get(relation, -np.inf)
        high = {"<": first - 1, "<=": last, "==": last}.get(relation, np.inf)
        ends = np.array(np.broadcast_arrays(low - margin, high + margin))
        return _Interval(form, ends, edge if relation in "<>" else edge * np.nan, tied)


def system_of(
    cells: Cells, laid: Sequence[Laid], held: Mapping[Hashable, Rows], supports: Sequence[Support]
) -> System:
    """Write the clauses over the points of the tied cells."""
    builder, size = _Builder(cells, held, supports), cells.size
    parts = [
        (rows, way) for c, rows in laid for way in products([*map(builder.intervals, c.atoms)])
    ]
    forms, masks = np.array(list(builder.forms)), np.array(list(held.values()))
    limits = np.array([-np.inf, np.inf])[:, None, None] * np.ones((len(forms), size))
    edges, general = limits.copy(), []
    for j, support in enumerate(supports):
        limits[:, j] = masks[j] * (support.starts[[0, -1]] - [0, 1])[:, None]
    for rows, way in parts:
        alone = np.sum([interval.open for interval in way], 0) == 1
        # With one open comparison that is true to one side, a clause is a limit.
        for form, ends, edge, is_open in way:
            for side, tighter, step in [(0, np.fmax, 1), (1, np.fmin, -1)]:
                own = rows & alone & is_open & (ends[side] == -step * np.inf)
                limit = np.where(own, ends[1 - side] + step, np.nan)
                limits[side, form] = tighter(limits[side, form], limit)
                edges[side, form] = tighter(edges[side, form], np.where(own, edge, np.nan))
                rows = rows & ~own
        general += [(rows, way)] if rows.any() else []

    # An equality that falls between the points of a coarse grid takes the nearest.
    coarse = masks & np.array([[bool(s.grid and s.grid.coarse)] for s in supports])
    between = (edges[0] == edges[1]) & ((forms != 0) @ coarse)
    remainders = np.zeros((len(forms), size))
    for form in np.flatnonzero(between.any(1)):
        rows = between[form]
        step = np.gcd.reduce(forms[form].astype(np.int64)[:, None] * masks[:, rows]).clip(1)
        nearest = np.round(edges[0, form, rows] / step) * step
        kept = (limits[0, form, rows] <= nearest + step) & (nearest - step <= limits[1, form, rows])
        limits[:, form, rows] = np.where(kept, nearest, limits[:, form, rows])
        remainders[form, rows] = edges[0, form, rows] - nearest
    if any((edges[0, form] == edges[1, form]).any() for form in builder.fractional):
        raise OverflowError

    width = max((len(way) for _, way in general), default=1)
    clauses = np.zeros((len(general), width), np.intp)
    banned = np.array([-np.inf, np.inf])[:, None, None, None] * np.ones((*clauses.shape, size))
    for at, (rows, way) in enumerate(general):
        for place, interval in enumerate(way):
            clauses[at, place] = interval.form
            banned[:, at, place, rows & interval.open] = interval.ends[:, rows & interval.open]
        banned[:, at, 0, ~rows] = [[1], [0]]
    whole = ~np.isin(np.arange(len(forms)), list(builder.fractional))
    limits, banned = (x.clip(-FAR, FAR).astype(np.int32) for x in (limits, banned))
    return System(forms, whole, limits, clauses, banned, remainders)
