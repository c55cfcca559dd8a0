"""Supports of our distributions, with the maps from real vectors that NUTS needs."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints
from numpyro.distributions.transforms import ParameterFreeTransform, Transform, biject_to

from mixmi.kernels import sticks
from mixmi.kernels.gamma import positive
from mixmi.kernels.levels import Levels, first_level, item_log_softmax, item_of_level, item_sum


class ItemSimplex(constraints.Constraint):
    """Vectors that are positive and sum to one within each item."""

    event_dim = 1

    def __init__(self, levels: Levels) -> None:
        self.levels = levels

    def __call__(self, value: Any) -> Array:
        sums_to_one = jnp.abs(item_sum(value, self.levels) - 1) < 1e-4
        return jnp.all(value >= 0, -1) & jnp.all(sums_to_one, -1)

    def feasible_like(self, prototype: Any) -> Array:
        return jnp.exp(item_log_softmax(jnp.zeros_like(prototype), self.levels))

    def tree_flatten(self) -> tuple[Any, ...]:
        return (), ((), {"levels": self.levels})


class ItemSoftmax(Transform):
    """Log odds against each item's first level, to probabilities."""

    domain = constraints.real_vector

    def __init__(self, levels: Levels) -> None:
        self.levels = levels

    @property
    def codomain(self) -> ItemSimplex:  # type: ignore[override]
        return ItemSimplex(self.levels)

    def _free(self) -> np.ndarray:
        return np.delete(np.arange(sum(self.levels)), first_level(self.levels))

    def _log_probs(self, x: Any) -> Array:
        logits = jnp.zeros(self.forward_shape(jnp.shape(x))).at[..., self._free()].set(x)
        return item_log_softmax(logits, self.levels)

    def __call__(self, x: Any) -> Array:
        return positive(self._log_probs(x))

    def _inverse(self, y: Any) -> Array:
        reference = first_level(self.levels)[item_of_level(self.levels)]
        return (jnp.log(y) - jnp.log(y)[..., reference])[..., self._free()]

    def log_abs_det_jacobian(self, x: Any, y: Any, intermediates: Any = None) -> Array:
        return self._log_probs(x).sum(-1)

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], sum(self.levels))

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], sum(self.levels) - len(self.levels))

    def tree_flatten(self) -> tuple[Any, ...]:
        return (), ((), {"levels": self.levels})


class StickSimplex(constraints.Constraint):
    """The simplex, reached through logs: NumPyro's own map loses sticks shorter than 1e-7."""

    event_dim = 1

    def __call__(self, value: Any) -> Array:
        return jnp.all(value >= 0, -1) & (jnp.abs(value.sum(-1) - 1) < 1e-4)

    def feasible_like(self, prototype: Any) -> Array:
        return jnp.full_like(prototype, 1 / prototype.shape[-1])

    def tree_flatten(self) -> tuple[Any, ...]:
        return (), ((), {})


class LogitSticks(ParameterFreeTransform):
    """The logits of the stick fractions V, to weights."""

    domain = constraints.real_vector
    codomain = StickSimplex()

    def _log_weights(self, x: Any) -> Array:
        return sticks.log_weights(jax.nn.log_sigmoid(x), jax.nn.log_sigmoid(-x))

    def __call__(self, x: Any) -> Array:
        return positive(self._log_weights(x))

    def _inverse(self, y: Any) -> Array:
        return jnp.log(y[..., :-1]) - jnp.log(sticks.tail_sum(y)[..., 1:])

    def log_abs_det_jacobian(self, x: Any, y: Any, intermediates: Any = None) -> Array:
        return self._log_weights(x).sum(-1)

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], shape[-1] + 1)

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], shape[-1] - 1)


class Box(constraints.Constraint):
    """Vectors between ``bounds[0]`` and ``bounds[1]``, either of which may be infinite."""

    event_dim = 1

    def __init__(self, bounds: Any) -> None:
        self.bounds = bounds

    def __call__(self, value: Any) -> Array:
        return jnp.all((self.bounds[0] <= value) & (value <= self.bounds[1]), -1)

    def feasible_like(self, prototype: Any) -> Array:
        return IntoBox(self.bounds)(jnp.zeros_like(prototype))

    def tree_flatten(self) -> tuple[Any, ...]:
        return (self.bounds,), (("bounds",), {})


class IntoBox(Transform):
    """Maps each coordinate by a sigmoid, a softplus or not at all, as its bounds require."""

    domain = constraints.real_vector

    def __init__(self, bounds: Any) -> None:
        self.bounds = bounds

    @property
    def codomain(self) -> Box:
        return Box(self.bounds)

    def _cases(self) -> tuple[list[Array], Array, Array, Array]:
        below, above = finite = jnp.isfinite(self.bounds)
        lower, upper = jnp.where(finite, self.bounds, 0.0)
        width = jnp.where(below & above, upper - lower, 1.0)
        return [below & above, below, above], lower, upper, width

    def __call__(self, x: Any) -> Array:
        cases, lower, upper, width = self._cases()
        values = lower + width * jax.nn.sigmoid(x), lower + jax.nn.softplus(x)
        return jnp.select(cases, [*values, upper - jax.nn.softplus(-x)], x)

    def _inverse(self, y: Any) -> Array:
        cases, lower, upper, _ = self._cases()
        up, down = jnp.maximum(y - lower, 1e-30), jnp.maximum(upper - y, 1e-30)
        values = [jnp.log(up) - jnp.log(down), jnp.log(jnp.expm1(up)), -jnp.log(jnp.expm1(down))]
        return jnp.select(cases, values, y)

    def log_abs_det_jacobian(self, x: Any, y: Any, intermediates: Any = None) -> Array:
        cases, _, _, width = self._cases()
        up, down = jax.nn.log_sigmoid(x), jax.nn.log_sigmoid(-x)
        return jnp.select(cases, [jnp.log(width) + up + down, up, down], 0.0).sum(-1)

    def tree_flatten(self) -> tuple[Any, ...]:
        return (self.bounds,), (("bounds",), {})


biject_to.register(Box, lambda support: IntoBox(support.bounds))
biject_to.register(ItemSimplex, lambda support: ItemSoftmax(support.levels))
biject_to.register(StickSimplex, lambda support: LogitSticks())
