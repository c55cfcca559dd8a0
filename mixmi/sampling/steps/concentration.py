"""The exact draw of a stick-breaking concentration that has a gamma prior."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from mixmi.distributions import StickBreaking
from mixmi.kernels import sticks
from mixmi.kernels.gamma import draw_log_gamma
from mixmi.sampling.graph import Graph
from mixmi.sampling.state import Context, State
from mixmi.sampling.steps.tables import TableStep

# Gamma(0.25) reaches far below what float32 holds. Here every weight but one is already nil.
SMALLEST = 1e-20


@dataclass(frozen=True)
class ConcentrationStep:
    """Draws one concentration. The table step must follow, to draw the weights that it governs.

    The sticks past the last occupied class are summed out, because they only tie the
    concentration to its old value. The others are drawn afresh in logs: stored weights are too
    coarse to give log(1 - V).
    """

    name: str
    weights: tuple[str, ...]
    tables: TableStep

    @classmethod
    def find(cls, graph: Graph, tables: TableStep) -> list["ConcentrationStep"]:
        """Take each scalar gamma site whose children are all conjugate stick-breaking weights."""
        return [
            cls(name, tuple(child.name for child in graph.children(name)), tables)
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
        ]

    @property
    def methods(self) -> dict[str, str]:
        return {self.name: "exact Gamma draw"}

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        prior = context.sites(state.values)[self.name].base
        shape, rate = prior.concentration, prior.rate
        last_key, *keys = jax.random.split(rng_key, 1 + len(self.weights))
        for key, name in zip(keys, self.weights, strict=True):
            counts = self.tables.counts(name, state)
            draws = draw_log_gamma(key, sticks.beta_shapes(state.values[self.name], counts))
            reached = sticks.tail_sum(counts)[..., :-1] > 0
            shape += reached.sum()
            rate -= jnp.where(reached, sticks.log_fractions(draws)[1], 0.0).sum()
        drawn = jnp.maximum(jnp.exp(draw_log_gamma(last_key, shape) - jnp.log(rate)), SMALLEST)
        return state._replace(values=state.values | {self.name: drawn})
