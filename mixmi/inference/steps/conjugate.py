"""Conjugacy between plain NumPyro distributions, where a parameter selects from its prior's site.

A selection is linear, so its transpose adds each cell's sufficient statistics to the element that
the cell selected. JAX derives that transpose from the model, whatever way it indexes.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from mixmi.inference.contract import Likelihoods
from mixmi.inference.state import Context, State, Step
from mixmi.inference.tracing.graph import Graph, Node
from mixmi.inference.tracing.selections import Selection
from mixmi.inference.tracing.sites import Values
from mixmi.kernels.gamma import draw_log_gammas, draw_normals
from mixmi.kernels.keys import split

Selections = Mapping[str, list[Selection]]


class Pair(NamedTuple):
    """The family of a conjugate prior, and the two statistics that a value x adds to it."""

    family: str
    statistics: Callable[[Any, Array], tuple[Any, Any]]


def _squares(fn: Any, x: Array) -> tuple[Any, Any]:
    return 0.5, (x - fn.loc) ** 2 / 2


# By the child's distribution, its parameter, and the power of the prior's site that that is.
PAIRS: dict[tuple[type | None, str, float], Pair] = {
    (dist.CategoricalProbs, "probs", 1): Pair(
        "Dirichlet", lambda fn, x: (x[..., None] == jnp.arange(fn.probs.shape[-1]), 0)
    ),
    (dist.MultinomialProbs, "probs", 1): Pair("Dirichlet", lambda fn, x: (x, 0)),
    (dist.BernoulliProbs, "probs", 1): Pair("Beta", lambda fn, x: (x, 1 - x)),
    (dist.BinomialProbs, "probs", 1): Pair("Beta", lambda fn, x: (x, fn.total_count - x)),
    (dist.GeometricProbs, "probs", 1): Pair("Beta", lambda fn, x: (1, x)),
    (dist.Poisson, "rate", 1): Pair("Gamma", lambda fn, x: (x, 1)),
    (dist.Exponential, "rate", 1): Pair("Gamma", lambda fn, x: (1, x)),
    (dist.Gamma, "rate", 1): Pair("Gamma", lambda fn, x: (fn.concentration, x)),
    (dist.Normal, "loc", 1): Pair("normal", lambda fn, x: (fn.scale**-2.0, x / fn.scale**2)),
    (dist.Normal, "scale", -0.5): Pair("Gamma", _squares),
    (dist.Normal, "scale", 0.5): Pair("inverse-gamma", _squares),
}
_PRIORS: dict[type | None, str] = {
    dist.Normal: "normal",
    dist.Gamma: "Gamma",
    dist.InverseGamma: "inverse-gamma",
}


def may_select(graph: Graph, likelihoods: Likelihoods) -> list[str]:
    """Return the sites with a parameter that a conjugate prior could feed, unless it is counted."""

    def fed(node: Node, field: str) -> bool:
        counted = field in likelihoods[node.name].counted and field in node.direct
        return bool(node.fields[field] & graph.nodes.keys()) and not counted

    return [
        name
        for name, node in graph.nodes.items()
        if any(kind is node.masked_kind and fed(node, field) for kind, field, _ in PAIRS)
    ]


def conjugate_uses(
    name: str, family: str, graph: Graph, selections: Selections
) -> dict[str, Selection]:
    """Return, by child, the selections from a site that are conjugate to a prior of that family."""
    pairs = ((use, _pair(use, graph)) for use in selections.get(name, ()))
    uses = {use.child: use for use, pair in pairs if pair and pair.family == family}
    return uses if len({use.power for use in uses.values()}) == 1 else {}


def _pair(use: Selection, graph: Graph) -> Pair | None:
    return PAIRS.get((graph.nodes[use.child].masked_kind, use.field, use.power))


def selected_statistics(
    selections: Selections, graph: Graph, state: State, context: Context
) -> dict[str, Array]:
    """Return, for each site, both statistics of all cells that select from it: ``(2, *shape)``."""
    sites, uses = (
        context.sites(state.values),
        {u for site_uses in selections.values() for u in site_uses},
    )
    by_cell = {}
    for use in sorted(uses):
        site, pair = sites[use.child], _pair(use, graph)
        assert pair is not None
        vector = jnp.shape(site.parameters[use.field])[-1:] if pair.family == "Dirichlet" else ()
        mask = site.mask.reshape(site.cell_shape + (1,) * len(vector))
        both = pair.statistics(site.base, jnp.asarray(site.value, float))
        by_cell[use.child, use.field] = [
            jnp.broadcast_to(jnp.where(mask, 1.0 * x, 0.0), site.cell_shape + vector) for x in both
        ]

    def selected(values: Values) -> list[Array]:
        at = context.sites(state.values | values)
        return [
            jnp.broadcast_to(at[child].parameters[field], both[0].shape)
            for (child, field), both in by_cell.items()
        ]

    _, transpose = jax.vjp(selected, {n: jnp.ones_like(state.values[n]) for n in selections})
    (first,), (second,) = (transpose([both[i] for both in by_cell.values()]) for i in (0, 1))
    # At 1, where the selection was differentiated, a power multiplies it by its exponent.
    return {n: jnp.stack([first[n], second[n]]) / uses[0].power for n, uses in selections.items()}


@dataclass(frozen=True)
class ConjugateStep(Step):
    """Draws normal, gamma and inverse-gamma sites, element by element, given their statistics a, b.

    Normal(m, s) becomes normal with precision 1 / s^2 + a and mean (m / s^2 + b) / precision, and
    Gamma(shape, rate) or its inverse has shape + a and rate + b (Gelman et al. 2013, chapter 2).
    The sites of one step share no child, and so are independent.
    """

    selections: Selections
    graph: Graph

    @classmethod
    def find(cls, graph: Graph, selections: Selections, taken: set[str]) -> list["ConjugateStep"]:
        """Take each site that no other step has, and whose children all select from it."""
        rounds: list[tuple[dict[str, list[Selection]], set[str]]] = []
        # Means go first: a variance around their arbitrary first values would blur the classes.
        for node in sorted(graph.nodes.values(), key=lambda n: n.kind is not dist.Normal):
            name = node.name
            if node.kind not in _PRIORS or node.observed or name in taken:
                continue
            uses = conjugate_uses(name, _PRIORS[node.kind], graph, selections)
            if not uses or set(uses) != {child.name for child in graph.children(name)}:
                continue
            touched = {name, *uses}
            free = next((one for one in rounds if not one[1] & touched), None)
            if free is None:
                rounds.append(free := ({}, set()))
            free[0][name] = list(uses.values())
            free[1].update(touched)
        return [cls(chosen, graph) for chosen, _ in rounds]

    @property
    def methods(self) -> dict[str, str]:
        return {n: f"exact {_PRIORS[self.graph.nodes[n].kind]} draw" for n in self.selections}

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        statistics = selected_statistics(self.selections, self.graph, state, context)
        sites, (normal_key, gamma_key) = context.sites(state.values), split(rng_key)
        normal = {n: sites[n].value.shape for n in statistics if sites[n].kind is dist.Normal}
        shapes = {}
        for name in (name for name in statistics if name not in normal):
            prior = sites[name].base  # The data must not hide a prior that is no distribution.
            proper = (prior.concentration > 0) & (prior.rate > 0)
            shapes[name] = jnp.where(proper, prior.concentration + statistics[name][0], jnp.nan)
        drawn = {}
        for name, noise in (draw_normals(normal_key, normal) if normal else {}).items():
            prior, (data_precision, weighted_sum) = sites[name].base, statistics[name]
            precision = prior.scale**-2.0 + data_precision
            mean = (prior.loc / prior.scale**2 + weighted_sum) / precision
            drawn[name] = mean + noise * jax.lax.rsqrt(precision)
        for name, log_gamma in draw_log_gammas(gamma_key, shapes).items():
            log_value = log_gamma - jnp.log(sites[name].base.rate + statistics[name][1])
            inverse = sites[name].kind is dist.InverseGamma
            # A vague prior in an empty class reaches beyond float32.
            drawn[name] = jnp.exp(jnp.clip(-log_value if inverse else log_value, -60, 60))
        return state.with_values(drawn)
