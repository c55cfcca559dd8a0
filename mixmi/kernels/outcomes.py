"""The probabilities of an outcome's cells given its linear predictors, and draws of them.

Rows are the last axis. A law has one column of cells, or two for survival, and gives the log
probability of each column given the ones before it. The inner jits spare tracing them at each use.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mixmi.kernels.blocks import materialized, rows_of
from mixmi.kernels.classes import choose
from mixmi.kernels.factors import product

# With these, and tails of 2, the errors' distribution function is within 2e-4 of normal.
SLOPE, BEND = 1.5976, 0.3066
# Below this width, a difference of two transformed edges has lost too many digits.
NARROW = 0.01
# So few products with a vector take less time than one with a matrix.
FEW_PREDICTORS = 2


def linear_predictors(coefs: Array, matrix: Array) -> Array:
    """Multiply a ``(terms, rows)`` matrix by ``(terms, r)`` coefficients, to ``(r, rows)``."""
    if coefs.shape[1] > FEW_PREDICTORS:
        return product(coefs.T, matrix)
    return jnp.stack([product(column, matrix) for column in coefs.T])


def last_where(holds: Callable[[Array], Array], size: Array | int, shape: tuple[int, ...]) -> Array:
    """Return, for each element, the last of 0 to ``size - 1`` at which something still holds.

    It is taken to hold at 0, and once it has failed, never again.
    """

    def halve(window: tuple[Array, Array]) -> tuple[Array, Array]:
        low, span = window
        middle = low + (half := span >> 1)
        return jnp.where(holds(middle), middle, low), span - half

    start = jnp.zeros(shape, jnp.int32), jnp.asarray(size, jnp.int32)
    return jax.lax.while_loop(lambda window: window[1] > 1, halve, start)[0]


@jax.jit
def bins_of(edges: Array, scores: Array) -> Array:
    """Return the bin of each of the ``(columns, rows)`` scores."""
    flat, width = edges.ravel(), edges.shape[1]
    first = width * jnp.arange(len(edges))[:, None]
    return last_where(lambda at: rows_of(flat, first + at) <= scores, width - 1, scores.shape)


def _sums_before(increments: Array) -> Array:
    """Sum the last axis up to each cell, not including it. XLA's cumsum is several times slower."""
    blocks = increments.reshape(*increments.shape[:-1], -1, 16)
    earlier = product(blocks.sum(-1), jnp.tri(blocks.shape[-2], k=-1).T)
    within = product(blocks, jnp.tri(16, k=-1).T)
    return materialized(earlier[..., None] + within).reshape(increments.shape)


class Categories(NamedTuple):
    """A multinomial logit with ``(levels, rows)`` logits."""

    logits: Array

    @jax.jit
    def log_prob(self, cells: Array) -> Array:
        chosen = jnp.arange(len(self.logits))[:, None] == cells
        return jnp.where(chosen, jax.nn.log_softmax(self.logits, 0), 0.0).sum(0, keepdims=True)

    @jax.jit
    def fill(self, uniform: Array, cells: Array) -> Array:
        return jnp.where(cells < 0, choose(uniform[0], self.logits)[0], cells)


class Transformed(NamedTuple):
    """h(y) = location + error / precision_root, for a rising h with these ``widths`` of the bins.

    The error's log odds of lying under u are proportional to sinh(t asinh(BEND u)), after Jones and
    Pewsey (2009). Each side has its own t: 2 is normal, 1 logistic, and less has a heavier tail.
    The first and last bins have no width, and reach to infinity.
    """

    location: Array
    precision_root: Array
    tails: Array
    widths: Array
    size: Array
    middle: Array

    def _log_odds(self, error: Array) -> tuple[Array, Array]:
        """Return the log odds and their derivative."""
        sign, tail = jnp.where(error < 0, -1, 1), jnp.where(error < 0, self.tails[0], self.tails[1])
        root = jnp.sqrt(1 + (BEND * error) ** 2)
        rising = jnp.exp(jnp.minimum(tail * jnp.log(sign * BEND * error + root), 20.0))
        odd, even = rising - 1 / rising, rising + 1 / rising
        return SLOPE / (2 * BEND) * sign * odd / tail, SLOPE / 2 * even / root

    @property
    def _starts(self) -> Array:
        sums = _sums_before(self.widths)
        return sums - sums[self.middle]

    @jax.jit
    def log_prob(self, cells: Array) -> Array:
        lower = (rows_of(self._starts, cells[0]) - self.location) * self.precision_root
        width = rows_of(self.widths, cells[0]) * self.precision_root
        (low, slope), (high, _) = self._log_odds(lower), self._log_odds(lower + width)
        first, last = cells[0] == 0, cells[0] == self.size - 1
        gap = jnp.maximum(jnp.where(width < NARROW, slope * width, high - low), 1e-12)
        between = jnp.where(first | last, 0.0, jnp.log(-jnp.expm1(-gap)))
        above = jnp.where(first, 0.0, jax.nn.softplus(low))
        return (between - above - jnp.where(last, 0.0, jax.nn.softplus(-high)))[None]

    @jax.jit
    def fill(self, uniform: Array, cells: Array) -> Array:
        log_odds = jnp.log(uniform[0] / (1 - uniform[0]))
        tail = jnp.where(log_odds < 0, self.tails[0], self.tails[1])
        error = jnp.sinh(jnp.arcsinh(log_odds * tail * BEND / SLOPE) / tail) / BEND
        drawn = materialized(self.location + error / self.precision_root)
        starts = self._starts
        bins = last_where(lambda at: rows_of(starts, at) <= drawn, self.size, drawn.shape)
        return jnp.where(cells < 0, bins, cells)


class Hazards(NamedTuple):
    """Proportional hazards for each way to end: the event, censoring, and any competing event.

    ``increments`` are the ``(ways, bins)`` steps of the baseline cumulative hazards, and ``ratios``
    the ``(ways, rows)`` hazard ratios. Whoever reaches the last bin ends there.
    """

    ratios: Array
    increments: Array
    size: Array

    def _at(self, table: Array, bins: Array) -> Array:
        return jnp.stack([rows_of(by_bin, bins) for by_bin in table]) * self.ratios

    @jax.jit
    def log_prob(self, cells: Array) -> Array:
        before = self._at(_sums_before(self.increments), cells[0]).sum(0)
        steps = self._at(self.increments, cells[0])
        ending = jnp.where(cells[0] == self.size - 1, 0.0, jnp.log(-jnp.expm1(-steps.sum(0))))
        own = jnp.where(jnp.arange(len(steps))[:, None] == cells[1], steps, 0.0).sum(0)
        way = jnp.log(own) - jnp.log(steps.sum(0))
        return jnp.stack([ending - before, way])

    @jax.jit
    def fill(self, uniform: Array, cells: Array) -> Array:
        starts, reach = _sums_before(self.increments), materialized(-jnp.log(uniform[0]))
        bins = last_where(lambda at: self._at(starts, at).sum(0) <= reach, self.size, reach.shape)
        bins = jnp.where(cells[0] < 0, bins, cells[0])
        steps = self._at(self.increments, bins)
        way = choose(uniform[1], jnp.log(steps))[0]
        return jnp.stack([bins, jnp.where(cells[1] < 0, way, cells[1])])


Law = Categories | Transformed | Hazards


def known_log_probs(law: Law, cells: Array) -> Array:
    """Return the log probability of each cell, or 0 if it is missing or follows one that is."""
    return jnp.where((cells >= 0) & (cells[0] >= 0), law.log_prob(jnp.maximum(cells, 0)), 0.0)
