"""Coefficients that vary by group: their part of the linear predictors, and their moves.

Rows are the last axis, and groups the first. A regression has r linear predictors, and at one level
k varying coefficients.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mixmi.kernels.blocks import materialized, rows_of
from mixmi.kernels.factors import product
from mixmi.kernels.gamma import as_normal, open_uniform
from mixmi.kernels.wishart import cholesky, invert_tril


def times(matrices: Array, vectors: Array) -> Array:
    """Multiply each group's vector by its matrix."""
    return (matrices * vectors[:, None]).sum(-1)


class Varying(NamedTuple):
    """One regression's varying coefficients at one level.

    Each multiplies one of the ``(k, rows)`` ``terms`` and adds to one of the linear ``predictors``.
    They are at ``places`` among the ``(groups, all regressions')`` ``effects``.
    """

    membership: Array
    terms: Array
    predictors: Array
    places: Array
    effects: Array

    @property
    def coefs(self) -> Array:
        """The ``(groups, k)`` coefficients."""
        return self.effects[:, self.places]

    def with_coefs(self, coefs: Array) -> Array:
        """Return the effects with other coefficients for this regression."""
        return self.effects.at[:, self.places].set(coefs)

    @property
    def scaling(self) -> "Varying":
        """One group of all rows, whose coefficients of 1 multiply each kind of these."""
        terms, ones = (
            self.terms * rows_of(self.coefs, self.membership).T,
            jnp.ones_like(self.effects[:1]),
        )
        return self._replace(membership=jnp.zeros_like(self.membership), terms=terms, effects=ones)

    def linear(self, coefs: Array, r: int) -> Array:
        """Return the ``(r, rows, ...)`` linear predictors of ``(groups, k, ...)`` coefficients."""
        by_row = jnp.moveaxis(rows_of(coefs, self.membership), 1, 0)
        by_row *= self.terms.reshape(self.terms.shape + (1,) * (coefs.ndim - 2))
        adds_to = (jnp.arange(r)[:, None] == self.predictors).astype(by_row.dtype)
        return product(adds_to, by_row.reshape(len(by_row), -1)).reshape(r, *by_row.shape[1:])

    def by_group(self, by_row: Array) -> Array:
        """Sum the first axis within groups."""
        if len(self.effects) == 1:
            return by_row.sum(0, keepdims=True)
        return jax.ops.segment_sum(materialized(by_row), self.membership, len(self.effects))

    def gradient(self, by_linear: Array) -> Array:
        """The transpose of `linear`."""
        terms = self.terms.reshape(self.terms.shape + (1,) * (by_linear.ndim - 2))
        return self.by_group(jnp.moveaxis(by_linear[self.predictors] * terms, 0, 1))

    def information(self, weights: Array) -> Array:
        """Return the ``(groups, k, k)`` information, from the ``(r, r, rows)`` of the rows."""
        by_row = weights[self.predictors][:, self.predictors] * self.terms * self.terms[:, None]
        return self.by_group(jnp.moveaxis(by_row, -1, 0))

    def root(self, information: Array, precision: Array) -> Array:
        """Factorise each group's posterior precision, given the prior's of all the effects."""
        return cholesky(information + precision[self.places][:, self.places])

    def covariance(self, information: Array, precision: Array) -> Array:
        """Invert that precision."""
        inverse = invert_tril(self.root(information, precision))
        return materialized((inverse[..., None] * inverse[:, :, None]).sum(1))


def log_priors(effects: Array, precision: Array) -> Array:
    """Return each group's normal log density, up to a constant."""
    return -(product(effects, precision) * effects).sum(1) / 2


def following(
    levels: Sequence[Varying],
    precisions: Sequence[Array],
    weights: Array,
    observed: Array,
    pull: Array,
) -> tuple[list[tuple[Array, Array]], Array]:
    """Let the varying coefficients make up for changes in d parameters, as their prior allows.

    ``pull`` is minus the ``(r, rows, d)`` second derivative in the linear predictors and the
    parameters, and ``observed`` that in the linear predictors alone. Return each level's
    `Varying.information` and ``(groups, k, d)`` share of the pull, and what following it adds to
    the parameters' information. The outer levels take what they can, and the inner ones the rest.
    """
    (r, _, d), by_level, rest = pull.shape, [], pull
    moved, added = jnp.zeros_like(pull), jnp.zeros((d, d))
    for level, precision in zip(levels, precisions, strict=True):
        by_level.append((level.information(weights), level.gradient(rest)))
        slopes = product(level.covariance(by_level[-1][0], precision), by_level[-1][1])
        moved += level.linear(slopes, r)
        rest = pull - sum(observed[:, q, :, None] * moved[q] for q in range(r))
        shrunk = product(precision[level.places][:, level.places], slopes)
        added += product(slopes.reshape(-1, d).T, shrunk.reshape(-1, d))
    cross = product(moved.reshape(-1, d).T, (pull + rest).reshape(-1, d))
    return by_level, added - (cross + cross.T) / 2


def newton_move(
    rng_key: Array,
    level: Varying,
    precision: Array,
    linear: Array,
    by_row: Callable[[Array], Array],
    weights: Callable[[Array], Array],
) -> Array:
    """Return the effects after a Metropolis-Hastings move of each group's coefficients b.

        b' ~ Normal(b + a H^-1 gradient, a (2 - a) H^-1),  with H the information at b

    With a = 1 this is Gamerman's (1997) proposal, and an exact draw if the likelihood is normal.
    Half of the groups take a smaller a, which passes where it is far from normal. ``linear`` has
    the present linear predictors; ``by_row`` gives their log likelihoods, and ``weights`` their
    information.
    """
    current = level.coefs
    uniform = open_uniform(rng_key, (len(current), current.shape[1] + 2))
    noise, pace = as_normal(uniform[:, 2:]), jnp.minimum(2 * uniform[:, :1], 1.0) ** 2
    spread = jnp.sqrt(pace * (2 - pace))

    def propose(coefs: Array, _: None) -> tuple[Array, tuple[Array, ...]]:
        at, effects = linear + level.linear(coefs - current, len(linear)), level.with_coefs(coefs)
        log_likelihoods, back = jax.vjp(by_row, at)
        gradient = level.gradient(back(jnp.ones_like(log_likelihoods))[0])
        gradient -= product(effects, precision)[:, level.places]
        inverse = invert_tril(root := level.root(level.information(weights(at)), precision))
        drift = pace * times(inverse, gradient)
        # The noise that would lead from here to the current coefficients, and this proposal's own.
        returning = (times(root.swapaxes(1, 2), current - coefs) - drift) / spread
        by_group = log_priors(effects, precision) + jnp.log(jnp.diagonal(root, 0, 1, 2)).sum(1)
        proposed = coefs + times(inverse.swapaxes(1, 2), drift + spread * noise)
        return proposed, (coefs, log_likelihoods, by_group, returning)

    # One loop for both ends, so that it is compiled once.
    coefs, log_likelihoods, by_group, returning = jax.lax.scan(propose, current, length=2)[1]
    log_ratio = level.by_group(log_likelihoods[1] - log_likelihoods[0]) + by_group[1] - by_group[0]
    log_ratio += (noise**2 - returning[1] ** 2).sum(1) / 2
    accepted = jnp.isfinite(log_ratio) & (jnp.log(uniform[:, 1]) < log_ratio)
    return level.with_coefs(jnp.where(accepted[:, None], coefs[1], current))
