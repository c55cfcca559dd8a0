"""Starting values that follow the data: founding rows, k-means and principal components."""

import jax
import jax.numpy as jnp
from jax import Array

from mixmi.encoded import Encoded
from mixmi.inference.state import Inputs
from mixmi.kernels.classes import EXACT, draw_classes
from mixmi.kernels.levels import item_of_level, one_hot
from mixmi.kernels.wishart import gram

# Principal components come from at most so many rows, which bounds their memory.
MOST_ROWS = 2**15


def uniform_below(size: Array | int, uniform: Array) -> Array:
    """Turn uniforms into whole numbers under ``size``."""
    return jnp.minimum((uniform * size).astype(jnp.int32), size - 1)


def join_founders(rng_key: Array, founders: Array, start: Array, inputs: Inputs) -> Array:
    """Give each class a founding row, and let the other rows join founders that they resemble.

    Dealing the rows at random fails on wide data. There each row's own answers make its class fit
    it so well that it never leaves.
    """
    data = inputs.data
    log_table = jnp.log(founded_table(founders, data))
    return draw_classes(rng_key, start, log_table, inputs.bundled).classes


def founded_table(founders: Array, data: Encoded) -> Array:
    """Return the margins, with each class's leaning towards the answers of its founder."""
    codes = data.codes.reshape(data.num_rows, data.num_items)[founders]
    answered = (codes >= 0)[:, item_of_level(data.levels)]
    return jnp.where(answered, 0.3 * one_hot(codes, data.levels) + 0.7 * data.shares, data.shares)


def principal_loadings(number: int, data: Encoded) -> Array:
    """Return loadings from the principal components of the associations between items."""
    item = item_of_level(data.levels)
    codes = data.codes[:: -(-data.num_rows // MOST_ROWS)]
    chosen = one_hot(codes, data.levels)
    answered, root = codes >= 0, jnp.sqrt(data.shares)
    excess = answered[:, item] * (chosen - data.shares) / root
    pairs = jnp.maximum(gram(answered.astype(float)), len(codes) / 4)[item][:, item]
    strengths, axes = jnp.linalg.eigh(gram(excess) / pairs * (item[:, None] != item))
    return ((axes * jnp.sqrt(strengths.clip(0))).T[::-1][:number] / root).clip(-1.5, 1.5)


def _middles(data: Encoded) -> Array:
    """Return the middle of each score's interval, which is 0 for a missing value."""
    return data.bounds.clip(-3, 3).mean(0)


def closeness(founders: Array, data: Encoded) -> Array:
    """Return the ``(founders, rows)`` logits by which rows join founders with similar scores."""
    middles = _middles(data).reshape(data.num_rows, -1)
    return _nearness(middles[founders], middles)


def _nearness(centres: Array, points: Array) -> Array:
    return jnp.matmul(centres, points.T, precision=EXACT) - (centres**2).sum(1)[:, None] / 2


def _features(data: Encoded) -> Array:
    answered = (data.codes >= 0)[..., item_of_level(data.levels)]
    excess = answered * (one_hot(data.codes, data.levels) - data.shares)
    return jnp.concatenate([excess, _middles(data) * 0.7], -1)


def cluster_groups(uniform: Array, data: Encoded) -> Array:
    """Cluster the groups by k-means on their own columns and their rows' averages.

    A large group fits its class so well that it hardly ever leaves, so its start matters.
    """
    assert data.groups is not None
    size, num_groups = len(uniform), data.groups.num_rows
    if data.membership is None:
        averages = _features(data).mean(1)
    else:
        sizes = jnp.bincount(data.membership, length=num_groups)[:, None]
        averages = jax.ops.segment_sum(_features(data), data.membership, num_groups) / (sizes + 2)
    points = jnp.hstack([0.5 * _features(data.groups), averages])

    def move(_: int, centres: Array) -> Array:
        nearest = _nearness(centres, points).argmax(0)
        totals = centres + jax.ops.segment_sum(points, nearest, size)
        return totals / (1 + jnp.bincount(nearest, length=size)[:, None])

    founders = uniform_below(num_groups, (jnp.arange(size) + uniform) / size)
    return _nearness(jax.lax.fori_loop(0, 3, move, points[founders]), points).argmax(0)
