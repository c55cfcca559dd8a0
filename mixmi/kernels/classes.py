"""Drawing every row's class, and counting answers by class.

Rows go through in blocks that fit the cache, so no array of all rows by all classes exists. If the
rows are sharded, each device takes its own blocks, and the counts are summed across the devices.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mixmi.kernels.blocks import across_devices, in_blocks, materialized
from mixmi.kernels.bundles import Bundled
from mixmi.kernels.gamma import open_uniform

# Accelerators would otherwise multiply with fewer digits than float32 has.
EXACT = jax.lax.Precision.HIGHEST
LANES, MOST_UNROLLED = 8, 104


class ClassDraw(NamedTuple):
    """Each row's class, the log of the product of the rows' normalisers, and the new counts."""

    classes: Array
    log_likelihood: Array
    counts: Array


def _along(axis: int, array: Array, step: Callable[[Array, Array, Any], Any], start: Any) -> Any:
    """Fold ``step(k, slice, state)`` over an axis, written out so that it becomes one loop."""

    def one(k: Array, state: Any) -> Any:
        part = jax.lax.dynamic_index_in_dim(array, k, axis, False, allow_negative_indices=False)
        return step(k, part, state)

    size = array.shape[axis]
    return jax.lax.fori_loop(0, size, one, start, unroll=size // -(-size // MOST_UNROLLED))


def choose(
    uniform: Array, logits: Array, factors: Array | float = 1.0, axis: int = 0
) -> tuple[Array, Array]:
    """Draw along one axis of ``factors * exp(logits)``. Also return the log normalisers.

    This inverts the distribution function. The axis is the first, or the second of two.
    ``uniform`` and both results lack it.
    """
    logits = logits if axis else materialized(logits)
    peak = _largest_by_lanes(logits)[:, None] if axis else largest(logits)[None]
    weights = materialized(factors * jnp.exp(logits - peak))
    ones = np.ones(weights.shape[axis], weights.dtype)
    total = jnp.einsum("k,...k" if axis else "k,k...", ones, weights, precision=EXACT)

    def step(k: Array, weight: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        remaining, chosen = state
        # If rounding leaves something at the end, the last class that can occur takes it.
        return remaining - weight, jnp.where(
            (remaining > 0) & (weight > 0), k.astype(jnp.int32), chosen
        )

    _, chosen = _along(axis, weights, step, (uniform * total, jnp.zeros_like(total, jnp.int32)))
    return materialized(chosen), peak.squeeze(axis) + jnp.log(total)


def largest(array: Array, axis: int = 0) -> Array:
    """Return the maximum along an axis but the last, where XLA's reduction is ten times slower."""
    first = jax.lax.index_in_dim(array, 0, axis, False)
    return materialized(_along(axis, array, lambda _, part, most: jnp.maximum(part, most), first))


def _largest_by_lanes(array: Array) -> Array:
    """Return each row's maximum, a vector at a time. XLA's reduction is slow past 32 numbers."""
    vectors = [array[:, at : at + LANES] for at in range(0, array.shape[1] - LANES, LANES)]
    return materialized(functools.reduce(jnp.maximum, vectors, array[:, -LANES:])).max(1)


def prior_by_block(log_prior: Array) -> tuple[Array | None, Array | None]:
    """Return ``(classes, 1 or rows)`` logs as one row for all, or else as blocks of rows."""
    return (
        (None, in_blocks(log_prior.T))
        if log_prior.shape[1] > 1
        else (materialized(log_prior.T), None)
    )


def draw_classes(rng_key: Array, log_prior: Array, log_table: Array, rows: Bundled) -> ClassDraw:
    """Draw the classes of a mixture of products of multinomials, and count in the same pass.

    log p(z_i = k | x_i) = log_prior[k, i] + sum over observed j of log_table[k, x_ij] + constant

    See Vidotto 2018, algorithm 3.1. ``log_prior`` is ``(classes, 1 or rows)``; ``log_table`` and
    the counts are ``(classes, levels)``.
    """

    def draw(shared: tuple[Any, Array, Array], blocks: Any) -> tuple[Array, Any]:
        prior, by_cell, empty = shared

        def one_block(tally: Array, block: Any) -> tuple[Array, tuple[Array, Array]]:
            cells, uniform, block_prior = block
            logits = rows.add_up(block_prior if prior is None else prior, by_cell, cells)
            classes, log_total = choose(uniform, logits, axis=1)
            return rows.tally(tally, classes, cells), (classes, log_total)

        return jax.lax.scan(one_block, empty, blocks)

    # Classes that cannot occur fill up the last vector, which is faster than leaving it short.
    spare = [(0, -len(log_table) % LANES if log_prior.shape[1] == 1 else 0), (0, 0)]
    prior, by_row = prior_by_block(jnp.pad(log_prior, spare, constant_values=-jnp.inf))
    shared = prior, rows.by_cell(jnp.pad(log_table, spare)), rows.no_tally(len(log_table))
    uniform = open_uniform(rng_key, rows.blocks.shape[::2])
    tally, drawn = across_devices(draw, shared, (rows.blocks, uniform, by_row))
    classes, log_total = (part.ravel()[: rows.num_rows] for part in drawn)
    return ClassDraw(classes, log_total.sum(), rows.by_level(tally))


def count_levels(classes: Array, rows: Bundled, num_classes: int) -> Array:
    """Return the ``(classes, levels)`` counts of the answers."""

    def count(empty: Array, blocks: tuple[Array, Array]) -> tuple[Array, None]:
        return jax.lax.scan(lambda tally, block: (rows.tally(tally, *block), None), empty, blocks)

    blocks = in_blocks(classes), rows.blocks
    return rows.by_level(across_devices(count, rows.no_tally(num_classes), blocks)[0])


def count_classes(classes: Array, num_classes: int) -> Array:
    """Return the number of rows in each class, as floats."""
    return jnp.zeros(num_classes, jnp.int32).at[classes].add(1).astype(float)
