"""Answers whose log odds shift in the same way for the leavers of every class."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution

from mixmi.distributions.items import Items, item_softmax
from mixmi.distributions.patterns import PatternItems
from mixmi.distributions.repeated import RepeatedItems
from mixmi.distributions.terms import Term
from mixmi.encoded import Encoded
from mixmi.kernels.gamma import safe_log
from mixmi.kernels.levels import columns_of, item_of_level


class TiltedItems(Distribution):
    """As `PatternItems`, with the stayers' log odds plus ``shifts`` as the leavers'.

    A row that was not asked, such as one of a refreshment sample, draws each answer from the
    mixture of the two. If one hidden response governed all its answers, that would act as another
    latent class, and the shifts would be spent on associations that the classes miss. This way
    they answer to the margins alone.

    Parameters
    ----------
    table, stay, index, data, items
        As for `PatternItems`.
    shifts : array
        One for each level of ``items``.
    persistence : array
        As for `RepeatedItems`. The shifts act on the answers that are drawn afresh.
    """

    holds, leaver_tables = "answers", PatternItems.leaver_tables
    restricted = True  # The driver imputes only what the rules allow.
    support = Items.support

    def __init__(
        self,
        table: Any,
        shifts: Any,
        stay: Any,
        persistence: Any,
        index: Any,
        data: Encoded,
        items: Sequence[int],
    ) -> None:
        self.table, self.shifts, self.stay, self.persistence = table, shifts, stay, persistence
        self.index, self.samples, self.levels = index, data.refreshment(), data.levels
        self.shifted, self.columns = np.array(items, int), columns_of(items, data.levels)
        self.leaver_levels = tuple(data.levels[j] for j in items)
        if jnp.shape(shifts) != self.columns.shape:
            raise ValueError(
                f"TiltedItems takes {len(self.columns)} shifts, not {jnp.shape(shifts)}."
            )
        self.leaver_table = item_softmax(
            safe_log(table)[:, self.columns] + shifts, self.leaver_levels
        )
        self.patterns = PatternItems(table, self.leaver_table, stay, index, data, items)
        self.unasked_table = self.patterns.mixed_table[:, self.columns]
        self.response_of = self.patterns.response_of[item_of_level(self.levels)]
        left = data.num_levels + 2 * self.response_of
        self.terms = tuple(Term(int(column), (int(left[column]),)) for column in self.columns)
        super().__init__(jnp.shape(index), (data.num_items,), validate_args=False)

    @property
    def coefs(self) -> Array:
        """The coefficients of ``terms``."""
        return self.shifts

    @property
    def answers(self) -> RepeatedItems:
        """The distribution of the answers, given each row's class and its responses."""
        places = 3 ** np.arange(self.samples.num_waves - 1)
        kinds = jnp.stack([self.patterns.mixed_table, self.patterns.as_leavers, self.table], -1)
        kind = np.arange(3 * places[-1])[:, None] // places[self.response_of] % 3
        tables = kinds[:, np.arange(kinds.shape[1]), kind].reshape(-1, kinds.shape[1])
        index = self.index * len(kind) + ((self.samples.stayed + 1) * places).sum(1)
        return RepeatedItems(tables, index, self.levels, self.persistence, self.samples.earlier)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        stay, known = self.staying(value), self.samples.stayed
        chances = jnp.where(known < 0, 1.0, jnp.where(known, stay, 1 - stay))
        return self.answers.log_prob(value) + safe_log(chances).sum(-1)

    def staying(self, value: Array) -> Array:
        """Return each row's chances of responding, which are those of its class."""
        return jnp.asarray(self.stay)[self.index]

    def fill(self, key: Any, value: Array) -> Array:
        """Return the answers with their missing values drawn."""
        return self.answers.fill(key, value)

    @property
    def mixed_table(self) -> Array:
        """Each class's probabilities, over stayers and leavers, and over kept and fresh answers."""
        fresh, earlier = self.patterns.mixed_table, self.samples.earlier
        return RepeatedItems(fresh, 0, self.levels, self.persistence, earlier).mixed_table
