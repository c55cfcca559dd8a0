"""Shared factors of the answers: the rows' factors, the items' loadings, the classes and table."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from mixmi.distributions import FactorItems, ItemLoadings, Normals, item_softmax
from mixmi.kernels.blocks import held
from mixmi.kernels.classes import choose, count_levels
from mixmi.kernels.factors import (
    Answers,
    by_item,
    centred,
    gains,
    hamiltonian_move,
    product,
    steepest,
)
from mixmi.kernels.gamma import draw_log_gamma, draw_log_gammas, open_uniform, safe_log
from mixmi.kernels.keys import split
from mixmi.kernels.levels import indicators, item_of_level, item_sum
from mixmi.sampling.graph import Graph
from mixmi.sampling.state import Context, State
from mixmi.sampling.steps.classes import ClassStep, index_of, settle
from mixmi.sampling.steps.truncation import own_table, proper_prior


def _answers(fn: FactorItems, context: Context) -> Answers:
    codes = context.inputs.data.codes
    answered = held((codes.T >= 0).astype(float))
    return Answers(indicators(codes, fn.levels), answered, fn.own_table, fn.levels)


def by_row(fn: FactorItems, context: Context) -> Array:
    """Return each row's log probability, less the log of its class's table."""
    answers, shifts = _answers(fn, context), fn.shifts
    return (answers.chosen * shifts).sum(0) - answers.fit(shifts)[0].sum(0)


def _own(graph: Graph, role: str, kinds: tuple[type, ...]) -> str | None:
    """Return the site that fills a role for the answers, and at most the same for the scores."""
    answers = graph.nodes[graph.answers]
    node = graph.nodes.get(answers.direct.get(role, "")) if answers.kind is FactorItems else None
    if not node or node.kind not in kinds or node.observed:
        return None
    users = (FactorItems, Normals) if role == "factors" else (FactorItems,)
    plain = all(c.kind in users and c.uses_as(node.name, role) for c in graph.children(node.name))
    return node.name if plain else None


@dataclass(frozen=True)
class FactorStep:
    """Moves each row's factors. Gaps in the scores may be summed out, so their step must follow."""

    name: str
    answers: str
    scores: str | None

    @classmethod
    def find(cls, graph: Graph) -> list["FactorStep"]:
        """Take normal factors."""
        if not (name := _own(graph, "factors", (dist.Normal,))):
            return []
        shared = graph.scores and name in graph.nodes[graph.scores].parents
        return [cls(name, graph.answers, graph.scores if shared else None)]

    @property
    def methods(self) -> dict[str, str]:
        return {self.name: "HMC, row by row"}

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites, shares = context.sites(state.values), context.inputs.data.shares
        fn, prior = sites[self.answers].base, sites[self.name].base
        answers, now = _answers(fn, context), fn.factors.T
        loadings, others = jnp.split(centred(fn.loadings.T, fn.levels).T, [len(now)])
        answers = answers._replace(table=answers.table * jnp.exp(product(others.T, fn.curves)))
        centre, precision = (
            jnp.broadcast_to(x, fn.factors.shape).T for x in (prior.loc, prior.scale**-2.0)
        )
        pull = product(loadings, answers.chosen)
        weights, effects, residuals = self._amounts(sites, now)

        def density(factors: Array) -> tuple[Array, Array]:
            normalisers, probs = answers.fit(product(loadings.T, factors))
            off, left = factors - centre, residuals - product(effects.T, factors - now)
            log_density = (pull * factors - precision * off**2 / 2).sum(0) - normalisers.sum(0)
            gradient = pull - precision * off - product(loadings, probs)
            gradient += product(effects, weights * left)
            return log_density - (weights * left**2).sum(0) / 2, gradient

        # The curvature if every row answered by the margins, which overrates it.
        means = by_item((shares * loadings).T, fn.levels)[item_of_level(fn.levels)]
        scatter = (loadings.T - means) * jnp.sqrt(0.6 * shares)[:, None]
        mass = precision + product(by_item(scatter**2, fn.levels).T, answers.answered)
        mass += product(effects**2, weights)
        usual = jnp.diag(precision.mean(1)) + product(scatter.T, scatter)
        usual += product(effects * weights.mean(1), effects.T)
        scale = 1.5 * jax.lax.rsqrt(mass * steepest(usual))
        moved = hamiltonian_move(rng_key, density, now, scale, lambda x: x.sum(0), lambda x: x)
        return state._replace(values=state.values | {self.name: moved.T})

    def _amounts(self, sites: Any, factors: Array) -> tuple[Array, Array, Array]:
        """Return the observed scores' precisions, their loadings and their residuals."""
        if not self.scores:
            none = jnp.zeros((0, factors.shape[1]))
            return none, jnp.zeros((len(factors), 0)), none
        fn, scores = sites[self.scores].base, sites[self.scores].value
        law = fn.law(scores.shape)
        return (fn.used * law.precision)[0].T, fn.loadings, (scores - law.intercept[0]).T


