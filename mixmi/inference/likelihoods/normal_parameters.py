"""Exact draws of the parameters of continuous columns that are normal within a class."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from mixmi.inference.state import Context, State, Step
from mixmi.inference.tracing.graph import Graph
from mixmi.inference.tracing.sites import Values
from mixmi.kernels import autoregression as kernel
from mixmi.kernels.blocks import materialized
from mixmi.kernels.classes import EXACT
from mixmi.kernels.gamma import as_normal, draw_log_gammas, draw_normals, open_uniform
from mixmi.kernels.keys import split
from mixmi.kernels.normal import truncated_normal

# Each parameter that can be conjugate, the prior that it must have, and its conditional.
ROLES: dict[str, tuple[type, str]] = {
    "means": (dist.Normal, "normal"),
    "wave_effects": (dist.Normal, "normal"),
    "slopes": (dist.Uniform, "truncated normal"),
    "factors": (dist.Normal, "normal"),
    "loadings": (dist.Normal, "normal"),
    "precisions": (dist.Gamma, "Gamma"),
    "change_precisions": (dist.Gamma, "Gamma"),
}


@dataclass(frozen=True)
class NormalsStep(Step):
    """Draws whichever of the `ROLES` a conjugate site fills, for every site of scores.

    Each linear parameter b in turn is a coefficient of some x, with partial residuals r, noise
    precisions p and a Normal(m, s) prior. With sums over the cells that use it,

        b | rest ~ Normal(v (m / s^2 + sum p x r), v),  1 / v = 1 / s^2 + sum p x^2
        p | rest ~ Gamma(shape + cells / 2, rate + sum residual^2 / 2)

    See Gelman et al. 2013, chapters 2 and 14. A slope's uniform prior truncates its normal. Cells
    are ``(waves, people, columns)``. Missing scores with no observed one after them are summed out,
    so `NormalScoresStep` must follow.
    """

    names: dict[str, dict[str, str]]
    draws_first: ClassVar[bool] = True

    @classmethod
    def find(cls, graph: Graph, sites: list[str]) -> list[Step]:
        """Take each site that has the role's prior, and no child but the scores."""
        names: dict[str, dict[str, str]] = {}
        for scores in sites:
            for role, (kind, _) in ROLES.items():
                if (name := graph.sole_prior(scores, role, kind)) and graph.shapes[name] != ():
                    names.setdefault(scores, {})[role] = name
        return [cls(names)] if names else []

    def for_rows(self) -> "NormalsStep":
        """Return the step that draws only the rows' factors."""
        of_rows = {s: {"factors": n["factors"]} for s, n in self.names.items() if "factors" in n}
        return NormalsStep(of_rows)

    @property
    def methods(self) -> dict[str, str]:
        roles = (role for names in self.names.values() for role in names.items())
        return {name: f"exact {ROLES[role][1]} draw" for role, name in roles}

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites, values, shapes, rates = context.sites(state.values), dict(state.values), {}, {}
        gamma_key, *keys = split(rng_key, 1 + len(self.names))
        for key, (scores, names) in zip(keys, self.names.items(), strict=True):
            priors = {role: sites[name].base for role, name in names.items()}
            drawn, gammas = _update(key, sites[scores].base, sites[scores].value, priors)
            values |= {names[role]: value for role, value in drawn.items()}
            for role, (shape, rate) in gammas.items():
                shapes[names[role]], rates[names[role]] = shape, rate
        for name, log_gamma in draw_log_gammas(gamma_key, shapes).items():
            values[name] = jnp.maximum(jnp.exp(log_gamma) / rates[name], 1e-10)
        return state._replace(values=values)


