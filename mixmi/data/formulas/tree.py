"""A formula's syntax tree, its canonical text, and errors that point into it."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

MOST_CHARACTERS, MOST_DEPTH = 20_000, 60
Span = tuple[int, int]

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=", "in", "not in")
LOGICAL = (*COMPARISONS, "&", "|", "not")
TRUTHS = {"True": True, "TRUE": True, "False": False, "FALSE": False}
RESERVED = {"and", "or", "not", "in", *TRUTHS}
# How tightly each operator binds. As in R, & and | bind more loosely than comparisons.
PRECEDENCE = {"|": 1, "&": 2, "not": 3, **dict.fromkeys(COMPARISONS, 4), "+": 5}
PRECEDENCE |= {"*": 6, "/": 6, "//": 6, "%": 6, ":": 7, "-": 8, "**": 9}
_TIGHTEST = 10


class FormulaError(ValueError):
    """What is wrong with the characters in ``span``, and the remedy."""

    def __init__(self, span: Span, problem: str) -> None:
        super().__init__(problem)
        self.span = span

    def shown_in(self, text: str) -> str:
        """Return the message, with the formula and a line of carets under its faulty part."""
        start, end = self.span
        first = max(start - 60, 0)
        last = first + 140
        before, after = "... " * (first > 0), " ..." * (last < len(text))
        line = "".join(c if c.isprintable() else " " for c in text[first:last])
        carets = " " * (len(before) + start - first) + "^" * max(min(end, last) - start, 1)
        return f"{self}\n    {before}{line}{after}\n    {carets}"


@dataclass(frozen=True, eq=False)
class Node:
    """An operator with its ``operands``, or one of the kinds below with its ``value``.

    The kinds are "name", "constant", "call", "keyword", "list" and ".". A "+" has any number of
    operands, and "-" has one: a - b is the sum of a and -b.
    """

    kind: str
    span: Span
    operands: "tuple[Node, ...]" = ()
    value: Any = None

    def __post_init__(self) -> None:
        if self.depth > MOST_DEPTH:
            raise FormulaError(self.span, "The formula is nested too deeply. Simplify it.")
        if len(self.text) > 2 * MOST_CHARACTERS:
            raise FormulaError(self.span, "The formula is too long written out. Simplify it.")

    @cached_property
    def depth(self) -> int:
        """The number of levels in the tree."""
        return 1 + max((operand.depth for operand in self.operands), default=0)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The distinct names within, in order."""
        if self.kind == "name":
            return (self.value,)
        return tuple(dict.fromkeys(name for operand in self.operands for name in operand.names))

    @cached_property
    def text(self) -> str:
        """One spelling for all the ways to write the expression, which parses again."""
        kind, operands = self.kind, self.operands
        if kind not in PRECEDENCE:
            inner = ", ".join(operand.text for operand in operands)
            if kind == "name":
                return name_in_formula(self.value)
            if kind == "constant":
                return repr(self.value).removesuffix(".0")
            forms = {"call": f"{self.value}({inner})", "keyword": f"{self.value}={inner}"}
            return forms.get(kind, f"[{inner}]" if kind == "list" else kind)
        level = PRECEDENCE[kind]
        if kind == "not":
            return "~" + operands[0].within(_TIGHTEST)
        if kind == "-":
            return "-" + operands[0].within(level + 1)
        if kind == "+":
            return operands[0].within(level + 1) + "".join(
                f" - {x.operands[0].within(level + 1)}"
                if x.kind == "-"
                else f" + {x.within(level + 1)}"
                for x in operands[1:]
            )
        if kind in ("&", "|"):
            return f" {kind} ".join(operand.within(PRECEDENCE["+"]) for operand in operands)
        left = operands[0].within(level + (kind == "**" or kind in COMPARISONS))
        return f"{left} {kind} {operands[1].within(level + 1)}"

    def within(self, level: int) -> str:
        """Return the text, in parentheses if it binds more loosely than ``level``."""
        return self.text if PRECEDENCE.get(self.kind, _TIGHTEST) >= level else f"({self.text})"

    def calls(self, *functions: str) -> bool:
        """Whether this is a call of one of the functions."""
        return self.kind == "call" and self.value in functions


def name_in_formula(column: Hashable) -> str:
    """Return a column's name as a formula writes it: ``age``, or ``Q('net pay')``."""
    name = str(column)
    plain = name.isidentifier() and name.replace("_", "a").isalnum() and name not in RESERVED
    return name if plain else f"Q({name!r})"


def call(function: str, operand: Node) -> Node:
    """Return a function of an expression, in the same place of the formula."""
    return Node("call", operand.span, (operand,), function)


def with_number(kind: str, operand: Node, number: float) -> Node:
    """Return an expression with an operator and a number after it."""
    span = operand.span
    constant = Node("constant", span, value=abs(float(number)))
    return Node(kind, span, (operand, Node("-", span, (constant,)) if number < 0 else constant))
