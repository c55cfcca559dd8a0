"""Exact draws of probability tables: Dirichlet and stick-breaking priors with counts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from mixmi.distributions import ItemDirichlet, Items, StickBreaking, item_softmax
from mixmi.kernels import sticks
from mixmi.kernels.gamma import draw_log_gammas, log_rising, positive
from mixmi.kernels.levels import item_sum
from mixmi.sampling.graph import Graph, Node
from mixmi.sampling.sites import Site
from mixmi.sampling.state import Context, State
from mixmi.sampling.statistics import table_field


class Family(NamedTuple):
    """A conjugate prior, by what it does with the distribution and the counts."""

    name: str
    gamma_shapes: Callable[[Any, Array], Array]
    from_log_gammas: Callable[[Any, Array], Array]
    log_marginal: Callable[[Any, Array], Array]


def _dirichlet_marginal(fn: Any, counts: Array) -> Array:
    prior, levels = jnp.asarray(fn.concentration, float), getattr(fn, "levels", counts.shape[-1:])
    totals = log_rising(item_sum(prior, levels), item_sum(counts, levels))
    return log_rising(prior, counts).sum() - totals.sum()


def _stick_marginal(fn: Any, counts: Array) -> Array:
    # The product of the sticks' beta functions telescopes.
    alpha, tail = jnp.asarray(fn.concentration, float)[..., None], sticks.tail_sum(counts)
    ends = log_rising(alpha, tail[..., -1:]) - log_rising(alpha, tail[..., :1])
    return ends.sum() - jnp.log1p(tail[..., :-1] / alpha).sum()


FAMILIES: dict[type | None, Family] = {
    dist.Dirichlet: Family(
        "Dirichlet",
        lambda fn, counts: fn.concentration + counts,
        lambda fn, draws: positive(jax.nn.log_softmax(draws)),
        _dirichlet_marginal,
    ),
    ItemDirichlet: Family(
        "Dirichlet",
        lambda fn, counts: fn.concentration + counts,
        lambda fn, draws: item_softmax(draws, fn.levels),
        _dirichlet_marginal,
    ),
    StickBreaking: Family(
        "Beta",
        lambda fn, counts: sticks.beta_shapes(fn.concentration, counts),
        lambda fn, draws: positive(sticks.log_weights(*sticks.log_fractions(draws))),
        _stick_marginal,
    ),
}


def _counts_into(child: Node, table: Node, graph: Graph) -> bool:
    field = table_field(child, graph)
    same_layout = table.levels == (child.levels if child.kind is Items else None)
    return field is not None and child.uses_as(table.name, field) and same_layout


@dataclass(frozen=True)
class TableStep:
    """Draws all conjugate tables. They are independent given the counts, so one call serves."""

    nodes: dict[str, Node]
    children: dict[str, tuple[str, ...]]

    @classmethod
    def find(cls, graph: Graph) -> "TableStep":
        """Take each table whose every child is summed up by counts of that very table."""
        nodes = {
            name: node
            for name, node in graph.nodes.items()
            if node.kind in FAMILIES
            and not (node.observed or node.by_row)
            and all(_counts_into(child, node, graph) for child in graph.children(name))
        }
        return cls(nodes, {name: tuple(c.name for c in graph.children(name)) for name in nodes})

    @property
    def methods(self) -> dict[str, str]:
        return {n: f"exact {FAMILIES[node.kind].name} draw" for n, node in self.nodes.items()}

    def counts(self, name: str, state: State) -> Array:
        """Return the counts that all children contribute to a table."""
        empty = jnp.zeros(self.nodes[name].shape)
        return sum((state.statistics[child] for child in self.children[name]), empty)

    def log_marginal(self, name: str, site: Site, state: State) -> Array:
        """Return the log probability of the counts with the table summed out, up to a constant."""
        return FAMILIES[site.kind].log_marginal(site.base, self.counts(name, state))

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites = context.sites(state.values)
        shapes = {}
        for name in self.nodes:
            fn = sites[name].base
            found = FAMILIES[sites[name].kind].gamma_shapes(fn, self.counts(name, state))
            # Counts must not hide a prior that is no distribution.
            shapes[name] = jnp.where(jnp.all(fn.concentration > 0), found, jnp.nan)
        drawn = {
            name: FAMILIES[sites[name].kind].from_log_gammas(sites[name].base, log_gammas)
            for name, log_gammas in draw_log_gammas(rng_key, shapes).items()
        }
        return state._replace(values=state.values | drawn)
