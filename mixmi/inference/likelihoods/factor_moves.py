"""Hamiltonian moves of the rows' factors and the items' loadings."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from mixmi.distributions import FactorItems, ItemLoadings, Normals
from mixmi.distributions.factors import Block
from mixmi.inference.state import Context, State, Step
from mixmi.inference.tracing.graph import Graph
from mixmi.kernels.blocks import materialized
from mixmi.kernels.factors import (
    Answers,
    by_item,
    centred,
    down,
    hamiltonian_move,
    product,
    whitening,
)
from mixmi.kernels.gamma import draw_log_gamma
from mixmi.kernels.keys import fold_in, split
from mixmi.kernels.levels import indicators, item_of_level

# These trajectories go past the conditional mean, as overrelaxation does. The factors and loadings
# pin each other, and so converge about four times as fast as with two leaps each.
FACTOR_LEAPS, LOADING_LEAPS = 3, 5


def answers_in(fn: FactorItems, codes: Array) -> Answers:
    """Return the rows' indicators of each level, and their classes' tables."""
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
        rank, levels = fn.factors.shape[1], fn.levels
        loadings, others = jnp.split(centred(fn.loadings.T, levels).T, [rank])
        normal = [jnp.broadcast_to(x, fn.factors.shape) for x in (prior.loc, prior.scale**-2.0)]
        effects, *of_scores = self._score_terms(sites, fn.factors)

        # The rows move along the axes of the Hessian at the marginal shares, which is damped as
        # it overstates the curvature. Each row's steps then follow what it has answered.
        means = by_item((shares * loadings).T, levels)[item_of_level(levels)]
        scatter = (loadings.T - means) * jnp.sqrt(0.6 * shares)[:, None]
        share_answered = (sites[self.answers].value >= 0).mean(0)[item_of_level(levels)]
        approx_hessian = jnp.diag(normal[1].mean(0)) + product(scatter.T * share_answered, scatter)
        approx_hessian += product(effects * of_scores[0].mean(0), effects.T)
        axes = whitening(approx_hessian)
        of_items = by_item(product(scatter, axes) ** 2, levels).T

        def move(block: Block) -> Array:
            fn, (centre, precision, weights, residuals) = block.fn, (x.T for x in block.more)
            answers, current = answers_in(fn, block.codes), fn.factors.T
            table = fn.shifted(answers.table) * jnp.exp(product(others.T, fn.curves))
            answers = answers._replace(table=table)
            # The groups' part of the factors joins them, and their prior's mean.
            of_groups = fn.summed_effects(slice(rank)) if fn.effects else 0.0
            current, centre = current + of_groups, centre + of_groups
            chosen_gradient = product(loadings, answers.chosen)

            def density(position: Array) -> tuple[Array, Array]:
                change = product(axes, position)
                factors = current + change
                normalisers, probs = answers.fit(product(loadings.T, factors))
                deviation, new_residuals = factors - centre, residuals - product(effects.T, change)
                by_factor = chosen_gradient * change - precision * deviation**2 / 2
                log_density = down(by_factor) - down(normalisers)
                gradient = chosen_gradient - precision * deviation - product(loadings, probs)
                gradient += product(effects, weights * new_residuals)
                return log_density - down(weights * new_residuals**2) / 2, product(axes.T, gradient)

            mass = product(axes.T**2, precision) + product(of_items, answers.answered)
            mass += product(product(axes.T, effects) ** 2, weights)
            scale = min(1.85 * rank**-0.25, 1.1) * jax.lax.rsqrt(mass)
            key, start = fold_in(rng_key, block.number), jnp.zeros_like(current)
            moved = hamiltonian_move(key, density, start, scale, down, lambda x: x, FACTOR_LEAPS)
            return fn.factors + product(axes, moved).T

        blocks = fn.in_blocks(sites[self.answers].value, (*normal, *of_scores))
        return state.with_values({self.name: blocks.map(move)})

    def _score_terms(self, sites: Any, factors: Array) -> tuple[Array, Array, Array]:
        """Return the scores' loadings, and their ``(rows, q)`` precisions and residuals."""
        if not self.scores:
            none = jnp.zeros((len(factors), 0))
            return jnp.zeros((factors.shape[1], 0)), none, none
        fn, scores = sites[self.scores].base, sites[self.scores].value
        law = fn.law(scores.shape)
        return fn.loadings, (fn.used * law.precision)[0], scores - law.intercept[0]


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
        levels, current = fn.levels, fn.loadings.T
        normal, item = getattr(prior, "normal", prior), item_of_level(levels)
        centre, precision = (
            jnp.broadcast_to(x, fn.loadings.shape).T for x in (normal.loc, normal.scale**-2.0)
        )

        def prepare(block: Block) -> tuple[Answers, Array]:
            answers = answers_in(block.fn, block.codes)
            return answers._replace(table=block.fn.shifted(answers.table)), block.fn.predictors.T

        def moments(block: tuple[Answers, Array]) -> tuple[Array, None]:
            return product(block[0].chosen, jnp.hstack([block[1], block[1] ** 2])), None

        blocks = fn.in_blocks(sites[self.answers].value).prepared(prepare)
        chosen_gradient, squares = jnp.split(blocks.reduce(moments)[0], 2, 1)

        def total(by_level: Array) -> Array:
            return by_item(by_level.sum(1), levels)

        def density(loadings: Array) -> tuple[Array, Array]:
            deviation, contrasts = loadings - centre, centred(loadings, levels)

            def fit(block: tuple[Answers, Array]) -> tuple[Array, Array]:
                normalisers, probs = block[0].fit(product(contrasts, block[1].T))
                return product(probs, block[1]), normalisers.sum(1)[None]

            expected, normalisers = blocks.reduce(fit)
            change = centred(loadings - current, levels)
            terms = total(chosen_gradient * change - precision * deviation**2 / 2)
            gradient = chosen_gradient - precision * deviation - expected
            return jnp.vstack([terms, -normalisers]), gradient

        mass = precision + 0.7 * squares * (1 - context.inputs.data.shares)[:, None]
        reach = np.minimum(2.2 * (np.array(levels) * current.shape[1]) ** -0.25, 0.85)
        scale = reach[item, None] * jax.lax.rsqrt(mass)
        moved = hamiltonian_move(
            move_key, density, current, scale, total, lambda x: x[item, None], LOADING_LEAPS
        )
        values = state.values | {self.name: moved.T}
        if self.precisions:
            gamma, halves = sites[self.precisions].base, by_item(moved**2, levels).T / 2
            shape = jnp.broadcast_to(gamma.concentration + np.array(levels) / 2, halves.shape)
            values[self.precisions] = jnp.exp(draw_log_gamma(key, shape)) / (gamma.rate + halves)
        return state._replace(values=values)
