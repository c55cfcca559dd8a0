"""A design's levels in a formula: after a bar as in (1 + x | school), or as C(school)."""

from collections.abc import Hashable, Sequence

from mixmi.data.formulas.binding import Scope
from mixmi.data.formulas.tree import FormulaError, Node


def level_of(variable: Node, levels: Sequence[Hashable]) -> int | None:
    """Return the position of the level whose groups a bound variable stands for, if any."""
    inner = variable.operands[0] if variable.calls("C") else variable
    names = [str(level) for level in levels]
    return names.index(inner.value) if inner.kind == "name" and inner.value in names else None


def require_levels(groups: Sequence[Node], scope: Scope, levels: Sequence[Hashable]) -> None:
    """Refuse what follows a bar and is no level of the design."""
    columns: dict[Hashable, Node] = {}
    for group in groups:
        bound = scope.bound(group)
        if (bound.operands[0] if bound.calls("C") else bound).kind != "name":
            raise FormulaError(
                group.span,
                "After a | the formula needs a column of groups, as in (1 + x | school) or "
                "(1 | school/room). Put a logical 'or' within I().",
            )
        if level_of(bound, levels) is None:
            columns.setdefault(scope.columns[bound.names[0]].name, group)
    if columns:
        name, group = next(iter(columns.items()))
        problem = f"its levels are {list(levels)!r}" if levels else "there is none"
        raise FormulaError(
            group.span,
            f"The formula's random effects need {name!r} as a level of the design, and {problem}. "
            f"Write {design_for([*levels, *columns])}.",
        )


def design_for(levels: Sequence[Hashable]) -> str:
    """Return the argument that declares these levels, for groups and for a panel."""
    *outer, inner = levels
    if not outer:
        return (
            f"design=mixmi.Multilevel({inner!r}), or for a panel "
            f"design=mixmi.Longitudinal({inner!r}, time=...)"
        )
    group = outer if len(outer) > 1 else outer[0]
    return (
        f"design=mixmi.Multilevel({list(levels)!r}) with the outermost level first, or for a panel "
        f"design=mixmi.Longitudinal({inner!r}, time=..., group={group!r})"
    )
