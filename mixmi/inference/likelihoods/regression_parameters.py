"""Exact draws of a regression's coefficients and covariances, and of their priors' parameters."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from mixmi.distributions import InverseWishartTril, NormalColumns
from mixmi.inference.state import Context, State, Step
from mixmi.inference.tracing.graph import Graph
from mixmi.inference.tracing.sites import Sites, Values
from mixmi.kernels import regression, wishart
from mixmi.kernels.classes import count_classes
from mixmi.kernels.gamma import draw_log_gammas, draw_normals
from mixmi.kernels.keys import split

# Each parameter that can be conjugate: the distribution that it is a parameter of (None for the
# regression), the prior that it must have, and the name of its conditional.
ROLES: dict[str, tuple[str | None, type, str]] = {
    "coefs": (None, NormalColumns, "normal"),
    "mean_matrix": ("coefs", dist.Normal, "normal"),
    "precision": ("coefs", dist.Gamma, "Gamma"),
    "scale_tril": (None, InverseWishartTril, "inverse-Wishart"),
    "scale": ("scale_tril", dist.Wishart, "Wishart"),
}


@dataclass(frozen=True)
class RegressionStep(Step):
    """Draws whichever of the `ROLES` a conjugate site fills.

    For class k with n_k rows, coefficients B_k around M, and covariance Sigma_k, in this order:

        precision_v | B, M ~ Gamma(shape + count / 2, rate + sum ((B - M)_v / row_scale)^2 / 2)
        M | B, precision ~ Normal, element by element
        B_k | rest ~ Normal, item by item, as in `draw_coefs`
        S | Sigma ~ Wishart(df_S + df * occupied classes, inv(rate_S + sum inv(Sigma_k)))
        Sigma_k | rest ~ InverseWishart(df + n_k, S + residual scatter + n_k min_variance I)

    See Murray and Reiter 2016, appendix D, which omits S and draws B_k by columns. ``coefs`` is
    ``(classes, 1 + levels, q)`` and ``scale_tril`` ``(classes, q, q)``.

    Coefficients and covariances that no row uses are summed out while their priors' parameters
    are drawn, and are then drawn afresh. They would otherwise hold those parameters back.
    """

    scores: str
    names: dict[str, str]
    draws_first: ClassVar[bool] = True

    @classmethod
    def find(cls, graph: Graph, scores: str) -> list[Step]:
        """Take each site that has the role's prior, and no child but the role's."""
        names: dict[str, str] = {}
        for role, (owner, kind, _) in ROLES.items():
            child = names.get(owner) if owner else scores
            name = graph.sole_prior(child, role, kind) if child else None
            if name and not graph.nodes[name].unit:
                names[role] = name
        return [cls(scores, names)] if names else []

    @property
    def methods(self) -> dict[str, str]:
        return {name: f"exact {ROLES[role][2]} draw" for role, name in self.names.items()}

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites = context.sites(state.values)
        fn, scores = sites[self.scores].base, sites[self.scores].value
        priors = {role: sites[name].base for role, name in self.names.items()}
        classes = jnp.broadcast_to(fn.index, len(scores))
        sizes = count_classes(classes, len(fn.coefs))
        rows = regression.design_rows(fn.answers, fn.levels)
        used = jnp.zeros(fn.coefs.shape[:2], bool).at[classes, rows].set(True)[..., None]

        gamma_key, normal_key = split(rng_key)
        gammas = draw_log_gammas(gamma_key, _gamma_shapes(priors, sizes, used, scores.shape[1]))
        normals = draw_normals(normal_key, self._normal_shapes(sites))
        residual = scores - regression.fitted(fn.coefs, classes, fn.answers, fn.levels)
        occupied, identity = (sizes > 0)[:, None, None], jnp.eye(scores.shape[1])
        precisions = jnp.where(occupied, wishart.gram(fn.whiten), identity)

        new: Values = {}
        if "coefs" in priors:
            new |= _draw_coef_prior(priors, fn.coefs, used, gammas, normals)
            mean = new.get("mean_matrix", priors["coefs"].mean_matrix)
            deviations, residual = regression.draw_coefs(
                normals["coefs"],
                fn.coefs - mean,
                new.get("precision", priors["coefs"].precision),
                priors["coefs"].row_scale,
                precisions,
                residual,
                classes,
                fn.answers,
                fn.levels,
            )
            new["coefs"] = mean + deviations
        if "scale" in priors:
            rate = priors["scale"].rate_matrix + (occupied * precisions).sum(0)
            new["scale"] = wishart.wishart(
                rate, wishart.bartlett(gammas["scale"], normals["scale"])
            )
        if "scale_tril" in priors:
            scatter = regression.scatter_matrices(residual, classes, len(sizes))
            scatter += fn.min_variance * sizes[:, None, None] * identity
            new["scale_tril"] = wishart.inverse_wishart_tril(
                new.get("scale", priors["scale_tril"].scale) + scatter,
                wishart.bartlett(gammas["scale_tril"], normals["scale_tril"]),
            )
        return state._replace(values=state.values | {self.names[r]: x for r, x in new.items()})

    def _normal_shapes(self, sites: Sites) -> dict[str, tuple[int, ...]]:
        return {role: sites[n].value.shape for role, n in self.names.items() if role != "precision"}


def _gamma_shapes(priors: dict[str, Any], sizes: Array, used: Array, size: int) -> Values:
    shapes = {}
    if "precision" in priors:
        shapes["precision"] = jnp.broadcast_to(
            priors["precision"].concentration + used.sum() / 2, size
        )
    if "scale" in priors:
        df = priors["scale"].concentration + priors["scale_tril"].df * (sizes > 0).sum()
        shapes["scale"] = wishart.bartlett_shapes(df, size)
    if "scale_tril" in priors:
        shapes["scale_tril"] = wishart.bartlett_shapes(priors["scale_tril"].df + sizes, size)
    return shapes


def _draw_coef_prior(
    priors: dict[str, Any], coefs: Array, used: Array, gammas: Values, normals: Values
) -> Values:
    new: Values = {}
    weights, coefs = used / priors["coefs"].row_scale[:, None] ** 2, jnp.where(used, coefs, 0.0)
    if "precision" in priors:
        squares = weights * (coefs - priors["coefs"].mean_matrix) ** 2
        rate = priors["precision"].rate + squares.sum((0, 1)) / 2
        new["precision"] = jnp.exp(gammas["precision"]) / rate
    if "mean_matrix" in priors:
        prior, precision = priors["mean_matrix"], new.get("precision", priors["coefs"].precision)
        variance = 1 / (prior.scale**-2 + precision * weights.sum(0))
        weighted_sum = prior.loc / prior.scale**2 + precision * (weights * coefs).sum(0)
        new["mean_matrix"] = variance * weighted_sum + jnp.sqrt(variance) * normals["mean_matrix"]
    return new
