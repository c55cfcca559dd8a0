"""Moves of one grouping's effects and of their prior's parameters. The sampler is ours.

Given the effects, their slopes and scales move slowly where the rows say little about each group.
Given the standardised effects, they move slowly where the rows say much. So both are done in turn
(the interweaving of Yu and Meng 2011). Arrays are as in `mixmi.kernels.effects`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mixmi.kernels.effects import Rows, gibbs_scan, step_reach
from mixmi.kernels.factors import by_item, hamiltonian_move, product, steepest
from mixmi.kernels.gamma import as_normal, draw_normals, open_uniform
from mixmi.kernels.keys import split
from mixmi.kernels.levels import Levels, first_level, item_of_level

# Below this, float32 could not tell an effect from its mean.
LEAST_SCALE = 1e-6
CONJUGATE_GRADIENTS = 8


class Level(NamedTuple):
    """Effects, their ``(width, functions, terms)`` slopes and ``(columns, functions)`` scales."""

    effects: Array
    slopes: Array
    scales: Array
    covariates: Array
    columns: Levels

    def fitted(self, slopes: Array) -> Array:
        """Return the effects' means at these slopes."""
        return product(slopes, self.covariates.T)

    @property
    def residuals(self) -> Array:
        """The effects less their means."""
        return self.effects - self.fitted(self.slopes)

    @property
    def spreads(self) -> Array:
        """The ``(width, functions, 1)`` standard deviations of the residuals."""
        return self.scales[item_of_level(self.columns), :, None]


class Priors(NamedTuple):
    """The slopes' means and precisions, and the scales' law. What has none here stays as it is."""

    slopes: tuple[Array, Array] | None
    scales: Any

    def of_scales(self, scales: Array) -> Array:
        """Return the log density of each scale, taken as symmetric around 0."""
        log_prob = self.scales.log_prob(jnp.abs(scales).T).T
        return jnp.where(jnp.abs(scales) > LEAST_SCALE, log_prob, -jnp.inf)


def move_effects(rng_key: Array, level: Level, rows: Rows, information: Array) -> Level:
    """Move each group's effects on each column by HMC. ``rows`` are at the level's effects.

    No probability depends on the mean of an item's effects, so that is drawn from its prior.
    """
    item, sizes = item_of_level(level.columns), np.array(level.columns)
    residuals, precision = level.residuals, level.spreads**-2
    move_key, key = split(rng_key)

    def total(by_place: Array) -> Array:
        return by_item(by_place.sum(1), level.columns)

    def density(change: Array) -> tuple[Array, Array]:
        log_likelihood, gradient = rows.density(change)
        log_prior = -total(precision * change * (residuals + change / 2))
        return log_likelihood + log_prior, gradient - precision * (residuals + change)

    reach = step_reach(sizes * residuals.shape[1])[item, None, None]
    scale, start = reach * jax.lax.rsqrt(precision + information), jnp.zeros_like(residuals)
    change = hamiltonian_move(move_key, density, start, scale, total, lambda x: x[item, None])

    means = by_item(residuals + change, level.columns) / sizes[:, None, None]
    drawn = (level.scales * sizes[:, None] ** -0.5)[..., None] * as_normal(
        open_uniform(key, means.shape)
    )
    change += jnp.where(sizes[:, None, None] > 1, drawn - means, 0.0)[item]
    return level._replace(effects=level.effects + change)


def move_given_standardised(
    rng_key: Array, level: Level, priors: Priors, rows: Rows, information: Array, origin: Array
) -> Level:
    """Move each column's slopes and scales by HMC, and its effects with them.

    ``rows`` are at the effects ``origin``. A column's scales lie after its first level's slopes.
    """
    item, first = item_of_level(level.columns), first_level(level.columns)
    standard, covariates = level.residuals / level.spreads, level.covariates
    centre, precision = priors.slopes or (level.slopes, jnp.ones_like(level.slopes))

    def effects_at(position: Array) -> Array:
        return level.fitted(position[..., :-1]) + position[first[item], :, -1:] * standard

    def total(by_place: Array) -> Array:
        return by_item(by_place.sum((1, 2)), level.columns)

    def density(position: Array) -> tuple[Array, Array]:
        log_likelihood, gradient = rows.density(effects_at(position) - origin)
        deviation, scales = position[..., :-1] - centre, position[first, :, -1]
        log_density = log_likelihood.sum(1) - total(precision * deviation**2) / 2
        of_scales = by_item((gradient * standard).sum(2), level.columns)
        if priors.scales is not None:
            log_prior, slope = jax.jvp(priors.of_scales, (scales,), (jnp.ones_like(scales),))
            log_density, of_scales = log_density + log_prior.sum(1), of_scales + slope
        of_slopes = product(gradient, covariates) - precision * deviation
        return log_density, jnp.concatenate([of_slopes, of_scales[item, :, None]], 2)

    functions, terms = level.slopes.shape[1:]
    of_slopes = jnp.zeros_like(level.slopes)
    if priors.slopes:
        reach = step_reach(np.array(level.columns) * functions * terms)[item, None, None]
        steepness = steepest(product(covariates.T, covariates) + jnp.eye(terms))
        mass = precision + steepness * product(information, covariates**2)
        of_slopes = reach * jax.lax.rsqrt(mass)
    mass = 1 + by_item((information * standard**2).sum(2), level.columns)
    moving = (np.arange(len(item)) == first[item]) & (priors.scales is not None)
    of_scales = 0.8 * moving[:, None, None] * jax.lax.rsqrt(mass)[item, :, None]

    start = jnp.concatenate([level.slopes, level.spreads], 2)
    scale = jnp.concatenate([of_slopes, of_scales], 2)
    moved = hamiltonian_move(rng_key, density, start, scale, total, lambda x: x[item, None, None])
    scales = jnp.abs(moved[first, :, -1])
    return level._replace(effects=effects_at(moved), slopes=moved[..., :-1], scales=scales)


