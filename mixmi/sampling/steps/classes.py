"""The exact draw of one discrete site for all rows at once."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from mixmi.kernels.classes import choose, draw_classes
from mixmi.kernels.gamma import open_uniform, safe_log
from mixmi.sampling.graph import Graph, Node
from mixmi.sampling.sites import ModelError
from mixmi.sampling.state import Context, State
from mixmi.sampling.statistics import count, table_field


@dataclass(frozen=True)
class ClassStep:
    """Draws every row's class from its conditional, and brings the statistics up to date.

    Where the site is the index of the answers, the fused kernel handles them. Any other child is
    evaluated once for each class, with all rows put in that class.
    """

    node: Node
    answers: str | None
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
                "latent site must be a Categorical or Bernoulli with one value a row, in the "
                "plate of the answers."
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
        fused = graph.nodes[graph.answers].uses_as(node.name, "index")
        others = [child for child in children if not (fused and child.name == graph.answers)]
        counted = [n.name for n in (node, *others) if table_field(n, graph)]
        answers = graph.answers if fused else None
        return cls(node, answers, tuple(child.name for child in others), tuple(counted))

    @property
    def methods(self) -> dict[str, str]:
        return {self.node.name: "exact draw, by enumeration"}

    def _logits(self, state: State, context: Context) -> Array:
        """Return the log prior plus the other children: ``(classes,)`` or ``(classes, rows)``."""
        name, (num_rows,) = self.node.name, self.node.shape
        shared = self.node.kind is dist.CategoricalProbs and name in self.counted
        if shared and not self.others:
            return safe_log(context.sites(state.values)[name].base.probs)

        def all_in(k: Array) -> Array:
            sites = context.sites(state.values | {name: jnp.full(num_rows, k)})
            terms = (sites[site].log_prob().reshape(-1, num_rows) for site in (name, *self.others))
            return sum((term.sum(0) for term in terms), jnp.zeros(num_rows))

        return jax.lax.map(all_in, jnp.arange(self.node.num_values or 0, dtype=jnp.int32))

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        logits, statistics = self._logits(state, context), dict(state.statistics)
        (num_rows,) = self.node.shape
        if self.answers:
            log_table = safe_log(context.sites(state.values)[self.answers].base.table)
            if len(log_table) != len(logits):
                raise ModelError(
                    f"Site {self.node.name!r} has {len(logits)} classes, but the table of "
                    f"{self.answers!r} has {len(log_table)}."
                )
            classes, log_likelihood, statistics[self.answers] = draw_classes(
                rng_key, logits, log_table, context.inputs.blocks, num_rows
            )
        else:
            logits = jnp.broadcast_to(logits.reshape(len(logits), -1), (len(logits), num_rows))
            classes, by_row = choose(open_uniform(rng_key, (num_rows,)), logits)
            log_likelihood = by_row.sum()
        values = state.values | {self.node.name: classes}
        sites = context.sites(values)
        statistics |= {name: count(sites[name], context.inputs) for name in self.counted}
        return state._replace(values=values, statistics=statistics, log_likelihood=log_likelihood)
