"""From a product of functions to factors: a table of numbers for each column in it."""

import hashlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixmi.data.columns.column import MAX_LEVELS, Column
from mixmi.data.formulas.arithmetic import Values
from mixmi.data.formulas.bases import MOST_DF, basis
from mixmi.data.formulas.expanding import Product, Sum, expanded, one_function
from mixmi.data.formulas.functions import BASES, MOMENTS
from mixmi.data.formulas.tree import LOGICAL, FormulaError, Node, call


@dataclass(frozen=True, eq=False)
class Factor:
    """Some functions of one column.

    ``label`` is their canonical text, which parses again. ``table`` has a row for each of the
    column's values and a column for each function, and is finite. ``curved`` is false for the bare
    column, its indicators, or a linear function of it.
    """

    column: Hashable
    label: str
    table: NDArray[np.float64]
    curved: bool


class Factors:
    """Builds the factors of bound variables, each once."""

    def __init__(self, columns: Mapping[str, Column], dtypes: Mapping[Any, Any]) -> None:
        self.values = {name: Values(c, dtypes.get(c.name)) for name, c in columns.items()}
        self._built: dict[tuple[str, ...], Factor] = {}
        self._fingerprints: dict[Factor, bytes] = {}

    def spanning(self, variable: Node) -> Sum:
        """Return the products that span a variable, also within an interaction.

        Indicators and bases leave out a level or a constant, and so come with the constant: sex:age
        has a slope for every sex.
        """
        if variable.kind == "name" and self.values[variable.value].labelled:
            variable = call("C", variable)
        needs_constant = variable.calls(*BASES, *MOMENTS) or variable.kind in LOGICAL
        return [{}] * needs_constant + expanded(variable)

    def term(self, product: Product) -> tuple[Factor, ...]:
        """Return a product's factors, without those that are the same at all observed values."""
        by_column: dict[str, list[tuple[Node, float]]] = {}
        for node, power in product.values():
            by_column.setdefault(node.names[0], []).append((node, power))
        factors = []
        for name, parts in by_column.items():
            nodes = [node for node, power in parts if node.calls(*BASES) and power == 1]
            if others := [part for part in parts if part[0] not in nodes]:
                nodes.append(one_function(others))
            if (key := tuple(node.text for node in nodes)) not in self._built:
                self._built[key] = _factor(nodes, self.values[name])
            factors.append(self._built[key])
        return tuple(factor for factor in factors if factor.table.size)

    def fingerprint(self, factor: Factor) -> tuple[Hashable, bytes]:
        """Return what is equal for factors that differ only in scale, as x and I(2 * x) do."""
        if factor not in self._fingerprints:
            table = factor.table
            largest = table[np.abs(table).argmax(0), np.arange(table.shape[1])]
            scaled = (table / largest).round(13) + 0.0  # Adding 0 turns -0 into 0.
            self._fingerprints[factor] = hashlib.sha256(scaled.tobytes()).digest()
        return factor.column, self._fingerprints[factor]


def _factor(nodes: list[Node], values: Values) -> Factor:
    column, observed = values.column, values.column.counts > 0
    table = np.ones((len(observed), 1))
    with np.errstate(all="ignore"):
        for node in nodes:
            other = values.finite(node, _table(node, values))
            width = table.shape[1] * other.shape[1]
            _refuse_wide(node, width, len(table))
            table = (table[:, :, None] * other[:, None, :]).reshape(len(table), width)
            table = values.finite(node, table)
        table = table[:, (table[observed] != table[observed][0]).any(0)]
        indicators = all(node.calls("C") and node.operands[0].kind == "name" for node in nodes)
        curved = not indicators and _is_curved(table, values)
    return Factor(column.name, ":".join(_label(node, values) for node in nodes), table, curved)


def _refuse_wide(node: Node, width: int, size: int) -> None:
    if width > MAX_LEVELS or width * size > 10**8:
        raise FormulaError(
            node.span, f"The formula has {width:,} functions of one column in a term. Use fewer."
        )


def _label(node: Node, values: Values) -> str:
    if node.kind == "name" and values.labelled:
        return f"I(1 * {node.text})"
    return node.text if node.kind in ("name", "call") else f"I({node.text})"


def _table(node: Node, values: Values) -> NDArray[np.float64]:
    if not node.calls(*BASES):
        return values.of(node)[:, None]
    argument, counts = node.operands[0], values.column.counts
    if not node.calls("C"):
        return basis(node, values.finite(argument, values.of(argument)), counts)
    x = np.arange(len(counts)) if argument.kind == "name" else values.of(argument)
    x = values.finite(argument, x)
    levels, position = np.unique(x[counts > 0], return_inverse=True)
    if values.column.kind == "continuous" and len(levels) > MOST_DF:
        raise FormulaError(
            node.span,
            f"The formula's {node.text} has {len(levels):,} levels of a continuous column. Use a "
            f"spline such as cr({argument.text}, df=5), or name the column in categorical.",
        )
    commonest = np.bincount(position, counts[counts > 0]).argmax()
    indicators = x[:, None] == np.delete(levels, commonest)
    return np.where(np.isin(x, levels)[:, None], indicators, np.nan)


def _is_curved(table: NDArray[np.float64], values: Values) -> bool:
    """Whether a function leaves the straight line through its two ends."""
    if (x := values.numbers) is None or not table.size:
        return False
    x, table = x / np.abs(x).max(), table / np.abs(table).max(0)
    first, last = x.argmin(), x.argmax()
    line = table[first] + np.outer((x - x[first]) / np.ptp(x), table[last] - table[first])
    return bool((np.abs(table - line) > 1e-7 * np.ptp(table, axis=0)).any())
