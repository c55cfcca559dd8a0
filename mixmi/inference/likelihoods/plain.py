"""Any NumPyro distribution, by its ``log_prob`` and its ``sample``."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mixmi.encoded import Completed
from mixmi.inference.contract import Likelihood
from mixmi.inference.state import Context, State
from mixmi.inference.tracing.columns import Columns, by_row, like_value
from mixmi.inference.tracing.sites import Site, Values
from mixmi.kernels.blocks import materialized
from mixmi.kernels.classes import EXACT, choose, largest
from mixmi.kernels.gamma import open_uniform
from mixmi.kernels.keys import for_any_sampler
from mixmi.kernels.levels import first_level


class Plain(Likelihood):
    """A site whose mask sums the missing values out, so that they are drawn only to impute.

    An item is drawn among its levels, in proportion to their probabilities. A number is drawn from
    the distribution, and takes the nearest value that was observed.
    """

    takes_masks = True

    @property
    def _observed(self) -> tuple[Columns, Any]:
        assert self.columns is not None
        return self.columns, self.graph.parts[self.columns.part]

    def _enumerable(self, site: Site, num_items: int) -> bool:
        scalar = site.base.support.is_discrete and not site.base.event_dim
        return scalar and bool((self._observed[0].positions < num_items).all())

    def _log_probs(self, site: Site) -> Array:
        """Return the ``(support, columns, rows)`` log probability of each possible answer."""
        columns, part = self._observed
        width = by_row(site.value, site, part).shape[1]

        def at(answers: Array) -> Array:
            row = jnp.zeros((1, width), answers.dtype).at[0, columns.elements].set(answers)
            log_prob = site.base.log_prob(like_value(row, site, part))
            return by_row(log_prob, site, part)[:, columns.elements].T

        possible = np.arange(columns.support.shape[1])[:, None] < columns.sizes
        log_probs = jax.lax.map(at, jnp.asarray(columns.support.T))
        return materialized(jnp.where(possible[..., None], log_probs, -jnp.inf))

    def _draw(self, rng_key: Array, site: Site, num_items: int) -> Array:
        """Return a ``(rows, columns)`` draw of every cell, as a code or a score."""
        columns, part = self._observed
        if self._enumerable(site, num_items):
            log_probs = self._log_probs(site)
            chosen = choose(open_uniform(rng_key, log_probs.shape[1:]), log_probs)[0].T
        else:
            drawn = site.base.expand(site.cell_shape).sample(for_any_sampler(rng_key))
            drawn = by_row(drawn, site, part)[:, columns.elements].astype(float)
            support = columns.support.astype(float)
            halfway = (support[:, 1:] + support[:, :-1]) / 2
            chosen = jax.vmap(jnp.searchsorted, (0, 1), 1)(jnp.asarray(halfway), drawn)
        return jnp.asarray(columns.cells)[np.arange(len(columns.cells)), chosen]

    def _put(self, drawn: Array, so_far: Completed, wanted: Any) -> Completed:
        """Put the draws into the codes and the scores, where ``wanted`` by row and column."""
        (columns, part), num_items = self._observed, so_far.codes.shape[-1]
        drawn, wanted = (
            jnp.broadcast_to(x, drawn.shape).reshape(*part.shape, -1) for x in (drawn, wanted)
        )

        def into(array: Array, among: Any, offset: int) -> Array:
            if not among.any():
                return array
            at = columns.positions[among] - offset
            new = jnp.where(
                wanted[..., among], drawn[..., among].astype(array.dtype), array[..., at]
            )
            return jnp.asarray(array).at[..., at].set(new)

        items = columns.positions < num_items
        codes, scores = into(so_far.codes, items, 0), into(so_far.scores, ~items, num_items)
        return so_far._replace(codes=codes, scores=scores)

    def fill(self, rng_key: Array, so_far: Completed, state: State, context: Context) -> Completed:
        (columns, part), site = self._observed, context.sites(state.values)[self.name]
        mask = site.mask.reshape(site.cell_shape + (1,) * site.base.event_dim)
        missing = ~by_row(mask, site, part)[:, columns.elements]
        return self._put(self._draw(rng_key, site, so_far.codes.shape[-1]), so_far, missing)

    def replicate(self, rng_key: Array, site: Site, so_far: Completed) -> Completed:
        # Later sites go on taking the observed predictors, so those must stay.
        stays = self._observed[0].complete & self.graph.has_predictors
        return self._put(self._draw(rng_key, site, so_far.codes.shape[-1]), so_far, ~stays)

    def record(self, rng_key: Array, site: Site, so_far: Values, levels: tuple[int, ...]) -> Values:
        columns, _ = self._observed
        items = columns.positions < len(levels)
        if self._enumerable(site, len(levels)):
            weights = materialized(
                jnp.exp((log_probs := self._log_probs(site)) - largest(log_probs))
            )
            totals = jnp.einsum("l,l...", np.ones(len(weights)), weights, precision=EXACT)
            shares = (weights / totals).mean(2).T
            scores = so_far["scores"]
        else:
            drawn = self._draw(rng_key, site, len(levels))
            shares = (drawn[:, items, None] == columns.cells[items]).mean(0)
            at = columns.positions[~items] - len(levels)
            scores = so_far["scores"].at[:, at].set(drawn[:, ~items])
        level = first_level(levels)[columns.positions[items], None] + columns.cells[items].astype(
            int
        )
        return {"margins": so_far["margins"].at[level].set(shares), "scores": scores}
