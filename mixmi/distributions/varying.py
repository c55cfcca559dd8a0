"""The coefficients that vary by group, of all regressions together, and their covariance."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, constraints

from mixmi.distributions.regression import InverseWishartTril
from mixmi.kernels.factors import product
from mixmi.kernels.wishart import gram, invert_tril


class VaryingCoefficients(Distribution):
    """A group's multivariate normal coefficients around 0.

    Parameters
    ----------
    scale_tril : (k, k) array
        The Cholesky factor of their covariance.
    """

    support = constraints.real_vector
    pytree_data_fields = ("scale_tril",)

    def __init__(self, scale_tril: Any) -> None:
        self.scale_tril = scale_tril
        super().__init__((), jnp.shape(scale_tril)[-1:], validate_args=False)

    @property
    def precision(self) -> Array:
        """The inverse of the covariance."""
        return gram(invert_tril(jnp.asarray(self.scale_tril)))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return product(jax.random.normal(key, self.shape(sample_shape)), self.scale_tril.T)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        inverse = invert_tril(jnp.asarray(self.scale_tril))
        constant = jnp.log(jnp.diagonal(inverse) / np.sqrt(2 * np.pi)).sum()
        return constant - (product(value, inverse.T) ** 2).sum(-1) / 2


class CovarianceTril(InverseWishartTril):
    """The Cholesky factor of a covariance with uniform correlations, and variances near a diagonal.

    With ``diagonal ~ Gamma(1 / 2, 1 / (2 s)^2)``, each standard deviation is s times a half Student
    t with 2 degrees of freedom (Huang and Wand 2013), and so may all but vanish.

    Parameters
    ----------
    diagonal : (k,) array
        That of the inverse Wishart's scale. Its degrees of freedom are k + 1.
    """

    pytree_data_fields = ("diagonal",)  # type: ignore[assignment]

    def __init__(self, diagonal: Any) -> None:
        self.diagonal = diagonal
        super().__init__(len(diagonal) + 1.0, jnp.diag(diagonal), validate_args=False)
