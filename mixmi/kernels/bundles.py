"""Answers packed a few items to a byte, for adding up their log probabilities and counting them.

A bundle has a cell for every combination of its items' answers, with missing as one more answer.
Cell 0 is all missing. A row then costs one look-up a bundle, where a product with its indicators
costs one step a level.
"""

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from mixmi.kernels.blocks import in_blocks, materialized, namespace, rows_of
from mixmi.kernels.levels import Levels, first_level

# The tables of cells must fit the cache, and be quick to build beside the pass over the rows.
MOST_CELLS, ROWS_A_CELL = 128, 50
# The look-ups of so many bundles are written out in one loop, which then vectorises.
MOST_UNROLLED = 32


class _Layout(NamedTuple):
    """By bundle, its ``items``, their place values and its first cell; by cell, its levels."""

    items: NDArray[np.intp]
    places: NDArray[np.unsignedinteger]
    starts: NDArray[np.int32]
    members: NDArray[np.int32]


@functools.lru_cache(64)
def _layout(levels: Levels, num_rows: int) -> _Layout:
    most = min(num_rows // ROWS_A_CELL, MOST_CELLS)
    bundles: list[list[int]] = []
    sizes: list[int] = []
    for item in sorted(range(len(levels)), key=lambda item: -levels[item]):
        states = levels[item] + 1
        at = next((at for at, size in enumerate(sizes) if size * states <= most), len(sizes))
        if at == len(sizes):
            bundles.append([])
            sizes.append(1)
        bundles[at].append(item)
        sizes[at] *= states
    chunks = max(-(-len(sizes) // MOST_UNROLLED), 1)
    sizes += [1] * (-len(sizes) % chunks if sizes else 1)
    shape, first = (len(sizes), max(map(len, bundles), default=0)), first_level(levels)
    items, places = np.zeros(shape, np.intp), np.zeros(shape, np.min_scalar_type(max(sizes)))
    starts = first_level(tuple(sizes))
    members = np.full((sum(sizes), shape[1]), sum(levels), np.int32)
    for at, bundle_items in enumerate(bundles):
        cells, place = np.arange(sizes[at]), 1
        for slot, item in enumerate(bundle_items):
            items[at, slot], places[at, slot] = item, place
            state = cells // place % (levels[item] + 1)
            members[starts[at] + cells[state > 0], slot] = first[item] + state[state > 0] - 1
            place *= levels[item] + 1
    return _Layout(items, places, starts.reshape(chunks, -1), members)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Bundled:
    """Each row's cell in each bundle, as ``(blocks, bundles, rows of a block)``."""

    blocks: Array
    levels: Levels = field(metadata={"static": True})
    num_rows: int = field(metadata={"static": True})

    @property
    def _layout(self) -> _Layout:
        return _layout(self.levels, self.num_rows)

    def by_cell(self, log_table: Array) -> Array:
        """Turn ``(classes, levels)`` logs into their ``(cells, classes)`` sums."""
        by_level, members = (
            materialized(jnp.pad(log_table.T, [(0, 1), (0, 0)])),
            self._layout.members,
        )
        none = jnp.zeros((len(members), len(log_table)), log_table.dtype)
        return materialized(sum((rows_of(by_level, slot) for slot in members.T), none))

    def add_up(self, start: Array, by_cell: Array, block: Array) -> Array:
        """Add the answers of a block's rows to ``start``, which broadcasts to (rows, classes)."""

        def add(total: Array, chunk: Any) -> tuple[Array, None]:
            for first, cells in zip(*chunk, strict=True):
                total += rows_of(by_cell, first + cells.astype(jnp.int32))
            return materialized(total), None

        starts = self._layout.starts
        if len(starts) == 1:
            return add(start, (starts[0], block))[0]
        start = start + jnp.zeros_like(block, by_cell.dtype, (block.shape[1], by_cell.shape[1]))
        return jax.lax.scan(add, start, (starts, block.reshape(*starts.shape, -1)))[0]

    def no_tally(self, num_classes: int) -> Array:
        """Return an empty tally of the rows by cell and class."""
        return jnp.zeros_like(self.blocks, jnp.int32, (len(self._layout.members), num_classes))

    def tally(self, tally: Array, classes: Array, block: Array) -> Array:
        """Add a block's rows to the tally."""
        at = (block + self._layout.starts.reshape(-1, 1)) * tally.shape[1] + classes
        flat = tally.ravel().at[materialized(at).ravel()]
        counts = flat.add(1, mode="promise_in_bounds", wrap_negative_indices=False)
        return counts.reshape(tally.shape)

    def by_level(self, tally: Array) -> Array:
        """Turn a tally into ``(classes, levels)`` counts, as floats."""
        members, size = self._layout.members, sum(self.levels)
        cells, slots = np.nonzero(members < size)
        counts = jax.ops.segment_sum(rows_of(tally, cells), members[cells, slots], size)
        return materialized(counts.T.astype(float))


def bundle(codes: Any, levels: Levels) -> Bundled:
    """Pack ``(rows, items)`` codes, on the host if they are there."""
    layout, xp = _layout(levels, len(codes)), namespace(codes)
    states = in_blocks(codes, fill=-1).swapaxes(1, 2).astype(layout.places.dtype) + 1
    cells = xp.zeros((len(states), len(layout.items), states.shape[2]), states.dtype)
    for items, places in zip(layout.items.T, layout.places.T, strict=True):
        cells += states[:, items] * places[:, None]
    return Bundled(cells, levels, len(codes))
