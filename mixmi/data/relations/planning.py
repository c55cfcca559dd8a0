"""From the rules, and from what the file shows, to `Relations`."""

import itertools
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from mixmi.data.arguments import listed
from mixmi.data.columns.spelling import days_in
from mixmi.data.columns.times import DAY, clocks_of
from mixmi.data.relations import clauses as algebra
from mixmi.data.relations.clauses import Atom, Clause
from mixmi.data.relations.columns import Table
from mixmi.data.relations.descriptors import find_flags, find_limits
from mixmi.data.relations.elimination import Elimination
from mixmi.data.relations.finding import with_found
from mixmi.data.relations.relations import Relations
from mixmi.data.rules.declared import Rules, asked_conditions, impossible_conditions
from mixmi.data.rules.expressions import (
    ONE,
    ORDERINGS,
    Combination,
    Comparison,
    Condition,
    Expression,
    Linear,
    Sum,
    added,
    named_in,
)


def plan(base: Relations, table: Table, rules: Rules, searching: bool, may_add: bool) -> Relations:
    """Add the rules to the recodings and, if ``searching``, what the file shows.

    Unless it ``may_add`` columns, no difference is modelled.
    """
    frame, declared = table.frame, _linear_formulas(table, rules)
    conditions, asked = impossible_conditions(rules, frame), asked_conditions(rules, frame)
    # Only a rule that orders something, or names a derived column, may be more than a combination.
    by_rule = {
        text: _clauses(text, condition, table, base, declared)
        for text, condition in conditions.items()
        if _orders(condition) or {*named_in(condition)} & {*declared, *base.clocks, *base.ranged}
    }
    filters = [name for condition in asked.values() for name in named_in(condition)]
    table.pinned = {*table.pinned, *asked, *filters}
    stated = [clause for own in by_rule.values() for clause in own]
    others = {n for text, c in conditions.items() if text not in by_rule for n in named_in(c)}
    inputs = {name for linear in declared.values() for name in linear if name is not ONE}
    flags = [flag for flag in find_flags(stated, table) if flag.name not in others]
    limits = find_limits(stated, table, inputs)
    censored = [*base.censored, *(flag.source for flag in flags), *limits.values()]
    table.declared = {**table.declared, **dict.fromkeys(limits, "excluded")}
    flags = [flag for flag in flags if table.free(flag.name)]
    table.pinned = {*table.pinned, *censored, *(flag.name for flag in flags)}

    tied = {*censored, *(name for name in inputs if _may_tie(name, declared, table))}
    moved = _moved(conditions, by_rule, tied, declared, table)
    stated = [c for t in moved for c in _clauses(t, conditions[t], table, base, declared)]

    dates = (name for name, clock in base.clocks.items() if not clock.is_duration)
    table.unsigned = tuple(dict.fromkeys([*dates, *_bounded_beyond_zero(conditions.values())]))
    elimination = Elimination(table, dict(declared))
    plain = [c for c in stated if len(c.atoms) == 1 and isinstance(c.atoms[0], Sum)]
    plain = [clause for clause in plain if not {*clause.names} & asked.keys()]
    sums = [clause.atoms[0] for clause in plain]
    equal = [s._replace(relation=">") in sums and s.relation == "<" for s in sums]
    for clause in itertools.compress(plain, equal):
        elimination.equate(algebra.linear_of(clause.atoms[0]), clause.rule)  # type: ignore[arg-type]
    for total in sums if may_add else ():
        if total.relation in ORDERINGS and not {*named_in(total)} & elimination.derived.keys():
            elimination.difference(algebra.linear_of(total))  # type: ignore[arg-type]

    lines = [
        f"{flag.name!r} only says in which range {flag.source!r} lies. It is no predictor, and its "
        "own missing values follow from that column."
        for flag in flags
    ]
    lines += [f"Only limits of other columns, so no predictors: {listed(limits, 20)}."] * bool(
        limits
    )
    relations = replace(
        base,
        flags=tuple(flags),
        limits=tuple(limits),
        censored=tuple(dict.fromkeys(censored)),
        moved=tuple(moved),
        unsigned=table.unsigned,
        lines=(*base.lines, *lines),
    )
    if searching:
        named = {
            *asked,
            *filters,
            *censored,
            *(n for c in conditions.values() for n in named_in(c)),
        }
        named |= {
            n for text in rules.derived.values() for n in Expression(text, frame).columns.values()
        }
        relations = with_found(relations, table, elimination, named)
    return _finished(relations, table, elimination, stated, rules)


