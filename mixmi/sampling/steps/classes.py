"""The exact draw of one discrete site for all rows at once."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from mixmi.distributions import Choice, Regression
from mixmi.kernels.classes import choose, draw_classes
from mixmi.kernels.gamma import open_uniform, safe_log
from mixmi.sampling.graph import Graph, Node
from mixmi.sampling.sites import ModelError
from mixmi.sampling.state import Context, State
from mixmi.sampling.statistics import count, table_field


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
    def find(cls, graph: Graph) -> list["ClassStep"]:
        """Take every discrete latent site, or refuse it."""
        latent = [node for node in graph.nodes.values() if node.discrete and not node.observed]
        return [cls._for_node(node, graph) for node in latent]

    @classmethod
    def _for_node(cls, node: Node, graph: Graph) -> "ClassStep":
        rows = graph.shapes[graph.answers][:1]
        if node.num_values is None or not node.by_row or node.shape != rows:
            raise ModelError(
                f"Cannot sample the discrete site {node.name!r} ({node.family}). A discrete "
                "latent site must be a Categorical, Choice or Bernoulli with one value a row, in "
                "the plate of the answers."
            )
        children = graph.children(node.name)
        for child in children:
            if not child.by_row:
                raise ModelError(
                    f"Site {child.name!r} depends on the classes {node.name!r} from outside the "
                    "rows' plate, so they cannot be drawn row by row. Move it into the plate."
                )
            if node.name in child.support_parents and not child.observed:
                raise ModelError(
                    f"Cannot sample site {child.name!r}: its support depends on {node.name!r}."
                )
            table = child.field_shapes.get("table") or child.field_shapes.get("coefs")
            if table and child.uses_as(node.name, "index") and table[0] != node.num_values:
                raise ModelError(
                    f"Site {node.name!r} has {node.num_values} classes, but {child.name!r} has "
                    f"parameters for {table[0]}."
                )
        fused = graph.nodes[graph.answers].uses_as(node.name, "index")
        others = [child for child in children if not (fused and child.name == graph.answers)]
        counted = [n.name for n in (node, *others) if table_field(n, graph)]
        indexed = [
            child.name
            for child in others
            if child.kind in (Choice, Regression) and child.uses_as(node.name, "index")
        ]
        rest = tuple(child.name for child in others if child.name not in indexed)
        return cls(node, graph.answers if fused else None, tuple(indexed), rest, tuple(counted))

    @property
    def methods(self) -> dict[str, str]:
        return {self.node.name: "exact draw, by enumeration"}

    def _terms(self, state: State, context: Context, without: str | None = None) -> Array:
        """Return the log prior plus the children but the answers: ``(classes, 1 or rows)``."""
        name, (num_rows,) = self.node.name, self.node.shape
        sites, slow = context.sites(state.values), list(self.others)
        terms = [
            sites[c].base.log_prob_by_class(sites[c].value) for c in self.indexed if c != without
        ]
        if self.node.kind is Choice:
            terms.append(safe_log(sites[name].base.table)[jnp.atleast_1d(sites[name].base.index)].T)
        elif name in self.counted:
            terms.append(safe_log(sites[name].base.probs)[:, None])
        else:
            slow.append(name)

        def all_in(k: Array) -> Array:
            sites = context.sites(state.values | {name: jnp.full(num_rows, k)})
            by_row = [sites[site].log_prob().reshape(-1, num_rows) for site in slow]
            return jnp.vstack(by_row).sum(0)

        if slow:
            classes = jnp.arange(self.node.num_values or 0, dtype=jnp.int32)
            terms.append(jax.lax.map(all_in, classes))
        return sum(terms[1:], terms[0])

    def logits(self, state: State, context: Context, without: str | None = None) -> Array:
        """Return the ``(classes, rows)`` logits, leaving out one indexed child if asked."""
        logits = self._terms(state, context, without)
        if self.answers:
            answers = context.sites(state.values)[self.answers]
            logits += answers.base.log_prob_by_class(answers.value)
        return jnp.broadcast_to(logits, (len(logits), *self.node.shape))

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        name, (num_rows,), statistics = self.node.name, self.node.shape, dict(state.statistics)
        if self.answers:
            answers = context.sites(state.values)[self.answers]
            classes, log_likelihood, statistics[self.answers] = draw_classes(
                rng_key,
                self._terms(state, context),
                safe_log(answers.base.table),
                context.blocks(answers),
                num_rows,
            )
        else:
            uniform = open_uniform(rng_key, (num_rows,))
            classes, by_row = choose(uniform, self.logits(state, context))
            log_likelihood = by_row.sum()
        values = state.values | {name: classes}
        sites = context.sites(values)
        statistics |= {site: count(sites[site], context) for site in self.counted}
        return state._replace(
            values=values,
            statistics=statistics,
            log_likelihoods=state.log_likelihoods | {name: log_likelihood},
        )
