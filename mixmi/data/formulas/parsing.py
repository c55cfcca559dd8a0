"""From text to a tree, by precedence climbing. One grammar serves terms and arithmetic."""

import math
import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from mixmi.data.formulas.tree import (
    COMPARISONS,
    MOST_CHARACTERS,
    MOST_DEPTH,
    PRECEDENCE,
    RESERVED,
    TRUTHS,
    FormulaError,
    Node,
    Span,
)

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:{_DIGITS}\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<operator>not\s+in\b|%in%|%%|\*\*|//|&&|\|\||[=!<>]=|[-+*/:^~!&|<>=%.,()\[\]{{}}])
    |(?P<word>[^\W\d][\w.]*)
    |(?P<quoted>`[^`]*`)
    |(?P<string>'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")
    |(?P<other>\S)""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"""\\(x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8}|[\\'"nrt])""")
_SYNONYMS = {"^": "**", "%%": "%", "%in%": "in", "and": "&", "&&": "&", "or": "|", "||": "|"}
_SYNONYMS |= {"!": "not"}
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_EXAMPLE = "'pay ~ age + I(age ** 2) + sex * C(degree)'"
_ODD_NAMES = "Write a name with spaces or signs as Q('net pay')."


class _Token(NamedTuple):
    """An operator is its own ``kind``."""

    kind: str
    text: str
    span: Span


def parse_formula(text: str) -> tuple[Node, Node]:
    """Return the two sides of a formula."""
    parser = _Parser(text)
    kinds = [token.kind for token in parser.tokens]
    if "~" not in kinds or kinds[0] == "~":
        raise FormulaError(
            parser.next.span, f"The formula needs an outcome and then a ~, as in {_EXAMPLE}."
        )
    left = parser.expression()
    parser.expect("~")
    right = parser.expression()
    parser.expect("end")
    return left, right


def parse_expression(text: str) -> Node:
    """Return the tree of a text that has no two sides."""
    parser = _Parser(text)
    node = parser.expression()
    parser.expect("end")
    return node


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        kind, written = str(match.lastgroup), match[0]
        if kind == "other":
            problem = f"The formula has a stray {written!r}. {_ODD_NAMES}"
            if written in "'\"`":
                problem = f"The formula's {written} is never closed. Add another."
            raise FormulaError(match.span(), problem)
        if kind == "operator" or (written in RESERVED and written not in TRUTHS):
            kind = _SYNONYMS.get(written, " ".join(written.split()))
        yield _Token(kind, written, match.span())
    yield _Token("end", "", (len(text.rstrip()), len(text.rstrip()) + 1))


def _unescaped(match: re.Match[str]) -> str:
    if len(code := match[1]) > 1:
        return chr(min(int(code[1:], 16), sys.maxunicode))
    return {"n": "\n", "r": "\r", "t": "\t"}.get(code, code)


def _joined(kind: str, *operands: Node) -> Node:
    return Node(kind, (operands[0].span[0], operands[-1].span[1]), operands)


