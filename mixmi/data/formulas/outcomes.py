"""The left side of a formula: a function of one column, or a time and its event."""

import numpy as np
from numpy.typing import NDArray

from mixmi.data.arguments import listed
from mixmi.data.formulas.binding import Scope
from mixmi.data.formulas.factors import Factors
from mixmi.data.formulas.tree import FormulaError, Node

_SURV = "Write Surv(time, died), or Surv(time, status == 2)."


def read_outcomes(
    left: Node, scope: Scope, factors: Factors
) -> tuple[tuple[str, ...], NDArray[np.bool_] | None]:
    """Return the outcomes' names, and for a survival time which values are events."""
    if not left.calls("Surv"):
        outcome = _of_one_column(left, scope)
        for product in factors.spanning(outcome):
            factors.term(product)
        return outcome.names, None
    time, event = (_of_one_column(argument, scope) for argument in _time_and_event(left))
    if time.names == event.names:
        raise FormulaError(left.span, f"The formula's Surv needs two different columns. {_SURV}")
    values = factors.values[time.names[0]]
    if values.labelled:
        raise FormulaError(
            time.span,
            f"The formula's survival time must be numbers, but {time.names[0]!r} holds the "
            f"categories {listed(values.column.values, 3)}. {_SURV}",
        )
    if (values.finite(time, values.of(time))[values.column.counts > 0] < 0).any():
        raise FormulaError(
            time.span,
            "The formula's survival time is negative in some rows. Correct them, or declare those "
            "values in missing_codes.",
        )
    return (*time.names, *event.names), _events(event, factors)


def _of_one_column(node: Node, scope: Scope) -> Node:
    bound = scope.bound(node)
    if len(bound.names) == 1:
        scope.require_modelled(bound)
        return bound
    problem = "must be a function of one column. Write a formula for each outcome"
    if node.kind == "constant":
        problem = f"must be a column. Write one of that name as Q({node.text})"
    elif len(bound.names) > len(node.names):
        problem = (
            f"is derived from {listed(bound.names)}, and must be a function of one column. Write a "
            "formula for each of those, or take it out of derived"
        )
    raise FormulaError(node.span, f"The formula's outcome {problem}.")


def _time_and_event(surv: Node) -> tuple[Node, Node]:
    given = {x.value: x.operands[0] for x in surv.operands if x.kind == "keyword"}
    unnamed = [x for x in surv.operands if x.kind != "keyword"]
    given |= dict(zip((x for x in ("time", "event") if x not in given), unnamed, strict=False))
    if len(surv.operands) != 2 or given.keys() != {"time", "event"}:
        raise FormulaError(surv.span, f"The formula's Surv takes a time and an event. {_SURV}")
    return given["time"], given["event"]


def _events(event: Node, factors: Factors) -> NDArray[np.bool_]:
    """The later of two values is the event, as 1 is after 0, 2 after 1 and "Yes" after "No"."""
    values = factors.values[event.names[0]]
    column = values.column
    x = np.arange(len(column.values)) if event.kind == "name" else values.of(event)
    x = values.finite(event, x)
    if len(levels := np.unique(x[column.counts > 0])) != 2:
        raise FormulaError(
            event.span,
            f"The formula's event must have two values, and has {len(levels):,}. {column.name!r} "
            f"holds {listed(column.values[column.counts > 0], 5)}. {_SURV}",
        )
    return x > levels.mean()
