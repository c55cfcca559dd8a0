"""One multivariate normal for each row, with some coordinates missing or known to an interval.

Rows are the last axis: vectors are ``(q, rows)`` and matrices ``(q, q, rows)``. Looping over the
few coordinates and vectorising over the rows beats calling LAPACK on each small matrix.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc, ndtri

from mixmi.kernels.blocks import materialized


class Marginal(NamedTuple):
    """The missing coordinates, summed out.

    ``log_density`` lacks the normal's log determinant, and constants. The rest is the
    elimination's result, from which `draw_missing` substitutes back.
    """

    log_density: Array
    slopes: Array
    means: Array
    spreads: Array


def sum_out(precision: Array, residual: Array, missing: Array) -> Marginal:
    """Sum the missing coordinates out by Gaussian elimination, one coordinate at a time.

    With precision P, residual r and b = P_mo r_o, for the missing m and the observed o:

        log_density = (b' inv(P_mm) b - r_o' P_oo r_o - log det P_mm) / 2
    """
    size = len(residual)
    residual = jnp.where(missing, 0.0, residual)
    weighted_sum = jax.lax.fori_loop(
        0, size, lambda v, s: s + precision[v] * residual[v], jnp.zeros_like(residual)
    )
    # Rounding must not turn a pivot negative when columns are collinear.
    floor = 8 * jnp.finfo(precision.dtype).eps * jnp.diagonal(precision).T

    def eliminate(
        state: tuple[Array, ...], v: Array
    ) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        # Each pivot's update is applied one step late, from stored factors. Fused with their
        # computation, it would repeat the division for every element.
        matrix, weighted_sum, slope, row = state
        matrix -= slope[:, None] * row
        row = matrix[v] * (missing & (jnp.arange(size) > v)[:, None])
        pivot = jnp.maximum(matrix[v, v], floor[v])
        variance = jnp.where(missing[v], 1 / pivot, 0.0)
        slope = row * variance
        gain = weighted_sum[v] ** 2 * variance - jnp.where(missing[v], jnp.log(pivot), 0.0)
        state = matrix, weighted_sum - slope * weighted_sum[v], slope, row
        return state, (gain, slope, -weighted_sum[v] * variance, jnp.sqrt(variance))

    start: tuple[Array, ...] = (
        precision,
        weighted_sum,
        jnp.zeros_like(weighted_sum),
        jnp.zeros_like(weighted_sum),
    )
    by_pivot: tuple[Array, ...] = jax.lax.scan(eliminate, start, jnp.arange(size))[1]
    gains, *rest = by_pivot
    return Marginal((gains.sum(0) - (residual * weighted_sum).sum(0)) / 2, *rest)


def draw_missing(marginal: Marginal, normals: Array) -> Array:
    """Return joint draws of the missing residuals, and zero for the others.

    r_m | r_o ~ Normal(-inv(P_mm) P_mo r_o, inv(P_mm)), in the notation of `sum_out`.
    """
    start = marginal.means + marginal.spreads * normals
    size = len(start)

    def substitute(i: Array, drawn: Array) -> Array:
        v = size - 1 - i
        return drawn.at[v].add(-(marginal.slopes[v] * drawn).sum(0))

    return jax.lax.fori_loop(0, size, substitute, start)


def truncated_normal(uniform: Array, lower: Array, upper: Array) -> Array:
    """Draw a standard normal within bounds, however far out they are."""
    shape = jnp.broadcast_shapes(*map(jnp.shape, (uniform, lower, upper)))
    uniform, lower, upper = (
        materialized(jnp.broadcast_to(x, shape).ravel()) for x in (uniform, lower, upper)
    )
    flip = lower > -upper
    low, high = jnp.where(flip, -upper, lower), jnp.where(flip, -lower, upper)
    below, above = erfc(-low / 2**0.5) / 2, erfc(-high / 2**0.5) / 2
    tiny = jnp.finfo(uniform.dtype).tiny
    inverted = ndtri(jnp.clip(below + uniform * (above - below), tiny, 1 - 2**-24))
    # Beyond float32's tail probabilities, the density is exponential to within 1%.
    reach = -jnp.expm1(-high * (low - high))
    far = high - jnp.log1p(-uniform * reach) / high
    drawn = jnp.clip(jnp.where(high < -11, far, inverted), low, high)
    return materialized(jnp.where(flip, -drawn, drawn)).reshape(shape)


def draw_within(
    uniform: Array,
    precision: Array,
    residual: Array,
    lower: Array,
    upper: Array,
    backwards: Array | bool = False,
) -> Array:
    """Redraw each coordinate in turn from its conditional, within its bounds.

    r_v | the others ~ Normal(r_v - (P r)_v / P_vv, 1 / P_vv), truncated (Geweke 1991).
    """

    def redraw(turn: Array, residual: Array) -> Array:
        v = jnp.where(backwards, len(residual) - 1 - turn, turn)
        root = jnp.sqrt(precision[v, v])
        mean = residual[v] - (precision[v] * residual).sum(0) / precision[v, v]
        drawn = truncated_normal(uniform[v], (lower[v] - mean) * root, (upper[v] - mean) * root)
        return residual.at[v].set(mean + drawn / root)

    return jax.lax.fori_loop(0, len(residual), redraw, residual)


def within_bounds(bounds: Any) -> Any:
    """Return a score inside each interval of ``bounds``, whose first axis holds both ends."""
    return bounds.clip(-6, 6).mean(0)
