"""The exact draw of one discrete site for all rows, or all groups, at once."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from mixmi.distributions import Choice, Items, ItemSeries, Normals, NormalSeries, Regression
from mixmi.kernels.classes import choose, draw_classes
from mixmi.kernels.gamma import open_uniform, safe_log
from mixmi.sampling.graph import Graph, Node
from mixmi.sampling.sites import ModelError, Values
from mixmi.sampling.state import Context, State
from mixmi.sampling.statistics import count, counted_fields


@dataclass(frozen=True)
class ClassStep:
    """Draws every row's class from its conditional, and brings the statistics up to date.

    Where the site is the index of the answers, the fused kernel handles them. Where it is the
    index of another of our distributions, that gives all classes at once. Any other child is
    evaluated once for each class, with all rows put in that class.
    """

    node: Node
    answers: str | None
    indexed: tuple[str, ...]
    others: tuple[str, ...]
    counted: tuple[str, ...]

    @classmethod
    def of(cls, node: Node, graph: Graph, apart_from: Collection[str] = ()) -> "ClassStep":
        """Take a discrete latent site, or refuse it. The caller may see to some children."""
        rows = [graph.shapes[part.answers][:1] for part in graph.parts if part.plate == node.unit]
        if not node.size or node.shape not in rows:
            raise ModelError(
                f"Cannot sample the discrete site {node.name!r} ({node.family}). A discrete "
                "latent site must be a Categorical, Choice or Bernoulli with one value a row, in "
                "the plate of the answers."
            )
        children = [child for child in graph.children(node.name) if child.name not in apart_from]
        for child in children:
            if child.unit != node.unit:
                raise ModelError(
                    f"Site {child.name!r} depends on the classes {node.name!r} from outside their "
                    "plate, so they cannot be drawn one by one. Move it into the plate."
                )
            if node.name in child.support_parents and not child.observed:
                raise ModelError(
                    f"Cannot sample site {child.name!r}: its support depends on {node.name!r}."
                )
            if child.num_values != child.size:
                raise ModelError(
                    f"The nested classes {child.name!r} would hold {node.name!r} where it is. Only "
                    "the members of a group may have nested classes."
                )
            check_size(node, child)
        answers = graph.nodes[graph.answers]
        fused = answers.kind is Items and answers.uses_as(node.name, "index")
        others = [child for child in children if not (fused and child is answers)]
        counted = [n.name for n in (node, *others) if counted_fields(n, graph)]
        indexed = [
            child.name
            for child in others
            if child.kind in (Choice, Items, Normals, Regression)
            and child.uses_as(node.name, "index")
        ]
        rest = tuple(child.name for child in others if child.name not in indexed)
        for child in others:
            if child.name in rest and child.kind in (Normals, NormalSeries, ItemSeries):
                raise ModelError(f"Site {child.name!r} may use {node.name!r} only as it is.")
        return cls(node, graph.answers if fused else None, tuple(indexed), rest, tuple(counted))

    @property
    def methods(self) -> dict[str, str]:
        return {self.node.name: "exact draw, by enumeration"}

    def terms(self, state: State, context: Context, without: str | None = None) -> Array:
        """Return the log prior plus the children but the answers: ``(classes, 1 or rows)``.

        ``without`` leaves out one indexed child or, as the site's own name, its prior.
        """
        name, (num_rows,) = self.node.name, self.node.shape
        sites, slow = context.sites(state.values), list(self.others)
        terms = [
            sites[c].base.log_prob_by_class(sites[c].value) for c in self.indexed if c != without
        ]
        if without == name:
            terms.append(jnp.zeros((self.node.num_values, 1)))
        elif self.node.kind is Choice:
            terms.append(sites[name].base.log_table[jnp.atleast_1d(sites[name].base.index)].T)
        elif name in self.counted:
            terms.append(safe_log(sites[name].base.probs)[:, None])
        else:
            slow.append(name)

        def all_in(k: Array) -> Array:
            sites = context.sites(state.values | {name: jnp.full(num_rows, k)})
            by_row = [sites[site].log_prob().reshape(-1, num_rows) for site in slow]
            return jnp.vstack(by_row).sum(0)

        if slow:
            terms.append(jax.lax.map(all_in, jnp.arange(self.node.num_values, dtype=jnp.int32)))
        return sum(terms[1:], terms[0])

    def logits(self, state: State, context: Context, without: str | None = None) -> Array:
        """Return the ``(classes, rows)`` logits, leaving out one term if asked."""
        logits = self.terms(state, context, without)
        if self.answers:
            answers = context.sites(state.values)[self.answers]
            logits += answers.base.log_prob_by_class(answers.value)
        return jnp.broadcast_to(logits, (len(logits), *self.node.shape))

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        (num_rows,), statistics = self.node.shape, dict(state.statistics)
        if self.answers:
            answers = context.sites(state.values)[self.answers]
            classes, log_likelihood, counts = draw_classes(
                rng_key,
                self.terms(state, context) - answers.base.log_possible[:, None],
                safe_log(answers.base.table),
                context.bundled(answers),
            )
            statistics[self.answers] = {"table": counts}
        else:
            uniform = open_uniform(rng_key, (num_rows,))
            classes, by_row = choose(uniform, self.logits(state, context))
            log_likelihood = by_row.sum()
        state = state._replace(statistics=statistics)
        return settle(state, context, {self.node.name: classes}, self.counted, log_likelihood)


def index_of(graph: Graph) -> Node:
    """Return the one class site that the answers depend on, as their index, or refuse."""
    answers = graph.nodes[graph.answers]
    found = [node for node in graph.classes if node.name in answers.parents]
    if len(found) != 1 or not answers.uses_as(found[0].name, "index"):
        raise ModelError(f"Site {answers.name!r} must use one class site, as it is, as its index.")
    check_size(found[0], answers)
    return found[0]


def check_size(node: Node, child: Node) -> None:
    """Refuse a child that has parameters for another number of classes than its index has."""
    table = next(iter(child.field_shapes.values()), ())
    if table and child.uses_as(node.name, "index") and table[0] != node.num_values:
        raise ModelError(
            f"Site {node.name!r} has {node.num_values} classes, but {child.name!r} has "
            f"parameters for {table[0]}."
        )


def settle(
    state: State, context: Context, drawn: Values, counted: Iterable[str], log_likelihood: Array
) -> State:
    """Store drawn classes and count again. The log likelihood goes under the last of them."""
    values = state.values | drawn
    sites = context.sites(values)
    return state._replace(
        values=values,
        statistics=state.statistics | {site: count(sites[site], context) for site in counted},
        log_likelihoods=state.log_likelihoods | {list(drawn)[-1]: log_likelihood},
    )
