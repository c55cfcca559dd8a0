"""The joint draw of the classes and the unknown responses of a pattern mixture."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from mixmi.distributions import PatternItems
from mixmi.kernels.gamma import safe_log
from mixmi.kernels.patterns import draw_patterns
from mixmi.sampling.graph import Graph
from mixmi.sampling.state import Context, State
from mixmi.sampling.steps.classes import ClassStep, index_of, settle


@dataclass(frozen=True)
class PatternStep:
    """Draws the class with the responses summed out, then those. They live on in the counts."""

    classes: ClassStep
    answers: str

    @classmethod
    def find(cls, graph: Graph) -> list["PatternStep"]:
        """Take the index of a `PatternItems` site."""
        if graph.nodes[graph.answers].kind is not PatternItems:
            return []
        return [cls(ClassStep.of(index_of(graph), graph, [graph.answers]), graph.answers)]

    @property
    def methods(self) -> dict[str, str]:
        return {self.classes.node.name: "exact draw, with the unknown responses"}

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        fn = context.sites(state.values)[self.answers].base
        drawn = draw_patterns(
            rng_key,
            self.classes.terms(state, context),
            safe_log(fn.table),
            fn.responses(),
            context.inputs.data.codes,
            context.inputs.bundled,
            fn.samples.stayed,
        )
        both = jnp.stack([~drawn.left, drawn.left], 1).astype(float)
        stay = jnp.zeros((len(fn.table), *both.shape[1:])).at[drawn.classes].add(both)
        leavers = drawn.leaver_counts[:, fn.columns]
        counts = {
            "table": drawn.counts.at[:, fn.columns].add(-leavers),
            "leaver_table": leavers,
            "stay": stay.swapaxes(0, 1),
        }
        state = state._replace(statistics=state.statistics | {self.answers: counts})
        classes = {self.classes.node.name: drawn.classes}
        return settle(state, context, classes, self.classes.counted, drawn.log_likelihood)
