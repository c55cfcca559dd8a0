"""HMC on a regression's parameters, with its curvature as the mass matrix."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from mixmi.kernels.factors import product
from mixmi.kernels.gamma import as_normal, open_uniform
from mixmi.kernels.wishart import cholesky

# On a normal posterior, a trajectory of length pi / 2 ends at an independent draw.
LEAPS, LARGEST_STEP = 3, 0.6
# Far from the mode the curvature misleads. So a climb takes the prior as so much more precise, and
# hardly moves what the data say little about.
DAMPING = 50.0


class Curvature(NamedTuple):
    """Minus a regression's Hessian in its d parameters, the coefficients and then the baseline.

    ``weights`` is each row's in its r linear predictors, ``(r, r, rows)``, and ``pull`` that in
    those and the parameters, ``(r, rows, d)``.
    """

    hessian: Array
    weights: Array
    pull: Array


def curvature(
    by_row: Callable[[Array, Array], Array],
    matrix: Array,
    used: Array,
    linear: Array,
    baseline: Array,
) -> Curvature:
    """Differentiate ``by_row(linear, baseline)``, each row's log likelihood, twice.

    The ``used`` ``(terms, r)`` coefficients multiply the ``(terms, rows)`` matrix. A row's
    likelihood has only its own r linear predictors, so one derivative for each serves all terms.
    """
    (r, rows), size = linear.shape, used.size
    gradient = jax.grad(lambda *given: -by_row(*given).sum(), (0, 1))
    by_linear, by_baseline = jax.lax.map(
        lambda along: jax.jvp(
            gradient,
            (linear, baseline),
            (jnp.broadcast_to(along[:r, None], linear.shape), along[r:]),
        )[1],
        jnp.eye(r + len(baseline)),
    )
    weights, kept = by_linear[:r], jnp.append(used, jnp.ones(len(baseline)))
    blocks = jax.lax.map(lambda w: product(matrix * w, matrix.T), weights.reshape(r * r, -1))
    coefs = blocks.reshape(r, r, len(matrix), -1).transpose(2, 0, 3, 1).reshape(size, size)
    cross = product(by_linear[r:], matrix.T).swapaxes(1, 2).reshape(-1, size)
    hessian = jnp.block([[coefs, cross.T], [cross, by_baseline[r:]]]) * kept * kept[:, None]
    by_coefs = matrix.T[..., None] * weights.swapaxes(1, 2)[:, :, None]
    pull = jnp.concatenate([by_coefs.reshape(r, rows, size), by_linear[r:].transpose(1, 2, 0)], -1)
    return Curvature(hessian, weights, pull * kept)


def semidefinite(hessian: Array) -> Array:
    """Return the matrix with the signs of its negative eigenvalues turned."""
    # With a unit diagonal, the rounding of large eigenvalues does not swamp small ones.
    scale = jnp.sqrt(jnp.abs(jnp.diagonal(hessian)) + 1)
    values, vectors = jnp.linalg.eigh(hessian / scale / scale[:, None])
    vectors *= scale[:, None]
    return product(vectors * jnp.abs(values), vectors.T)


def preconditioned_move(
    rng_key: Array,
    by_row: Callable[[Array], Array],
    position: Array,
    prior: tuple[Array, Array],
    information: Array,
    step: Array,
    climbing: Array,
) -> tuple[Array, Array]:
    """Take one jittered trajectory (Neal 2011). Return the position, and the chance that it moved.

    ``prior`` has a normal's means and precisions. While ``climbing``, it starts at rest and accepts
    any gain: a damped Newton step, which does not keep the posterior.
    """
    (means, precisions), uniform = prior, open_uniform(rng_key, (len(position) + 2,))
    root = cholesky(information + jnp.diag(precisions * jnp.where(climbing, DAMPING, 1.0)))
    momentum = jnp.where(climbing, 0.0, as_normal(uniform[2:]))
    step *= 0.5 + 0.6 * uniform[0]

    def density(position: Array) -> tuple[Array, tuple[Array, Array]]:
        terms = by_row(position), -precisions * (position - means) ** 2 / 2
        return terms[0].sum() + terms[1].sum(), terms

    def leap(state: tuple[Array, Array], kick_drift: Array) -> tuple[tuple[Array, Array], object]:
        gradient, terms = jax.grad(density, has_aux=True)(state[0])
        momentum = state[1] + kick_drift[0] * step * solve_triangular(root, gradient, lower=True)
        velocity = solve_triangular(root, momentum, lower=True, trans=1)
        return (state[0] + kick_drift[1] * step * velocity, momentum), terms

    schedule = jnp.array([(0.5, 1.0), *[(1.0, 1.0)] * (LEAPS - 1), (0.5, 0.0)])
    (moved, final), terms = jax.lax.scan(leap, (position, momentum), schedule)
    # Differences row by row keep their digits on a file of any size.
    gain = sum((by_leap[-1] - by_leap[0]).sum() for by_leap in terms)  # type: ignore[attr-defined]
    log_ratio = gain + jnp.where(climbing, 0.0, (momentum**2 - final**2).sum() / 2)
    chance = jnp.where(jnp.isfinite(log_ratio), jnp.exp(jnp.minimum(log_ratio, 0.0)), 0.0)
    return jnp.where(uniform[1] < chance, moved, position), chance
