"""The exact draw of a stick-breaking concentration that has a gamma prior."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from mixmi.distributions import StickBreaking
from mixmi.inference.state import Context, State, Step
from mixmi.inference.steps.tables import TableStep
from mixmi.inference.tracing.graph import Graph
from mixmi.kernels import sticks
from mixmi.kernels.gamma import draw_log_gammas

# Gamma(0.25) reaches far below what float32 holds. Here every weight but one is already nil.
SMALLEST = 1e-20


@dataclass(frozen=True)
class ConcentrationStep(Step):
    """Draws concentrations. The table step must follow, to draw the weights that they govern.

        V_k | z, alpha ~ Beta(1 + n_k, alpha + the sum of the later n)
        alpha | V ~ Gamma(shape + number of sticks, rate - sum log(1 - V_k))

    See Si 2012, 2.4.1, steps 2 and 4; the counts n are ``(..., classes)``. Unlike there, the sticks
    past the last occupied class are summed out, because they only tie alpha to its old value. The
    others are drawn afresh in logs: stored weights are too coarse to give log(1 - V).
    """

    weights: dict[str, tuple[str, ...]]
    tables: TableStep

    @classmethod
    def find(cls, graph: Graph, tables: TableStep) -> list["ConcentrationStep"]:
        """Take each scalar gamma site whose children are all conjugate stick-breaking weights."""
        weights = {
            name: tuple(child.name for child in graph.children(name))
            for name, node in graph.nodes.items()
            if node.kind is dist.Gamma
            and node.shape == ()
            and not node.observed
            and all(
                child.kind is StickBreaking
                and child.name in tables.nodes
                and child.uses_as(name, "concentration")
                for child in graph.children(name)
            )
        }
        return [cls(weights, tables)] if weights else []

    @property
    def methods(self) -> dict[str, str]:
        return dict.fromkeys(self.weights, "exact Gamma draw")

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites, shapes, reached = context.sites(state.values), {}, {}
        for name, children in self.weights.items():
            for child in children:
                counts = self.tables.counts(child, state)
                shapes[child] = sticks.beta_shapes(state.values[name], counts)
                reached[child] = sticks.tail_sum(counts)[..., :-1] > 0
            prior = jnp.asarray(sites[name].base.concentration, float)
            shapes[name] = prior + sum(reached[child].sum() for child in children)
        draws, values = draw_log_gammas(rng_key, shapes), dict(state.values)
        for name, children in self.weights.items():
            rate = sites[name].base.rate
            for child in children:
                rate -= jnp.where(reached[child], sticks.log_fractions(draws[child])[1], 0.0).sum()
            values[name] = jnp.maximum(jnp.exp(draws[name] - jnp.log(rate)), SMALLEST)
        return state._replace(values=values)