def draw_slopes(rng_key: Array, level: Level, centre: Array, precision: Array) -> Level:
    """Draw the slopes of each term in turn, as in a normal regression of the effects."""
    gram, variances = product(level.covariates.T, level.covariates), level.spreads**2
    gradient = product(level.residuals, level.covariates)
    gradient -= variances * precision * (level.slopes - centre)
    normals = level.spreads * draw_normals(rng_key, {"slopes": gradient.shape})["slopes"]
    by_term = jnp.diagonal(gram) + variances * precision, gradient, normals
    change = gibbs_scan(gram[..., None, None], *(jnp.moveaxis(x, 2, 0) for x in by_term))
    return level._replace(slopes=level.slopes + jnp.moveaxis(change, 0, 2))


def draw_scales(rng_key: Array, level: Level, priors: Priors, log_gammas: Array) -> Level:
    """Offer each scale s its draw under the prior 1 / s, and accept by the ratio of s p(s).

    s^2 = sum of squared residuals / (2 g), for g ~ Gamma(their number / 2)
    """
    squares = by_item((level.residuals**2).sum(2), level.columns)
    offered = jnp.sqrt(squares / 2 * jnp.exp(-log_gammas))
    old, new = (priors.of_scales(s) + jnp.log(s) for s in (level.scales, offered))
    accepted = jnp.log(open_uniform(rng_key, offered.shape)) < new - old
    return level._replace(scales=jnp.where(accepted, offered, level.scales))


def trade_with_factors(rng_key: Array, level: Level, loadings: Array) -> Level:
    """Add d to a group's effects on the factors, and take ``d @ loadings`` from its others.

    No row's likelihood changes, so d is normal by the effects' prior alone. ``loadings`` are
    ``(factors, the rest of the width)``.
    """
    directions = jnp.hstack([jnp.eye(len(loadings)), -loadings])
    precision, shape = level.spreads**-2, level.effects.shape
    weighted = directions * precision[..., 0].T[:, None]
    coupling = product(weighted, directions.T).transpose(1, 2, 0)[..., None]
    gradient = -product(directions, (precision * level.residuals).reshape(shape[0], -1))
    gradient = gradient.reshape(-1, *shape[1:])
    diagonal = coupling[np.arange(len(loadings)), np.arange(len(loadings))]
    normals = as_normal(open_uniform(rng_key, gradient.shape))
    change = gibbs_scan(coupling, diagonal, gradient, normals).reshape(len(loadings), -1)
    return level._replace(effects=level.effects + product(directions.T, change).reshape(shape))


def shear(
    change: Array, variances: Array, information: Array, loadings: Array
) -> tuple[Array, Array]:
    """Return the likeliest changes of the effects, and of what `Rows` see, as the means ``change``.

    A group's level on a column is a sum of four nearly normal terms: its effect and its rows' mean
    error, and the same two for the factors times their ``loadings``. Each makes up for the change
    in proportion to its variance. The opposite change gives the opposite result, as a reversible
    move needs.
    """
    rank, shares = len(loadings), 1 / (1 + information * variances)
    precisions, total = information * shares, change
    if rank:

        def spread(of_factors: Array) -> Array:
            return jnp.einsum("rw,rfg->wfg", loadings, of_factors, precision="highest")

        def gathered(of_columns: Array) -> Array:
            weighted = precisions[rank:] * of_columns
            return jnp.einsum("rw,wfg->rfg", loadings, weighted, precision="highest")

        def improve(_: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
            solution, residual, direction, size = carry
            image = precisions[:rank] * direction + gathered(spread(direction))
            step = size / ((direction * image).sum(0) + 1e-20)
            residual -= step * image
            new = (residual**2).sum(0)
            direction, solution = (
                residual + new / (size + 1e-20) * direction,
                solution + step * direction,
            )
            return solution, residual, direction, new

        of_columns = change[rank:] + spread(change[:rank])
        pull = gathered(of_columns)
        start = jnp.zeros_like(pull), pull, pull, (pull**2).sum(0)
        taken = jax.lax.fori_loop(0, CONJUGATE_GRADIENTS, improve, start)[0]
        total = jnp.concatenate([taken, of_columns - spread(taken)])
    return change - (1 - shares) * total, shares * total
