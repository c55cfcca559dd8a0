"""Taking out of the model the columns that follow from others.

A model of all the columns of an equality would have to learn that they lie on a plane. And one of
ranks cannot tell a stay of three days from one of ten, among dates that span years. So one column
of each equality is computed, and a column that stays close to others gives way to the difference.
"""

from collections.abc import Hashable, Iterator
from fractions import Fraction

import numpy as np

from mixmi.data.relations.clauses import Clause, substituted, sum_of, text_of
from mixmi.data.relations.columns import LEAST_EVIDENCE, Table
from mixmi.data.rules.expressions import ONE, Linear, Sum, added

# A difference replaces a column if it has under this share of that column's standard deviation.
CLOSE = 0.5


class Elimination:
    """The ``derived`` columns in terms of the modelled ones, and what that leaves to obey."""

    def __init__(self, table: Table, derived: dict[Hashable, Linear]) -> None:
        self.table, self.derived = table, derived
        self.rules: dict[Hashable, str] = {}
        self.differences: list[str] = []
        self.equalities: list[Sum] = []
        self.clauses: list[Clause] = []
        self.lines: list[str] = []

    def _derive(self, name: Hashable, linear: Linear, rule: str) -> None:
        """Solve for a column the sum that is 0."""
        solved = added({}, {c: x for c, x in linear.items() if c != name}, -1 / linear[name])
        for other, formula in self.derived.items():
            self.derived[other] = substituted(formula, {name: solved})
        self.derived[name], self.rules[name] = solved, rule

    def _candidates(self, linear: Linear) -> Iterator[Hashable]:
        """Yield the columns that can be computed from the others without changing their kind."""
        table, names = self.table, [name for name in linear if name is not ONE]
        given = [name for name in names if name not in self.differences]
        if len(names) < 2 or not all(table.free(n) and table.numeric(n) for n in given):
            return
        if not any(table.lacking(name).any() for name in given) and len(given) == len(names):
            return
        grids = {name: table.precision(name) for name in given}
        for name in (name for name in given if name not in table.pinned):
            if table.level([name]) not in (None, table.level(given)):
                continue
            units = (
                linear[c] / linear[name] * g.step * Fraction(grids[name].scale) / Fraction(g.scale)
                for c, g in grids.items()
            )
            if not grids[name].step or all(unit and unit.denominator == 1 for unit in units):
                yield name

    def equate(self, linear: Linear, rule: str) -> bool:
        """Take a sum that is 0. Return whether one of its columns is computed from now on."""
        table, flat = self.table, substituted(linear, self.derived)
        self.equalities.append(sum_of(linear, "=="))

        def merit(name: Hashable) -> tuple[bool, bool, float]:
            numbers = table.numbers(name)[np.isfinite(table.numbers(name))]
            heap = np.unique(numbers, return_counts=True)[1].max(initial=0) > 0.1 * len(numbers)
            return _is_total(name, flat), not heap, float(numbers.var()) if len(numbers) else np.inf

        if (name := max(self._candidates(flat), key=merit, default=ONE)) is ONE:
            return False
        self._derive(name, flat, rule)
        self._keep_kind(name, not _is_total(name, flat))
        return True

    def _keep_kind(self, name: Hashable, within_range: bool) -> None:
        """Keep a computed column to its sign or, if it is an item, to its range."""
        ends, values = self.table.sign(name), self.table.values(name)
        if within_range and len(values) and self.table.few_valued(name):
            ends = float(values[0]), float(values[-1])
        limits = {
            relation: end for relation, end in zip("<>", ends, strict=True) if np.isfinite(end)
        }
        for relation, limit in limits.items():
            rule = f"{name} {relation} {limit:g}, as no observed value is"
            self.clauses.append(Clause(rule, (Sum(((name, 1.0),), relation, limit),)))

    def difference(self, linear: Linear, close: float = CLOSE) -> bool:
        """Model a sum's value in place of its total, if that varies much less."""
        table, linear = self.table, {c: x for c, x in linear.items() if c is not ONE}
        if any(not table.free(name) or not table.numeric(name) for name in linear):
            return False
        rest = sum(float(x) * table.numbers(name) for name, x in linear.items())
        if (seen := np.isfinite(rest)).sum() < LEAST_EVIDENCE:
            return False
        # Of two dates, the one with more missing values is computed.
        totals = (
            n for n in self._candidates(linear) if _is_total(n, linear) and n not in self.derived
        )
        for name in sorted(
            totals, key=lambda n: (-table.lacking(n).sum(), -np.nanmean(table.numbers(n)))
        ):
            spread = np.std(rest[seen] / float(linear[name]))  # type: ignore[index]
            if table.few_valued(name) or spread >= close * table.numbers(name)[seen].std():
                continue
            # A missing value of a whole group cannot be tied to its rows.
            constants = (
                c for c in linear if table.lacking(c).any() and table.level([c]) is not None
            )
            if any(c != name for c in constants):
                continue
            scaled = added({}, linear, 1 / linear[name])
            label = table.new_name(text_of(scaled).replace("`", ""), self.differences)
            if name not in (flat := substituted(scaled | {label: Fraction(-1)}, self.derived)):
                continue
            self.differences.append(label)
            self.equalities.append(sum_of(scaled | {label: Fraction(-1)}, "=="))
            if name in table.per_day:
                table.per_day[label] = table.per_day[name]
            self._derive(name, flat, f"the observed {name}")
            self._keep_kind(name, False)
            self.lines.append(f"Modelled in place of {name!r}, as it varies much less: {label}.")
            return True
        return False


def _is_total(name: Hashable, linear: Linear) -> bool:
    """Whether all other columns are on the other side."""
    return all(c is ONE or c == name or x * linear[name] < 0 for c, x in linear.items())
