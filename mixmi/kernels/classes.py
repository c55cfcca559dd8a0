"""Drawing every row's class, and counting answers by class.

Arrays of logits are ``(classes, rows)``, so that sums over classes vectorise over rows. Rows go
through in blocks that fit the cache, and no float array of all rows by all levels exists.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from mixmi.kernels.gamma import open_uniform
from mixmi.kernels.levels import Levels, first_level

# Accelerators would otherwise multiply with fewer digits than float32 has.
EXACT = jax.lax.Precision.HIGHEST
BLOCK_ROWS = 512


class ClassDraw(NamedTuple):
    """Each row's class, the log of the product of the rows' normalisers, and the new counts."""

    classes: Array
    log_likelihood: Array
    counts: Array


def block_shape(num_rows: int) -> tuple[int, int]:
    """Return the number and size of equal blocks that hold the rows with little padding."""
    num_blocks = -(-num_rows // BLOCK_ROWS)
    return num_blocks, 16 * -(-num_rows // (16 * num_blocks))


def in_blocks(by_row: Array, fill: int = 0) -> Array:
    """Reshape ``(rows, ...)`` to ``(blocks, rows of a block, ...)``, padding with ``fill``."""
    num_blocks, size = block_shape(len(by_row))
    padding = [(0, num_blocks * size - len(by_row))] + [(0, 0)] * (by_row.ndim - 1)
    padded = jnp.pad(by_row, padding, constant_values=fill)
    return padded.reshape(num_blocks, size, *by_row.shape[1:])


def one_hot_blocks(codes: NDArray[np.integer], levels: Levels) -> NDArray[np.uint8]:
    """Return the blocked one-hot rows, as bytes. This runs once, on the host."""
    num_blocks, size = block_shape(len(codes))
    rows = np.zeros((num_blocks * size, sum(levels)), np.uint8)
    for start, column in zip(first_level(levels), codes.T, strict=True):
        answered = np.flatnonzero(column >= 0)
        rows[answered, start + column[answered].astype(np.intp)] = 1
    return rows.reshape(num_blocks, size, sum(levels))


def choose(uniform: Array, logits: Array, factors: Array | float = 1.0) -> tuple[Array, Array]:
    """Draw from each column of ``factors * exp(logits)``. Also return its log normaliser."""
    peak = logits.max(0)
    triangle = np.tri(len(logits), dtype=logits.dtype)
    running = jnp.matmul(triangle, factors * jnp.exp(logits - peak), precision=EXACT)
    total = running[-1]
    return (running < uniform * total).sum(0, dtype=jnp.int32), peak + jnp.log(total)


def draw_classes(
    rng_key: Array, log_prior: Array, log_table: Array, blocks: Array, num_rows: int
) -> ClassDraw:
    """Draw the classes of a mixture of products of multinomials, and count in the same pass.

    ``log_prior`` is ``(classes, 1 or rows)``, ``log_table`` is ``(classes, levels)``
    and ``blocks`` comes from `one_hot_blocks`.
    """
    by_row = in_blocks(log_prior.T) if log_prior.shape[1] > 1 else None

    def one_block(
        counts: Array, block: tuple[Array, Array, Array | None]
    ) -> tuple[Array, tuple[Array, Array]]:
        answers, uniform, own_prior = block
        answers = answers.astype(log_table.dtype)
        logits = jnp.einsum("kl,nl->kn", log_table, answers, precision=EXACT)
        logits += log_prior if own_prior is None else own_prior.T
        classes, log_total = choose(uniform, logits)
        return counts.at[classes].add(answers), (classes, log_total)

    uniform = open_uniform(rng_key, blocks.shape[:2])
    counts, drawn = jax.lax.scan(one_block, jnp.zeros_like(log_table), (blocks, uniform, by_row))
    classes, log_total = (part.ravel()[:num_rows] for part in drawn)
    return ClassDraw(classes, log_total.sum(), counts)


def count_levels(classes: Array, blocks: Array, num_classes: int) -> Array:
    """Return the ``(classes, levels)`` counts of the answers in ``blocks``."""

    def one_block(counts: Array, block: tuple[Array, Array]) -> tuple[Array, None]:
        return counts.at[block[0]].add(block[1].astype(counts.dtype)), None

    empty = jnp.zeros((num_classes, blocks.shape[-1]))
    return jax.lax.scan(one_block, empty, (in_blocks(classes), blocks))[0]


def count_classes(classes: Array, num_classes: int) -> Array:
    """Return the number of rows in each class, as floats."""
    return jnp.zeros(num_classes, jnp.int32).at[classes].add(1).astype(float)
