"""Polynomials and splines, without their constant, from values and how often each was observed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixmi.data.formulas.arithmetic import constant
from mixmi.data.formulas.tree import FormulaError, Node

MOST_DEGREE, MOST_DF = 10, 50
Floats = NDArray[np.float64]


def basis(node: Node, x: Floats, counts: NDArray[np.intp]) -> Floats:
    """Return the functions of a call of poly, bs, cr or ns at ``x``: (values, functions)."""
    options = {option.value: option.operands[0] for option in node.operands[1:]}
    seen, position = np.unique(x[counts > 0], return_inverse=True)
    weights = np.bincount(position, counts[counts > 0]).astype(float)
    degree = _whole(options, "degree", 1, MOST_DEGREE, 1 if node.value == "poly" else 3)
    if node.value == "poly":
        return _polynomials(x, seen, weights, min(degree, len(seen) - 1))
    knots = _knots(node, options, seen, weights, degree)
    if len(seen) == 1:
        return np.empty((len(x), 0))
    width = knots[-1] - knots[0]
    x, knots = (x - knots[0]) / width, (knots - knots[0]) / width
    if not np.isfinite(knots).all():
        raise FormulaError(node.span, "The formula's spline spans too wide a range. Rescale it.")
    return _spline(x, knots, degree, natural=node.value != "bs")


def _polynomials(x: Floats, seen: Floats, weights: Floats, degree: int) -> Floats:
    """Orthonormal over the observed values, by Stieltjes's three-term recurrence."""
    points, shares = np.concatenate([seen, x]) / (np.abs(seen).max() or 1), weights / weights.sum()
    size = len(seen)
    previous, functions, norm = np.zeros(len(points)), [np.ones(len(points))], 0.0
    for _ in range(degree):
        last = functions[-1]
        new = (points - shares @ (points * last**2)[:size]) * last - norm * previous
        previous, norm = last, np.sqrt(shares @ new[:size] ** 2)
        functions.append(new / norm)
    return np.column_stack(functions)[size:, 1:]


def _knots(node: Node, options: dict[str, Node], seen: Floats, weights: Floats, degree: int) -> Any:
    """Return the knots in order, between the two boundary knots, where patsy or R puts them."""
    ends = _numbers(options["Boundary.knots"]) if "Boundary.knots" in options else seen[[0, -1]]
    if len(ends) != 2:
        raise FormulaError(node.span, "The formula's Boundary.knots must be two numbers.")
    low = constant(options["lower_bound"]) if "lower_bound" in options else ends[0]
    high = constant(options["upper_bound"]) if "upper_bound" in options else ends[1]
    inside = (seen >= low) & (seen <= high)
    if len(seen) > 1 and not (low < high and inside.any()):
        raise FormulaError(
            node.span, "The formula's spline has no value within its bounds. Leave them out."
        )
    if "knots" in options:
        inner = np.sort(_numbers(options["knots"]))
    elif node.value == "cr" and "df" not in options:
        raise FormulaError(node.span, "The formula's cr needs df or knots, as in cr(age, df=5).")
    else:
        intercept = any(constant(v) for name, v in options.items() if name.endswith("intercept"))
        without_knots = {"bs": degree + intercept, "ns": 1 + intercept}.get(
            node.value, 1 if "constraints" in options else 2
        )
        count = _whole(options, "df", without_knots, MOST_DF, without_knots) - without_knots
        # Patsy's cr takes quantiles of the distinct values.
        weights = np.ones(len(seen)) if node.value == "cr" else weights
        inner = _quantiles(seen[inside], weights[inside], count) if inside.any() else np.empty(0)
    return np.concatenate([[low], inner[(inner > low) & (inner < high)], [high]])


def _quantiles(values: Floats, weights: Floats, count: int) -> Floats:
    """Return evenly spaced quantiles of the values, each repeated as often as its weight."""
    ranks = np.linspace(0, weights.sum() - 1, count + 2)[1:-1]
    below, above = (
        values[np.searchsorted(weights.cumsum(), rank, "right")]
        for rank in (np.floor(ranks), np.ceil(ranks))
    )
    return below + (ranks % 1) * (above - below)


def _spline(x: Floats, knots: Floats, degree: int, natural: bool) -> Floats:
    """Evaluate a basis with knots from 0 to 1, and continue it linearly beyond them."""
    from scipy.interpolate import BSpline, CubicSpline  # Slow to import, and seldom needed.

    distinct, repeats = np.unique(knots.round(12), return_counts=True)
    if natural:
        functions = CubicSpline(distinct, np.eye(len(distinct)), bc_type="natural")
    else:
        repeats = np.minimum(repeats, degree + 1)
        repeats[[0, -1]] = degree + 1
        functions = BSpline(np.repeat(distinct, repeats), np.eye(repeats[1:].sum()), degree)
    within = np.clip(x, 0, 1)
    return (functions(within) + (x - within)[:, None] * functions(within, 1))[:, 1:]


def _whole(options: dict[str, Node], name: str, fewest: int, most: int, default: int) -> int:
    if name not in options:
        return default
    if (value := constant(options[name])) % 1 or not fewest <= value <= most:
        raise FormulaError(
            options[name].span,
            f"The formula's {name} must be a whole number from {fewest} to {most}.",
        )
    return int(value)


def _numbers(node: Node) -> Floats:
    if len(items := node.operands if node.kind == "list" else (node,)) > MOST_DF:
        raise FormulaError(node.span, f"The formula's spline has over {MOST_DF} knots. Use fewer.")
    return np.array([constant(item) for item in items], float)
