"""A class's product of multinomials, cut to the combinations of answers that are possible.

Rules tie the items into independent sets. A set's possible combinations are disjoint boxes, each a
choice of levels for every item, so their probability is a short sum of products. Nothing here
subtracts or rejects, and so it stays exact however little of a class is possible.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mixmi.kernels.blocks import in_blocks
from mixmi.kernels.classes import EXACT
from mixmi.kernels.gamma import open_uniform, safe_log
from mixmi.kernels.levels import Levels, first_level, item_of_level, item_sum, running_sums

# For each set: its items, and for each of its boxes the levels that each item may take.
Possible = tuple[tuple[tuple[int, ...], tuple[tuple[tuple[int, ...], ...], ...]], ...]
_NEVER = -1e30


class Truncation:
    """The tied ``items``, their ``columns`` in a table, and a *side* for each item of each box."""

    def __init__(self, possible: Possible, levels: Levels) -> None:
        self.items = np.array([item for items, _ in possible for item in items])
        self.levels = tuple(levels[item] for item in self.items)
        self.starts, self.item_of = first_level(self.levels), item_of_level(self.levels)
        within = np.arange(sum(self.levels)) - self.starts[self.item_of]
        self.columns = first_level(levels)[self.items][self.item_of] + within
        self.num_boxes = tuple(len(boxes) for _, boxes in possible)
        sizes = tuple(len(items) for items, _ in possible)
        self.set_of, offsets = item_of_level(sizes), first_level(sizes)
        self.turn = np.arange(len(self.items)) - offsets[self.set_of]
        self.sides_a_box = tuple(np.repeat(sizes, self.num_boxes).tolist())
        sides = [
            (offset + turn, allowed)
            for offset, (_, boxes) in zip(offsets, possible, strict=True)
            for box in boxes
            for turn, allowed in enumerate(box)
        ]
        self.side_item = np.array([item for item, _ in sides])
        self.inside = np.zeros((len(sides), len(self.columns)), bool)
        for side, (item, allowed) in enumerate(sides):
            self.inside[side, self.starts[item] + np.array(allowed)] = True

    def _log_sides(self, tied: Array) -> Array:
        return safe_log(jnp.matmul(tied, self.inside.T.astype(tied.dtype), precision=EXACT))

    def _by_set(self, log_sides: Array) -> tuple[Array, Array]:
        """Return each box's share of its set, and each set's log total."""
        boxes = jnp.moveaxis(item_sum(log_sides, self.sides_a_box), -1, 0)
        owner, size = item_of_level(self.num_boxes), len(self.num_boxes)
        peak = jax.ops.segment_max(jax.lax.stop_gradient(boxes), owner, size)
        weights = jnp.exp(boxes - peak[owner])
        totals = jax.ops.segment_sum(weights, owner, size)
        return jnp.moveaxis(weights / totals[owner], 0, -1), (peak + jnp.log(totals)).sum(0)

    def log_total(self, table: Array) -> Array:
        """Return the log probability that each class gives a possible row."""
        return self._by_set(self._log_sides(table[:, self.columns]))[1]

    def _given(self, log_sides: Array, codes: Array) -> Array:
        """Replace the sides of the answered items by whether they hold the answer."""
        answer = codes[..., self.items[self.side_item]]
        column = self.starts[self.side_item] + jnp.maximum(answer, 0)
        holds = jnp.asarray(self.inside)[np.arange(len(self.inside)), column]
        return jnp.where(answer < 0, log_sides, jnp.where(holds, 0.0, _NEVER))

    def log_correction(self, table: Array, index: Array, codes: Array) -> Array:
        """Return what truncation adds to the log probability of incomplete rows."""
        log_sides = self._log_sides(table[:, self.columns])
        given = self._by_set(self._given(log_sides[index], codes))[1]
        return given - self._by_set(log_sides)[1][index]

    def gains(self, tied: Array) -> Array:
        """Return each level's probability under truncation, over its probability in ``tied``."""
        log_sides = self._log_sides(tied)
        shares = self._by_set(log_sides)[0][:, item_of_level(self.sides_a_box)]
        scaled = shares * jnp.exp(-log_sides)
        return jnp.matmul(scaled, self.inside.astype(tied.dtype), precision=EXACT)

    def fill(self, rng_key: Array, table: Array, index: Array, codes: Array) -> Array:
        """Draw the tied items' missing values: a box for each set, and then levels within it.

        A box is drawn in proportion to its probability in the row's class, among those that agree
        with the observed answers. ``table`` is ``(classes, levels)``, ``codes`` ``(rows, items)``.
        """
        tied, num_sets = table[:, self.columns], len(self.num_boxes)
        log_sides, first_side = self._log_sides(tied), jnp.asarray(first_level(self.sides_a_box))

        def one_block(block: Any) -> Array:
            classes, rows, uniform = block
            shares = self._by_set(self._given(log_sides[classes], rows))[0].T
            boxes = _choose_within(uniform[:num_sets], shares, self.num_boxes)
            boxes += first_level(self.num_boxes)[:, None]
            sides = (first_side[boxes][self.set_of] + self.turn[:, None])[self.item_of]
            allowed = jnp.asarray(self.inside)[sides, np.arange(len(self.columns))[:, None]]
            weights = jnp.where(allowed, jnp.maximum(tied[classes].T, 1e-37), 0.0)
            return _choose_within(uniform[num_sets:], weights, self.levels).T

        blocks = in_blocks(index), in_blocks(codes, fill=-1)
        shape = len(blocks[0]), num_sets + len(self.items), blocks[0].shape[1]
        drawn = jax.lax.map(one_block, (*blocks, open_uniform(rng_key, shape)))
        drawn = drawn.reshape(-1, len(self.items))[: len(codes)].astype(codes.dtype)
        source = np.arange(codes.shape[1])
        source[self.items] = len(source) + np.arange(len(self.items))
        return jnp.where(codes < 0, jnp.hstack([codes, drawn])[:, source], codes)


def _choose_within(uniform: Array, weights: Array, sizes: Levels) -> Array:
    """Draw a position within each run of the first axis. A zero weight is never drawn."""
    owner, first = item_of_level(sizes), first_level(sizes)
    weights /= jax.ops.segment_max(weights, owner, len(sizes))[owner]
    running = running_sums(weights, np.isin(np.arange(len(owner)), first))
    target = uniform * running[first + np.array(sizes) - 1]
    return jax.ops.segment_sum((running < target[owner]).astype(jnp.int32), owner, len(sizes))
