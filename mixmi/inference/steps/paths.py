"""The joint draw of each person's class and path of states."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from mixmi.distributions.paths import MarkovPath
from mixmi.inference.contract import Evidence, Likelihood, Likelihoods
from mixmi.inference.state import Context, State, Step
from mixmi.inference.steps.classes import ClassStep, all_in_class, check_child, check_size, settle
from mixmi.inference.tracing.columns import by_row
from mixmi.inference.tracing.graph import Graph
from mixmi.inference.tracing.sites import ModelError
from mixmi.kernels.gamma import open_uniform
from mixmi.kernels.keys import fold_in, split
from mixmi.kernels.paths import PathDraw, draw_paths, over_people


@dataclass(frozen=True)
class PathStep(Step):
    """Draws each person's class w with the path s summed out, and then the path given the class.

        p(w | rest) is proportional to p(w) p(constant columns | w) * sum_s p(s | w) p(x | s)
        p(s | w, rest) is proportional to p(s | w) * prod_t p(x_t | s_t)

    That is forward filtering and backward sampling (Vidotto 2018, algorithms 5.1 and 5.2), on the
    ``(states, waves, people)`` log densities of the visits. The ``indexed`` sites give theirs,
    given any auxiliary variables; for the ``others`` the model runs once a state.
    """

    people: ClassStep
    path: Likelihood
    indexed: tuple[Likelihood, ...]
    others: tuple[Likelihood, ...]

    @classmethod
    def find(cls, graph: Graph, likelihoods: Likelihoods) -> list["PathStep"]:
        """Take the Markov path of a panel, or refuse it."""
        steps = []
        for path in (node for node in graph.classes if node.kind is MarkovPath):
            outer = graph.nodes.get(path.direct.get("index", ""))
            if outer is None or outer not in graph.classes or not path.uses_as(outer.name, "index"):
                raise ModelError(f"The index of {path.name!r} must be a class site, as it is.")
            check_size(outer, path)
            children = [likelihoods[child.name] for child in graph.children(path.name)]
            for child in children:
                check_child(path, child)
                by_visit = child.columns.part == 0 if child.columns else child.holds_data
                if not by_visit or child.name in (graph.parts[1].answers, graph.parts[1].scores):
                    raise ModelError(
                        f"Cannot sample {path.name!r} with {child.name!r}: only the sites that "
                        "observe the panel's columns, wave by wave, may use the states."
                    )
                if outer.name in child.node.parents:
                    check_child(outer, child)
            indexed = tuple(child for child in children if child.indexed_by(path.name))
            others = tuple(child for child in children if child not in indexed)
            people = ClassStep.of(outer, likelihoods, [path.name, *(c.name for c in children)])
            steps.append(cls(people, likelihoods[path.name], indexed, others))
        return steps

    @property
    def methods(self) -> dict[str, str]:
        both = {
            self.people.node.name: "exact draw, path summed out",
            self.path.name: "forward filtering, backward sampling",
        }
        return both | {n: how for c in self.indexed for n, how in c.drawn_with_classes.items()}

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites, (evidence_key, key) = context.sites(state.values), split(rng_key)
        fn, size = sites[self.path.name].base, self.path.node.size
        num_people, num_waves = self.path.node.shape
        evidence = [
            child.evidence(fold_in(evidence_key, at) if at else evidence_key, sites, context)
            for at, child in enumerate(self.indexed)
        ]
        evidence += [self._by_rerunning(state, context)] if self.others or not evidence else []
        log_prior, follow_ups = self.people.conditional(rng_key, state, context)
        by_person = {
            "uniform": open_uniform(key, (1 + num_waves, num_people)),
            "prior": self.people.by_row(log_prior),
            "evidence": [term.arrays for term in evidence],
        }

        def one_block(block: dict[str, Any]) -> PathDraw:
            terms = [e.log_density(x) for e, x in zip(evidence, block["evidence"], strict=True)]
            logits = sum(terms[1:], terms[0]).reshape(-1, size, *terms[0].shape[1:])
            return draw_paths(block["uniform"], block["prior"], fn.initial, fn.transitions, logits)

        classes, states, log_likelihood = over_people(one_block, by_person, num_waves)
        drawn = {self.people.node.name: classes, self.path.name: (classes * size + states).T}
        follow_ups += [self.path.recount, *(term.follow_up for term in evidence)]
        follow_ups += [child.recount for child in self.others]
        return settle(state, context, drawn, follow_ups, log_likelihood.sum())

    def _by_rerunning(self, state: State, context: Context) -> Evidence:
        node, visits = self.path.node, self.path.graph.parts[0]

        def at(k: Array) -> Array:
            classes = {node.name: k, self.people.node.name: k // node.size}
            sites, total = all_in_class(classes, state, context), jnp.zeros(visits.shape)
            for site in (sites[child.name] for child in self.others):
                by_cell = by_row(site.log_prob_by_cell(), site, visits, event=False)
                total += by_cell.sum(1).reshape(visits.shape)
            return total

        by_state = jax.lax.map(at, jnp.arange(node.num_values, dtype=jnp.int32))
        # by_state is (states, people, waves), as blocks are cut along the second axis.
        return Evidence(lambda block: block.swapaxes(1, 2), by_state, lambda state, *_: state)
