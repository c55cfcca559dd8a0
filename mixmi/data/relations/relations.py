"""How a frame's columns hang together, and so what the model sees of them.

The model sees a *working frame*. In it dates are days, a range is a missing value with limits, a
set of indicators is one item, and whatever a row settles is filled in. A column that follows from
others is left to be computed. The same `Relations` serve the fitted rows, strata and new rows.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mixmi.data.columns.column import Kind
from mixmi.data.columns.ranges import SIGNS
from mixmi.data.columns.times import Clock
from mixmi.data.relations.clauses import Clause
from mixmi.data.rules.expressions import Sum

NO_INDICATOR = "none of these"


class Copy(NamedTuple):
    """A column that follows from its ``source``, with ``pairs`` of the source's label and its own.

    If ``rows`` is "first wave" or "first row", it does so only there for each person, with the same
    values, and is modelled.
    """

    name: Hashable
    source: Hashable
    pairs: tuple[tuple[Any, Any], ...] = ()
    rows: str = ""


class Indicator(NamedTuple):
    """A column that marks one level of a category, with its labels for no and yes."""

    name: Hashable
    no: Any
    yes: Any


class Flag(NamedTuple):
    """A column whose ``levels`` only say in which range its ``source`` lies."""

    name: Hashable
    source: Hashable
    levels: tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Relations:
    """What the rules and the file say of the columns.

    Attributes
    ----------
    clocks, ranged
        The columns of dates or durations; and those with ranges, each with its missing codes.
    sets, differences
        The columns that are added: an item for each set of indicators, and a difference in place of
        a column that stays close to others.
    per_day
        The unit of each column of days.
    formulas, copies, flags
        The columns that are computed, beside those that the rules derive.
    kept
        The derived columns whose observed values stay, as the clauses tie their inputs to them.
    limits
        The columns that only bound another. They come back as given.
    censored
        The columns that those, the flags and the ranges tell of.
    unsigned
        The columns that need not keep their sign: dates, and those that a rule lets be negative.
    equalities, clauses
        What settles a row's last missing value, and all that no row may break.
    moved
        The impossible combinations that are among the clauses.
    found, lines
        Whether the file showed any of this unasked, and what the summary says.
    """

    clocks: dict[Hashable, Clock] = field(default_factory=dict)
    ranged: dict[Hashable, tuple[Any, ...]] = field(default_factory=dict)
    sets: dict[str, tuple[Indicator, ...]] = field(default_factory=dict)
    differences: tuple[str, ...] = ()
    per_day: dict[Hashable, int] = field(default_factory=dict)
    formulas: dict[Hashable, str] = field(default_factory=dict)
    copies: tuple[Copy, ...] = ()
    flags: tuple[Flag, ...] = ()
    kept: tuple[Hashable, ...] = ()
    limits: tuple[Hashable, ...] = ()
    censored: tuple[Hashable, ...] = ()
    unsigned: tuple[Hashable, ...] = ()
    equalities: tuple[Sum, ...] = ()
    clauses: tuple[Clause, ...] = ()
    moved: tuple[str, ...] = ()
    found: bool = False
    lines: tuple[str, ...] = ()

    @property
    def range_limits(self) -> list[str]:
        """The added columns that hold the ranges' limits."""
        return [limit_name(n, sign) for n in self.ranged for sign in dict.fromkeys(SIGNS.values())]

    @property
    def added(self) -> list[Hashable]:
        """The columns of the working frame that the user's lacks."""
        return [*self.range_limits, *self.sets, *self.differences]

    @property
    def computed(self) -> list[Hashable]:
        """The columns that are not modelled, but follow from those that are."""
        copies = (copy.name for copy in self.copies if not copy.rows)
        return [*self.formulas, *copies, *(flag.name for flag in self.flags)]

    @property
    def kinds(self) -> dict[Hashable, Kind]:
        """How the columns that are not modelled are read."""
        limits: dict[Hashable, Kind] = dict.fromkeys([*self.limits, *self.range_limits], "excluded")
        return limits | dict.fromkeys(self.computed, "derived")


def limit_name(name: Hashable, sign: str) -> str:
    """Return the name of the added column with a column's limits after this sign."""
    return f"{name} {sign} (limit)"
