"""Effects that vary by group: what they add to the rows, and what the rows say about them.

Effects are ``(width, functions, groups)`` here. The *width* has one place for each factor and each
continuous column, and then one for each level of each item. A *column* is any of these three.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mixmi.kernels.blocks import materialized
from mixmi.kernels.factors import Answers, by_item
from mixmi.kernels.levels import Levels, item_of_level

_UNCHECKED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class Members(NamedTuple):
    """Each row's group, and the ``(functions, rows)`` basis that its effects multiply."""

    group: Array
    basis: Array
    num_groups: int

    def by_row(self, effects: Array) -> Array:
        """Return what the effects add to each row: ``(width, rows)``."""
        effects = materialized(effects)
        terms = [
            function * effects[:, at].at[:, self.group].get(**_UNCHECKED)
            for at, function in enumerate(self.basis)
        ]
        return materialized(sum(terms[1:], terms[0]))

    def sums(self, by_row: Array, weights: Array) -> Array:
        """Return the ``(width, len(weights), groups)`` weighted sums of ``(width, rows)``."""
        terms = materialized(weights.T[:, :, None] * materialized(by_row.T)[:, None])
        totals = jnp.zeros((self.num_groups, *terms.shape[1:]))
        return materialized(totals.at[self.group].add(terms, **_UNCHECKED).T)


class Rows(NamedTuple):
    """The likelihood of a *change* in one grouping's effects, which is a product over columns.

    Each row's factors, with their groups' part, stay as they are. So they count as observed
    normals, like the scores: both have ``(normals, rows)`` ``residuals`` and ``precisions``. The
    table of ``answers`` has all present shifts in it, and ``counts`` are their sums by group.
    """

    members: Members
    residuals: Array
    precisions: Array
    answers: Answers
    counts: Array

    @property
    def columns(self) -> Levels:
        """The width of each column."""
        return (1,) * len(self.residuals) + self.answers.levels

    def density(self, change: Array) -> tuple[Array, Array]:
        """Return the ``(columns, groups)`` log likelihoods, and their gradient."""
        members, size = self.members, len(self.residuals)
        moved, shifts = jnp.split(members.by_row(change), [size])
        normalisers, probs = self.answers.fit(shifts)
        of_normals = self.precisions * moved * (self.residuals - moved / 2)
        by_row = jnp.vstack([of_normals, -normalisers])
        slopes = jnp.vstack([self.precisions * (self.residuals - moved), -probs])
        counts = jnp.pad(self.counts, [(size, 0), (0, 0), (0, 0)])
        log_likelihood = members.sums(by_row, jnp.ones((1, len(members.group))))[:, 0]
        log_likelihood += by_item((counts * change).sum(1), self.columns)
        return log_likelihood, counts + members.sums(slopes, members.basis)

    def information(self, shares: Array) -> Array:
        """Approximate the Hessian's diagonal, from each group's own shares of the levels."""
        weights = jnp.vstack([self.precisions, self.answers.answered])
        totals = self.members.sums(weights, self.members.basis**2)
        of_normals, answered = jnp.split(totals[item_of_level(self.columns)], [len(self.residuals)])
        own = ((self.counts[:, :1] + shares[:, None, None]) / (answered[:, :1] + 1)).clip(0, 1)
        return jnp.concatenate([of_normals, answered * own * (1 - own)])


def step_reach(dimensions: np.ndarray) -> np.ndarray:
    """Return the leapfrog step, in standard deviations, that a block of that size accepts."""
    return np.minimum(1.5 * dimensions**-0.25, 1.0)


def gibbs_scan(coupling: Array, diagonal: Array, gradient: Array, normals: Array) -> Array:
    """Return the changes from drawing each coordinate of a normal in turn.

    The first axis runs over the coordinates. The precision matrix is ``coupling`` off its
    ``diagonal``, and ``gradient`` is that of the log density at the start.
    """

    def draw(gradient: Array, at: Array) -> tuple[Array, Array]:
        change = gradient[at] / diagonal[at] + normals[at] * jax.lax.rsqrt(diagonal[at])
        return gradient - coupling[at] * materialized(change), change

    return jax.lax.scan(draw, gradient, jnp.arange(len(gradient)))[1]