def _linear_formulas(table: Table, rules: Rules) -> dict[Hashable, Linear]:
    """Return the derived columns that are sums of the modelled ones, as such sums."""
    linears: dict[Hashable, Linear] = {}
    for name, text in rules.derived.items():
        if (linear := Expression(text, table.frame).linear()) is not None:
            flat = algebra.substituted(linear, linears)
            linears |= {} if flat.keys() & rules.derived.keys() else {name: flat}
    return linears


def _may_tie(name: Hashable, declared: dict[Hashable, Linear], table: Table) -> bool:
    """Whether an input is missing in some row that has a result."""
    results = (result for result, linear in declared.items() if name in linear)
    return any((table.lacking(name) & ~table.lacking(result)).any() for result in results)


def _bounded_beyond_zero(conditions: Iterable[Condition]) -> Iterator[Hashable]:
    """Yield the columns to which a rule gives a least value under 0."""
    for atom, *more in (
        atoms for c in filter(_orders, conditions) for atoms in algebra.conjunctions(c)
    ):
        if not more and isinstance(atom, Comparison) and atom.relation in ("<", "<="):
            yield from [atom.column] * (
                isinstance(atom.values[0], int | float) and atom.values[0] < 0
            )


def _orders(condition: Condition) -> bool:
    if isinstance(condition, Combination):
        return any(map(_orders, condition.parts))
    return isinstance(condition, Sum) or condition.relation in ORDERINGS


def _clauses(
    text: str, condition: Condition, table: Table, base: Relations, declared: dict[Hashable, Linear]
) -> list[Clause]:
    """Return a rule's clauses, in which dates and derived columns are compared as sums."""

    def alternatives(atom: Atom) -> list[tuple[Atom, ...]]:
        if isinstance(atom, Sum):
            return [(atom,)]
        name, series = atom.column, table.frame[atom.column]
        ordered_design = table.declared.get(name) == "design" and atom.relation in ORDERINGS
        clocks = (
            [base.clocks[name]]
            if name in base.clocks
            else clocks_of(series)
            if ordered_design
            else []
        )
        if not (clocks or name in declared):
            return [(atom,)]
        zone = clocks[0].zone if clocks and not clocks[0].local else None
        return algebra.as_sums(atom, [_number(value, zone, text) for value in atom.values])

    ways = algebra.conjunctions(condition)
    return [Clause(text, a) for way in ways for a in algebra.products(list(map(alternatives, way)))]


def _number(value: Any, zone: Any, rule: str) -> float:
    """Return a constant as a number. A date is in the column's own zone."""
    if isinstance(value, int | float | np.number):
        return float(value)
    if (days := days_in(str(value))) is None:
        raise ValueError(
            f"The rule {rule!r} needs a number, or a date like '2024-03-31', for {value!r}."
        )
    if zone is None or "+" in str(value) or str(value).endswith("Z"):
        return days
    local = pd.Timestamp(round(days * DAY), unit="us").tz_localize(zone, True, "shift_forward")
    return float(local.as_unit("us").asm8.astype(np.int64) / DAY)


