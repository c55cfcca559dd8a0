"""Rules as clauses: comparisons that must not all hold in one row."""

import itertools
from collections.abc import Hashable, Iterator, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.columns.column import factorize
from mixmi.data.columns.precision import number_type
from mixmi.data.rules.boxes import MOST_BOXES
from mixmi.data.rules.conditions import satisfying
from mixmi.data.rules.derived import Voids, numbers_of
from mixmi.data.rules.expressions import ONE, Comparison, Condition, Linear, Sum, added, named_in

Atom = Comparison | Sum
OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
# A sum is taken as equal to a number within this share of its terms, by their type's size.
NOISE = {4: 2e-7, 8: 5e-14}


class Clause(NamedTuple):
    """Comparisons that a ``rule`` forbids together. One with a cell that stays empty is false.

    A clause with ``lacking`` applies only to the rows that lack one of those derived columns.
    """

    rule: str
    atoms: tuple[Comparison | Sum, ...]
    lacking: tuple[Hashable, ...] = ()

    @property
    def names(self) -> list[Hashable]:
        """The columns of the comparisons."""
        return list(dict.fromkeys(name for atom in self.atoms for name in named_in(atom)))


def conjunctions(condition: Condition, negated: bool = False) -> list[tuple[Atom, ...]]:
    """Write a condition as an "or" of "and"s, in which no sum has the relation "!="."""
    if isinstance(condition, Comparison | Sum):
        relation = OPPOSITE[condition.relation] if negated else condition.relation
        relations = "<>" if isinstance(condition, Sum) and relation == "!=" else [relation]
        return [(condition._replace(relation=one),) for one in relations]
    if condition.how == "not":
        return conjunctions(condition.parts[0], not negated)
    parts = [conjunctions(part, negated) for part in condition.parts]
    if (condition.how == "or") != negated:
        return [atoms for part in parts for atoms in part]
    return products(parts)


def products(parts: list[list[tuple[Any, ...]]]) -> list[tuple[Any, ...]]:
    """Return each way to join one alternative from every part."""
    ways = list(itertools.islice(itertools.product(*parts), MOST_BOXES + 1))
    if len(ways) > MOST_BOXES:
        raise ValueError(f"A rule has more than {MOST_BOXES:,} cases. Split it, or leave it out.")
    return [tuple(itertools.chain(*way)) for way in ways]


def as_sums(comparison: Comparison, numbers: list[float]) -> list[tuple[Atom, ...]]:
    """Return the `conjunctions` of a comparison whose constants are these numbers."""
    sums = [Sum(((comparison.column, 1.0),), comparison.relation, number) for number in numbers]
    if comparison.relation == "!=":
        return products([conjunctions(one) for one in sums])
    return [(one,) for one in sums]


def fraction(number: float) -> Fraction:
    """Return a coefficient as it was written: a third, or 0.1."""
    return Fraction(number).limit_denominator(10**12) or Fraction(number)


def linear_of(total: Sum) -> Linear:
    """Return the left side less the right."""
    terms: Linear = {name: fraction(coefficient) for name, coefficient in total.terms}
    return added(terms, {ONE: Fraction(str(total.constant))}, Fraction(-1))


def sum_of(linear: Linear, relation: str, constant: float = 0.0) -> Sum:
    """Return the comparison of a sum with a constant."""
    terms = tuple((name, float(x)) for name, x in linear.items() if name is not ONE)
    return Sum(terms, relation, constant - float(linear.get(ONE, 0)))


def substituted(linear: Linear, derived: Mapping[Hashable, Linear]) -> Linear:
    """Write the derived columns of a sum in terms of their inputs."""
    total = {name: x for name, x in linear.items() if name not in derived}
    for name in (name for name in linear if name in derived):
        total = added(total, derived[name], linear[name])
    return total


def text_of(linear: Linear) -> str:
    """Write a sum as a formula, with what is added first."""
    words = []
    for name, x in sorted(linear.items(), key=lambda term: term[1] < 0):
        shown = str(name) if str(name).isidentifier() else f"`{name}`"
        factor = "" if abs(x) == 1 else f"{abs(x)} * "
        words += ["-" if x < 0 else "+", f"{abs(float(x)):.15g}" if name is ONE else factor + shown]
    return " ".join(words).removeprefix("+ ") or "0"


def noise_of(series: pd.Series) -> float:
    """Return the share of a column's values by which their sums may be off."""
    dtype = number_type(series.dtype)
    return NOISE[4 if dtype == np.float32 else 8]


def excess(total: Sum, frame: pd.DataFrame, voids: Voids) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return by row the left side less the right, and the rounding error that this may have."""
    difference, noise = np.full(len(frame), -total.constant), np.zeros(len(frame))
    for name, coefficient in total.terms:
        term = coefficient * numbers_of(frame, name, voids, "A rule")
        with np.errstate(invalid="ignore"):
            difference = difference + term
        noise += noise_of(frame[name]) * np.nan_to_num(np.abs(term), posinf=0)
    return difference, noise


def holds(atom: Atom, frame: pd.DataFrame, voids: Voids) -> NDArray[np.bool_]:
    """Return the rows in which a comparison is seen to hold."""
    if isinstance(atom, Comparison):
        codes, values = factorize(atom.column, frame[atom.column], voids.get(atom.column, ()))
        return np.append(satisfying(atom, values, frame[atom.column].dtype), False)[codes]
    difference, noise = excess(atom, frame, voids)
    return may_hold(atom.relation, difference, difference, noise)


def may_hold(relation: str, least: Any, most: Any, noise: Any) -> NDArray[np.bool_]:
    """Return whether a difference between these ends can have that relation to 0."""
    below, above = least <= noise, most >= -noise
    answers = {"<": least < -noise, "<=": below, ">": most > noise, ">=": above}
    return answers.get(relation, below & above)


def breaking(clauses: Iterator[Clause] | list[Clause], frame: pd.DataFrame, voids: Voids) -> Any:
    """Return the rows that are seen to break any of the clauses."""
    each = [np.all([holds(atom, frame, voids) for atom in c.atoms], 0) for c in clauses]
    return np.any([np.zeros(len(frame), bool), *each], 0)
