"""The terms of a formula's right side, by Wilkinson and Rogers's notation. No data are needed."""

from collections.abc import Iterable, Sequence

from mixmi.data.formulas.tree import LOGICAL, FormulaError, Node, Span

MOST_TERMS = 2000
# A product of variables, by their texts. The intercept has none.
Term = tuple[str, ...]


def too_many(span: Span) -> FormulaError:
    """Return the error for a formula that multiplies out to too much."""
    return FormulaError(
        span, f"The formula has over {MOST_TERMS:,} terms. Name only the products that you need."
    )


class Terms:
    """The ``terms`` of a right side, and by their texts all the ``variables`` that it mentions.

    A dot stands for the columns in ``others``. A bar is a product: (1 + x | school) has the terms
    of school + x:school. ``groups`` are the variables after bars.
    """

    def __init__(self, right: Node, others: Sequence[str] = (), levels: Sequence[str] = ()) -> None:
        self._others, self._levels = others, set(levels)
        self.variables: dict[str, Node] = {}
        self.groups: list[Node] = []
        self.terms = [term for term in self._read(right) if term]

    def _read(self, node: Node) -> list[Term]:
        kind, operands = node.kind, node.operands
        if kind == "+":
            return self._sum(operands, node.span)
        if kind == "-":
            return self._sum([node], node.span)
        if kind in ("*", ":", "/"):
            left, right = map(self._read, operands)
            if kind == "/":
                outer = tuple(dict.fromkeys(text for term in left for text in term))
                return _distinct([*left, *(outer + term for term in right)], node.span)
            main_effects = left + right if kind == "*" else []
            return _distinct(main_effects + _crossed(left, right, node.span), node.span)
        if kind == "**":
            return self._power(node)
        # Between two comparisons, | means "or".
        if kind == "|" and (operands[0].kind not in LOGICAL or {*operands[1].names} & self._levels):
            return self._bar(node)
        if kind == ".":
            return [self._variable(Node("name", node.span, value=name)) for name in self._others]
        if kind == "constant" and node.text in ("0", "1"):
            return [()] if node.value else []
        if node.calls("strata") and operands:
            return [tuple(self._variable(Node("call", x.span, (x,), "C"))[0] for x in operands)]
        _refuse_other_than_variable(node)
        return [self._variable(node)]

    def _variable(self, node: Node) -> Term:
        self.variables.setdefault(node.text, node)
        return (node.text,)

    def _sum(self, summands: Sequence[Node], span: Span) -> list[Term]:
        terms: dict[frozenset[str], Term] = {}
        for summand in summands:
            if summand.kind == "-":
                for term in self._read(summand.operands[0]):
                    terms.pop(frozenset(term), None)
                continue
            for term in self._read(summand):
                terms.setdefault(frozenset(term), term)
            if len(terms) > MOST_TERMS:
                raise too_many(span)
        return list(terms.values())

    def _bar(self, node: Node) -> list[Term]:
        effects, groups = map(self._read, node.operands)
        named = [self.variables[text] for term in groups for text in term]
        self.groups += named if all(groups) and named else [node.operands[1]]
        return _distinct(_crossed(effects, groups, node.span), node.span)

    def _power(self, node: Node) -> list[Term]:
        base, order = self._read(node.operands[0]), node.operands[1].value
        if len(base) == 1 and node.operands[0].kind != ".":
            raise FormulaError(
                node.span,
                "Outside I(), a power in a formula crosses a group of terms, as in (a + b) ** 2. "
                f"For arithmetic write I({node.text}).",
            )
        if not isinstance(order, float) or order < 1 or order % 1:
            raise FormulaError(
                node.operands[1].span,
                "The formula's order of interactions must be a whole number, as in (a + b) ** 2.",
            )
        terms = base
        for _ in range(min(int(order), len(base)) - 1):
            before, terms = terms, _distinct(terms + _crossed(terms, base, node.span), node.span)
            if len(terms) == len(before):
                break
        return terms


def _crossed(left: list[Term], right: list[Term], span: Span) -> list[Term]:
    if len(left) * len(right) > 25 * MOST_TERMS:
        raise too_many(span)
    return [first + second for first in left for second in right]


def _distinct(terms: Iterable[Term], span: Span) -> list[Term]:
    distinct: dict[frozenset[str], Term] = {}
    for term in terms:
        if (key := frozenset(term)) not in distinct:
            distinct[key] = tuple(dict.fromkeys(term))
        if len(distinct) > MOST_TERMS:
            raise too_many(span)
    return list(distinct.values())


def _refuse_other_than_variable(node: Node) -> None:
    if node.kind == "constant":
        remedy = "Put arithmetic within I(), as in I(2 * age)"
        if isinstance(node.value, str) or node.text.isdigit():
            remedy += f", and write a column of that name as Q({node.text})"
        raise FormulaError(node.span, f"The formula's {node.text} is not a term. {remedy}.")
    # Patsy reads x + age > 50 as two terms, and R as one.
    unclear = node.kind in LOGICAL and any(x.kind in ("+", "*", "/", ":") for x in node.operands)
    if unclear or node.kind in ("//", "%", "list"):
        raise FormulaError(
            node.span,
            "The formula mixes terms with arithmetic. Join terms with +, and put arithmetic and "
            "comparisons within I(), as in sex + I(age > 50).",
        )
