"""Answers in a wide panel, where a question asked again may keep its last answer."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution

from mixmi.distributions.items import Items
from mixmi.kernels import persistence as kernel
from mixmi.kernels.gamma import open_uniform, safe_log
from mixmi.kernels.keys import split
from mixmi.kernels.levels import columns_of, first_level


class RepeatedItems(Distribution):
    """As `Items`, but an item repeats the answer to its ``earlier`` item with some chance.

    Parameters
    ----------
    table, index, levels
        As for `Items`.
    persistence : array
        That chance, for each item that has an earlier one.
    earlier : sequence of int
        ``data.samples.earlier``, or nothing for items that are independent given the class.

    Examples
    --------
    >>> answers = RepeatedItems(np.full((1, 4), 0.5), 0, (2, 2), np.array([0.8]), (-1, 0))
    >>> round(float(np.exp(answers.log_prob(np.array([1, 1])))), 2)
    0.45
    """

    holds = "answers"
    restricted = True  # The driver imputes only what the rules allow.
    support = Items.support

    def __init__(
        self,
        table: Any,
        index: Any,
        levels: Sequence[int],
        persistence: Any,
        earlier: Sequence[int],
    ) -> None:
        self.table, self.index, self.levels = table, index, tuple(levels)
        self.persistence, self.links = persistence, {j: i for j, i in enumerate(earlier) if i >= 0}
        if jnp.shape(persistence) != (len(self.links),):
            raise ValueError(f"RepeatedItems takes {len(self.links)} values of persistence.")
        later = {i: j for j, i in self.links.items()}
        series = [[i] for i in later if i not in self.links]
        for items in series:
            while items[-1] in later:
                items.append(later[items[-1]])
        # The repeated items by (turn, question), padded with -1.
        self.slots = np.full((max(map(len, series), default=1), len(series)), -1)
        for question, items in enumerate(series):
            self.slots[: len(items), question] = items
        super().__init__(jnp.shape(index), self._afresh.event_shape, validate_args=False)

    @property
    def _afresh(self) -> Items:
        return Items(self.table, self.index, self.levels)

    def _by_turn(self, by_item: Array, fill: Any) -> Array:
        return jnp.moveaxis(jnp.where(self.slots < 0, fill, by_item[..., self.slots]), -2, 0)

    def _put_back(self, by_item: Array, by_turn: Array) -> Array:
        source = np.arange(len(self.levels))
        source[self.slots[self.slots >= 0]] = len(source) + np.flatnonzero(self.slots >= 0)
        return jnp.concatenate([by_item, *by_turn.astype(by_item.dtype)], -1)[..., source]

    def _chances(self, value: Array) -> tuple[Array, Array, kernel.Chances]:
        codes = self._by_turn(value, -1)
        targets = kernel.next_answers(codes)
        keep = jnp.zeros(len(self.levels)).at[np.array([*self.links], int)].set(self.persistence)
        keep = self._by_turn(jnp.array(keep, ndmin=value.ndim), 0.0)
        starts = np.expand_dims(first_level(self.levels)[self.slots], tuple(range(1, value.ndim)))
        row = jnp.asarray(self.index)[..., None]
        from_state = (1 - keep) * jnp.asarray(self.table)[row, starts + jnp.maximum(targets, 0)]
        return codes, targets, kernel.Chances(keep, from_state, jnp.zeros_like(keep))

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        if not self.links:
            return self._afresh.log_prob(value)
        value = jnp.broadcast_to(value, jnp.broadcast_shapes(self.shape(), jnp.shape(value)))
        codes, targets, chances = self._chances(value)
        repeated = safe_log(kernel.by_keeping(codes, targets, chances) + chances.from_state)
        others = self._afresh.log_prob(self._put_back(value, jnp.full_like(codes, -1)))
        return others + jnp.where(codes < 0, 0.0, repeated).sum((0, -1))

    def fresh_answers(self, key: Any, value: Array) -> tuple[Array, Array]:
        """Follow each answer back to its draw from the table, and return those draws alone.

        Also return how often each repeated item kept its answer, and how often not.
        """
        if not self.links:
            return value, jnp.zeros((2, 0))
        codes, targets, chances = self._chances(value)
        sources = kernel.draw_sources(open_uniform(key, codes.shape), codes, targets, chances)
        counts = jnp.stack([sources.kept, sources.from_state], 1).sum(2, dtype=float)
        by_item = self._put_back(jnp.zeros((2, len(self.levels))), counts)
        fresh = self._put_back(value, jnp.where(sources.from_state, targets, -1))
        return fresh, by_item[:, np.array([*self.links])]

    def fill(self, key: Any, value: Array) -> Array:
        """Return the answers with their missing values drawn."""
        key, source_key = split(key)
        filled = self._afresh.fill(key, value)
        if not self.links:
            return filled
        codes, targets, chances = self._chances(value)
        uniform = open_uniform(source_key, (2, *codes.shape))
        sources = kernel.draw_sources(uniform[0], codes, targets, chances)
        settled = sources.kept | sources.from_state
        kept = jnp.where(settled, sources.kept, uniform[1] < chances.kept)
        fresh = jnp.where(settled, targets, self._by_turn(filled, 0))
        return self._put_back(filled, kernel.carry_forward(fresh, kept))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.fill(key, jnp.full(self.shape(sample_shape), -1))

    @property
    def mixed_table(self) -> Array:
        """Each class's probabilities, over kept and fresh answers."""
        table, link = jnp.asarray(self.table), {j: at for at, j in enumerate(self.links)}
        for turn in self.slots[1:]:
            items = sorted(turn[turn >= 0])
            columns = columns_of(items, self.levels)
            last = np.concatenate([columns_of([self.links[j]], self.levels) for j in items])
            keep = self.persistence[
                np.repeat([link[j] for j in items], np.take(self.levels, items))
            ]
            table = table.at[:, columns].set(keep * table[:, last] + (1 - keep) * table[:, columns])
        return table
