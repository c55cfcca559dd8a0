"""What tables that scatter around a centre pass on to it, and the precision of that scatter."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from mixmi.kernels import sticks
from mixmi.kernels.gamma import draw_log_gammas, open_uniform
from mixmi.sampling.graph import Graph
from mixmi.sampling.state import Context, State
from mixmi.sampling.steps.tables import TableStep


@dataclass(frozen=True)
class CentreStep:
    """With a `CentredDirichlet` summed out, draws the counts that make its centre conjugate.

    These are the tables of the Chinese restaurant franchise (Teh et al. 2006). A precision with a
    gamma prior is drawn too, by their auxiliary beta variables. The table step must follow.
    """

    name: str
    precision: str | None
    most_counts: int
    tables: TableStep

    @classmethod
    def find(cls, graph: Graph, tables: TableStep) -> list["CentreStep"]:
        """Take each conjugate table whose centre is conjugate."""
        steps = []
        for name in tables.centred:
            node = graph.nodes[name]
            prior = graph.nodes.get(node.direct.get("precision", ""))
            exact = prior and prior.kind is dist.Gamma and not prior.observed
            exact = exact and prior and graph.children(prior.name) == [node]
            most = sum(math.prod(graph.shapes[child]) for child in tables.children[name])
            steps.append(cls(name, prior.name if prior and exact else None, most, tables))
        return steps

    @property
    def methods(self) -> dict[str, str]:
        return {self.precision: "exact Gamma draw"} if self.precision else {}

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites, (seat_key, gamma_key) = context.sites(state.values), jax.random.split(rng_key)
        fn, counts = sites[self.name].base, self.tables.counts(self.name, state)
        passed_on = count_openers(
            open_uniform(seat_key, (self.most_counts,)), fn.concentration, counts
        )
        state = state._replace(statistics=state.statistics | {self.name: {"centre": passed_on}})
        if not self.precision:
            return state
        prior, sizes = sites[self.precision].base, counts.sum(-1)
        shapes = {
            "shares": jnp.stack(jnp.broadcast_arrays(fn.precision, jnp.maximum(sizes, 1))),
            "precision": prior.concentration + passed_on.sum(),
        }
        draws = draw_log_gammas(gamma_key, shapes)
        rate = prior.rate - jnp.where(sizes > 0, sticks.log_fractions(draws["shares"])[0], 0).sum()
        precision = jnp.maximum(jnp.exp(draws["precision"]) / rate, 1e-10)
        return state._replace(values=state.values | {self.precision: precision})


def count_openers(uniform: Array, concentration: Array, counts: Array) -> Array:
    """Count, by column, the rows that drew their class from the centre and not from their group.

    The row that comes after i others of its cell does so with the chance a / (a + i).
    """
    ends, position = jnp.cumsum(counts.ravel().astype(jnp.int32)), jnp.arange(len(uniform))
    cell = jnp.cumsum(jnp.zeros(len(uniform), jnp.int32).at[ends].add(1, mode="drop"))
    earlier = position - jnp.pad(ends, (1, 0))[cell]
    column = cell % len(concentration)
    opens = (earlier == 0) | (uniform * (concentration[column] + earlier) < concentration[column])
    return jnp.zeros(len(concentration)).at[column].add(opens & (position < ends[-1]))
