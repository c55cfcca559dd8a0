"""The terms of an equation, in blocks that share a prior."""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

from mixmi.data.equations.ordering import Product
from mixmi.data.equations.variables import Floats, Variable
from mixmi.encoded.equations import ROLES

FORMULA, MAIN, PRODUCT, CURVE, SPREAD = range(len(ROLES))


class Block(NamedTuple):
    """All products of one function from each table."""

    role: int
    tables: tuple[tuple[Variable, Floats], ...]

    @property
    def size(self) -> int:
        return math.prod(table.shape[1] for _, table in self.tables)

    @property
    def variables(self) -> tuple[Variable, ...]:
        return tuple(variable for variable, _ in self.tables)


def named_blocks(terms: Sequence[Product], by_name: Mapping[Hashable, Variable]) -> list[Block]:
    """Return the terms and every part of them, so that centring their factors loses nothing."""
    tables = {}
    for factor in (factor for term in terms for factor in term):
        variable = by_name[factor.column]
        tables[factor.label] = variable, variable.standardised(variable.by_cell(factor.table))
    labels = (sorted(factor.label for factor in term) for term in terms)
    parts = (p for t in labels for k in range(len(t)) for p in itertools.combinations(t, k + 1))
    return [Block(FORMULA, tuple(tables[label] for label in p)) for p in dict.fromkeys(parts)]
