"""A pattern mixture's classes and unknown responses, and the table that its leavers tilt."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mixmi.distributions import PatternItems, TiltedItems, item_softmax
from mixmi.kernels.classes import in_blocks
from mixmi.kernels.gamma import draw_log_gammas, safe_log
from mixmi.kernels.levels import item_of_level, item_sum, one_hot
from mixmi.kernels.patterns import draw_patterns
from mixmi.sampling.graph import Graph
from mixmi.sampling.state import Context, State
from mixmi.sampling.steps.classes import ClassStep, index_of, settle
from mixmi.sampling.steps.truncation import own_table, proper_prior


@dataclass(frozen=True)
class PatternStep:
    """Draws the class with the responses summed out, then those. They live on as statistics.

    Where answers persist, it first draws which of them were given afresh.
    """

    classes: ClassStep
    answers: str

    @classmethod
    def find(cls, graph: Graph) -> list["PatternStep"]:
        """Take the index of a `PatternItems` site."""
        if graph.nodes[graph.answers].kind not in (PatternItems, TiltedItems):
            return []
        return [cls(ClassStep.of(index_of(graph), graph, [graph.answers]), graph.answers)]

    @property
    def methods(self) -> dict[str, str]:
        return {self.classes.node.name: "exact draw, with the unknown responses"}

    @property
    def leavers(self) -> str:
        """The key of the statistic that says who left."""
        return f"{self.answers}, leavers"

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        fn, blocks = context.sites(state.values)[self.answers].base, context.inputs.blocks
        answers, kept = fn.given(state.statistics[self.leavers]["left"]), jnp.zeros((2, 0))
        if answers.links:
            rng_key, key = jax.random.split(rng_key)
            fresh, kept = answers.fresh_answers(key, context.inputs.data.codes)
            blocks = one_hot(in_blocks(fresh, fill=-1), fn.levels)
        drawn = draw_patterns(
            rng_key,
            self.classes.terms(state, context),
            safe_log(fn.table),
            fn.responses(),
            blocks,
            fn.samples.stayed,
        )
        both = jnp.stack([~drawn.left, drawn.left], 1).astype(float)
        stay = jnp.zeros((len(fn.table), *both.shape[1:])).at[drawn.classes].add(both)
        leavers = drawn.leaver_counts[:, fn.columns]
        counts = {
            "table": drawn.counts.at[:, fn.columns].add(-leavers),
            "leaver_table": leavers,
            "stay": stay.swapaxes(0, 1),
            "persistence": kept,
        }
        found = {self.answers: counts, self.leavers: {"left": drawn.left}}
        state = state._replace(statistics=state.statistics | found)
        classes = {self.classes.node.name: drawn.classes}
        return settle(state, context, classes, self.classes.counted, drawn.log_likelihood)


@dataclass(frozen=True)
class TiltedTableStep:
    """Draws a Dirichlet table that leavers use with shifts, as `TruncatedTableStep` does.

    The leavers' probabilities are divided by a sum that is linear in the item.
    """

    name: str
    answers: str

    @classmethod
    def find(cls, graph: Graph) -> list["TiltedTableStep"]:
        """Take the table of a `TiltedItems` site."""
        name = own_table(graph) if graph.nodes[graph.answers].kind is TiltedItems else None
        return [cls(name, graph.answers)] if name else []

    @property
    def methods(self) -> dict[str, str]:
        return {self.name: "exact Gamma draws"}

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites, counts = context.sites(state.values), state.statistics[self.answers]
        fn, stayers = sites[self.answers].base, proper_prior(sites[self.name]) + counts["table"]
        leavers = jnp.zeros_like(stayers).at[:, fn.columns].set(counts["leaver_table"])
        sizes, item = item_sum(leavers, fn.levels), item_of_level(fn.levels)
        shapes = {
            "levels": stayers + leavers,
            "scales": item_sum(stayers, fn.levels),
            "divisors": jnp.maximum(sizes, 1),
        }
        draws = draw_log_gammas(rng_key, shapes)
        pull = jnp.where(sizes > 0, draws["divisors"] - draws["scales"], -np.inf)[:, item]
        log_gains = safe_log(fn.as_leavers) - safe_log(fn.table)
        table = item_softmax(draws["levels"] - jax.nn.softplus(pull + log_gains), fn.levels)
        return state._replace(values=state.values | {self.name: table})
