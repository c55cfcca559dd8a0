"""Continuous columns regressed on the items within each class, and that regression's priors."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import multigammaln
from numpyro.distributions import Distribution, constraints

from mixmi.distributions.supports import Box
from mixmi.kernels import wishart
from mixmi.kernels.classes import EXACT
from mixmi.kernels.levels import one_hot
from mixmi.kernels.regression import squared_distances


class NormalColumns(Distribution):
    """A matrix of independent normals around ``mean_matrix``, with a precision for each column.

    ``row_scale``, one number or one for each row, multiplies the standard deviations.

    Examples
    --------
    >>> NormalColumns(np.zeros((5, 2)), np.array([1.0, 4.0])).event_shape
    (5, 2)
    """

    arg_constraints = {  # noqa: RUF012
        "mean_matrix": constraints.real_matrix,
        "precision": constraints.independent(constraints.positive, 1),
        "row_scale": constraints.independent(constraints.positive, 1),
    }
    support = constraints.real_matrix

    def __init__(
        self,
        mean_matrix: Any,
        precision: Any,
        row_scale: Any = 1.0,
        *,
        validate_args: bool | None = None,
    ) -> None:
        shape = jnp.shape(mean_matrix)
        if len(shape) != 2 or jnp.shape(precision) != shape[1:]:
            raise ValueError(
                "NormalColumns takes a matrix of means and one precision a column, not shapes "
                f"{shape} and {jnp.shape(precision)}."
            )
        self.mean_matrix, self.precision = mean_matrix, precision
        self.row_scale = jnp.broadcast_to(row_scale, shape[:1])
        super().__init__((), shape, validate_args=validate_args)

    def _normal(self) -> Any:
        return dist.Normal(
            self.mean_matrix, self.row_scale[:, None] * self.precision**-0.5
        ).to_event(2)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self._normal().sample(key, sample_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return self._normal().log_prob(value)


class InverseWishartTril(Distribution):
    """NumPyro's ``InverseWishartCholesky``, holding its scale matrix as it was given.

    Examples
    --------
    >>> InverseWishartTril(3.0, np.eye(2)).sample(jax.random.key(0)).shape
    (2, 2)
    """

    pytree_data_fields = ("df", "scale")
    support = constraints.lower_cholesky

    def __init__(self, df: Any, scale: Any, *, validate_args: bool | None = None) -> None:
        if jnp.ndim(df) or jnp.ndim(scale) != 2:
            raise ValueError("InverseWishartTril takes one number and one matrix.")
        self.df, self.scale = df, scale
        super().__init__((), jnp.shape(scale), validate_args=validate_args)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return dist.InverseWishartCholesky(self.df, self.scale).sample(key, sample_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        df, size, value = self.df, self.event_shape[0], jnp.asarray(value, float)
        root = wishart.cholesky(jnp.asarray(self.scale, float))
        white = jnp.matmul(wishart.invert_tril(value), root, precision=EXACT)
        constant = size * (1 - df / 2) * np.log(2) - multigammaln(df / 2, size)
        log_diagonal = jnp.log(jnp.diagonal(value, axis1=-2, axis2=-1))
        powers = df * jnp.log(jnp.diagonal(root)) - (df + 1 + np.arange(size)) * log_diagonal
        return constant + powers.sum(-1) - (white**2).sum((-2, -1)) / 2


class Regression(Distribution):
    """A row's normal scores: multivariate normal around the sum of its answers' effects.

    The site is latent, because a value tells only the interval that its score lies in. The
    density is the plain normal's, on a support cut to those intervals, so summing the scores out
    gives the probability of the values. `sample` ignores the intervals.

    Parameters
    ----------
    coefs : (classes, 1 + num_levels, q) array
        Each class's intercept, and then the effect of every level.
    scale_tril : (classes, q, q) array
        The Cholesky factor of each class's covariance.
    index : integer array
        Each row's class.
    answers : (rows, items) integer array
        The value of the `Items` site. With no items, each class has only its intercept.
    levels : sequence of int
        The number of levels of each item.
    bounds : (2, rows, q) array
        ``data.bounds``.
    min_variance : float
        Each row also contributes ``exp(-min_variance * trace(precision) / 2)``, as if its scores
        had that much more noise. This keeps every class's variance from collapsing.
    """

    holds = "scores"
    pytree_data_fields = ("coefs", "scale_tril", "index", "answers", "bounds", "min_variance")
    pytree_aux_fields = ("levels",)

    def __init__(
        self,
        coefs: Any,
        scale_tril: Any,
        index: Any,
        answers: Any,
        levels: Sequence[int],
        bounds: Any,
        min_variance: Any = 0.0,
        *,
        validate_args: bool | None = None,
    ) -> None:
        self.coefs, self.scale_tril, self.index = coefs, scale_tril, index
        self.answers, self.levels, self.bounds = answers, tuple(levels), bounds
        self.min_variance = min_variance
        _, num_rows, size = jnp.shape(bounds)
        classes = jnp.shape(coefs)[:1]
        expected = (*classes, 1 + sum(self.levels), size), (*classes, size, size)
        if (jnp.shape(coefs), jnp.shape(scale_tril)) != expected:
            raise ValueError(
                f"Regression takes coefs and scale_tril of shapes {expected[0]} and "
                f"{expected[1]}, not {jnp.shape(coefs)} and {jnp.shape(scale_tril)}."
            )
        batch_shape = jnp.broadcast_shapes(jnp.shape(index), (num_rows,))
        super().__init__(batch_shape, (size,), validate_args=validate_args)

    @constraints.dependent_property(is_discrete=False, event_dim=1)
    def support(self) -> Box:
        return Box(self.bounds)

    @property
    def whiten(self) -> Array:
        """The inverse of each class's ``scale_tril``."""
        return wishart.invert_tril(jnp.asarray(self.scale_tril, float))

    @property
    def log_normaliser(self) -> Array:
        """The part of each class's log density that does not depend on the row."""
        log_det = jnp.log(jnp.diagonal(self.scale_tril, axis1=1, axis2=2)).sum(-1)
        penalty = self.min_variance * (self.whiten**2).sum((1, 2))
        return -log_det - (penalty + self.event_shape[0] * np.log(2 * np.pi)) / 2

    def _means(self) -> Array:
        if not isinstance(self.answers, jax.core.Tracer) and (np.asarray(self.answers) < 0).any():
            raise ValueError(
                "Missing categorical predictors cannot be enumerated. Run this model with "
                "mixmi.impute, or on rows whose categorical items are complete."
            )
        coefs, answers = jnp.asarray(self.coefs), one_hot(self.answers, self.levels).astype(float)
        means = coefs[:, :1] + jnp.matmul(answers, coefs[:, 1:], precision=EXACT)
        return means[self.index, jnp.arange(len(answers))]

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        noise = jax.random.normal(key, self.shape(sample_shape))
        tril = jnp.asarray(self.scale_tril)[self.index]
        return self._means() + jnp.einsum("...uv,...v->...u", tril, noise, precision=EXACT)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        residual = value - self._means()
        white = jnp.einsum("...uv,...v->...u", self.whiten[self.index], residual, precision=EXACT)
        return self.log_normaliser[self.index] - (white**2).sum(-1) / 2

    def log_prob_by_class(self, value: Array) -> Array:
        """Return the ``(classes, rows)`` log densities under every value of the index."""
        distances = squared_distances(self.coefs, self.whiten, self.answers, value, self.levels)
        return self.log_normaliser[:, None] - distances / 2
