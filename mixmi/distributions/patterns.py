"""Answers that differ between stayers and leavers within a class, and a prior that ties the two."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution

from mixmi.distributions.items import ItemDirichlet, Items
from mixmi.encoded import Encoded
from mixmi.kernels.classes import EXACT
from mixmi.kernels.gamma import open_uniform, safe_log
from mixmi.kernels.levels import columns_of, draw_levels, item_of_level, item_sum, one_hot
from mixmi.kernels.patterns import Response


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
        self.columns, own = columns_of(items, tuple(levels)), tuple(levels[j] for j in items)
        counts = precision[item_of_level(own)] * jnp.maximum(centre[:, self.columns], 1e-20)
        super().__init__(counts, own, validate_args=False)

    def totals(self, counts: Array) -> Array:
        """Sum counts within each Dirichlet. The result broadcasts with the precision."""
        return item_sum(counts, self.levels)

    def for_centre(self, counts: Array) -> Array:
        """Lay counts out as the centre is."""
        return jnp.zeros(jnp.shape(self.centre)).at[:, self.columns].set(counts)


class PatternItems(Distribution):
    """A row's answers and its responses ``data.samples.stayed``, given its class.

    Gaps and unknown responses are summed out. A constant item or one of wave 2 depends on the
    response at wave 2, and an item of a later wave on the response at that wave.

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
        self.samples, self.levels = data.refreshment(), data.levels
        self.columns = columns_of(items, data.levels)
        self.leaver_levels = tuple(data.levels[j] for j in items)
        if 1 in [self.samples.waves[j] for j in items]:
            raise ValueError("The design cannot identify leavers' own answers at the first wave.")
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
        ratios, found = safe_log(self.as_leavers) - safe_log(self.table), []
        owner = self.response_of[item_of_level(self.levels)]
        for t, stay in enumerate(jnp.asarray(self.stay).T):
            own = self.columns[owner[self.columns] == t]
            span = slice(own.min(), own.max() + 1) if len(own) else slice(0, 0)
            if (owner[span] != t).any():
                raise ValueError("PatternItems needs the items in the order of their waves.")
            found.append(Response(span, ratios[:, span], safe_log(stay), safe_log(1 - stay)))
        return found

    def _both_ways(self, value: Any) -> Array:
        """Return the ``(2, ..., responses)`` log terms for staying and for leaving."""
        answers, terms = one_hot(value, self.levels).astype(float), []
        for response in self.responses():
            ratios, part = response.log_ratios[self.index], answers[..., response.columns]
            leave = jnp.einsum("...l,...l", part, ratios, precision=EXACT)
            both = response.log_stay[self.index], response.log_leave[self.index] + leave
            terms.append(jnp.stack(jnp.broadcast_arrays(*both)))
        return jnp.stack(terms, -1)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        (stay, leave), known = self._both_ways(value), self.samples.stayed
        terms = jnp.where(known < 0, jnp.logaddexp(stay, leave), jnp.where(known, stay, leave))
        return Items(self.table, self.index, self.levels).log_prob(value) + terms.sum(-1)

    def staying(self, value: Array) -> Array:
        """Return each row's chances of responding, given its class and these answers alone."""
        stay, leave = self._both_ways(value)
        return jax.nn.sigmoid(stay - leave)

    def fill(self, key: Any, value: Array) -> Array:
        """Return the answers with their gaps drawn."""
        known, (response_key, key) = self.samples.stayed, jax.random.split(key)
        drawn = open_uniform(response_key, known.shape) < self.staying(value)
        stayed = jnp.where(known < 0, drawn, known == 1)[:, self.response_of]
        tables = jnp.vstack([self.table, self.as_leavers])
        index = jnp.stack([self.index, self.index + len(self.table)])
        either = draw_levels(key, tables, index, self.levels).astype(value.dtype)
        return jnp.where(value < 0, jnp.where(stayed, either[0], either[1]), value)

    @property
    def mixed_table(self) -> Array:
        """Each class's probabilities, over its stayers and leavers."""
        stay = jnp.asarray(self.stay)[:, self.response_of[item_of_level(self.levels)]]
        return stay * self.table + (1 - stay) * self.as_leavers
