"""Cutting rows into blocks that fit the cache, and keeping the compiler from undoing that."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import PartitionSpec

BLOCK_ROWS = 512


def materialized(array: Array) -> Array:
    """Have the array computed once and stored, before anything reads it.

    XLA would otherwise repeat its arithmetic inside each reader's loop, where it often fails to
    vectorise and takes several times as long.
    """
    return jax.lax.optimization_barrier(array)


def block_shape(num_rows: int, most: int = BLOCK_ROWS) -> tuple[int, int]:
    """Return the number and size of equal blocks that hold the rows with little padding.

    Where the rows are sharded, every device gets as many blocks.
    """
    devices = max(jax.sharding.get_abstract_mesh().size, 1)
    num_blocks = devices * -(-num_rows // (most * devices))
    return num_blocks, 16 * -(-num_rows // (16 * num_blocks))


def in_blocks(by_row: Any, fill: int = 0) -> Any:
    """Reshape ``(rows, ...)`` to ``(blocks, rows of a block, ...)``, padding with ``fill``."""
    num_blocks, size = block_shape(len(by_row))
    padding = [(0, num_blocks * size - len(by_row))] + [(0, 0)] * (by_row.ndim - 1)
    padded = namespace(by_row).pad(by_row, padding, constant_values=fill)
    return padded.reshape(num_blocks, size, *by_row.shape[1:])


def across_devices(function: Callable[..., Any], shared: Any, blocks: Any) -> tuple[Any, Any]:
    """Call ``function(shared, blocks)``, which gives sums over the blocks and results by block."""
    if (mesh := jax.sharding.get_abstract_mesh()).empty:
        return function(shared, blocks)

    def on_device(shared: Any, blocks: Any) -> tuple[Any, Any]:
        sums, by_block = function(shared, blocks)
        return jax.lax.psum(sums, mesh.axis_names), by_block

    specs = PartitionSpec(), PartitionSpec(mesh.axis_names)
    return jax.shard_map(on_device, in_specs=specs, out_specs=specs, check_vma=False)(
        shared, blocks
    )


def namespace(array: Any) -> Any:
    """Return NumPy for its own arrays, on which JAX would compile every operation."""
    return np if isinstance(array, np.ndarray) else jax.numpy


def rows_of(table: Array, index: Any) -> Array:
    """Return ``table[index]`` without the checks for an index that is negative or too large."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
