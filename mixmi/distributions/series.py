"""A person's answers over the waves of a panel."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, constraints

from mixmi.kernels import persistence as kernel
from mixmi.kernels.factors import product
from mixmi.kernels.gamma import open_uniform, safe_log
from mixmi.kernels.keys import split
from mixmi.kernels.levels import draw_levels, first_level, indicators, item_of_level


class ItemSeries(Distribution):
    """A person's ``(waves, items)`` answers, given the states. Missing ones (-1) are summed out.

    Each answer has one of three sources. With the chance ``shocks`` it is drawn from its wave's
    table. Otherwise, after the first wave, it repeats the last answer with the chance
    ``persistence``. Otherwise it is drawn from its state's table.

    Parameters
    ----------
    table : (states, num_levels) array
        Each state's probabilities.
    index : (people, waves) integer array
        The states.
    levels : sequence of int
        The number of levels of each item.
    persistence : float or (states, items) array
    shocks : float or (waves, items) array
    wave_table : (waves, num_levels) array, optional
        By default all levels are equally likely.

    Examples
    --------
    >>> series = ItemSeries(np.array([[0.5, 0.5]]), np.zeros(3, int), [2], persistence=0.8)
    >>> round(float(np.exp(series.log_prob(np.array([[0], [-1], [1]])))), 3)
    0.09
    """

    holds = "answers"
    restricted = True  # The driver imputes only what the rules allow.
    support = constraints.independent(constraints.integer_greater_than(-1), 2)
    pytree_data_fields = ("table", "index", "persistence", "shocks", "wave_table")
    pytree_aux_fields = ("levels",)

    def __init__(
        self,
        table: Any,
        index: Any,
        levels: Sequence[int],
        persistence: Any = 0.0,
        shocks: Any = 0.0,
        wave_table: Any = None,
        *,
        validate_args: bool | None = None,
    ) -> None:
        *batch_shape, num_waves = jnp.shape(index)
        num_states, num_items, width = len(table), len(levels), sum(levels)
        if wave_table is None:
            wave_table = np.tile(1 / np.repeat(levels, np.array(levels, int)), (num_waves, 1))
        expected: list[tuple[str, Any, list[tuple[int, ...]]]] = [
            ("table", table, [(num_states, width)]),
            ("persistence", persistence, [(num_states, num_items), ()]),
            ("shocks", shocks, [(num_waves, num_items), ()]),
            ("wave_table", wave_table, [(num_waves, width)]),
        ]
        for name, given, shapes in expected:
            if jnp.shape(given) not in shapes:
                raise ValueError(
                    f"ItemSeries takes {name} of shape {shapes[0]}, not {jnp.shape(given)}."
                )
        self.table, self.index, self.levels = table, index, tuple(levels)
        self.persistence, self.shocks, self.wave_table = persistence, shocks, wave_table
        super().__init__(tuple(batch_shape), (num_waves, num_items), validate_args=validate_args)

    def _by_wave(self, value: Any) -> tuple[Array, Array, Array]:
        """Return the codes, the states and the waves' numbers, with the waves first."""
        shape = jnp.broadcast_shapes(jnp.shape(self.index), jnp.shape(value)[:-1])
        codes = jnp.moveaxis(jnp.broadcast_to(value, (*shape, len(self.levels))), -2, 0)
        states = jnp.moveaxis(jnp.broadcast_to(self.index, shape), -1, 0)
        return codes, states, jnp.arange(shape[-1]).reshape(-1, *[1] * (len(shape) - 1))

    @property
    def keep_table(self) -> Array:
        """The persistence of every state and item."""
        return jnp.broadcast_to(self.persistence, (len(self.table), len(self.levels)))

    def _mixture(self, states: Array, waves: Array) -> kernel.Chances:
        """Return the prior chances of the three sources."""
        shock = jnp.broadcast_to(self.shocks, self.event_shape)[waves]
        keep = self.keep_table[states] * (waves > 0)[..., None]
        return kernel.Chances((1 - shock) * keep, (1 - shock) * (1 - keep), shock)

    def _chances(self, value: Any) -> tuple[Array, Array, kernel.Chances]:
        codes, states, waves = self._by_wave(value)
        targets, prior = kernel.next_answers(codes), self._mixture(states, waves)
        level = first_level(self.levels) + jnp.maximum(targets, 0)
        from_state = jnp.maximum(
            prior.from_state * jnp.asarray(self.table)[states[..., None], level], 1e-30
        )
        from_wave = prior.from_wave * jnp.asarray(self.wave_table)[waves[..., None], level]
        return codes, targets, kernel.Chances(prior.kept, from_state, from_wave)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        codes, targets, chances = self._chances(value)
        answer_probs = (
            kernel.by_keeping(codes, targets, chances) + chances.from_state + chances.from_wave
        )
        return jnp.where(codes < 0, 0.0, jnp.log(answer_probs)).sum((0, -1))

    def draw_sources(self, key: Any, value: Array) -> kernel.Sources:
        """Draw where and how each observed answer arose. The waves are the first axis."""
        codes, targets, chances = self._chances(value)
        return kernel.draw_sources(open_uniform(key, codes.shape), codes, targets, chances)

    def log_prob_by_class(self, sources: kernel.Sources) -> Array:
        """Return the ``(states, waves, people)`` log likelihoods, given the sources."""
        weights = jnp.stack([self.keep_table, 1 - self.keep_table], -1).reshape(len(self.table), -1)
        codes = jnp.concatenate([sources.fresh, sources.lasting], -1)
        chosen = indicators(codes, self.levels + (2,) * len(self.levels))
        by_state = product(safe_log(jnp.hstack([self.table, weights])), chosen)
        return by_state.reshape(len(weights), *sources.kept.shape[:2])

    def fill(self, key: Any, value: Array) -> Array:
        """Return the answers with their missing values drawn."""
        sources_key, mixture_key, levels_key = split(key, 3)
        sources, (codes, states, waves) = (
            self.draw_sources(sources_key, value),
            self._by_wave(value),
        )
        prior, uniform = self._mixture(states, waves), open_uniform(mixture_key, codes.shape)
        index = jnp.stack(jnp.broadcast_arrays(states, len(self.table) + waves))
        drawn = draw_levels(
            levels_key, jnp.vstack([self.table, self.wave_table]), index, self.levels
        )
        fresh = jnp.where(uniform > 1 - prior.from_wave, drawn[1], drawn[0]).astype(codes.dtype)
        known = sources.kept | sources.from_state | sources.from_wave
        fresh = jnp.where(known, sources.targets, fresh)
        return jnp.moveaxis(kernel.carry_forward(fresh, ~known & (uniform < prior.kept)), 0, -2)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.fill(key, jnp.full(self.shape(sample_shape), -1))

    def expected_shares(self) -> tuple[Array, Array]:
        """Return each level's expected share given the states, and each item's of kept answers."""
        item, states = item_of_level(self.levels), self.index.T
        prior = self._mixture(states, jnp.arange(len(states))[:, None])

        def step(last: Array, wave: tuple[kernel.Chances, Array, Array]) -> tuple[Array, Array]:
            kept, from_state, from_wave = (chance[:, item] for chance in wave[0])
            shares = (
                kept * last + from_state * jnp.asarray(self.table)[wave[1]] + from_wave * wave[2]
            )
            return shares, shares.mean(0)

        start = jnp.zeros((states.shape[1], len(item)))
        _, shares = jax.lax.scan(step, start, (prior, states, jnp.asarray(self.wave_table)))
        return shares.mean(0), prior.kept[1:].mean((0, 1))
