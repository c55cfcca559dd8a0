"""Hamiltonian moves of the rows' factors and the items' loadings."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from mixmi.distributions import FactorItems, ItemLoadings, Normals
from mixmi.inference.state import Context, State, Step
from mixmi.inference.tracing.graph import Graph
from mixmi.inference.tracing.sites import Site
from mixmi.kernels.blocks import materialized
from mixmi.kernels.factors import (
    Answers,
    by_item,
    centred,
    hamiltonian_move,
    product,
    steepest,
)
from mixmi.kernels.gamma import draw_log_gamma
from mixmi.kernels.keys import split
from mixmi.kernels.levels import indicators, item_of_level


def answers_of(site: Site) -> Answers:
    """Return the rows' indicators of each level, and their classes' tables."""
    fn, codes = site.base, site.value
    answered = materialized((codes.T >= 0).astype(float))
    return Answers(indicators(codes, fn.levels), answered, fn.own_table, fn.levels)


def _site_for(graph: Graph, name: str, role: str, kinds: tuple[type, ...]) -> str | None:
    """Return the site that fills a role for the answers, and at most the same for the scores."""
    node = graph.nodes.get(graph.nodes[name].direct.get(role, ""))
    if not node or node.kind not in kinds or node.observed:
        return None
    users = (FactorItems, Normals) if role == "factors" else (FactorItems,)
    plain = all(c.kind in users and c.uses_as(node.name, role) for c in graph.children(node.name))
    return node.name if plain else None


@dataclass(frozen=True)
class FactorStep(Step):
    """Moves each row's factors f by HMC. The sampler is ours.

        log p(f_i | rest) = log Normal(f_i) + sum_j log softmax(log table[z_i] + f_i loadings)[x_ij]
                            + log p(the row's scores | f_i) + constant

    Here the factors are ``(factors, rows)`` and the loadings ``(factors, levels)``. Missing scores
    may be summed out, so their step must follow.
    """

    name: str
    answers: str
    scores: str | None

    @classmethod
    def find(cls, graph: Graph, answers: str) -> list["FactorStep"]:
        """Take normal factors."""
        if not (name := _site_for(graph, answers, "factors", (dist.Normal,))):
            return []
        shared = graph.scores and name in graph.nodes[graph.scores].parents
        return [cls(name, answers, graph.scores if shared else None)]

    @property
    def methods(self) -> dict[str, str]:
        return {self.name: "HMC, row by row"}

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites, shares = context.sites(state.values), context.inputs.data.shares
        fn, prior = sites[self.answers].base, sites[self.name].base
        answers, current = answers_of(sites[self.answers]), fn.factors.T
        loadings, others = jnp.split(centred(fn.loadings.T, fn.levels).T, [len(current)])
        table = fn.shifted(answers.table) * jnp.exp(product(others.T, fn.curves))
        answers = answers._replace(table=table)
        centre, precision = (
            jnp.broadcast_to(x, fn.factors.shape).T for x in (prior.loc, prior.scale**-2.0)
        )
        if fn.effects:  # The groups' part of the factors joins them, and their prior's mean.
            of_groups = fn.summed_effects(slice(len(current)))
            current, centre = current + of_groups, centre + of_groups
        chosen_gradient = product(loadings, answers.chosen)
        weights, effects, residuals = self._score_terms(sites, current)

        def density(factors: Array) -> tuple[Array, Array]:
            normalisers, probs = answers.fit(product(loadings.T, factors))
            deviation = factors - centre
            new_residuals = residuals - product(effects.T, factors - current)
            by_factor = chosen_gradient * factors - precision * deviation**2 / 2
            log_density = by_factor.sum(0) - normalisers.sum(0)
            gradient = chosen_gradient - precision * deviation - product(loadings, probs)
            gradient += product(effects, weights * new_residuals)
            return log_density - (weights * new_residuals**2).sum(0) / 2, gradient

        # Step sizes come from the Hessian at the marginal shares, damped as that overstates it.
        means = by_item((shares * loadings).T, fn.levels)[item_of_level(fn.levels)]
        scatter = (loadings.T - means) * jnp.sqrt(0.6 * shares)[:, None]
        mass = precision + product(by_item(scatter**2, fn.levels).T, answers.answered)
        mass += product(effects**2, weights)
        approx_hessian = jnp.diag(precision.mean(1)) + product(scatter.T, scatter)
        approx_hessian += product(effects * weights.mean(1), effects.T)
        scale = 1.5 * jax.lax.rsqrt(mass * steepest(approx_hessian))
        moved = hamiltonian_move(rng_key, density, current, scale, lambda x: x.sum(0), lambda x: x)
        moved = moved - of_groups if fn.effects else moved
        return state._replace(values=state.values | {self.name: moved.T})

    def _score_terms(self, sites: Any, factors: Array) -> tuple[Array, Array, Array]:
        """Return the observed scores' precisions, their loadings and their residuals."""
        if not self.scores:
            none = jnp.zeros((0, factors.shape[1]))
            return none, jnp.zeros((len(factors), 0)), none
        fn, scores = sites[self.scores].base, sites[self.scores].value
        law = fn.law(scores.shape)
        return (fn.used * law.precision)[0].T, fn.loadings, (scores - law.intercept[0]).T


@dataclass(frozen=True)
class LoadingsStep(Step):
    """Moves each item's loadings b by HMC, and draws their precisions if those have a gamma prior.

        log p(b_j | rest) = log Normal(b_j) + sum_i log softmax(log table[z_i] + f_i b_j)[x_ij]
                            + constant
        precision | b_j ~ Gamma(shape + levels / 2, rate + sum b_j^2 / 2), for each factor

    The sampler is ours. Here the loadings are ``(levels, factors)`` and f is ``(rows, factors)``.
    """

    name: str
    answers: str
    precisions: str | None

    @classmethod
    def find(cls, graph: Graph, answers: str) -> list["LoadingsStep"]:
        """Take normal loadings."""
        if not (name := _site_for(graph, answers, "loadings", (ItemLoadings, dist.Normal))):
            return []
        return [cls(name, answers, graph.sole_prior(name, "precisions", dist.Gamma))]

    @property
    def methods(self) -> dict[str, str]:
        exact = {self.precisions: "exact Gamma draw"} if self.precisions else {}
        return {self.name: "HMC, item by item"} | exact

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites, (move_key, key) = context.sites(state.values), split(rng_key)
        fn, prior = sites[self.answers].base, sites[self.name].base
        answers, levels, factors = answers_of(sites[self.answers]), fn.levels, fn.predictors.T
        answers = answers._replace(table=fn.shifted(answers.table))
        normal, item = getattr(prior, "normal", prior), item_of_level(levels)
        centre, precision = (
            jnp.broadcast_to(x, fn.loadings.shape).T for x in (normal.loc, normal.scale**-2.0)
        )
        by_level = product(answers.chosen, jnp.hstack([factors, factors**2]))
        chosen_gradient, squares = jnp.split(by_level, 2, 1)

        def total(by_level: Array) -> Array:
            return by_item(by_level.sum(1), levels)

        def density(loadings: Array) -> tuple[Array, Array]:
            deviation, contrasts = loadings - centre, centred(loadings, levels)
            normalisers, probs = answers.fit(product(contrasts, factors.T))
            terms = chosen_gradient * contrasts - precision * deviation**2 / 2
            log_density = total(terms) - normalisers.sum(1)
            return log_density, chosen_gradient - precision * deviation - product(probs, factors)

        mass = precision + 0.7 * squares * (1 - context.inputs.data.shares)[:, None]
        reach = np.minimum(2.6 * (np.array(levels) * factors.shape[1]) ** -0.25, 1.0)
        scale = reach[item, None] * jax.lax.rsqrt(mass)
        moved = hamiltonian_move(
            move_key, density, fn.loadings.T, scale, total, lambda x: x[item, None]
        )
        values = state.values | {self.name: moved.T}
        if self.precisions:
            gamma, halves = sites[self.precisions].base, by_item(moved**2, levels).T / 2
            shape = jnp.broadcast_to(gamma.concentration + np.array(levels) / 2, halves.shape)
            values[self.precisions] = jnp.exp(draw_log_gamma(key, shape)) / (gamma.rate + halves)
        return state._replace(values=values)
