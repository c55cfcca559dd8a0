"""Arithmetic on tables whose last axis holds the levels of all items, end to end.

Items with 2, 3 and 300 levels take 305 columns, so no item pays for another's padding.
``levels`` is always the tuple of the items' numbers of levels.
"""

from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from mixmi.kernels.gamma import open_uniform

Levels = tuple[int, ...]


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


def one_hot(codes: ArrayLike, levels: Levels) -> Array:
    """Turn ``(..., items)`` codes into ``(..., levels)`` bytes. A gap (-1) gives only zeros."""
    item = item_of_level(levels)
    codes = jnp.asarray(codes)
    level = (np.arange(sum(levels)) - first_level(levels)[item]).astype(codes.dtype)
    return (codes[..., item] == level).astype(jnp.uint8)


def draw_levels(rng_key: Array, table: Array, index: Array, levels: Levels) -> Array:
    """Draw a level of every item from the row of ``table`` that ``index`` names.

    Bisection on the running sums makes an item cost the logarithm of its number of levels.
    """
    start = first_level(levels)
    last = start + np.asarray(levels, np.int32) - 1
    running = running_sums(table.T, np.isin(np.arange(sum(levels)), start))
    row = index[..., None]
    target = open_uniform(rng_key, (*index.shape, len(levels))) * running[last, row]
    return bisect(lambda at: running[at, row], target, start, last, max(levels, default=1)) - start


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

    def halve(_: int, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = (low + high) // 2
        above = running(middle) < target
        return jnp.where(above, middle + 1, low), jnp.where(above, high, middle)

    bounds = jnp.broadcast_to(first, target.shape), jnp.broadcast_to(last, target.shape)
    return jax.lax.fori_loop(0, (most - 1).bit_length(), halve, bounds)[1]
