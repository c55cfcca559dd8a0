"""The steps for a regression's coefficients that vary by group, and for their covariance."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from mixmi.distributions import CovarianceTril, VaryingCoefficients
from mixmi.inference.contract import Likelihood, Likelihoods
from mixmi.inference.state import Context, Inputs, State, Step
from mixmi.inference.tracing.graph import Graph
from mixmi.kernels import wishart
from mixmi.kernels.gamma import draw_log_gammas, draw_normals, open_uniform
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

    A small variance and small coefficients hold each other there. So each kind of coefficient is
    then multiplied by some c in all groups, along with its standard deviation and its prior's scale
    (Liu and Sabatti 2000). Given the rest, c is a regression coefficient with a normal prior.
    ``priors`` names, for each level that allows this, the covariance and its diagonal.
    """

    outcome: str
    sites: dict[int, str]
    priors: dict[int, tuple[str, str]]

    @classmethod
    def find(cls, graph: Graph, outcome: str) -> list["VaryingStep"]:
        """Take normal coefficients."""
        sites, priors = varying_sites(graph, outcome), dict[int, tuple[str, str]]()
        for level, name in sites.items():
            tril, diagonal = _priors(graph, name)
            priors |= {level: (tril, diagonal)} if tril and diagonal else {}
        return [cls(outcome, sites, priors)] if sites else []

    def for_rows(self) -> Step:
        return replace(self, priors={})

    @property
    def methods(self) -> dict[str, str]:
        return dict.fromkeys(self.sites.values(), "Metropolis-Hastings, group by group")

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        for level, name in self.sites.items():
            sites = context.sites(state.values)
            fn, precision = sites[self.outcome].base, sites[name].base.precision
            varying, linear = fn.levels_at(fn.design.matrix)[level], fn.linear
            keys, likelihood = split(fold_in(rng_key, level), 3), (fn.by_row, fn.weights)
            moved = newton_move(keys[0], varying, precision, linear, *likelihood)
            values = {name: moved}
            if level in self.priors:
                tril, diagonal = self.priors[level]
                linear += varying.linear((moved - varying.effects)[:, varying.places], len(linear))
                gamma, scaling = sites[diagonal].base, varying._replace(effects=moved).scaling
                precision = jnp.diag(2 * gamma.rate * state.values[diagonal])
                (c,) = newton_move(keys[1], scaling, precision, linear, *likelihood)
                # This is 0 for a shape of one half.
                log_ratio = ((2 * gamma.concentration - 1) * jnp.log(jnp.abs(c))).sum()
                allowed = (c**2 * state.values[diagonal] >= LEAST_DIAGONAL).all()
                c = jnp.where(allowed & (jnp.log(open_uniform(keys[2], ())) < log_ratio), c, 1.0)
                values = {name: moved * c, diagonal: c**2 * state.values[diagonal]}
                values[tril] = state.values[tril] * c[:, None] * jnp.sign(c)
            state = state.with_values(values)
        return state


def _priors(graph: Graph, coefs: str) -> tuple[str | None, str | None]:
    """Return the site of the covariance and that of its prior's diagonal, if they are conjugate."""
    tril = graph.sole_prior(coefs, "scale_tril", CovarianceTril)
    return tril, tril and graph.sole_prior(tril, "diagonal", dist.Gamma)


class VaryingLikelihood(Likelihood):
    """The groups' coefficients, as data on their covariance."""

    distributions = (VaryingCoefficients,)

    @classmethod
    def closing_steps(cls, likelihoods: Likelihoods) -> list[Step]:
        priors = {site.name: _priors(site.graph, site.name) for site in cls.among(likelihoods)}
        return [CovarianceStep(name, tril, d) for name, (tril, d) in priors.items() if tril]

    def initial_value(self, name: str, normals: Array, inputs: Inputs) -> Array | None:
        return jnp.eye(len(normals)) / 4 if name == self.node.direct.get("scale_tril") else None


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