def _update(
    rng_key: Array, fn: Any, value: Array, priors: dict[str, Any]
) -> tuple[Values, dict[str, tuple[Array, Array]]]:
    """Draw the linear parameters in turn. Also return the precisions' shapes and rates."""
    scores, classes, current = fn.by_wave(value), fn.classes(value.shape), fn.parameters()
    used, last = fn.used, kernel.previous(scores)
    later = (jnp.arange(len(scores)) > 0)[:, None, None]
    _, slope, precision = cells = kernel.law(current, classes)
    residual = scores - cells.intercept - slope * last
    drawn: Values = {}
    factors_key, key = split(rng_key)
    if "factors" in priors or "loadings" in priors:
        drawn, residual = _update_factors(factors_key, fn, priors, used * precision, residual)
    uniform = open_uniform(key, (3, max(len(current.means), len(scores)), scores.shape[-1]))

    def by_class(*terms: Array) -> Array:
        both = jnp.stack([jnp.where(used, term, 0.0) for term in terms], -2)
        totals = jnp.zeros((len(current.means), *both.shape[-2:])).at[classes].add(both)
        return totals.swapaxes(0, 1)  # (terms, classes, columns)

    linear: list[str] = [role for role in ("means", "wave_effects", "slopes") if role in priors]
    for i, role in enumerate(linear):
        prior, old = priors[role], getattr(current, role)
        if role == "wave_effects":
            x = jnp.ones(())
            data_precision, weighted_sum = (
                jnp.where(used, t, 0.0).sum(1) for t in (precision, precision * residual)
            )
        else:
            x = 1 - slope if role == "means" else later * (last - current.means[classes])
            data_precision, weighted_sum = by_class(precision * x**2, precision * x * residual)
        if role == "slopes":
            new = _within(
                uniform[i, : len(old)], old, data_precision, weighted_sum, prior.low, prior.high
            )
        else:
            variance = 1 / (data_precision + prior.scale**-2)
            new = variance * (weighted_sum + data_precision * old + prior.loc / prior.scale**2)
            new += jnp.sqrt(variance) * as_normal(uniform[i, : len(old)])
        residual -= x * ((new - old)[:, None] if role == "wave_effects" else (new - old)[classes])
        current, drawn[role] = current._replace(**{role: new}), new

    gammas = {}
    first = True if fn.change_precisions is None else ~later
    for role, applies in [("precisions", first), ("change_precisions", later)]:
        if role in priors:
            halves, squares = by_class(
                applies * jnp.full_like(residual, 0.5), applies * residual**2 / 2
            )
            gammas[role] = priors[role].concentration + halves, priors[role].rate + squares
    return drawn, gammas


def _update_factors(
    rng_key: Array, fn: Any, priors: dict[str, Any], precision: Array, residual: Array
) -> tuple[Values, Array]:
    """Draw each factor and then its loadings. Also return the new residuals."""
    shape, rank = residual.shape, len(fn.loadings)
    # To (columns, cells): with the cells last, the sums over a few columns vectorise.
    precision, residual = (materialized(x.reshape(-1, shape[-1]).T) for x in (precision, residual))

    def by_factor(role: str, array: Any) -> Array:
        array = jnp.broadcast_to(array, jnp.shape(getattr(fn, role)))
        return fn.by_wave(array).reshape(-1, rank).T if role == "factors" else array

    def one(residual: Array, factor: tuple[Values, dict[str, Any]]) -> tuple[Array, Values]:
        current, drawn = dict(factor[0]), factor[1]
        residual += current["loadings"][:, None] * current["factors"]
        weighted = materialized(precision * residual)
        for role, other, axes in [("factors", "loadings", "q,qn"), ("loadings", "factors", "n,qn")]:
            if role in drawn:
                loc, scale, noise = drawn[role]
                data_precision = jnp.einsum(axes, current[other] ** 2, precision, precision=EXACT)
                weighted_sum = jnp.einsum(axes, current[other], weighted, precision=EXACT)
                variance = 1 / (data_precision + scale**-2)
                current[role] = materialized(
                    variance * (weighted_sum + loc / scale**2) + jnp.sqrt(variance) * noise
                )
        return residual - current["loadings"][:, None] * current["factors"], current

    current = {role: by_factor(role, getattr(fn, role)) for role in ("factors", "loadings")}
    noise = draw_normals(rng_key, {role: current[role].shape for role in current if role in priors})
    drawn = {
        r: (by_factor(r, priors[r].loc), by_factor(r, priors[r].scale), noise[r]) for r in noise
    }
    if fn.effects:  # The groups' part of the factors joins them, and their prior's mean.
        of_groups = fn.summed_effects(slice(rank))
        current["factors"] += of_groups
        if "factors" in drawn:
            drawn["factors"] = (drawn["factors"][0] + of_groups, *drawn["factors"][1:])
    residual, new = jax.lax.scan(one, residual, (current, drawn))
    if fn.effects:
        new["factors"] -= of_groups
    new["factors"] = fn.by_person(new["factors"].T.reshape(*shape[:-1], rank))
    return {role: new[role] for role in noise}, residual.T.reshape(shape)


def _within(
    uniform: Array, old: Array, data_precision: Array, weighted_sum: Array, low: Any, high: Any
) -> Array:
    """Draw from a normal likelihood under a uniform prior; with no data, from the prior."""
    flat = data_precision * (high - low) ** 2 < 1e-6
    root = jnp.sqrt(jnp.where(flat, 1.0, data_precision))
    mean = old + weighted_sum / root**2
    drawn = mean + truncated_normal(uniform, (low - mean) * root, (high - mean) * root) / root
    return jnp.where(flat, low + uniform * (high - low), jnp.clip(drawn, low, high))
