"""The classes and the gaps of a selection model, where who responds depends on the gaps."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from mixmi.distributions import Attrition, RepeatedItems
from mixmi.kernels.bundles import bundle
from mixmi.kernels.classes import draw_classes
from mixmi.kernels.gamma import open_uniform, safe_log
from mixmi.kernels.keys import split
from mixmi.sampling.graph import Graph
from mixmi.sampling.sites import ModelError
from mixmi.sampling.state import Context, State
from mixmi.sampling.statistics import count_repeated
from mixmi.sampling.steps.classes import ClassStep, index_of, settle


@dataclass(frozen=True)
class SelectionStep:
    """Offers each row a new class and new gaps, drawn as if responding were ignorable.

    That draw is reversible, so Metropolis's rule accepts by the ratio of the responses' new
    probability to their old. Drawing cell by cell would let imputed answers hold the row in its
    class. Only the gaps that a response depends on are kept; the others stay summed out.
    """

    classes: ClassStep
    answers: str
    responses: str | None

    @classmethod
    def find(cls, graph: Graph) -> list["SelectionStep"]:
        """Take a `RepeatedItems` site, its index, and the `Attrition` site that uses it."""
        if graph.nodes[graph.answers].kind is not RepeatedItems:
            return []
        children = graph.children(graph.answers)
        for child in children:
            usable = child.kind is Attrition and child.uses_as(graph.answers, "answers")
            if not (usable and child.observed and child is children[0]):
                raise ModelError(
                    f"Site {child.name!r} depends on the value of {graph.answers!r}, which has "
                    "gaps. Only one observed Attrition may, as its answers."
                )
        names = [child.name for child in children]
        classes = ClassStep.of(index_of(graph), graph, [graph.answers, *names])
        return [cls(classes, graph.answers, names[0] if names else None)]

    @property
    def methods(self) -> dict[str, str]:
        how = "Metropolis, by whole rows" if self.responses else "exact draw"
        return {self.classes.node.name: how, self.answers: "observed; gaps drawn with the class"}

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        name, observed = self.classes.node.name, context.inputs.data.codes
        keys, sites = split(rng_key, 5), context.sites(state.values)
        fn, rows = sites[self.answers].base, context.inputs.bundled
        if fn.links:
            rows = bundle(fn.fresh_answers(keys[0], observed)[0], fn.levels)
        terms = self.classes.terms(state, context)
        classes, log_likelihood, _ = draw_classes(keys[1], terms, safe_log(fn.table), rows)
        answers = observed
        if self.responses:
            values = state.values | {name: classes}
            values[self.answers] = context.sites(values)[self.answers].base.fill(keys[2], observed)
            old, new = (s[self.responses].log_prob() for s in (sites, context.sites(values)))
            accepted = jnp.log(open_uniform(keys[3], old.shape)) < new - old
            classes = jnp.where(accepted, classes, state.values[name])
            answers = jnp.where(accepted[:, None], values[self.answers], state.values[self.answers])
            answers = jnp.where(sites[self.responses].base.needed(), answers, observed)
            log_likelihood += jnp.where(accepted, new, old).sum()
        drawn = {self.answers: answers, name: classes}
        counts = count_repeated(keys[4], context.sites(state.values | drawn)[self.answers])
        state = state._replace(statistics=state.statistics | {self.answers: counts})
        return settle(state, context, drawn, self.classes.counted, log_likelihood)
