"""Writing a variable as a sum of products of functions of one column each.

The sum's coefficients are dropped. A model with a free coefficient for each product includes the
model with the variable, and so is compatible with it.
"""

import functools
from collections.abc import Iterable

from mixmi.data.formulas.arithmetic import constant
from mixmi.data.formulas.bases import MOST_DEGREE
from mixmi.data.formulas.functions import BASES
from mixmi.data.formulas.terms import MOST_TERMS, too_many
from mixmi.data.formulas.tree import LOGICAL, FormulaError, Node, Span, call, with_number

# Functions of one column each, by their texts, with their powers. The constant has none.
Product = dict[str, tuple[Node, float]]
Sum = list[Product]


def expanded(node: Node) -> Sum:
    """Return the products that span a bound variable."""
    if not node.names:
        constant(node)
        return [{}]
    if len(node.names) == 1:
        return [_alone(node)]
    kind, operands, span = node.kind, node.operands, node.span
    if kind in ("+", "-"):
        return _distinct((product for x in operands for product in expanded(x)), span)
    if kind == "*":
        return multiplied(map(expanded, operands), span)
    if kind == "/":
        return multiplied([expanded(operands[0]), _power(node, operands[1], -1)], span)
    if kind == "**" and not operands[1].names:
        return _power(node, operands[0], constant(operands[1]))
    if kind in ("&", "|", "not"):
        truths = [expanded(x if x.kind in LOGICAL else with_number("!=", x, 0)) for x in operands]
        return multiplied(truths if kind == "&" else [[{}, *x] for x in truths], span)
    if kind == "call":
        return _call(node)
    raise _inseparable(node)


def multiplied(sums: Iterable[Sum], span: Span) -> Sum:
    """Multiply sums out."""
    result: Sum = [{}]
    for other in sums:
        if len(result) * len(other) > 25 * MOST_TERMS:
            raise too_many(span)
        result = _distinct((_times(first, second) for first in result for second in other), span)
    return result


def one_function(parts: Iterable[tuple[Node, float]]) -> Node:
    """Return the product of powers as one expression."""
    above: list[Node] = []
    below: list[Node] = []
    for node, power in parts:
        raised = node if abs(power) == 1 else with_number("**", node, abs(power))
        (above if power > 0 else below).append(raised)
    span = (above + below)[0].span
    above = above or [Node("constant", span, value=1.0)]
    numerator = functools.reduce(lambda a, b: Node("*", span, (a, b)), above)
    return functools.reduce(lambda a, b: Node("/", span, (a, b)), below, numerator)


def _call(node: Node) -> Sum:
    argument = node.operands[0]
    if any(other.names for other in node.operands[1:]):
        raise _inseparable(node)
    if node.calls("center", "scale") or (node.calls("C") and argument.kind in LOGICAL):
        return [{}, *expanded(argument)]
    if node.calls("mean", "sd"):
        return [{}]
    if node.calls("sqrt"):
        return _power(node, argument, 0.5)
    if node.calls("poly"):
        degree = next((constant(x.operands[0]) for x in node.operands if x.value == "degree"), 1)
        if degree in range(1, MOST_DEGREE + 1):
            return multiplied([[{}, *expanded(argument)]] * int(degree), node.span)
    if node.calls("exp") and argument.kind == "+":
        return multiplied((expanded(call("exp", x)) for x in argument.operands), node.span)
    if node.calls("log", "log2", "log10", "abs") and len(products := expanded(argument)) == 1:
        parts = products[0].values()
        if node.calls("abs"):
            return multiplied(([_alone(call("abs", x), power)] for x, power in parts), node.span)
        return [{}, *(_alone(call("log", x)) for x, _ in parts)]
    raise _inseparable(node)


def _power(whole: Node, base: Node, exponent: float) -> Sum:
    products = expanded(base)
    if len(products) == 1:
        return [{k: (x, power * exponent) for k, (x, power) in products[0].items() if exponent}]
    if exponent not in range(MOST_DEGREE + 1):
        raise _inseparable(whole)
    return multiplied([products] * int(exponent), whole.span)


def _alone(node: Node, power: float = 1) -> Product:
    return {node.text: (node, power)}


def _times(first: Product, second: Product) -> Product:
    product = first | second
    for text in first.keys() & second.keys():
        node, power = first[text][0], first[text][1] + second[text][1]
        product[text] = (node, 1 if node.calls(*BASES) else power)
    return {text: part for text, part in product.items() if part[1]}


def _distinct(products: Iterable[Product], span: Span) -> Sum:
    distinct: dict[frozenset[tuple[str, float]], Product] = {}
    for product in products:
        distinct.setdefault(frozenset((k, power) for k, (_, power) in product.items()), product)
        if len(distinct) > MOST_TERMS:
            raise too_many(span)
    return list(distinct.values())


def _inseparable(node: Node) -> FormulaError:
    names = [Node("name", node.span, value=name).text for name in node.names[:2]]
    return FormulaError(
        node.span,
        f"The formula's {node.text} is not a sum of products of functions of one column each. "
        f"Write terms that come near it, such as {' * '.join(names)} and curves of each. Or add it "
        "to the data as a column that is not derived.",
    )
