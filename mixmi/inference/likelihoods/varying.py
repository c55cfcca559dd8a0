"""The steps for a regression's coefficients that vary by group, and for their covariance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from mixmi.distributions import CovarianceTril, VaryingCoefficients
from mixmi.inference.contract import Likelihood, Likelihoods
from mixmi.inference.state import Context, Inputs, State, Step
from mixmi.inference.tracing.graph import Graph
from mixmi.kernels import wishart
from mixmi.kernels.gamma import draw_log_gammas, draw_normals
from mixmi.kernels.keys import fold_in, split
from mixmi.kernels.varying import newton_move

# A variance under this adds nothing to an outcome, and would cost its matrix its digits.
LEAST_DIAGONAL = 1e-5


def varying_sites(graph: Graph, outcome: str) -> dict[int, str]:
    """Return by level an outcome's sites of normal coefficients, if only outcomes use them."""
    sites = {}
    for field, name in graph.nodes[outcome].direct.items():
        if field.startswith("varying_") and name in graph.nodes:
            uses = (c.holds == "outcomes" and c.uses_as(name, field) for c in graph.children(name))
            if graph.nodes[name].kind is VaryingCoefficients and all(uses):
                sites[int(field.removeprefix("varying_"))] = name
    return sites


@dataclass(frozen=True)
class VaryingStep(Step):
    """Moves an outcome's varying coefficients b, level by level and group by group.

    log p(b_g | rest) = log Normal(b_g, the other outcomes' b_g) + sum over its rows of
                        log p(y_i | X_i coefs + Z_i b_g + other levels' terms) + constant
    """

    outcome: str
    sites: dict[int, str]

    @property
    def methods(self) -> dict[str, str]:
        return dict.fromkeys(self.sites.values(), "Metropolis-Hastings, group by group")

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        for level, name in self.sites.items():
            sites = context.sites(state.values)
            fn, precision = sites[self.outcome].base, sites[name].base.precision
            given = fn.levels_at(fn.design.matrix)[level], precision, fn.linear
            moved = newton_move(fold_in(rng_key, level), *given, fn.by_row, fn.weights)
            state = state.with_values({name: moved})
        return state


class VaryingLikelihood(Likelihood):
    """The groups' coefficients, as data on their covariance."""

    distributions = (VaryingCoefficients,)

    @classmethod
    def steps(cls, likelihoods: Likelihoods, class_steps: Sequence[Any]) -> list[Step]:
        sites = []
        for site in cls.among(likelihoods):
            if tril := site.graph.sole_prior(site.name, "scale_tril", CovarianceTril):
                sites.append((site.name, tril, site.graph.sole_prior(tril, "diagonal", dist.Gamma)))
        return [CovarianceStep(*names) for names in sites]

    def initial_value(self, name: str, normals: Array, inputs: Inputs) -> Array | None:
        # A variance that starts too high comes down faster than one near zero rises.
        return jnp.eye(len(normals)) / 2 if name == self.node.direct.get("scale_tril") else None


@dataclass(frozen=True)
class CovarianceStep(Step):
    """Draws the covariance S of the groups' k coefficients b, after the diagonal d of its prior.

    d_j | S ~ Gamma(shape + (k + 1) / 2, rate + inv(S)_jj / 2)
    S | d, b ~ InverseWishart(k + 1 + groups, diag(d) + b'b)
    """

    coefs: str
    tril: str
    diagonal: str | None

    @property
    def methods(self) -> dict[str, str]:
        exact = {self.diagonal: "exact Gamma draw"} if self.diagonal else {}
        return {self.tril: "exact inverse-Wishart draw"} | exact

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites, (gamma_key, key) = context.sites(state.values), split(rng_key)
        coefs, diagonal = sites[self.coefs].value, sites[self.tril].base.diagonal
        (num_groups, size), values = coefs.shape, {}
        shapes = {"tril": wishart.bartlett_shapes(jnp.asarray(size + 1.0 + num_groups), size)}
        if self.diagonal:
            prior = sites[self.diagonal].base
            shapes["diagonal"] = jnp.broadcast_to(prior.concentration + (size + 1) / 2, (size,))
        log_gammas = draw_log_gammas(gamma_key, shapes)
        if self.diagonal:
            rate = prior.rate + jnp.diagonal(sites[self.coefs].base.precision) / 2
            diagonal = jnp.maximum(jnp.exp(log_gammas["diagonal"]) / rate, LEAST_DIAGONAL)
            values[self.diagonal] = diagonal
        normals = draw_normals(key, {"tril": (size, size)})["tril"]
        scale = jnp.diag(diagonal) + wishart.gram(coefs)
        factor = wishart.bartlett(log_gammas["tril"], normals)
        return state.with_values(values | {self.tril: wishart.inverse_wishart_tril(scale, factor)})
