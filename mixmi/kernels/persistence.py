"""Answers over time, each kept from the last wave or drawn afresh. Waves are the first axis.

Only the next observed answer matters to a missing one, so filtering carries one number a cell: the
chance of holding that answer. The cost does not depend on an item's number of levels.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Chances(NamedTuple):
    """How a cell can come to hold its target: kept, from its state's table, or from its wave's."""

    kept: Array
    from_state: Array
    from_wave: Array


class Sources(NamedTuple):
    """Which way each cell got its target. A cell that leads to no observed answer has none."""

    targets: Array
    kept: Array
    from_state: Array
    from_wave: Array

    @property
    def fresh(self) -> Array:
        """The answers that came from a state's table, and -1 elsewhere."""
        return jnp.where(self.from_state, self.targets, -1)

    @property
    def lasting(self) -> Array:
        """0 where the last answer was kept, 1 where a state renewed it, and -1 elsewhere."""
        later = (jnp.arange(len(self.from_state)) > 0)[:, None, None]
        return jnp.where(self.kept, 0, jnp.where(self.from_state & later, 1, -1)).astype(
            self.targets.dtype
        )


def next_answers(codes: Array) -> Array:
    """Return each cell's target: the first answer at or after it, or -1 if there is none."""

    def step(later: Array, wave_codes: Array) -> tuple[Array, Array]:
        target = jnp.where(wave_codes < 0, later, wave_codes)
        return target, target

    return jax.lax.scan(step, codes[-1], codes, reverse=True)[1]


def by_keeping(codes: Array, targets: Array, chances: Chances) -> Array:
    """Return the chance that each cell holds its target by keeping it, given earlier answers."""

    def step(
        last: tuple[Array, Array], wave: tuple[Array, ...]
    ) -> tuple[tuple[Array, Array], Array]:
        (answer, holding_prob), (code, target, keep, fresh) = last, wave
        kept = keep * jnp.where(answer < 0, holding_prob, answer == target)
        return (code, kept + fresh), kept

    fresh = chances.from_state + chances.from_wave
    start = codes[0], jnp.zeros_like(fresh[0])
    return jax.lax.scan(step, start, (codes, targets, chances.kept, fresh))[1]


def draw_sources(uniform: Array, codes: Array, targets: Array, chances: Chances) -> Sources:
    """Follow each observed answer back to the wave at which it was drawn.

    Going backwards, a cell that must hold its target kept it, or drew it from its state's or its
    wave's table, in proportion to `by_keeping` and the other two ``chances``. This augmentation
    is ours. All arrays are ``(waves, people, items)``.
    """
    keeping = by_keeping(codes, targets, chances)
    point = uniform * (keeping + chances.from_state + chances.from_wave)
    kept = point < keeping
    from_state = ~kept & ((point < keeping + chances.from_state) | (chances.from_wave == 0))

    def step(next_is_kept: Array, wave: tuple[Array, Array]) -> tuple[Array, Array]:
        informative = wave[0] | next_is_kept
        return informative & wave[1], informative

    _, informative = jax.lax.scan(step, jnp.zeros_like(kept[0]), (codes >= 0, kept), reverse=True)
    return Sources(
        targets, informative & kept, informative & from_state, informative & ~kept & ~from_state
    )


def carry_forward(fresh: Array, kept: Array) -> Array:
    """Return the fresh answers, except that a kept cell repeats the one before it."""

    def step(last: Array, wave: tuple[Array, Array]) -> tuple[Array, Array]:
        answer = jnp.where(wave[1], last, wave[0])
        return answer, answer

    return jax.lax.scan(step, fresh[0], (fresh, kept))[1]