def _moved(
    conditions: dict[str, Condition],
    by_rule: dict[str, list[Clause]],
    tied: set[Hashable],
    declared: dict[Hashable, Linear],
    table: Table,
) -> list[str]:
    """Return the rules with sums, and all that share an incomplete column with those."""
    moved = {
        t for t, own in by_rule.items() if any(isinstance(a, Sum) for c in own for a in c.atoms)
    }
    names = {text: {*named_in(condition)} for text, condition in conditions.items()}
    while True:
        named = {name for text in moved for name in names[text]}
        named |= {c for name in named & declared.keys() for c in declared[name] if c is not ONE}
        shared = tied | {name for name in named if table.lacking(name).any()}
        # A column that an equality computes may be complete, and is still no item of the model.
        shared |= {
            n for t in moved for c in by_rule.get(t, ()) for a in c.atoms for n in _summed(a)
        }
        if not (more := {text for text in conditions if names[text] & shared} - moved):
            return [text for text in conditions if text in moved]
        moved |= more


def _summed(atom: Atom) -> list[Hashable]:
    return named_in(atom) if isinstance(atom, Sum) and len(atom.terms) > 1 else []


def _finished(
    relations: Relations,
    table: Table,
    elimination: Elimination,
    stated: Sequence[Clause],
    rules: Rules,
) -> Relations:
    """Add what ties each derived column to its inputs, and write the rules in terms of those."""
    derived, clauses, equalities = elimination.derived, [], list(elimination.equalities)
    for clause in [*stated, *elimination.clauses]:
        if odd := [name for name in clause.names if name in rules.derived and name not in derived]:
            raise ValueError(
                f"The rule {clause.rule!r} names {odd[0]!r}, whose formula is no sum of columns. "
                "State the rule for its inputs."
            )
        clauses += [clause, *_on_inputs(clause, derived)]
    for name, linear in derived.items():
        rest, tolerance = added({name: Fraction(1)}, linear, Fraction(-1)), 0.0
        if name in rules.derived:
            own = Expression(rules.derived[name], table.frame).linear() or {}
            stated_sum = algebra.sum_of(added({name: Fraction(1)}, own, Fraction(-1)), "==")
            if not (tolerance := _rounding(name, stated_sum, table)):
                equalities.append(stated_sum)
        rule = elimination.rules.get(name) or f"{name} != {rules.derived[name]}"
        clauses += [
            Clause(rule, (algebra.sum_of(rest, r, t),))
            for r, t in [("<", -tolerance), (">", tolerance)]
        ]
    formulas = {name: algebra.text_of(derived[name]) for name in elimination.rules}
    return replace(
        relations,
        differences=tuple(elimination.differences),
        per_day=table.per_day,
        formulas=relations.formulas | formulas,
        kept=(*relations.formulas, *derived),
        equalities=tuple(equalities),
        clauses=(*relations.clauses, *clauses),
        lines=(*relations.lines, *elimination.lines),
    )


def _on_inputs(clause: Clause, derived: dict[Hashable, Linear]) -> Iterator[Clause]:
    """Yield the clause for the rows in which its derived columns are computed, if it has any."""
    if not (names := tuple(name for name in clause.names if name in derived)):
        return
    parts = []
    for atom in clause.atoms:
        ways: list[tuple[Atom, ...]] = [(atom,)]
        if isinstance(atom, Comparison) and atom.column in derived:
            ways = algebra.as_sums(atom, [_number(x, None, clause.rule) for x in atom.values])
        parts.append(ways)
    for atoms in algebra.products(parts):
        flat = (
            algebra.sum_of(algebra.substituted(algebra.linear_of(a), derived), a.relation)
            if isinstance(a, Sum)
            else a
            for a in atoms
        )
        yield Clause(clause.rule, tuple(flat), names)


def _rounding(name: Hashable, total: Sum, table: Table) -> float:
    """Return by how much an observed result may differ from its formula, as it was rounded."""
    difference, noise = algebra.excess(total, table.frame, table.voids)
    grid, off = table.precision(name), np.abs(difference)[np.abs(difference) > noise]
    half = 0.5 / grid.scale if grid.step else 0.0
    if len(off):
        return max(half, float(off.max()))
    return 0.0 if np.isfinite(difference).any() or not len(table.values(name)) else half * 0.999
