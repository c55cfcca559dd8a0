"""The joint draw of each person's class and path of states."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from mixmi.distributions.paths import MarkovPath
from mixmi.kernels.autoregression import informative, log_density_by_class
from mixmi.kernels.gamma import open_uniform
from mixmi.kernels.keys import split
from mixmi.kernels.paths import PathDraw, draw_paths, over_people
from mixmi.sampling.graph import Graph, Node
from mixmi.sampling.sites import ModelError
from mixmi.sampling.state import Context, State
from mixmi.sampling.statistics import count_series
from mixmi.sampling.steps.classes import ClassStep, check_size, settle


@dataclass(frozen=True)
class PathStep:
    """Draws the answers' sources given the states; then the class and the path given those."""

    people: ClassStep
    path: Node
    answers: str
    scores: str | None

    @classmethod
    def find(cls, graph: Graph) -> list["PathStep"]:
        """Take the Markov path of a panel, or refuse it."""
        steps = []
        for path in (node for node in graph.classes if node.kind is MarkovPath):
            outer = graph.nodes.get(path.direct.get("index", ""))
            if outer is None or outer not in graph.classes or not path.uses_as(outer.name, "index"):
                raise ModelError(f"The index of {path.name!r} must be a class site, as it is.")
            series = [graph.nodes[name] for name in (graph.answers, graph.scores) if name]
            for child in [*graph.children(path.name), *series]:
                usable = child.uses_as(path.name, "index") and outer.name not in child.parents
                if child not in series or not usable:
                    raise ModelError(
                        f"Cannot sample {path.name!r} with {child.name!r}: the states, as they "
                        "are, must be the index of the panel's series and of nothing else."
                    )
                check_size(path, child)
            check_size(outer, path)
            people = ClassStep.of(outer, graph, [path.name])
            steps.append(cls(people, path, graph.answers, graph.scores))
        return steps

    @property
    def methods(self) -> dict[str, str]:
        return {
            self.people.node.name: "exact draw, path summed out",
            self.path.name: "forward filtering, backward sampling",
        }

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites, (sources_key, key) = context.sites(state.values), split(rng_key)
        fn, answers, (num_people, num_waves) = (
            sites[self.path.name].base,
            sites[self.answers],
            self.path.shape,
        )
        sources = answers.base.draw_sources(sources_key, answers.value)
        by_person: dict[str, Any] = {
            "uniform": open_uniform(key, (1 + num_waves, num_people)),
            "prior": self.people.logits(state, context),
            "sources": sources,
        }
        if self.scores:
            amounts = sites[self.scores].base
            tables, scores = amounts.parameters(), amounts.by_wave(sites[self.scores].value)
            shifts = jnp.broadcast_to(tables.shifts, scores.shape)
            by_person["scores"] = shifts, scores, informative(amounts.bounds_by_wave)

        def one_block(block: dict[str, Any]) -> PathDraw:
            logits = answers.base.log_prob_by_class(block["sources"])
            if self.scores:
                shifts, scores, used = block["scores"]
                logits += log_density_by_class(tables._replace(shifts=shifts), scores, used)
            logits = logits.reshape(-1, self.path.size, *logits.shape[1:])
            return draw_paths(block["uniform"], block["prior"], fn.initial, fn.transitions, logits)

        classes, states, log_likelihood = over_people(one_block, by_person, num_waves)
        drawn = {
            self.people.node.name: classes,
            self.path.name: (classes * self.path.size + states).T,
        }
        counted = [*self.people.counted, self.path.name]
        state = settle(state, context, drawn, counted, log_likelihood.sum())
        counts = count_series(context.sites(state.values)[self.answers].base, sources)
        return state._replace(statistics=state.statistics | {self.answers: counts})
