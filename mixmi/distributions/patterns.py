"""Answers that differ between stayers and leavers within a class, and a prior that ties the two."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution

from mixmi.distributions.choice import IMPOSSIBLE
from mixmi.distributions.items import ItemDirichlet, Items
from mixmi.encoded import Encoded
from mixmi.kernels.classes import EXACT, choose
from mixmi.kernels.gamma import open_uniform, safe_log
from mixmi.kernels.keys import split
from mixmi.kernels.levels import columns_of, item_of_level, item_sum
from mixmi.kernels.patterns import Response

# An imputation goes through every pattern of responses.
MOST_WAVES = 6


def leaver_items(data: Encoded, depends: str) -> tuple[int, ...]:
    """Return the items whose probabilities may differ for leavers within a class.

    ``depends`` is ``"both"`` for the constant items and the later waves', ``"later"`` for the
    latter alone, or ``"none"``. A later item needs a refreshment sample that answered it.
    """
    samples = data.refreshment()
    if depends not in ("both", "later", "none"):
        raise ValueError(
            f"depends must be 'both', 'later' or 'none', not {depends!r}. The first wave's answers "
            "never may: the design cannot identify that."
        )
    later = [j for j, refreshed in enumerate(samples.refreshed) if refreshed and depends != "none"]
    constant = [j for j, wave in enumerate(samples.waves) if not wave and depends == "both"]
    return tuple(sorted(constant + later))


class CentredItems(ItemDirichlet):
    """For each of the ``items``, ``Dirichlet(precision * centre)``, class by class.

    ``centre`` is a whole table, and ``precision`` has one element for each of the ``items``.
    """

    def __init__(
        self, centre: Any, precision: Any, levels: Sequence[int], items: Sequence[int]
    ) -> None:
        if jnp.shape(precision) != (len(items),) or jnp.shape(centre)[1:] != (sum(levels),):
            raise ValueError("CentredItems takes a whole table, and one precision for each item.")
        self.centre, self.precision = centre, precision
        self.columns, item_levels = (
            columns_of(items, tuple(levels)),
            tuple(levels[j] for j in items),
        )
        counts = precision[item_of_level(item_levels)] * jnp.maximum(centre[:, self.columns], 1e-20)
        super().__init__(counts, item_levels, validate_args=False)

    def totals(self, counts: Array) -> Array:
        """Sum counts within each Dirichlet. The result broadcasts with the precision."""
        return item_sum(counts, self.levels)

    def for_centre(self, counts: Array) -> Array:
        """Lay counts out as the centre is."""
        return jnp.zeros(jnp.shape(self.centre)).at[:, self.columns].set(counts)


class PatternItems(Distribution):
    """A row's answers and its responses ``data.samples.stayed``, given its class.

    Missing values and unknown responses are summed out. A constant item or one of wave 2 depends
    on the response at wave 2, and an item of a later wave on the response at that wave.

    Parameters
    ----------
    table : (classes, num_levels) array
        The stayers' probabilities, which also hold for leavers outside ``items``.
    leaver_table : (classes, levels of ``items``) array
    stay : (classes, waves - 1) array
        Each class's chance of responding at each later wave.
    index : integer array
        Each row's class.
    data : Encoded
    items : sequence of int
        From `leaver_items`.
    """

    holds = "answers"
    # The tables that have only the `leaver_levels`.
    leaver_tables = ("leaver_table", "unasked_table")
    restricted = True  # The driver imputes only what the rules allow.
    support = Items.support

    def __init__(
        self,
        table: Any,
        leaver_table: Any,
        stay: Any,
        index: Any,
        data: Encoded,
        items: Sequence[int],
    ) -> None:
        self.table, self.leaver_table, self.stay, self.index = table, leaver_table, stay, index
        self.samples, self.levels = data.refreshment(MOST_WAVES), data.levels
        self.columns = columns_of(items, data.levels)
        self.leaver_levels = tuple(data.levels[j] for j in items)
        if 1 in [self.samples.waves[j] for j in items]:
            raise ValueError("The design cannot identify how leavers differ at the first wave.")
        widths = data.num_levels, len(self.columns), self.samples.num_waves - 1
        wanted = [(len(table), width) for width in widths]
        if (shapes := [jnp.shape(x) for x in (table, leaver_table, stay)]) != wanted:
            raise ValueError(f"PatternItems takes tables of the shapes {wanted}, not {shapes}.")
        self.response_of = np.maximum(np.array(self.samples.waves) - 2, 0)
        super().__init__(jnp.shape(index), (data.num_items,), validate_args=False)

    @property
    def as_leavers(self) -> Array:
        """The whole table of those who respond at no later wave."""
        return jnp.asarray(self.table).at[:, self.columns].set(self.leaver_table)

    def responses(self) -> list[Response]:
        """Return what leaving changes at each later wave."""
        ratios, responses = safe_log(self.as_leavers) - safe_log(self.table), []
        owner = self.response_of[item_of_level(self.levels)]
        for t, stay in enumerate(jnp.asarray(self.stay).T):
            columns = self.columns[owner[self.columns] == t]
            span = slice(columns.min(), columns.max() + 1) if len(columns) else slice(0, 0)
            if (owner[span] != t).any():
                raise ValueError("PatternItems needs the items in the order of their waves.")
            responses.append(Response(span, ratios[:, span], safe_log(stay), safe_log(1 - stay)))
        return responses

    def given(self, left: Array) -> Items:
        """Return the distribution of the answers, given at which later waves each row ``left``."""
        size = self.samples.num_waves - 1
        owner = self.response_of[item_of_level(self.levels)]
        differs = (np.arange(2**size)[:, None] >> owner) % 2 == 1
        tables = jnp.where(differs[:, None], self.as_leavers, self.table).reshape(-1, len(owner))
        index = self.index + len(self.table) * (left * 2 ** np.arange(size)).sum(-1)
        return Items(tables, index, self.levels)

    def _by_pattern(self, value: Any) -> tuple[Array, Array]:
        """Return every way of leaving, and its log probability together with the answers."""
        size = self.samples.num_waves - 1
        patterns = jnp.asarray((np.arange(2**size)[:, None] >> np.arange(size)) % 2)
        stay = jnp.asarray(self.stay)[self.index]

        def joint(left: Array) -> Array:
            chances = safe_log(jnp.where(left, 1 - stay, stay)).sum(-1)
            return self.given(left).log_prob(value) + chances

        return patterns, jax.lax.map(joint, patterns)

    def _possible(self, patterns: Array, terms: Array) -> Array:
        fits = (patterns[:, None] != self.samples.stayed).all(-1)
        return jnp.where(jnp.expand_dims(fits, range(1, terms.ndim - 1)), terms, IMPOSSIBLE)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return jax.nn.logsumexp(self._possible(*self._by_pattern(value)), 0)

    def staying(self, value: Array) -> Array:
        """Return each row's chances of responding, given its class and these answers alone."""
        patterns, terms = self._by_pattern(value)
        return jnp.matmul(jax.nn.softmax(terms, 0).T, 1.0 - patterns, precision=EXACT)

    def fill(self, key: Any, value: Array) -> Array:
        """Return the answers with their missing values drawn."""
        (patterns, terms), (response_key, key) = self._by_pattern(value), split(key)
        drawn = choose(open_uniform(response_key, terms.shape[1:]), self._possible(patterns, terms))
        return self.given(patterns[drawn[0]]).fill(key, value)

    @property
    def mixed_table(self) -> Array:
        """Each class's probabilities, over its stayers and leavers."""
        stay = jnp.asarray(self.stay)[:, self.response_of[item_of_level(self.levels)]]
        return stay * self.table + (1 - stay) * self.as_leavers
