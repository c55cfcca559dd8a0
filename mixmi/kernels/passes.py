"""A pass over the rows in blocks, so that no array of all rows by all levels exists."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from mixmi.kernels.blocks import across_devices, block_shape

# An array of a block takes 4 MB. Smaller blocks were no faster, as each costs a few dozen calls.
BLOCK_CELLS, LEAST_ROWS = 2**20, 128


@dataclass(frozen=True)
class Blocks:
    """Arrays of the rows, and how to ``prepare`` a block of them for some work.

    With one block, ``arrays`` is that block, prepared once for all passes.
    """

    num_rows: int
    arrays: Any
    prepare: Callable[[Any], Any] | None

    @classmethod
    def of(cls, by_row: Any, width: int) -> "Blocks":
        """Cut a tree of ``(rows, ...)`` arrays, for work on ``width`` numbers a row.

        A block is its number, which of its rows are real, and the tree. The last row pads it.
        """
        num_rows = len(jax.tree.leaves(by_row)[0])
        number, size = block_shape(num_rows, max(BLOCK_CELLS // max(width, 1), LEAST_ROWS))
        if number == 1:
            return cls(num_rows, (0, jnp.ones(num_rows, bool), by_row), None)

        def cut(array: Array) -> Array:
            padding = jnp.broadcast_to(array[-1], (number * size - num_rows, *array.shape[1:]))
            return jnp.concatenate([array, padding]).reshape(number, size, *array.shape[1:])

        real = (jnp.arange(number * size) < num_rows).reshape(number, size)
        return cls(num_rows, (jnp.arange(number), real, jax.tree.map(cut, by_row)), lambda x: x)

    def prepared(self, more: Callable[[Any], Any]) -> "Blocks":
        """Return the blocks as ``more`` makes them."""
        if not (before := self.prepare):
            return Blocks(self.num_rows, more(self.arrays), None)
        return Blocks(self.num_rows, self.arrays, lambda block: more(before(block)))

    def reduce(self, work: Callable[[Any], tuple[Any, Any]]) -> tuple[Any, Any]:
        """Sum the first result of ``work`` over the blocks, and join the second's first axes."""
        if not (prepare := self.prepare):
            return work(self.arrays)

        def add(totals: Any, block: Any) -> tuple[Any, Any]:
            sums, joined = whole(block)
            return jax.tree.map(jnp.add, totals, sums), joined

        def each(_: None, blocks: Any) -> tuple[Any, Any]:
            sums = whole.eval_shape(jax.tree.map(lambda x: x[0], blocks))[0]
            return jax.lax.scan(add, jax.tree.map(_zeros, sums), blocks)

        whole = jax.jit(functools.partial(_after, prepare, work), inline=True)  # Traced once.
        sums, joined = across_devices(each, None, self.arrays)
        return sums, jax.tree.map(lambda x: x.reshape(len(x) * x.shape[1], *x.shape[2:]), joined)

    def map(self, work: Callable[[Any], Any]) -> Any:
        """Return the ``(rows, ...)`` results of ``work``."""
        return self.real(self.reduce(lambda block: (None, work(block)))[1])

    def real(self, joined: Any) -> Any:
        """Drop the padding from results by row."""
        return jax.tree.map(lambda x: x[: self.num_rows], joined)


def _after(prepare: Callable[[Any], Any], work: Callable[[Any], Any], block: Any) -> Any:
    return work(prepare(block))


def _zeros(like: Any) -> Array:
    return jnp.zeros(like.shape, like.dtype)
