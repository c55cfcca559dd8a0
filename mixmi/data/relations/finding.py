"""Adding to the relations what a file shows of the columns that no rule names."""

import itertools
import re
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from mixmi.data.arguments import listed
from mixmi.data.relations import copies, indicators
from mixmi.data.relations.clauses import Clause, text_of
from mixmi.data.relations.columns import Table
from mixmi.data.relations.elimination import Elimination
from mixmi.data.relations.relations import NO_INDICATOR, Copy, Indicator, Relations
from mixmi.data.relations.sums import exact_sums
from mixmi.data.rules.expressions import ONE, Comparison, Linear, Sum, added

# With no rule to tie two dates, their difference must vary this much less.
CLOSE_DATES = 0.25
# So many values of a column may each restrict its source to several levels.
MOST_SHARED = 60


def with_found(
    relations: Relations, table: Table, elimination: Elimination, ruled: Collection[Hashable]
) -> Relations:
    """Return the relations with what is found. Only relations with missing values are taken."""
    names = [n for n in table.frame if table.free(n) and _searchable(n, table)]
    incomplete = {name for name in names if table.lacking(name).any()}
    pool, found = [name for name in names if name not in ruled], Found(table, elimination)
    if incomplete.intersection(pool):
        for copy in list(copies.first_waves(pool, table)):
            where = "each person's first row" if copy.rows == "first row" else "the first wave"
            found.copies.append(copy)
            found.lines.append(f"{copy.source!r} repeats {copy.name!r} at {where}")
            pool = [name for name in pool if name not in (copy.name, copy.source)]
        for members in list(indicators.indicator_sets(pool, table)):
            if incomplete.intersection(m.name for m in members) and found.add_set(members):
                pool = [name for name in pool if name not in (m.name for m in members)]
        # Of two copies, the later one is computed.
        for pair in list(copies.candidates(pool, table)):
            if {*pair} <= {*pool} and incomplete.intersection(pair) and found.add_copy(*pair):
                pool.remove(pair[0])
        for linear in list(exact_sums([name for name in pool if table.numeric(name)], table)):
            if incomplete.intersection(linear):
                found.add_sum(linear)
    dates = [n for n in names if table.per_day.get(n) and n not in relations.censored]
    pairs = [pair for pair in itertools.combinations(dates, 2) if not {*pair} & found.items]
    pairs = [pair for pair in pairs if not {*pair} & {copy.name for copy in found.copies}]
    before = len(elimination.differences)
    for one, other in sorted(pairs, key=lambda pair: _spread(pair[0], pair[1], table)):
        if not any({one, other} <= {*dict(s.terms)} for s in elimination.equalities):
            elimination.difference({other: Fraction(1), one: Fraction(-1)}, CLOSE_DATES)
    lines = [f"Found in the file, and kept in every imputation: {line}." for line in found.lines]
    return replace(
        relations,
        sets=found.sets,
        copies=tuple(found.copies),
        formulas=found.formulas,
        clauses=(*relations.clauses, *found.clauses),
        found=bool(lines) or len(elimination.differences) > before,
        lines=(*relations.lines, *lines, *["structure=False switches that off."] * bool(lines)),
    )


def _searchable(name: Hashable, table: Table) -> bool:
    """Whether a formula can name the column, and it holds no containers."""
    if re.search(r"""[`'"\\\n]""", str(name)) or [*map(str, table.frame)].count(str(name)) > 1:
        return False
    try:
        return table.frame[name].dtype != object or bool(len(table.codes(name)[1]))
    except ValueError:
        return False


def _spread(one: Hashable, other: Hashable, table: Table) -> float:
    difference = table.numbers(one) - table.numbers(other)
    return float(np.nanstd(difference)) if np.isfinite(difference).any() else np.inf


class Found:
    """What has been found so far. ``items`` are the columns that are in sets."""

    def __init__(self, table: Table, elimination: Elimination) -> None:
        self.table, self.elimination = table, elimination
        self.sets: dict[str, tuple[Indicator, ...]] = {}
        self.items: set[Hashable] = set()
        self.copies: list[Copy] = []
        self.formulas: dict[Hashable, str] = {}
        self.clauses: list[Clause] = []
        self.lines: list[str] = []

    def add_set(self, members: Sequence[Indicator]) -> bool:
        """Model the indicators as one item."""
        table, names = self.table, [member.name for member in members]
        item = table.new_name(f"{names[0]} to {names[-1]}", self.sets)
        rule = f"{listed(names)} mark one category"
        levels = [*map(str, names), NO_INDICATOR]
        for (name, no, yes), level in zip(members, levels, strict=False):
            for own, relation in [(no, "=="), (yes, "!=")]:
                atoms = Comparison(name, "==", (own,)), Comparison(item, relation, (level,))
                self.clauses.append(Clause(rule, atoms))
            if isinstance(yes, str):
                pairs = tuple((one, yes if one == level else no) for one in levels)
                self.copies.append(Copy(name, item, pairs))
            else:
                self.formulas[name] = f"`{item}` == {level!r}"
        self.sets[item] = tuple(members)
        self.items |= {*names}
        self.lines.append(f"{rule}, modelled as {item!r}")
        return True

    def add_copy(self, name: Hashable, source: Hashable) -> bool:
        """Compute a column from a source, if it follows from that. Its values restrict it."""
        table = self.table
        if name in table.pinned or not (copy := copies.copy_of(name, source, table)):
            return False
        levels = {
            label: [level for level, own in copy.pairs if own == label] for _, label in copy.pairs
        }
        shared = {label: tuple(own) for label, own in levels.items() if len(own) > 1}
        level, open_rows = table.level([source]), table.lacking(source) & ~table.lacking(name)
        if shared and open_rows.any() and (level is not None or len(shared) > MOST_SHARED):
            return False
        if level is None and table.level([name]) is not None:  # It must stay the same in a group.
            return False
        table.pinned = {*table.pinned, source}
        if not copy.pairs:
            self._equate({name: Fraction(1), source: Fraction(-1)}, name)
            return True
        rule = f"{name!r} follows from {source!r}"
        for label, own in shared.items() if len(shared) <= MOST_SHARED else ():
            atoms = Comparison(name, "==", (label,)), Comparison(source, "!=", own)
            self.clauses.append(Clause(rule, atoms))
        self.copies.append(copy)
        self.lines.append(rule)
        return True

    def add_sum(self, linear: Linear) -> None:
        """Take a sum that is 0, which may be that of scattered indicators less 1."""
        table, names = self.table, [name for name in self.table.frame if name in linear]
        if self.items.intersection(names):
            return
        members = [member for name in names if (member := indicators.indicator(name, table))]
        shares_of_one = {linear[name] for name in names} == {-linear.get(ONE, 0)}
        taken = {n for s in self.elimination.equalities for n, _ in s.terms}
        taken |= {copy.source for copy in self.copies}
        if shares_of_one and len(members) == len(names) and not taken.intersection(names):
            self.add_set(members)
        else:
            self._equate(linear, next(iter(linear)))

    def _equate(self, linear: Linear, name: Hashable) -> None:
        rest = added({}, {c: x for c, x in linear.items() if c != name}, -1 / linear[name])
        ordered = {c: rest[c] for c in [ONE, *self.table.frame] if c in rest}
        text = f"{text_of({name: Fraction(1)})} = {text_of(ordered)}"
        if not self.elimination.equate(linear, text):
            total: Sum = self.elimination.equalities[-1]
            self.elimination.clauses += [Clause(text, (total._replace(relation=r),)) for r in "<>"]
        self.lines.append(text)
