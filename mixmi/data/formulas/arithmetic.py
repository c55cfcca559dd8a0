"""The value of an expression of one column, at each of the column's values."""

import difflib
import functools
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import listed
from mixmi.data.columns.column import Column, holds_numbers, shown
from mixmi.data.formulas.functions import ELEMENTWISE, MOMENTS
from mixmi.data.formulas.tree import COMPARISONS, FormulaError, Node
from mixmi.data.rules.conditions import matching

_OPERATORS: dict[str, Any] = {"+": np.add, "*": np.multiply, "/": np.divide, "**": np.power}
_OPERATORS |= {"//": np.floor_divide, "%": np.mod}
_RELATIONS: dict[str, Any] = {"==": np.equal, "!=": np.not_equal, "<": np.less, ">": np.greater}
_RELATIONS |= {"<=": np.less_equal, ">=": np.greater_equal}


def constant(node: Node) -> float:
    """Return the value of an expression that names no column."""
    if not np.isfinite(value := Values(None).of(node)):
        raise FormulaError(node.span, f"The formula's {node.text} is not finite. Correct it.")
    return float(value)


class Values:
    """Evaluates bound expressions of a column. ``dtype`` tells the order of its categories."""

    def __init__(self, column: Any, dtype: Any = None) -> None:
        self.column: Column = column
        self._dtype = dtype

    @functools.cached_property
    def numbers(self) -> NDArray[np.float64] | None:
        """The column's values, if they are numbers or booleans."""
        values = self.column.values
        numeric = holds_numbers(values) or values.inferred_type == "boolean"
        return values.to_numpy(float) if numeric else None

    @functools.cached_property
    def labelled(self) -> bool:
        """Whether the bare column stands for its indicators."""
        categories = isinstance(self._dtype, pd.CategoricalDtype)
        if categories and self.column.kind == "categorical":
            return True
        return not holds_numbers(self.column.values)

    def of(self, node: Node) -> Any:
        """Return the expression's values, which need not be finite. Truth is 1, and falsity 0."""
        with np.errstate(all="ignore"):
            return np.asarray(self._of(node), float)

    def finite(self, node: Node, table: Any) -> NDArray[np.float64]:
        """Refuse a table that is not finite at an observed value. Elsewhere take the nearest."""
        bad = ~np.isfinite(table).all(tuple(range(1, table.ndim)))
        if not bad.any():
            return table
        if (observed := bad & (self.column.counts > 0)).any():
            raise FormulaError(
                node.span,
                f"The formula's {node.text} is not finite where {self.column.name!r} is "
                f"{listed(self.column.values[observed], 3)}. Use a function that is, such as log1p "
                "for log, or declare those values in missing_codes.",
            )
        good = np.flatnonzero(~bad)
        place = np.arange(len(table)) if self.numbers is None else self.numbers
        nearest = np.interp(place, place[good], np.arange(len(good))).round().astype(int)
        return table[np.where(bad, good[nearest], np.arange(len(table)))]

    def _of(self, node: Node) -> Any:
        kind = node.kind
        if kind == "name":
            return self._numbers(node)
        if kind == "constant" and not isinstance(node.value, str):
            return float(node.value)
        if kind in COMPARISONS:
            return self._comparison(node)
        operands = [self.of(operand) for operand in node.operands if operand.kind != "keyword"]
        if kind in _OPERATORS:
            return functools.reduce(_OPERATORS[kind], operands)
        if kind == "-":
            return -operands[0]
        if kind in ("&", "|", "not"):
            truths = [np.sign(np.abs(operand)) for operand in operands]
            joined = functools.reduce(np.minimum if kind == "&" else np.maximum, truths)
            return 1 - joined if kind == "not" else joined
        if node.calls(*ELEMENTWISE):
            return ELEMENTWISE[node.value].apply(*operands)
        if node.calls(*MOMENTS) and node.names:
            return self._by_moments(node.value, self.finite(node.operands[0], operands[0]))
        raise FormulaError(
            node.span,
            f"The formula cannot compute with {node.text}, which is not a number in each row. Use "
            "C() and splines of a column as terms of their own, and text only in comparisons.",
        )

    def _numbers(self, node: Node) -> NDArray[np.float64]:
        if self.numbers is None:
            values = self.column.values
            raise FormulaError(
                node.span,
                f"The formula needs numbers in {self.column.name!r}, which holds "
                f"{listed(values, 3)}. Use the bare column, or a comparison such as "
                f"I({node.text} == {shown(values[0])!r}).",
            )
        return self.numbers

    def _by_moments(self, function: str, x: NDArray[np.float64]) -> Any:
        seen, counts = x[self.column.counts > 0], self.column.counts[self.column.counts > 0]
        mean = np.average(seen, weights=counts)
        sd = np.sqrt(np.average((seen - mean) ** 2, weights=counts)) or 1.0
        results = {"center": x - mean, "scale": (x - mean) / sd, "mean": mean, "sd": sd}
        return np.broadcast_to(results[function], x.shape)

    def _comparison(self, node: Node) -> Any:
        left, right = node.operands
        if node.kind in ("in", "not in"):
            each = [self._comparison(Node("==", x.span, (left, x))) for x in right.operands]
            found = functools.reduce(np.maximum, each, np.zeros(self._shape(left)))
            return found if node.kind == "in" else 1 - found
        relation = _RELATIONS[node.kind]
        for column, level, sign in ((left, right, 1), (right, left, -1)):
            with_constant = column.kind == "name" and level.kind == "constant"
            if with_constant and (isinstance(level.value, str) or self.numbers is None):
                return relation(sign * self._against_level(node, level), 0)
        first, second = self.of(left), self.of(right)
        return np.where(np.isnan(first) | np.isnan(second), np.nan, relation(first, second))

    def _shape(self, node: Node) -> tuple[int, ...]:
        return (len(self.column.values),) if node.names else ()

    def _against_level(self, node: Node, level: Node) -> Any:
        """Return 0 at a level. Elsewhere the sign tells the side, if the levels have an order."""
        name, values, dtype = self.column.name, self.column.values, self._dtype
        declared = dtype.categories if isinstance(dtype, pd.CategoricalDtype) else values
        if not (at := matching(declared, level.value)).any() and len(values) > 1:
            close = difflib.get_close_matches(shown(level.value), map(shown, values), n=1)
            remedy = f"Did you mean {close[0]!r}?" if close else f"It holds {listed(values)}."
            raise FormulaError(
                level.span, f"The formula has {level.text}, which {name!r} never is. {remedy}"
            )
        if node.kind in ("==", "!="):
            return 1 - matching(values, level.value)
        if not getattr(dtype, "ordered", False):
            raise FormulaError(
                node.span,
                f"The formula's {node.kind} needs numbers, or an ordered category. List the levels "
                f"instead: I({node.names[0]} in [...]).",
            )
        return declared.get_indexer(values) - at.argmax()
