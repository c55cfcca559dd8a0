"""Answers over time, each kept from the last wave or drawn afresh. Waves are the first axis.

Only the next observed answer matters to a gap, so filtering carries one number a cell: the chance
of holding that answer. The cost does not depend on an item's number of levels.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Chances(NamedTuple):
    """How a cell can come to hold its target: kept, from its state's table, or from its wave's."""

    kept: Array
    own: Array
    common: Array


class Sources(NamedTuple):
    """Which way each cell got its target. A cell that leads to no observed answer has none."""

    targets: Array
    kept: Array
    own: Array
    common: Array

    @property
    def fresh(self) -> Array:
        """The answers that came from a state's table, and -1 elsewhere."""
        return jnp.where(self.own, self.targets, -1)

    @property
    def lasting(self) -> Array:
        """0 where the last answer was kept, 1 where a state renewed it, and -1 elsewhere."""
        later = (jnp.arange(len(self.own)) > 0)[:, None, None]
        return jnp.where(self.kept, 0, jnp.where(self.own & later, 1, -1)).astype(
            self.targets.dtype
        )


def next_answers(codes: Array) -> Array:
    """Return each cell's target: the first answer at or after it, or -1 if there is none."""

    def step(later: Array, now: Array) -> tuple[Array, Array]:
        target = jnp.where(now < 0, later, now)
        return target, target

    return jax.lax.scan(step, codes[-1], codes, reverse=True)[1]


def by_keeping(codes: Array, targets: Array, chances: Chances) -> Array:
    """Return the chance that each cell holds its target by keeping it, given earlier answers."""

    def step(
        last: tuple[Array, Array], now: tuple[Array, ...]
    ) -> tuple[tuple[Array, Array], Array]:
        (answer, held), (code, target, keep, fresh) = last, now
        kept = keep * jnp.where(answer < 0, held, answer == target)
        return (code, kept + fresh), kept

    fresh = chances.own + chances.common
    start = codes[0], jnp.zeros_like(fresh[0])
    return jax.lax.scan(step, start, (codes, targets, chances.kept, fresh))[1]


def draw_sources(uniform: Array, codes: Array, targets: Array, chances: Chances) -> Sources:
    """Follow each observed answer back to the wave at which it was drawn."""
    keeping = by_keeping(codes, targets, chances)
    point = uniform * (keeping + chances.own + chances.common)
    kept = point < keeping
    own = ~kept & ((point < keeping + chances.own) | (chances.common == 0))

    def step(handed_on: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        leads = now[0] | handed_on
        return leads & now[1], leads

    _, leads = jax.lax.scan(step, jnp.zeros_like(kept[0]), (codes >= 0, kept), reverse=True)
    return Sources(targets, leads & kept, leads & own, leads & ~kept & ~own)


def carry_forward(fresh: Array, kept: Array) -> Array:
    """Return the fresh answers, except that a kept cell repeats the one before it."""

    def step(last: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        answer = jnp.where(now[1], last, now[0])
        return answer, answer

    return jax.lax.scan(step, fresh[0], (fresh, kept))[1]
