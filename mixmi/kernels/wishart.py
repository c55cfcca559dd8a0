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
    nudge = 1 + 16 * jnp.finfo(matrix.dtype).eps * np.eye(matrix.shape[-1], dtype=matrix.dtype)
    return one_by_one(jnp.linalg.cholesky, matrix * nudge)


def invert_tril(tril: Array) -> Array:
    """Invert a lower-triangular matrix."""

    def invert(tril: Array) -> Array:
        identity = jnp.broadcast_to(jnp.eye(tril.shape[-1]), tril.shape)
        return solve_triangular(tril, identity, lower=True)

    return one_by_one(invert, tril)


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
