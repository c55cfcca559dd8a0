"""The latent scores of the continuous columns."""

import functools
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from mixmi.inference.state import Context, State, Step
from mixmi.inference.steps.classes import ClassStep
from mixmi.kernels import normal
from mixmi.kernels.blocks import in_blocks
from mixmi.kernels.classes import choose
from mixmi.kernels.gamma import as_normal, open_uniform
from mixmi.kernels.keys import split
from mixmi.kernels.regression import fitted
from mixmi.kernels.wishart import gram

# Summing a row's missing scores out takes q cubed. Past so many columns, ever fewer rows get that.
FEW_COLUMNS = 12


@dataclass(frozen=True)
class ScoresStep(Step):
    """Redraws every score: the missing ones jointly, then each within its interval.

        y_i | rest ~ Normal(the row's fitted mean, its class's covariance), cut to its bounds

    The scores are ``(rows, q)``. Murray and Reiter 2016, appendix D, draw the missing ones so; the
    intervals and the following move are ours.

    First, with its missing scores summed out, each row is offered either a new class or new
    missing answers, drawn as if it had no scores and accepted by Metropolis's rule. Without this
    move, an imputed score would hold its row in the class that it came from. The class steps must
    follow, to bring the statistics up to date. On a wide file only a random share of the blocks of
    rows get the move and the joint draw; the others redraw their scores one by one.
    """

    name: str
    classes: ClassStep | None
    answers: str | None

    @property
    def methods(self) -> dict[str, str]:
        return {self.name: "exact (truncated) normal draws"}

    @property
    def offers(self) -> tuple[str, ...]:
        return ("answers", "scores")

    def _offers(
        self, rng_key: Array, uniform: Array, state: State, context: Context
    ) -> tuple[Array, Array]:
        sites = context.sites(state.values)
        fn = sites[self.name].base
        index, answers = jnp.broadcast_to(fn.index, uniform.shape[1:]), fn.answers
        new_class = uniform[0] < (0.5 if self.answers else 1.0)
        if self.classes:
            logits = self.classes.conditional(rng_key, state, context, [self.name]).logits
            logits = self.classes.by_row(logits)
            index = jnp.where(new_class, choose(uniform[1], logits)[0], index)
        if self.answers:
            drawn = sites[self.answers].base.fill(rng_key, context.inputs.data.codes)
            answers = jnp.where(new_class[:, None], answers, drawn)
        return index, answers

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        fn, scores = context.sites(state.values)[self.name].base, state.values[self.name]
        num_rows, size = scores.shape
        offer_key, key, blocks_key = split(rng_key, 3)
        uniform = open_uniform(key, (3 + 2 * size, num_rows))
        offered = self._offers(offer_key, uniform[:2], state, context)
        # Axis 1 holds the present state and the offer.
        index = jnp.stack([jnp.broadcast_to(fn.index, num_rows), offered[0]], 1)
        answers = jnp.stack([fn.answers, offered[1]], 1)
        means = fitted(fn.coefs, index.ravel(), answers.reshape(2 * num_rows, -1), fn.levels)
        by_row = (
            index,
            means.reshape(num_rows, 2, size),
            scores,
            fn.bounds.swapaxes(0, 1),
            uniform[2:].T,
        )
        # (q, q, classes), so that indexing by class puts the rows last.
        precision, normaliser = gram(fn.whiten).transpose(1, 2, 0), fn.log_normaliser

        def one_block(block: tuple[Array, Any]) -> tuple[Array, Array]:
            coins, rows_last = block[0], [jnp.moveaxis(part, 0, -1) for part in block[1]]
            move = functools.partial(_move, precision, normaliser, *rows_last)
            scan = functools.partial(_scan, precision, coins[1] < 0.5, *rows_last)
            share = (FEW_COLUMNS / size) ** 3
            accepted, drawn = move() if share >= 1 else jax.lax.cond(coins[0] < share, move, scan)
            return accepted, drawn.T

        blocks = jax.tree.map(in_blocks, by_row)
        coins = open_uniform(blocks_key, (len(blocks[0]), 2))
        accepted, drawn = jax.lax.map(one_block, (coins, blocks))
        accepted = accepted.ravel()[:num_rows]
        values = state.values | {self.name: drawn.reshape(-1, size)[:num_rows]}
        if self.classes:
            values[self.classes.node.name] = jnp.where(accepted, index[:, 1], index[:, 0])
        if self.answers:
            values[self.answers] = jnp.where(accepted[:, None], answers[:, 1], answers[:, 0])
        return state._replace(values=values)


def _scan(
    precision: Array,
    backwards: Array,
    index: Array,
    means: Array,
    scores: Array,
    bounds: Array,
    uniform: Array,
) -> tuple[Array, Array]:
    """As `_move`, with no offer. Going ``backwards`` half of the time makes it reversible."""
    mean, row_precision = means[0], precision[:, :, index[0]]
    lower, upper = bounds - mean
    residual = normal.draw_within(
        uniform[-len(scores) :], row_precision, scores - mean, lower, upper, backwards
    )
    return jnp.zeros(scores.shape[1], bool), jnp.clip(mean + residual, *bounds)


def _move(
    precision: Array,
    normaliser: Array,
    index: Array,
    means: Array,
    scores: Array,
    bounds: Array,
    uniform: Array,
) -> tuple[Array, Array]:
    """Return which rows accept their offer, and the new scores. Rows are the last axis."""
    size, (lower, upper) = len(scores), bounds
    means = means.swapaxes(0, 1).reshape(size, -1)  # The present rows, and then the offers.
    missing = jnp.isneginf(lower) & jnp.isposinf(upper)
    row_precision = precision[:, :, index.ravel()]
    both = normal.sum_out(row_precision, jnp.tile(scores, 2) - means, jnp.tile(missing, 2))
    present, offered = both.log_density.reshape(2, -1) + normaliser[index]
    accepted = jnp.log(uniform[0]) < offered - present

    def pick(pair: Array) -> Array:
        kept, new = jnp.split(pair, 2, -1)
        return jnp.where(accepted, new, kept)

    mean, normals = pick(means), as_normal(uniform[1 : 1 + size])
    drawn = normal.draw_missing(jax.tree.map(pick, both), normals)
    residual = jnp.where(missing, drawn, scores - mean)
    residual = normal.draw_within(
        uniform[1 + size :], pick(row_precision), residual, *(bounds - mean)
    )
    return accepted, jnp.clip(mean + residual, lower, upper)
