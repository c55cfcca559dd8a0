"""Truncated stick-breaking weights."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution, constraints

from mixmi.distributions.supports import StickSimplex
from mixmi.kernels import sticks
from mixmi.kernels.gamma import draw_log_gamma, positive, safe_log


class StickBreaking(Distribution):
    """Class weights of a Dirichlet process, truncated at ``num_classes``.

    Class k takes a fraction V_k ~ Beta(1, concentration) of what the earlier classes left, and
    the last class takes the rest.

    Examples
    --------
    >>> import jax
    >>> weights = StickBreaking(2.0, 10).sample(jax.random.key(0))
    >>> weights.shape, round(float(weights.sum()), 4)
    ((10,), 1.0)
    """

    arg_constraints = {"concentration": constraints.positive}  # noqa: RUF012
    support = StickSimplex()

    def __init__(
        self, concentration: Any, num_classes: int, *, validate_args: bool | None = None
    ) -> None:
        if num_classes < 1:
            raise ValueError(f"num_classes must be at least 1, not {num_classes}.")
        self.concentration = concentration
        super().__init__(jnp.shape(concentration), (num_classes,), validate_args=validate_args)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        shapes = sticks.beta_shapes(self.concentration, jnp.zeros(self.shape(sample_shape)))
        return positive(sticks.log_weights(*sticks.log_fractions(draw_log_gamma(key, shapes))))

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        log_left = safe_log(sticks.tail_sum(value))
        num_sticks = self.event_shape[0] - 1
        return (
            num_sticks * jnp.log(self.concentration)
            + (self.concentration - 1) * log_left[..., -1]
            - log_left[..., :-1].sum(-1)
        )
