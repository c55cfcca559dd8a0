"""The joint draw of the groups' classes and their members'."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from mixmi.distributions import Choice
from mixmi.distributions.groups import Spread
from mixmi.kernels.blocks import held
from mixmi.kernels.classes import EXACT, choose, largest
from mixmi.kernels.gamma import open_uniform, safe_log
from mixmi.sampling.graph import Graph
from mixmi.sampling.sites import ModelError
from mixmi.sampling.state import Context, State
from mixmi.sampling.steps.classes import ClassStep, settle


@dataclass(frozen=True)
class GroupStep:
    """Draws each group's class with its members' classes summed out, and then theirs."""

    groups: ClassStep
    rows: ClassStep

    @classmethod
    def find(cls, graph: Graph) -> list["GroupStep"]:
        """Take each class that `members` hands to the rows, if it is the index of their class."""
        steps = []
        for spread in (n for n in graph.nodes.values() if n.kind is Spread and n.parents):
            outer = graph.nodes.get(spread.direct.get("by_group", ""))
            inner = graph.children(spread.name)
            if not (
                outer in graph.classes
                and len(inner) == 1
                and inner[0].kind is Choice
                and inner[0].uses_as(spread.name, "index")
                and not inner[0].observed
            ):
                raise ModelError(
                    f"Cannot sample {sorted(spread.parents)}: `members` must be given a class site "
                    "as it is, and only the index of one Choice may use what it yields."
                )
            assert outer is not None
            if inner[0].field_shapes["table"][0] != outer.num_values:
                raise ModelError(f"Site {inner[0].name!r} needs a row for each of {outer.name!r}.")
            steps.append(
                cls(ClassStep.of(outer, graph, [spread.name]), ClassStep.of(inner[0], graph))
            )
        return steps

    @property
    def methods(self) -> dict[str, str]:
        return {self.groups.node.name: "exact draw, members summed out"} | self.rows.methods

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        outer, inner, membership = self.groups.node, self.rows.node, context.inputs.data.membership
        assert membership is not None
        fn = context.sites(state.values)[inner.name].base
        uniform = open_uniform(rng_key, (outer.shape[0] + inner.shape[0],))
        logits = self.rows.logits(state, context, without=inner.name)
        logits = held(logits.reshape(-1, inner.size, len(membership)))
        peak = largest(logits, 1)[:, None]
        weights = fn.table[:, None] if fn.nested else fn.table[None]
        totals = jnp.matmul(weights, jnp.exp(logits - peak), precision=EXACT)
        by_row = held((safe_log(totals) + peak).reshape(outer.num_values, -1))
        # Large sums would lose the digits in which a group's classes differ.
        best = largest(by_row)
        by_group = jax.ops.segment_sum((by_row - best).T, membership, outer.shape[0]).T
        groups, log_total = choose(
            uniform[len(membership) :], self.groups.logits(state, context) + by_group
        )

        own = groups[membership]
        logits = jnp.take_along_axis(logits, own[None, None], 0)[0] if fn.nested else logits[0]
        rows, _ = choose(uniform[: len(membership)], logits + safe_log(fn.table)[own].T)
        drawn = {outer.name: groups, inner.name: rows + own * inner.size if fn.nested else rows}
        counted = [*self.groups.counted, *self.rows.counted, *filter(None, [self.rows.answers])]
        return settle(state, context, drawn, counted, log_total.sum() + best.sum())
