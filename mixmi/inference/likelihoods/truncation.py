"""The table and the missing values of answers that rules make partly impossible."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mixmi.distributions import ItemDirichlet, item_softmax
from mixmi.inference.state import Context, State, Step
from mixmi.inference.tracing.graph import Graph
from mixmi.inference.tracing.sites import Site
from mixmi.kernels.gamma import draw_log_gammas, safe_log
from mixmi.kernels.levels import item_sum


def proper_prior(table: Site) -> Array:
    """Return the Dirichlet counts, with NaN for any improper one that the data's would hide."""
    counts = table.base.concentration
    return jnp.broadcast_to(jnp.where(counts > 0, counts, np.nan), table.value.shape)


@dataclass(frozen=True)
class TruncatedTableStep(Step):
    """Draws a Dirichlet table whose likelihood is divided by the probability of a possible row.

    That probability is linear in each item. Write the item as normalised gamma variables, and the
    divisor as an integral over one more: both are then conjugate. Unlike adding impossible rows,
    this costs the same and mixes as fast however many of those there would be.

        s ~ Gamma(the item's total prior count),  d ~ Gamma(the class's number of rows)
        g_l ~ Gamma(prior_l + count_l, 1 + (d / s) * p(l | a possible row) / table_l)

    The new ``(classes, levels)`` table is g, normalised within items. This sampler is ours.
    """

    name: str
    answers: str
    draws_first: ClassVar[bool] = True

    @classmethod
    def find(cls, graph: Graph, answers: str) -> list[Step]:
        """Take the table of these answers, if it has a Dirichlet prior and no other use."""
        name = graph.sole_prior(answers, "table", ItemDirichlet)
        return [cls(name, answers)] if name else []

    @property
    def methods(self) -> dict[str, str]:
        return {self.name: "exact Gamma draws, item by item"}

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites, counts = context.sites(state.values), state.statistics[self.answers]["table"]
        fn, cut = sites[self.name].base, sites[self.answers].base.truncation
        prior = proper_prior(sites[self.name])
        sizes = item_sum(counts, fn.levels)[:, cut.items]
        shapes = {
            "levels": prior + counts,
            "scales": item_sum(prior, fn.levels)[:, cut.items],
            "divisors": jnp.maximum(sizes, 1),
        }
        draws = draw_log_gammas(rng_key, shapes)
        log_auxiliary = jnp.where(sizes > 0, draws["divisors"] - draws["scales"], -np.inf)[
            :, cut.item_of
        ]

        def one_item_a_set(turn: Array, tied: Array) -> Array:
            log_rates = jax.nn.softplus(log_auxiliary + safe_log(cut.gains(tied)))
            drawn = item_softmax(draws["levels"][:, cut.columns] - log_rates, cut.levels)
            return jnp.where(turn == cut.turn[cut.item_of], drawn, tied)

        tied = state.values[self.name][:, cut.columns]
        tied = jax.lax.fori_loop(0, int(cut.turn.max()) + 1, one_item_a_set, tied)
        table = item_softmax(draws["levels"], fn.levels).at[:, cut.columns].set(tied)
        return state._replace(values=state.values | {self.name: table})


@dataclass(frozen=True)
class TiedMissingStep(Step):
    """Draws the missing values of the items that rules tie together. The class step must follow.

    p(x_mis | z, x_obs) is proportional to prod_j table[z, x_j] if the row is possible, and is
    otherwise 0. The answers are ``(rows, items)``.
    """

    answers: str

    @classmethod
    def find(cls, graph: Graph, answers: str) -> list[Step]:
        """Take these answers, unless they are predictors: then the scores' step has them."""
        return [] if graph.children(answers) else [cls(answers)]

    @property
    def methods(self) -> dict[str, str]:
        return {self.answers: "observed; missing values under rules drawn exactly"}

    @property
    def offers(self) -> tuple[str, ...]:
        return ("answers",)

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        fn, codes = context.sites(state.values)[self.answers].base, context.inputs.data.codes
        drawn = fn.truncation.fill(rng_key, fn.table, fn.index, codes)
        return state._replace(values=state.values | {self.answers: drawn})
