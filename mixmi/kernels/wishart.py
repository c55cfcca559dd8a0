"""Wishart and inverse-Wishart draws by Bartlett's decomposition. Matrices may be batched."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from mixmi.kernels.classes import EXACT

T = TypeVar("T")
# For matrices up to this size, a loop over the rows of all beats a call of LAPACK for each.
MOST_BY_HAND = 8


def one_by_one(factorise: Callable[[Array], T], matrices: Array) -> T:
    """Apply a LAPACK routine to a batch of matrices, on a CPU to one matrix at a time.

    Given a batch, JAX's CPU routines wait for work that they hand to the thread pool which runs
    them. Once every thread of the pool does so, as with one chain a core, they wait for ever.
    """
    if matrices.ndim == 2 or jax.default_backend() != "cpu":
        return factorise(matrices)
    return jax.lax.map(lambda part: one_by_one(factorise, part), matrices)


def cholesky(matrix: Array) -> Array:
    """Factorise, after raising the diagonal by a few units of rounding error."""
    size = matrix.shape[-1]
    matrix *= 1 + 16 * jnp.finfo(matrix.dtype).eps * np.eye(size, dtype=matrix.dtype)
    if matrix.ndim == 2 or size > MOST_BY_HAND:
        return one_by_one(jnp.linalg.cholesky, matrix)

    def eliminate(rest: Array, at: Array) -> tuple[Array, Array]:
        column = jnp.where(
            jnp.arange(size) < at, 0, rest[..., at] / jnp.sqrt(rest[..., at, at, None])
        )
        return rest - column[..., None] * column[..., None, :], column

    return jnp.moveaxis(jax.lax.scan(eliminate, matrix, jnp.arange(size))[1], 0, -1)


def invert_tril(tril: Array) -> Array:
    """Invert a lower-triangular matrix."""
    size = tril.shape[-1]

    def invert(tril: Array) -> Array:
        return solve_triangular(tril, jnp.broadcast_to(jnp.eye(size), tril.shape), lower=True)

    def substitute(at: Array, inverse: Array) -> Array:
        earlier = (tril[..., at, :, None] * inverse).sum(-2)
        return inverse.at[..., at, :].set(
            ((jnp.arange(size) == at) - earlier) / tril[..., at, at, None]
        )

    if tril.ndim == 2 or size > MOST_BY_HAND:
        return one_by_one(invert, tril)
    return jax.lax.fori_loop(0, size, substitute, jnp.zeros_like(tril))


def gram(matrix: Array) -> Array:
    """Return ``matrix.T @ matrix``."""
    return jnp.einsum("...ki,...kj->...ij", matrix, matrix, precision=EXACT)


def bartlett_shapes(df: Array, size: int) -> Array:
    """Return the shapes of the gamma draws that `bartlett` needs."""
    return (jnp.asarray(df)[..., None] - np.arange(size)[::-1]) / 2


def bartlett(log_gammas: Array, normals: Array) -> Array:
    """Return a lower-triangular A such that A'A is Wishart with an identity scale."""
    diagonal = jnp.sqrt(2 * jnp.exp(log_gammas))
    return jnp.tril(normals, -1) + diagonal[..., None] * jnp.eye(normals.shape[-1])


def wishart(rate: Array, factor: Array) -> Array:
    """Return a Wishart draw with scale matrix ``inv(rate)``, from a `bartlett` factor."""
    return gram(jnp.matmul(factor, invert_tril(cholesky(rate)), precision=EXACT))


def inverse_wishart_tril(scale: Array, factor: Array) -> Array:
    """Return the Cholesky factor of an inverse-Wishart draw, from a `bartlett` factor.

    The draw itself is never formed: its tails are too heavy to factorise again in float32.
    """
    return jnp.matmul(cholesky(scale), invert_tril(factor), precision=EXACT)
