"""What tables that scatter around a centre pass on to it, and the precision of that scatter."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from mixmi.distributions import CentredItems
from mixmi.inference.state import Context, State, Step
from mixmi.inference.steps.tables import TableStep
from mixmi.inference.tracing.graph import Graph
from mixmi.kernels import sticks
from mixmi.kernels.gamma import draw_log_gammas, open_uniform
from mixmi.kernels.keys import split


@dataclass(frozen=True)
class CentreStep(Step):
    """With a centred table summed out, draws the counts that make its centre conjugate.

    For a cell with n rows and a = precision * centre, and each Dirichlet's total N:

        m | n ~ the sum over i < n of Bernoulli(a / (a + i))
        u | N ~ Beta(precision, N)
        precision | m, u ~ Gamma(shape + sum m, rate - sum log u), if it has a gamma prior

    The m, or *openers*, are the table counts of the Chinese restaurant franchise (Teh et al. 2006),
    and have the centred table's shape. The table step must follow.
    """

    name: str
    precision: str | None
    most_counts: int
    tables: TableStep

    @classmethod
    def find(cls, graph: Graph, tables: TableStep, most_leaver_answers: int) -> list["CentreStep"]:
        """Take each conjugate table whose centre is conjugate."""
        steps = []
        for name in tables.centred:
            node = graph.nodes[name]
            most = sum(math.prod(child.cell_shape) for child in graph.children(name))
            if node.kind is CentredItems:
                most = most_leaver_answers
            steps.append(cls(name, graph.sole_prior(name, "precision", dist.Gamma), most, tables))
        return steps

    @property
    def methods(self) -> dict[str, str]:
        return {self.precision: "exact Gamma draw"} if self.precision else {}

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites, (seat_key, gamma_key) = context.sites(state.values), split(rng_key)
        fn, counts = sites[self.name].base, self.tables.counts(self.name, state)
        uniform = open_uniform(seat_key, (self.most_counts,))
        openers = count_openers(uniform, jnp.broadcast_to(fn.concentration, counts.shape), counts)
        passed_on = {"centre": fn.for_centre(openers), "openers": fn.totals(openers)}
        state = state._replace(statistics=state.statistics | {self.name: passed_on})
        if not self.precision:
            return state
        prior, sizes = sites[self.precision].base, fn.totals(counts)
        others = tuple(range(sizes.ndim - jnp.ndim(fn.precision)))
        shapes = {
            "shares": jnp.stack(jnp.broadcast_arrays(fn.precision, jnp.maximum(sizes, 1))),
            "precision": prior.concentration + passed_on["openers"].sum(others),
        }
        draws = draw_log_gammas(gamma_key, shapes)
        log_shares = jnp.where(sizes > 0, sticks.log_fractions(draws["shares"])[0], 0)
        precision = jnp.exp(draws["precision"]) / (prior.rate - log_shares.sum(others))
        return state._replace(values=state.values | {self.precision: jnp.maximum(precision, 1e-10)})


def count_openers(uniform: Array, concentration: Array, counts: Array) -> Array:
    """Count, in each cell, the rows that drew from the centre and not from those before them.

    The row that comes after i others of its cell does so with the chance a / (a + i).
    """
    ends, position = jnp.cumsum(counts.ravel().astype(jnp.int32)), jnp.arange(len(uniform))
    cell = jnp.cumsum(jnp.zeros(len(uniform), jnp.int32).at[ends].add(1, mode="drop"))
    earlier = position - jnp.pad(ends, (1, 0))[cell]
    prior_count = jnp.pad(concentration.ravel(), (0, 1))[cell]
    opens = (earlier == 0) | (uniform * (prior_count + earlier) < prior_count)
    return jnp.zeros(counts.size).at[cell].add(opens, mode="drop").reshape(counts.shape)
