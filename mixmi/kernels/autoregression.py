"""Independent normal scores that each follow their own last value.

Arrays are ``(waves, people, columns)``. A cross-section is a panel of one wave.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mixmi.kernels.normal import truncated_normal


class Parameters(NamedTuple):
    """Four tables by class, one by wave, and a shift for each cell."""

    means: Array
    precisions: Array
    slopes: Array
    change_precisions: Array
    wave_effects: Array
    shifts: Array


class Law(NamedTuple):
    """Each score is normal around ``intercept + slope * previous``."""

    intercept: Array
    slope: Array
    precision: Array


def law(parameters: Parameters, classes: Array) -> Law:
    """Return the law of each cell, given the ``(waves, ...)`` classes."""
    means, precisions, slopes, change_precisions, wave_effects, shifts = parameters
    waves = jnp.arange(len(classes)).reshape(-1, *[1] * (classes.ndim - 1))
    later = (waves > 0)[..., None]
    slope = later * slopes[classes]
    precision = jnp.where(later, change_precisions[classes], precisions[classes])
    return Law((1 - slope) * means[classes] + wave_effects[waves] + shifts, slope, precision)


def previous(scores: Array) -> Array:
    """Return each cell's previous score, and zero at the first wave."""
    return jnp.concatenate([jnp.zeros_like(scores[:1]), scores[:-1]])


def observed(bounds: Array) -> Array:
    """Return which cells are not missing."""
    return jnp.isfinite(bounds[0]) | jnp.isfinite(bounds[1])


def informative(bounds: Array) -> Array:
    """Return which cells are observed or come before one. The rest can be summed out."""
    seen = observed(bounds)
    waves = jnp.arange(len(seen))[:, None, None]
    return waves <= jnp.where(seen, waves, -1).max(0)


def log_density_by_class(parameters: Parameters, scores: Array, used: Array) -> Array:
    """Return the ``(classes, waves, people)`` log densities of the used scores, less constants."""
    means, precisions, slopes, change_precisions, wave_effects, shifts = parameters
    later = (jnp.arange(len(scores)) > 0)[:, None, None]
    slope = later * slopes
    precision = jnp.where(later, change_precisions, precisions)
    by_class = [(1 - slope) * means + wave_effects[:, None], slope, precision, jnp.log(precision)]
    by_cell = [scores - shifts, previous(scores), used / 2]

    def add(total: Array, column: tuple[list[Array], list[Array]]) -> tuple[Array, None]:
        intercept, slope, precision, log_precision = (part[:, :, None] for part in column[0])
        score, last, half = column[1]
        residual = score - intercept - slope * last
        return total + half * (log_precision - precision * residual**2), None

    # Each column's parameters are (classes, waves), and its cells (waves, people).
    by_column = [part.T for part in by_class], [jnp.moveaxis(part, -1, 0) for part in by_cell]
    return jax.lax.scan(add, jnp.zeros((len(means), *scores.shape[:2])), by_column)[0]


def redraw(uniform: Array, cells: Law, scores: Array, bounds: Array) -> Array:
    """Redraw the scores wave by wave within their bounds, with later missing ones summed out.

    y_t | y_{t-1}, the next observed score ~ Normal((p m + b) / (p + a), precision p + a)

    m and p are the mean and precision of the cell's `Law`. The backward pass of an information
    filter gives a and b. ``bounds`` is ``(2, waves, people, columns)``.
    """

    def backward(
        message: tuple[Array, Array], cell: tuple[Law, Array, Array]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        # The later waves' likelihood of a score is normal: a precision, and that times a mean.
        later_precision, weighted_sum = message
        (intercept, slope, precision), score, seen = cell
        shrinkage = precision / (precision + later_precision)
        later_precision, weighted_sum = shrinkage * later_precision, shrinkage * weighted_sum
        later_precision = jnp.where(seen, precision, later_precision)
        weighted_sum = jnp.where(seen, precision * score, weighted_sum)
        earlier = slope**2 * later_precision, slope * (weighted_sum - later_precision * intercept)
        return earlier, message

    def forward(
        last: Array, cell: tuple[Law, tuple[Array, Array], Array, Array]
    ) -> tuple[Array, Array]:
        (intercept, slope, precision), message, uniform, (lower, upper) = cell
        later_precision, weighted_sum = message
        prior_mean = intercept + slope * last
        mean = (precision * prior_mean + weighted_sum) / (precision + later_precision)
        root = jnp.sqrt(precision + later_precision)
        drawn = truncated_normal(uniform, (lower - mean) * root, (upper - mean) * root)
        score = jnp.clip(mean + drawn / root, lower, upper)
        return score, score

    zeros = jnp.zeros_like(scores[0])
    _, message = jax.lax.scan(
        backward, (zeros, zeros), (cells, scores, observed(bounds)), reverse=True
    )
    return jax.lax.scan(forward, zeros, (cells, message, uniform, bounds.swapaxes(0, 1)))[1]


def simulate(normals: Array, cells: Law) -> Array:
    """Draw scores without regard to any bounds."""

    def step(last: Array, cell: tuple[Law, Array]) -> tuple[Array, Array]:
        (intercept, slope, precision), noise = cell
        score = intercept + slope * last + noise / jnp.sqrt(precision)
        return score, score

    return jax.lax.scan(step, jnp.zeros_like(normals[0]), (cells, normals))[1]
