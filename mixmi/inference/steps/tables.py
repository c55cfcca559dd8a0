"""Exact draws of probability tables: Dirichlet, beta and stick-breaking priors with counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from mixmi.inference.contract import Likelihood, Likelihoods
from mixmi.inference.state import Context, State, Step
from mixmi.inference.steps.conjugate import Selections, conjugate_uses, selected_statistics
from mixmi.inference.steps.families import CENTRES, FAMILIES
from mixmi.inference.tracing.graph import Graph, Node
from mixmi.inference.tracing.sites import Site, Sites, Values
from mixmi.kernels.gamma import draw_log_gammas, log_rising
from mixmi.kernels.keys import split


def _counted_as(likelihood: Likelihood, table: Node) -> str | None:
    """Return the parameter of a child whose counts are the table's, if that is its only use."""
    child = likelihood.node
    for field in likelihood.counted:
        if field in likelihood.chances:
            fits = table.kind is dist.Beta and table.shape != ()
        else:
            fits = table.kind is not dist.Beta and table.levels == child.field_levels[field]
        if fits and not child.truncated and child.uses_as(table.name, field):
            return field
    return None


def _selecting(table: Node, graph: Graph, selections: Selections) -> dict[str, Any]:
    """Return the plain sites that select their probabilities from the table."""
    uses = conjugate_uses(
        table.name, "Beta" if table.kind is dist.Beta else "Dirichlet", graph, selections
    )
    # A centre needs a bound on the counts, which is the number of categorical cells.
    bounded = all(graph.nodes[child].masked_kind is dist.CategoricalProbs for child in uses)
    return uses if table.kind not in CENTRES or (bounded and not table.levels) else {}


@dataclass(frozen=True)
class CountStep(Step):
    """Counts the cells of the plain sites that select from tables. It opens the sweep.

    It draws nothing. The counts are those that `TableStep` conditions on.
    """

    selections: Selections
    graph: Graph

    @staticmethod
    def key(table: str) -> str:
        """Where the state keeps a table's counts."""
        return f"selected from {table}"

    @property
    def methods(self) -> dict[str, str]:
        return {}

    def _by_table(self, both: Values) -> dict[str, Values]:
        chances = {name: self.graph.nodes[name].kind is dist.Beta for name in both}
        return {self.key(n): {"counts": x if chances[n] else x[0]} for n, x in both.items()}

    def initial_statistics(self, sites: Sites) -> dict[str, Values]:
        return self._by_table({n: jnp.zeros((2, *self.graph.shapes[n])) for n in self.selections})

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        counts = self._by_table(selected_statistics(self.selections, self.graph, state, context))
        return state._replace(statistics=state.statistics | counts)


@dataclass(frozen=True)
class TableStep(Step):
    """Draws all conjugate tables. They are independent given the counts, so one call serves.

        probabilities | counts n ~ Dirichlet(prior + n), or Beta for a single chance
        stick V_k | n ~ Beta(1 + n_k, concentration + the sum of the later n)

    See Si 2012, 2.4.1, steps 2 and 3. The counts have their table's shape; those of a beta site
    lead with an axis of successes and failures.

    The exceptions are ``centres``: weights that other tables scatter around, and which go first.
    """

    nodes: dict[str, Node]
    children: dict[str, dict[str, str]]
    centres: tuple[str, ...]
    selections: Selections
    draws_first: ClassVar[bool] = True

    @classmethod
    def find(cls, graph: Graph, likelihoods: Likelihoods, selections: Selections) -> "TableStep":
        """Take each table whose every child is summed up by counts of that very table."""
        nodes: dict[str, Node] = {}
        children: dict[str, dict[str, str]] = {}
        centres, selected = list[str](), dict[str, list[Any]]()
        for name, node in reversed(graph.nodes.items()):
            if node.kind not in FAMILIES or node.observed:
                continue
            fields = {c.name: _counted_as(likelihoods[c.name], node) for c in graph.children(name)}
            uses = {
                c: use for c, use in _selecting(node, graph, selections).items() if not fields[c]
            }
            fields = {child: field for child, field in fields.items() if child not in uses}
            around = [
                child.name
                for child in graph.children(name)
                if node.kind in CENTRES.get(child.kind, ())
                and child.name in nodes
                and child.name not in centres
                and child.uses_as(name, "centre")
            ]
            fields |= dict.fromkeys(around, "centre")
            if all(fields.values()) and (fields or uses or node.kind is not dist.Beta):
                nodes[name], children[name] = node, {c: f for c, f in fields.items() if f}
                centres += [name] if around else []
                selected |= {name: list(uses.values())} if uses else {}
        return cls(dict(reversed(nodes.items())), children, tuple(centres), selected)

    @property
    def methods(self) -> dict[str, str]:
        return {n: f"exact {FAMILIES[node.kind].name} draw" for n, node in self.nodes.items()}

    def for_rows(self) -> "TableStep":
        """Return the step that draws only the groups' own tables, which their members count."""
        shared = {*self.centres, *self.selections}
        nodes = {
            name: node for name, node in self.nodes.items() if node.unit and name not in shared
        }
        return replace(self, nodes=nodes, centres=(), selections={})

    @property
    def centred(self) -> list[str]:
        """The tables that scatter around one of the `centres`."""
        uses = (use for centre in self.centres for use in self.children[centre].items())
        return [child for child, field in uses if field == "centre"]

    def counts(self, name: str, state: State) -> Array:
        """Return the counts that all children contribute to a table."""
        parts = [state.statistics[child][field] for child, field in self.children[name].items()]
        parts += (
            [state.statistics[CountStep.key(name)]["counts"]] if name in self.selections else []
        )
        return sum(parts, jnp.zeros(self.nodes[name].shape))

    def initial_statistics(self, sites: Sites) -> dict[str, Values]:
        statistics = {}
        for name in self.centred:
            fn, none = sites[name].base, jnp.zeros(self.nodes[name].shape)
            statistics[name] = {"centre": fn.for_centre(none), "openers": fn.totals(none)}
        return statistics

    def log_marginal(self, name: str, site: Site, state: State) -> Array:
        """Return the log probability of the counts with the table summed out, up to a constant."""
        counts = self.counts(name, state)
        if name in self.centred:  # Given the centre's counts, only the precision is left.
            precision, openers = site.base.precision, state.statistics[name]["openers"]
            rising = log_rising(precision, site.base.totals(counts))
            return (openers * jnp.log(precision) - rising).sum()
        return FAMILIES[site.kind].log_marginal(site.base, counts)

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        if self.centres:
            rng_key, key = split(rng_key)
            state = self._draw(self.centres, key, state, context)
        return self._draw([n for n in self.nodes if n not in self.centres], rng_key, state, context)

    def _draw(self, names: Sequence[str], rng_key: Array, state: State, context: Context) -> State:
        sites = context.sites(state.values)
        shapes = {}
        for name in names:
            fn, counts = sites[name].base, self.counts(name, state)
            gamma_shapes = FAMILIES[sites[name].kind].gamma_shapes
            # Counts must not hide a prior that is no distribution.
            proper = jnp.all(gamma_shapes(fn, jnp.zeros(counts.shape)) > 0)
            shapes[name] = jnp.where(proper, gamma_shapes(fn, counts), jnp.nan)
        drawn = {
            name: FAMILIES[sites[name].kind].from_log_gammas(sites[name].base, log_gammas)
            for name, log_gammas in draw_log_gammas(rng_key, shapes).items()
        }
        return state._replace(values=state.values | drawn)
