"""Conditions and formulas as text. They are parsed and interpreted, and never run as code."""

import ast
import functools
import operator
import re
from collections.abc import Callable, Hashable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixmi.data.arguments import as_list, column_names, listed
from mixmi.data.columns.spelling import days_in

MOST_CHARACTERS, MOST_DEPTH = 20_000, 400
COMPARISONS: dict[type, str] = {ast.Eq: "==", ast.NotEq: "!=", ast.In: "==", ast.NotIn: "!="}
COMPARISONS |= {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_LISTS = ast.List | ast.Tuple | ast.Set
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}
_ARITHMETIC: dict[type, Any] = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply}
_ARITHMETIC |= {
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
}
_FUNCTIONS: dict[str, Any] = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs}
_FUNCTIONS |= {
    "round": lambda x, digits=0: np.round(x, int(digits)),
    "min": lambda *x: functools.reduce(np.minimum, x),
    "max": lambda *x: functools.reduce(np.maximum, x),
}


class Comparison(NamedTuple):
    """A column compared with constants: equal to any or to none of them, or ordered against one."""

    column: Hashable
    relation: str
    values: tuple[Any, ...]


class Sum(NamedTuple):
    """Columns times their coefficients, added up and compared with a constant."""

    terms: tuple[tuple[Hashable, float], ...]
    relation: str
    constant: float


class Combination(NamedTuple):
    """Conditions joined by "and" or "or", or one under "not"."""

    how: str
    parts: tuple[Any, ...]


Condition = Comparison | Sum | Combination
# Each column's coefficient, and the constant under `ONE`.
Linear = dict[Any, Fraction]
ONE = object()