class _Parser:
    def __init__(self, text: str) -> None:
        if len(text) > MOST_CHARACTERS:
            raise FormulaError(
                (MOST_CHARACTERS, len(text)),
                f"The formula has over {MOST_CHARACTERS:,} characters. Shorten it: a . stands for "
                "all other columns.",
            )
        self.tokens, self._position, self._depth = list(_tokens(text)), 0, 0

    @property
    def next(self) -> _Token:
        return self.tokens[self._position]

    def take(self) -> _Token:
        token = self.next
        self._position += token.kind != "end"
        return token

    def expect(self, kind: str, opening: _Token | None = None) -> _Token:
        if (token := self.take()).kind == kind:
            return token
        if opening and token.kind == "end":
            raise FormulaError(
                opening.span, f"The formula's {opening.text} is never closed. Add a {kind}."
            )
        remedy = {"=": "Compare with ==.", "~": "It takes one ~, after the outcome."}.get(
            token.kind, "Remove it."
        )
        if token.kind in ("word", "number", "quoted", "string", "(", "["):
            remedy = f"Join terms with +. {_ODD_NAMES}"
        raise FormulaError(token.span, f"The formula has an unexpected {token.text!r}. {remedy}")

    def expression(self, loosest: int = 0) -> Node:
        """Read up to the first operator that binds no more tightly than ``loosest``."""
        self._depth += 1
        if self._depth > MOST_DEPTH:
            raise FormulaError(self.next.span, "The formula is nested too deeply. Simplify it.")
        node = self._operand()
        while (kind := self.next.kind) != "not":
            level = PRECEDENCE.get("+" if kind == "-" else kind, 0)
            if level <= loosest:
                break
            if kind in ("+", "-"):
                node = self._sum(node)
            elif kind in COMPARISONS:
                node = self._comparisons(node)
            else:
                self.take()
                node = _joined(kind, node, self.expression(level - (kind == "**")))
        self._depth -= 1
        return node

    def _sum(self, first: Node) -> Node:
        summands = [first]
        while self.next.kind in ("+", "-"):
            sign, summand = self.take(), self.expression(PRECEDENCE["+"])
            span = (sign.span[0], summand.span[1])
            summands.append(summand if sign.kind == "+" else Node("-", span, (summand,)))
        return _joined("+", *summands)

    def _comparisons(self, left: Node) -> Node:
        """Read a comparison, or a chain such as 18 <= age < 65."""
        links = []
        while self.next.kind in COMPARISONS:
            relation, right = self.take().kind, self.expression(PRECEDENCE["=="])
            links.append(_joined(relation, left, right))
            left = right
        return links[0] if len(links) == 1 else _joined("&", *links)

    def _operand(self) -> Node:
        kind, text, span = token = self.take()
        if kind in ("+", "-", "~", "not"):
            operand = self.expression(PRECEDENCE["not" if kind == "not" else "-"])
            span = (span[0], operand.span[1])
            return operand if kind == "+" else Node(kind.replace("~", "not"), span, (operand,))
        if kind in _CLOSING:
            items, end = self._items(token)
            if kind == "(" and len(items) == 1 and items[0].kind != "keyword":
                return replace(items[0], span=(span[0], end))
            return Node("list", (span[0], end), items)
        if kind == "word" and self.next.kind == "(":
            return self._call(token)
        if kind == "word" and text in TRUTHS:
            return Node("constant", span, value=TRUTHS[text])
        if kind in ("word", "quoted"):
            return Node("name", span, value=text.strip("`"))
        if kind == "string":
            return Node("constant", span, value=_ESCAPE.sub(_unescaped, text[1:-1]))
        if kind == "number" and math.isfinite(float(text)):
            return Node("constant", span, value=float(text))
        if kind == "number":
            raise FormulaError(span, "The formula's number is too large. Use a smaller one.")
        if kind == ".":
            return Node(".", span)
        raise FormulaError(span, f"The formula lacks a term here. Write like {_EXAMPLE}.")

    def _call(self, function: _Token) -> Node:
        items, end = self._items(self.take())
        span = (function.span[0], end)
        if function.text == "c":
            return Node("list", span, items)
        if function.text != "Q":
            return Node("call", span, items, function.text)
        if [item.kind for item in items] != ["constant"]:
            raise FormulaError(span, "The formula's Q takes a name in quotes, as in Q('net pay').")
        name = items[0].value
        return Node("name", span, value=name if isinstance(name, str) else items[0].text)

    def _items(self, opening: _Token) -> tuple[tuple[Node, ...], int]:
        """Read what commas separate, up to the closing bracket. Return where that ends, too."""
        items, closing = [], _CLOSING[opening.kind]
        while self.next.kind not in (closing, "end"):
            item = self.expression()
            if item.kind == "name" and self.next.kind == "=":
                self.take()
                value = self.expression()
                item = Node("keyword", (item.span[0], value.span[1]), (value,), item.value)
            items.append(item)
            if self.next.kind != ",":
                break
            self.take()
        return tuple(items), self.expect(closing, opening).span[1]
