"""EM for a mixture of products of multinomials, on weighted rows.

The classes are padded to a few sizes, so that a search over their number compiles little. A class
with no weight and no prior count stays empty.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from mixmi.kernels.blocks import in_blocks
from mixmi.kernels.classes import EXACT
from mixmi.kernels.gamma import safe_log
from mixmi.kernels.levels import Levels, item_of_level, item_sum, one_hot

# EM ends when a round of iterations gains less than this for each row.
ROUND, TOLERANCE, MAX_ROUNDS = 10, 2e-5, 300


class Mixture(NamedTuple):
    """Class weights and a table, or the counts from which they follow."""

    weights: Array
    table: Array


class Fit(NamedTuple):
    """Where EM ended."""

    mixture: Mixture
    log_likelihood: Array
    converged: Array


def _responsibilities(mixture: Mixture, answers: Array) -> tuple[Array, Array]:
    logits = jnp.einsum("kl,nl->kn", safe_log(mixture.table), answers, precision=EXACT)
    logits += jnp.log(mixture.weights)[:, None]
    peak = logits.max(0)
    total = (scaled := jnp.exp(logits - peak)).sum(0)
    return scaled / total, peak + jnp.log(total)


def one_hot_blocks(codes: NDArray[np.integer], levels: Levels) -> NDArray[np.uint8]:
    """Return the blocked one-hot rows, as bytes. This runs once, on the host."""
    return in_blocks(one_hot(codes, levels))


@jax.jit
def memberships(mixture: Mixture, blocks: Array) -> Array:
    """Return each row's chance of each class, as ``(blocks, classes, rows of a block)``."""
    return jax.lax.map(lambda block: _responsibilities(mixture, block.astype(float))[0], blocks)


def _expected_counts(mixture: Mixture, blocks: Array, rows: Array) -> tuple[Mixture, Array]:
    def one_block(counts: Mixture, block: tuple[Array, Array]) -> tuple[Mixture, Array]:
        answers, weight = block[0].astype(float), block[1]
        responsibilities, log_totals = _responsibilities(mixture, answers)
        table = counts.table + jnp.matmul(responsibilities * weight, answers, precision=EXACT)
        weights = counts.weights + (responsibilities * weight).sum(1)
        return Mixture(weights, table), (weight * log_totals).sum()

    counts, parts = jax.lax.scan(one_block, jax.tree.map(jnp.zeros_like, mixture), (blocks, rows))
    return counts, parts.sum()


def normalised(counts: Mixture, levels: Levels) -> Mixture:
    """Turn counts into probabilities. An item that a class never answered gets even ones."""
    table = counts.table + 1e-30
    table /= item_sum(table, levels)[:, item_of_level(levels)]
    return Mixture(counts.weights / counts.weights.sum(), table)


@functools.partial(jax.jit, static_argnames="levels")
def fit(start: Mixture, extra: Mixture, blocks: Array, rows: Array, levels: Levels) -> Fit:
    """Climb from the counts ``start`` to a mode. The prior adds the counts ``extra``.

    ``blocks`` come from `one_hot_blocks`, and ``rows`` are the rows' weights in the same blocks.
    """

    def iterate(_: int, state: tuple[Mixture, Array]) -> tuple[Mixture, Array]:
        counts, log_likelihood = _expected_counts(state[0], blocks, rows)
        return normalised(jax.tree.map(jnp.add, counts, extra), levels), log_likelihood

    def one_round(state: tuple[Array, Fit]) -> tuple[Array, Fit]:
        mixture, log_likelihood = jax.lax.fori_loop(0, ROUND, iterate, state[1][:2])
        converged = jnp.abs(log_likelihood - state[1].log_likelihood) <= TOLERANCE * rows.sum()
        return state[0] + 1, Fit(mixture, log_likelihood, converged)

    first = Fit(normalised(start, levels), jnp.array(-jnp.inf, float), jnp.array(False))
    return jax.lax.while_loop(
        lambda state: (state[0] < MAX_ROUNDS) & ~state[1].converged,
        one_round,
        (jnp.array(0), first),
    )[1]