class Expression:
    """A parsed text, with the ``columns`` that it names. Odd names go between backticks."""

    def __init__(self, text: str, df: pd.DataFrame) -> None:
        self.text, self._quoted = text, dict[str, str]()

        def placeholder(match: re.Match[str]) -> str:
            if match[1] is None:
                return match[0]
            self._quoted[name := f"_quoted{len(self._quoted)}"] = match[1]
            return name

        source = re.sub(r"""`([^`]*)`|'[^']*'|"[^"]*\"""", placeholder, text[:MOST_CHARACTERS])
        try:
            self.tree = ast.parse(source.strip().replace("\n", " "), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self.error("is not valid. Write like age < 16 and married == 'Yes'") from None
        if len(text) > MOST_CHARACTERS or _depth(self.tree) > MOST_DEPTH:
            raise self.error("is too long")
        called = [node.func for node in ast.walk(self.tree) if isinstance(node, ast.Call)]
        names = [n.id for n in ast.walk(self.tree) if isinstance(n, ast.Name) and n not in called]
        by_text = {str(column): column for column in df.columns}
        unquoted = {name: self._quoted.get(name, name) for name in names}
        self.columns = {
            name: column_names(df, [by_text.get(column_name, column_name)], f"The rule {text!r}")[0]
            for name, column_name in unquoted.items()
        }

    def error(self, problem: str) -> ValueError:
        """Return an error that quotes the text."""
        return ValueError(f"The rule {self.text[:200]!r} {problem}.")

    def condition(self, node: Any = None) -> Condition:
        """Read the text as a condition."""
        node = node or self.tree
        if isinstance(node, ast.BoolOp):
            how = "and" if isinstance(node.op, ast.And) else "or"
            return Combination(how, tuple(map(self.condition, node.values)))
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return Combination("not", (self.condition(node.operand),))
        if not isinstance(node, ast.Compare) or any(type(op) not in COMPARISONS for op in node.ops):
            raise self.error("must be comparisons joined by and, or and not")
        sides, parts = [node.left, *node.comparators], list[Condition]()
        for left, op, right in zip(sides, node.ops, sides[1:], strict=False):
            relation = COMPARISONS[type(op)]
            if not isinstance(left, ast.Name):
                left, right, relation = right, left, _MIRRORED[relation]
            plain = isinstance(getattr(right, "operand", right), ast.Constant | _LISTS)
            if not (isinstance(left, ast.Name) and plain) and not isinstance(
                op, ast.In | ast.NotIn
            ):
                parts.append(self._sum(left, relation, right))
                continue
            several = isinstance(right, _LISTS) and relation not in ORDERINGS
            values = tuple(map(self._constant, right.elts if several else [right]))  # type: ignore[attr-defined]
            if not isinstance(left, ast.Name):
                raise self.error("must compare columns with constants")
            parts.append(Comparison(self.columns[left.id], relation, values))
        return parts[0] if len(parts) == 1 else Combination("and", tuple(parts))

    def _sum(self, left: Any, relation: str, right: Any) -> Sum:
        linear = self.linear(ast.BinOp(left, ast.Sub(), right))
        if linear is None or not (terms := [(c, x) for c, x in linear.items() if c is not ONE]):
            raise self.error(
                "must compare columns with constants, or sums such as whole < a + 2 * b. Products "
                "and functions of columns are not supported"
            )
        return Sum(tuple((c, float(x)) for c, x in terms), relation, -float(linear.get(ONE, 0)))

    def linear(self, node: Any = None) -> Linear | None:
        """Read the text as a sum of multiples of columns, or return None if it is no such sum."""
        node = node or self.tree
        if isinstance(node, ast.Name):
            return {self.columns[node.id]: Fraction(1)}
        if isinstance(node, ast.Constant):
            value = days_in(node.value) if isinstance(node.value, str) else node.value
            finite = isinstance(value, int | float) and abs(value) < 1e100
            return {ONE: Fraction(str(1 * value))} if finite else None  # type: ignore[operator]
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            return self.linear(ast.BinOp(ast.Constant(0), ast.Sub(), node.operand))
        if not isinstance(node, ast.BinOp):
            return None
        left, right, how = self.linear(node.left), self.linear(node.right), type(node.op)
        if left is None or right is None:
            return None
        if how in (ast.Add, ast.Sub):
            return added(left, right, Fraction(1 if how is ast.Add else -1))
        left, right = (right, left) if how is ast.Mult and set(left) <= {ONE} else (left, right)
        factor = right.get(ONE, Fraction(0))
        if set(right) <= {ONE} and (how is ast.Mult or (how is ast.Div and factor)):
            return added({}, left, factor if how is ast.Mult else 1 / factor)
        return None

    def _constant(self, node: Any) -> Any:
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            if isinstance(value := self._constant(node.operand), int | float):
                return -value
        elif isinstance(node, ast.Constant) and isinstance(node.value, str | int | float):
            return node.value
        raise self.error("must compare columns with constants, and put text in quotes")

    def compute(
        self,
        numbers: Callable[[Hashable], Any],
        truth: Callable[[Condition], Any],
        node: Any = None,
    ) -> Any:
        """Read the text as a formula, given a column's numbers and a condition's zeros and ones."""
        node, inner = node or self.tree, functools.partial(self.compute, numbers, truth)
        if isinstance(node, ast.Name):
            return numbers(self.columns[node.id])
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
            return np.float64(str(1 * node.value))
        if isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            return _ARITHMETIC[type(node.op)](inner(node.left), inner(node.right))
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            return -inner(node.operand)
        if isinstance(node, ast.Compare | ast.BoolOp | ast.UnaryOp):
            return truth(self.condition(node))
        name = getattr(getattr(node, "func", None), "id", None)
        most = {"round": 2, "min": MOST_CHARACTERS, "max": MOST_CHARACTERS}.get(name or "", 1)
        if name in _FUNCTIONS and not node.keywords and 1 <= len(node.args) <= most:
            arguments = list(map(inner, node.args))
            if name != "round" or not np.ndim(arguments[-1]) or len(arguments) == 1:
                return _FUNCTIONS[name](*arguments)
        raise self.error(
            f"may use numbers, columns, comparisons, + - * / ** // % and {[*_FUNCTIONS]}"
        )


def added(linear: Linear, other: Linear, times: Fraction) -> Linear:
    """Return one sum plus a multiple of another, without the terms that cancel."""
    total = {name: linear.get(name, 0) + times * other.get(name, 0) for name in linear | other}
    return {name: coefficient for name, coefficient in total.items() if coefficient}


def _depth(tree: ast.AST) -> int:
    level, depth = [tree], 0
    while level:
        level, depth = [child for node in level for child in ast.iter_child_nodes(node)], depth + 1
    return depth


def read_condition(given: Any, df: pd.DataFrame) -> Condition:
    """Read a text, or a dict of the value or values that each column has."""
    if isinstance(given, str):
        return Expression(given, df).condition()
    if not isinstance(given, Mapping) or not given:
        raise ValueError(
            f'A condition must be a text such as "age < 16", or a dict of values by column, not '
            f"{given!r}."
        )
    parts = []
    for name, values in given.items():
        column = column_names(df, [name], "A rule")[0]
        parts.append(Comparison(column, "==", tuple(as_list(values))))
    return Combination("and", tuple(parts))


def comparisons(condition: Condition) -> list[Comparison]:
    """Return the comparisons within a condition, which must have none between columns."""
    if isinstance(condition, Sum):
        raise ValueError(
            f"A condition has a sum or a comparison of {listed(named_in(condition))}. Only the "
            "rules in impossible may; any other compares a column with constants."
        )
    if isinstance(condition, Comparison):
        return [condition]
    return [comparison for part in condition.parts for comparison in comparisons(part)]


def named_in(condition: Condition) -> list[Hashable]:
    """Return the columns that a condition speaks of."""
    if isinstance(condition, Combination):
        return list(dict.fromkeys(name for part in condition.parts for name in named_in(part)))
    return (
        [name for name, _ in condition.terms] if isinstance(condition, Sum) else [condition.column]
    )