@dataclass(frozen=True)
class LoadingsStep:
    """Moves each item's loadings, and draws their precisions if those have a gamma prior."""

    name: str
    answers: str
    precisions: str | None

    @classmethod
    def find(cls, graph: Graph) -> list["LoadingsStep"]:
        """Take normal loadings."""
        if not (name := _own(graph, "loadings", (ItemLoadings, dist.Normal))):
            return []
        return [cls(name, graph.answers, graph.own_gamma(name, "precisions"))]

    @property
    def methods(self) -> dict[str, str]:
        exact = {self.precisions: "exact Gamma draw"} if self.precisions else {}
        return {self.name: "HMC, item by item"} | exact

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites, (move_key, key) = context.sites(state.values), split(rng_key)
        fn, prior = sites[self.answers].base, sites[self.name].base
        answers, levels, factors = _answers(fn, context), fn.levels, fn.predictors.T
        normal, item = getattr(prior, "normal", prior), item_of_level(levels)
        centre, precision = (
            jnp.broadcast_to(x, fn.loadings.shape).T for x in (normal.loc, normal.scale**-2.0)
        )
        pull, squares = jnp.split(product(answers.chosen, jnp.hstack([factors, factors**2])), 2, 1)

        def total(by_level: Array) -> Array:
            return by_item(by_level.sum(1), levels)

        def density(loadings: Array) -> tuple[Array, Array]:
            off, contrasts = loadings - centre, centred(loadings, levels)
            normalisers, probs = answers.fit(product(contrasts, factors.T))
            log_density = total(pull * contrasts - precision * off**2 / 2) - normalisers.sum(1)
            return log_density, pull - precision * off - product(probs, factors)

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


@dataclass(frozen=True)
class FactorClassStep:
    """Draws the classes and, if it has a Dirichlet prior, the table.

    Each answer's probability is divided by a sum that is linear in the table. Written as an
    integral over an exponential variable, the divisor costs one product for all classes, and the
    table is conjugate as normalised gamma variables.
    """

    classes: ClassStep
    answers: str
    table: str | None

    @classmethod
    def find(cls, graph: Graph) -> list["FactorClassStep"]:
        """Take the index of a `FactorItems` site."""
        if graph.nodes[graph.answers].kind is not FactorItems:
            return []
        classes = ClassStep.of(index_of(graph), graph, [graph.answers])
        return [cls(classes, graph.answers, own_table(graph))]

    def for_rows(self) -> "FactorClassStep":
        """Return the step that draws only the classes."""
        return replace(self, table=None)

    @property
    def methods(self) -> dict[str, str]:
        return self.classes.methods | ({self.table: "exact Gamma draws"} if self.table else {})

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites, (rows_key, key) = context.sites(state.values), split(rng_key)
        fn = sites[self.answers].base
        answers, item = _answers(fn, context), item_of_level(fn.levels)
        uniform = open_uniform(rows_key, (1 + len(fn.levels), len(fn.factors)))
        scaled = gains(shifts := fn.shifts)
        totals = by_item(answers.table * scaled, fn.levels)
        waits = -jnp.log(uniform[1:]) * answers.answered / totals
        exposure = jnp.minimum(scaled * waits[item], 1e30)  # So that sums of it stay finite.
        logits = self.classes.terms(state, context) + product(safe_log(fn.table), answers.chosen)
        classes = choose(uniform[0], logits - product(fn.table, exposure))[0]
        # That of the classes before this draw, whose normalisers are at hand.
        own = (answers.chosen * shifts).sum(0) - (answers.answered * jnp.log(totals)).sum(0)
        log_likelihood = held(own + jnp.take_along_axis(logits, fn.index[None], 0)[0]).sum()
        drawn = {}
        if self.table:
            prior = proper_prior(sites[self.table])
            counts = count_levels(classes, context.inputs.bundled, len(prior))
            shapes = {"levels": prior + counts, "scales": item_sum(prior, fn.levels)}
            draws, members = draw_log_gammas(key, shapes), classes == np.arange(len(prior))[:, None]
            exposed = jnp.log(product(members.astype(float), exposure.T))
            rates = jnp.logaddexp(draws["scales"][:, item], exposed)
            drawn[self.table] = item_softmax(draws["levels"] - rates, fn.levels)
        drawn[self.classes.node.name] = classes
        return settle(state, context, drawn, self.classes.counted, log_likelihood)
