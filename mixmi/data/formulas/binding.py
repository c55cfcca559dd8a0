"""Checking a variable's names and calls, and writing out derived columns and shorthands."""

import difflib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

from mixmi.data.columns.column import Column
from mixmi.data.formulas import functions
from mixmi.data.formulas.parsing import parse_expression
from mixmi.data.formulas.tree import FormulaError, Node, Span, name_in_formula, with_number

_NOT_MODELLED = {
    "excluded": "is excluded. Take it out of exclude, or out of the formula",
    "identifier": "was read as an identifier. Name it in continuous or categorical, or take it "
    "out of the formula",
    "design": "belongs to the design, and is not modelled. Take it out of the formula, or use a "
    "copy of it under another name",
    "derived": "is derived. Write it out in terms of its inputs",
}


class Scope:
    """The ``columns`` that a formula may name, by the texts of their names."""

    def __init__(self, columns: Sequence[Column], derived: Mapping[Hashable, str]) -> None:
        self.columns = {str(column.name): column for column in columns}
        self._derived = {str(name): text for name, text in derived.items()}
        self._written_out: dict[tuple[str, Span], Node] = {}

    def bound(self, node: Node) -> Node:
        """Return the variable in terms of columns that are not derived, and known functions."""
        if node.kind == "name":
            return self._column(node)
        if node.kind == "call":
            return self._call(node)
        if node.kind in (".", ":", "keyword", "list"):
            raise FormulaError(
                node.span,
                f"The formula cannot compute {node.text}. Within a function, use columns, numbers, "
                "comparisons and + - * / **.",
            )
        if node.kind in ("in", "not in"):
            left, right = node.operands
            listed = right.operands if right.kind == "list" else (right,)
            right = Node("list", right.span, tuple(map(self.bound, listed)))
            return replace(node, operands=(self.bound(left), right))
        return replace(node, operands=tuple(map(self.bound, node.operands)))

    def require_modelled(self, node: Node) -> None:
        """Refuse a bound variable with a column that the model does not see."""
        if node.kind == "name" and not (column := self.columns[node.value]).modelled:
            problem = f"The formula uses {column.name!r}, which {_NOT_MODELLED[column.kind]}."
            raise FormulaError(node.span, problem)
        for operand in node.operands:
            self.require_modelled(operand)

    def _column(self, node: Node) -> Node:
        name = node.value
        if name in self._derived:
            return self._written_out_at(name, node.span)
        if name in self.columns:
            return node
        spelled = {known.lower(): known for known in self.columns}
        close = difflib.get_close_matches(name.lower(), spelled, n=1)
        remedy = "Put text in quotes, and write a name with spaces or signs as Q('net pay')."
        if close:
            remedy = f"Did you mean {name_in_formula(spelled[close[0]])}?"
        raise FormulaError(
            node.span, f"The formula names {name!r}, which is not a column. {remedy}"
        )

    def _written_out_at(self, name: str, span: Span) -> Node:
        if (name, span) not in self._written_out:
            text = self._derived.pop(name)  # So a column that is derived from itself ends.
            try:
                self._written_out[name, span] = self.bound(_moved(parse_expression(text), span))
            except (FormulaError, RecursionError):
                raise FormulaError(
                    span,
                    f"The formula cannot use the derived column {name!r}, which is {text[:200]}. "
                    "Write terms of its inputs instead.",
                ) from None
            finally:
                self._derived[name] = text
        return self._written_out[name, span]

    def _call(self, node: Node) -> Node:
        name, arguments = functions.function_named(node.value), node.operands
        owner, _, method = name.rpartition(".")
        if owner and not arguments and method in ("mean", "std"):
            name, arguments = (
                functions.function_named(method),
                (Node("name", node.span, (), owner),),
            )
        if name not in functions.KNOWN:
            raise _unknown_function(node)
        if name in ("C", *functions.MOMENTS):
            # Contrasts and the choice of centre or scale leave the model's span as it is.
            arguments = arguments[:1]
        if name in functions.BASES and arguments:
            operands = (self.bound(arguments[0]), *_options(name, arguments[1:]))
            return Node("call", node.span, operands, name)
        fewest = most = functions.SHORTHANDS.get(name, 1)
        if name in functions.ELEMENTWISE:
            _, fewest, most = functions.ELEMENTWISE[name]
        if not fewest <= len(arguments) <= most:
            needed = "one argument" if fewest == 1 else "two arguments"
            example = f"{node.value}(age{', 2' * (fewest - 1)})"
            raise FormulaError(node.span, f"The formula's {node.value} takes {needed}: {example}.")
        operands = tuple(map(self.bound, arguments))
        if name in ("I", "offset"):
            return operands[0]
        if name == "square":
            return replace(with_number("**", operands[0], 2), span=node.span)
        if name == "power":
            return Node("**", node.span, operands)
        return Node("call", node.span, operands, name)


def _moved(node: Node, span: Span) -> Node:
    return replace(node, span=span, operands=tuple(_moved(x, span) for x in node.operands))


def _unknown_function(node: Node) -> FormulaError:
    span = node.span
    if node.value in ("Surv", "strata"):
        example = "'Surv(time, died) ~ dose + strata(sex)'"
        return FormulaError(span, f"The formula's {node.value} is misplaced. Write like {example}.")
    close = difflib.get_close_matches(functions.function_named(node.value), functions.KNOWN, n=1)
    hint = f" Did you mean {close[0]}?" if close else ""
    return FormulaError(
        span,
        f"The formula calls {node.value}, which is not known.{hint} Formulas run no code, and may "
        f"call {', '.join(functions.KNOWN)}. A spline such as cr(age, df=5) follows most curves.",
    )


def _options(basis: str, arguments: Sequence[Node]) -> list[Node]:
    """Return a basis's options with their names. Their values are constants, and name no column."""
    allowed, options = functions.BASES[basis], {}
    for position, argument in enumerate(arguments):
        named = argument.kind == "keyword"
        name = argument.value if named else allowed[position] if position < len(allowed) else None
        value = argument.operands[0] if named else argument
        if value.kind == "name" and value.value == "None":
            continue
        if value.kind == "name" and value.value in ("T", "F"):
            value = Node("constant", value.span, value=value.value == "T")
        if name not in allowed or name in options or not _is_literal(value):
            raise FormulaError(
                argument.span,
                f"The formula's {basis} takes one column, and then constants for "
                f"{', '.join(allowed)}.",
            )
        options[name] = Node("keyword", argument.span, (value,), name)
    return [options[name] for name in allowed if name in options]


def _is_literal(node: Node) -> bool:
    arithmetic = node.kind in ("constant", "list", "+", "-", "*", "/", "**")
    return arithmetic and all(map(_is_literal, node.operands))
