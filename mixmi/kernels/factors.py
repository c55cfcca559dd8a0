"""Answers whose log odds shared factors shift, and Hamiltonian moves of many small blocks at once.

Rows are the last axis, after the levels, items or factors, so that sums within items vectorise.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mixmi.kernels.blocks import materialized
from mixmi.kernels.classes import EXACT
from mixmi.kernels.gamma import as_normal, open_uniform
from mixmi.kernels.keys import split
from mixmi.kernels.levels import Levels, first_level, item_of_level

LEAPS = 2
LARGEST_SHIFT = 80.0
# Step sizes are jittered between these multiples of the scale. The small ones still move a block
# whose curvature was underestimated.
LEAST_STEP, MOST_STEP = 0.35, 1.15
Density = Callable[[Array], tuple[Array, Array]]


def product(left: Array, right: Array) -> Array:
    """Multiply two matrices in full precision."""
    return jnp.matmul(left, right, precision=EXACT)


def down(array: Array) -> Array:
    """Sum the first of two axes, as a product: XLA's reduction is several times slower there."""
    return product(jnp.ones(len(array), array.dtype), array)


def by_item(by_level: Array, levels: Levels) -> Array:
    """Sum the first axis within items."""
    return jax.ops.segment_sum(by_level, item_of_level(levels), len(levels), True)


def centred(by_level: Array, levels: Levels) -> Array:
    """Subtract each item's mean over its levels, which no probability depends on."""
    means = by_item(by_level, levels) / np.array(levels)[:, None]
    return by_level - means[item_of_level(levels)]


def gains(shifts: Array) -> Array:
    """Exponentiate, within float32's range. The moves refuse what lies much beyond it."""
    return jnp.exp(shifts.clip(-LARGEST_SHIFT, LARGEST_SHIFT))


def draw_by_row(rng_key: Array, weights: Array, levels: Levels) -> Array:
    """Draw the ``(items, rows)`` levels, in proportion to ``(levels, rows)`` weights."""
    item, first = item_of_level(levels), first_level(levels)
    position, running = (np.arange(len(item)) - first[item])[:, None], materialized(weights)
    for reach in (2**k for k in range((max(levels) - 1).bit_length())):
        earlier = jnp.pad(running[:-reach], [(reach, 0), (0, 0)])
        running = materialized(running + jnp.where(position >= reach, earlier, 0.0))
    totals = running[first + np.array(levels) - 1]
    targets = materialized(open_uniform(rng_key, totals.shape) * totals)
    return by_item((running < targets[item]).astype(weights.dtype), levels).astype(jnp.int32)


class Answers(NamedTuple):
    """The rows' indicators of each level, which items they answered, and their classes' tables."""

    chosen: Array
    answered: Array
    table: Array
    levels: Levels

    def fit(self, shifts: Array) -> tuple[Array, Array]:
        """Return each answer's log normaliser and its levels' probabilities, or 0 if missing."""
        weights = self.table * jnp.exp(shifts)
        totals = by_item(weights, self.levels)
        scale = self.answered / totals
        return self.answered * jnp.log(totals), weights * scale[item_of_level(self.levels)]


def hamiltonian_move(
    rng_key: Array,
    density: Density,
    position: Array,
    scale: Array,
    total: Callable[[Array], Array],
    spread: Callable[[Array], Array],
    leaps: int = LEAPS,
) -> Array:
    """Give each independent block a short trajectory of its own, and accept or refuse it alone.

    Its leapfrog steps are accepted with probability min(1, exp(H_old - H_new)) (Neal 2011).

    ``density`` returns the blocks' log densities and the gradient. ``total`` sums an array like
    the position to one number a block, and ``spread`` takes such numbers back. ``scale`` is each
    coordinate's step, which must not depend on the position.

    A log density may come in terms, along a further first axis. They are differenced before they
    are summed, which keeps float32's digits on a file of any size.
    """
    momentum_key, key = split(rng_key)
    momentum = as_normal(open_uniform(momentum_key, position.shape))
    kinetic = total(momentum**2) / 2
    size, threshold = open_uniform(key, (2, *kinetic.shape))
    step = scale * spread(LEAST_STEP + (MOST_STEP - LEAST_STEP) * size)

    def leap(state: tuple[Array, Array], kick_drift: Array) -> tuple[tuple[Array, Array], Array]:
        log_density, gradient = density(state[0])
        momentum = state[1] + kick_drift[0] * step * gradient
        return (state[0] + kick_drift[1] * step * momentum, momentum), log_density

    # One loop for all evaluations of the density, so that it is compiled once.
    schedule = jnp.array([(0.5, 1.0), *[(1.0, 1.0)] * (leaps - 1), (0.5, 0.0)])
    (moved, momentum), log_densities = jax.lax.scan(leap, (position, momentum), schedule)
    gain = (log_densities[-1] - log_densities[0]).reshape(-1, *kinetic.shape).sum(0)
    log_ratio = gain + kinetic - total(momentum**2) / 2
    accepted = jnp.isfinite(log_ratio) & (jnp.log(threshold) < log_ratio)
    return jnp.where(spread(accepted), moved, position)


def whitening(curvature: Array) -> Array:
    """Return axes W, as columns, along which a positive definite matrix H has W' H W = I."""
    root = jnp.linalg.cholesky(curvature)
    return jax.scipy.linalg.solve_triangular(root, jnp.eye(len(root)), lower=True).T


def steepest(curvature: Array) -> Array:
    """Bound the largest eigenvalue of a positive definite matrix scaled to a unit diagonal."""
    root = jnp.sqrt(jnp.diagonal(curvature))
    scaled = curvature / root / root[:, None]
    square = product(scaled, scaled)
    return jnp.sum(product(square, square) ** 2) ** 0.125
