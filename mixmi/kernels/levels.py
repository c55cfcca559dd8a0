"""Arithmetic on tables whose last axis holds the levels of all items, end to end.

Items with 2, 3 and 300 levels take 305 columns, so no item pays for another's padding.
``levels`` is always the tuple of the items' numbers of levels.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from mixmi.kernels.blocks import materialized, rows_of
from mixmi.kernels.gamma import open_uniform
from mixmi.kernels.keys import fold_in

Levels = tuple[int, ...]
# Larger files are drawn piece by piece, which bounds the memory.
MOST_DRAWN_AT_ONCE = 2**20


def item_of_level(levels: Levels) -> NDArray[np.int32]:
    """Return the item that each column of a table belongs to."""
    return np.repeat(np.arange(len(levels), dtype=np.int32), levels)


def first_level(levels: Levels) -> NDArray[np.int32]:
    """Return the column at which each item starts."""
    return np.cumsum((0, *levels), dtype=np.int32)[:-1]


def columns_of(items: Iterable[int], levels: Levels) -> NDArray[np.intp]:
    """Return the columns of a table that belong to these items."""
    return np.flatnonzero(np.isin(item_of_level(levels), list(items)))


def item_sum(table: ArrayLike, levels: Levels) -> Array:
    """Sum within items: ``(..., levels)`` to ``(..., items)``."""
    by_level = jnp.moveaxis(jnp.asarray(table), -1, 0)
    total = jax.ops.segment_sum(by_level, item_of_level(levels), len(levels))
    return jnp.moveaxis(total, 0, -1)


def item_log_softmax(logits: ArrayLike, levels: Levels) -> Array:
    """Normalise logits within each item, in logs."""
    item = item_of_level(levels)
    by_level = jnp.moveaxis(jnp.asarray(logits), -1, 0)
    peak = jax.ops.segment_max(jax.lax.stop_gradient(by_level), item, len(levels))
    shifted = by_level - peak[item]
    log_total = jnp.log(jax.ops.segment_sum(jnp.exp(shifted), item, len(levels)))
    return jnp.moveaxis(shifted - log_total[item], 0, -1)


def one_hot(codes: Any, levels: Levels) -> Any:
    """Turn ``(..., items)`` codes into ``(..., levels)`` bytes. Missing (-1) gives only zeros."""
    item = item_of_level(levels)
    level = (np.arange(sum(levels)) - first_level(levels)[item]).astype(codes.dtype)
    return (codes[..., item] == level).astype(np.uint8)


def indicators(codes: Array, levels: Levels) -> Array:
    """Return `one_hot` as floats of shape ``(levels, all rows)``."""
    item, by_item = item_of_level(levels), jnp.moveaxis(codes, -1, 0)
    by_item = materialized(by_item.reshape(len(levels), math.prod(codes.shape[:-1])))
    level = (np.arange(len(item)) - first_level(levels)[item]).astype(codes.dtype)
    return materialized((rows_of(by_item, item) == level[:, None]).astype(float))


def count_answers(classes: Array, codes: Array, levels: Levels, num_classes: int) -> Array:
    """Return the ``(classes, levels)`` counts, for codes that are not worth bundling."""
    size = sum(levels)
    at = jnp.where(codes < 0, size, first_level(levels) + codes) + (size + 1) * classes[..., None]
    flat = jnp.zeros(num_classes * (size + 1), jnp.int32).at[materialized(at.ravel())]
    counts = flat.add(1, mode="promise_in_bounds", wrap_negative_indices=False)
    return counts.reshape(num_classes, -1)[:, :size].astype(float)


def draw_levels(rng_key: Array, table: Array, index: Array, levels: Levels) -> Array:
    """Draw a level of every item from the row of ``table`` that ``index`` names.

    Bisection on the running sums makes an item cost the logarithm of its number of levels.
    """
    start, most = first_level(levels), max(levels, default=1)
    last = start + np.asarray(levels, np.int32) - 1
    running = running_sums(table.T, np.isin(np.arange(sum(levels)), start)).ravel()

    def draw(key: Array, index: Array) -> Array:
        def reached(at: Any) -> Array:
            return rows_of(running, at * len(table) + index[..., None])

        target = open_uniform(key, (*index.shape, len(levels))) * reached(last)
        drawn = bisect(reached, target, start, last, most) - start
        return materialized(drawn.astype(np.min_scalar_type(-most)))

    if (pieces := -(-index.size * len(levels) // MOST_DRAWN_AT_ONCE)) <= 1:
        return draw(rng_key, index)
    each = jnp.arange(pieces), jnp.pad(index.ravel(), (0, -index.size % pieces)).reshape(pieces, -1)
    drawn = jax.lax.map(lambda piece: draw(fold_in(rng_key, piece[0]), piece[1]), each)
    return drawn.reshape(-1, len(levels))[: index.size].reshape(*index.shape, -1)


def running_sums(values: Array, restarts: ArrayLike) -> Array:
    """Sum along the first axis. Starting anew at ``restarts`` keeps float32's precision."""

    def step(total: Array, column: tuple[Array, Array]) -> tuple[Array, Array]:
        total = jnp.where(column[1], 0.0, total) + column[0]
        return total, total

    start = jnp.zeros(values.shape[1:], values.dtype)
    return jax.lax.scan(step, start, (values, jnp.asarray(restarts)))[1]


def bisect(
    running: Callable[[Array], Array], target: Array, first: ArrayLike, last: ArrayLike, most: int
) -> Array:
    """Return the first position, of at most ``most``, at which ``running`` reaches the target."""

    low = jnp.broadcast_to(first, target.shape)
    for power in reversed(range((most - 1).bit_length())):
        ahead = jnp.minimum(low + 2**power, last)
        low = jnp.where(running(jnp.maximum(ahead - 1, low)) < target, ahead, low)
    return low
