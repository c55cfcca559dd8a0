"""From the user's formulas to their outcomes and terms."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixmi.data.columns.column import Column
from mixmi.data.formulas.binding import Scope
from mixmi.data.formulas.expanding import multiplied
from mixmi.data.formulas.factors import Factor, Factors
from mixmi.data.formulas.levels import level_of, require_levels
from mixmi.data.formulas.outcomes import read_outcomes
from mixmi.data.formulas.parsing import parse_formula
from mixmi.data.formulas.terms import MOST_TERMS, Terms, too_many
from mixmi.data.formulas.tree import FormulaError, Node, name_in_formula

__all__ = ["Factor", "Formula", "name_in_formula", "read_formulas"]

MOST_COEFFICIENTS, MOST_SLOPES = 5000, 50
_NONE: Mapping[Any, Any] = MappingProxyType({})


@dataclass(frozen=True, eq=False)
class Formula:
    """A regression that the imputations are to be compatible with.

    ``outcomes`` are one column, or a survival time and its event. Then ``event`` tells which of
    that column's values are events. Each of the ``terms`` is a product of factors of distinct
    columns. With an intercept, they span at least what the text does.

    Each of the ``slopes`` is the position of a design's level, and one of the terms whose
    coefficients vary between its groups. Intercepts vary at every level, and are not listed.
    """

    text: str
    outcomes: tuple[Hashable, ...]
    terms: tuple[tuple[Factor, ...], ...]
    event: NDArray[np.bool_] | None = None
    slopes: tuple[tuple[int, tuple[Factor, ...]], ...] = ()


def read_formulas(
    formulas: Any,
    columns: Sequence[Column],
    derived: Mapping[Hashable, str] = _NONE,
    dtypes: Mapping[Any, Any] = _NONE,
    levels: Sequence[Hashable] = (),
) -> tuple[Formula, ...]:
    """Read None, a text or a list of texts.

    ``derived`` has the expressions of the derived columns. ``dtypes`` are the frame's, by column:
    they tell which numbers are categories, and which categories have an order. ``levels`` are the
    design's columns of groups, outermost first.
    """
    texts = [] if formulas is None else [formulas] if isinstance(formulas, str) else formulas
    several = isinstance(texts, list | tuple)
    if not several or not all(isinstance(text, str) for text in texts):
        raise ValueError(
            f"formulas must be a text such as 'pay ~ age * sex', or a list of them, not "
            f"{formulas!r:.200}."
        )
    scope, read = Scope(columns, derived), []
    factors = Factors(scope.columns, dtypes)
    for text in texts:
        try:
            read.append(_read(text, scope, factors, levels))
        except FormulaError as error:
            raise ValueError(error.shown_in(text)) from None
    return tuple(read)


def _read(text: str, scope: Scope, factors: Factors, levels: Sequence[Hashable]) -> Formula:
    left, right = parse_formula(text)
    outcomes, event = read_outcomes(left, scope, factors)
    others = [name for name, c in scope.columns.items() if c.modelled and name not in outcomes]
    written = Terms(right, others, [str(level) for level in levels])
    require_levels(written.groups, scope, levels)
    variables = {key: scope.bound(node) for key, node in written.variables.items()}
    spanning, positions = {}, {}
    for key in dict.fromkeys(key for term in written.terms for key in term):
        if (position := level_of(variables[key], levels)) is not None:
            positions[key] = position
            continue
        scope.require_modelled(variables[key])
        _refuse_outcome(written.variables[key], variables[key], outcomes)
        spanning[key] = factors.spanning(variables[key])

    terms: dict[frozenset[Any], tuple[Factor, ...]] = {}
    slopes: dict[tuple[int, tuple[Factor, ...]], None] = {}
    count = 0
    for keys in written.terms:
        # Levels are nested, so the groups of school:room are the rooms.
        level = max((positions[key] for key in keys if key in positions), default=None)
        products = multiplied((spanning[key] for key in keys if key in spanning), right.span)
        for term in filter(None, map(factors.term, products)):
            first = terms.setdefault(frozenset(map(factors.fingerprint, term)), term)
            if level is not None:
                slopes[level, first] = None
        count += len(products)
        if len(terms) > MOST_TERMS or count > 25 * MOST_TERMS:
            raise too_many(right.span)
    _refuse_large(terms.values(), "coefficients", MOST_COEFFICIENTS, right)
    _refuse_large((term for _, term in slopes), "varying slopes", MOST_SLOPES, right)
    names = tuple(scope.columns[name].name for name in outcomes)
    return Formula(text, names, tuple(terms.values()), event, tuple(slopes))


def _refuse_large(terms: Iterable[tuple[Factor, ...]], what: str, most: int, right: Node) -> None:
    size = sum(math.prod(factor.table.shape[1] for factor in term) for term in terms)
    if size > most:
        raise FormulaError(
            right.span,
            f"The formula has {size:,} {what}, and the limit is {most:,}. Merge rare levels, or "
            "name only the products that you need.",
        )


def _refuse_outcome(written: Node, variable: Node, outcomes: tuple[str, ...]) -> None:
    for name in (name for name in variable.names if name in outcomes):
        how = "" if name in written.names else ", within a derived column"
        raise FormulaError(
            written.span,
            f"The formula has its outcome {name!r} on the right side too{how}. Remove it there.",
        )
