"""Amounts that are independent normals within a class, at one time or over the waves."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, constraints

from mixmi.distributions.supports import Box
from mixmi.kernels import autoregression as kernel
from mixmi.kernels.gamma import as_normal, open_uniform


class _Scores(Distribution):
    """What a cross-section and a panel share. The kernels see both with the waves first."""

    pytree_data_fields = (*kernel.Parameters._fields, "index", "bounds")

    def _hold(self, given: tuple[Any, ...], index: Any, bounds: Any, event_dim: int) -> None:
        shape = jnp.shape(bounds)[1:]
        by_class = (len(given[0]), shape[-1])
        by_wave = (shape[-2] if event_dim == 2 else 1, shape[-1])
        shapes = [*[by_class] * 4, by_wave]
        for name, value, wanted in zip(kernel.Parameters._fields, given, shapes, strict=True):
            if value is not None and jnp.shape(value) not in (wanted, ()):
                raise ValueError(
                    f"{type(self).__name__} takes {name} of shape {wanted}, not {jnp.shape(value)}."
                )
            setattr(self, name, value)
        self.index, self.bounds = index, bounds
        batch = jnp.broadcast_shapes(jnp.shape(index), shape[:-1])[: None if event_dim == 1 else -1]
        Distribution.__init__(self, batch, shape[-event_dim:], validate_args=False)

    @property
    def parameters(self) -> kernel.Parameters:
        """The parameters in their full shapes."""
        size = self.event_shape[-1]
        shapes = [*[(len(self.means), size)] * 4, ((1, *self.event_shape)[-2], size)]
        values = (getattr(self, name) for name in kernel.Parameters._fields)
        given = (self.precisions if value is None else value for value in values)
        return kernel.Parameters(*map(jnp.broadcast_to, given, shapes))

    def by_wave(self, array: Array) -> Array:
        """Move the waves of an array like the value to the front."""
        return jnp.moveaxis(array, -2, 0) if self.event_dim == 2 else array[None]

    def by_person(self, array: Array) -> Array:
        """Undo `by_wave`."""
        return jnp.moveaxis(array, 0, -2) if self.event_dim == 2 else array[0]

    def classes(self, shape: tuple[int, ...]) -> Array:
        """Return the index for a value of that shape, with the waves first."""
        return self.by_wave(jnp.broadcast_to(self.index, shape[:-1])[..., None])[..., 0]

    @property
    def bounds_by_wave(self) -> Array:
        """The lower and the upper bounds, each with the waves first."""
        return self.by_wave(self.bounds).swapaxes(0, 1)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        cells = kernel.law(self.parameters, self.classes(self.shape(sample_shape)))
        return self.by_person(
            kernel.simulate(as_normal(open_uniform(key, cells.slope.shape)), cells)
        )

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        shape = jnp.broadcast_shapes(self.shape(), jnp.shape(value))
        scores = self.by_wave(jnp.broadcast_to(value, shape))
        intercept, slope, precision = kernel.law(self.parameters, self.classes(shape))
        residual = scores - intercept - slope * kernel.previous(scores)
        return (jnp.log(precision / (2 * np.pi)) - precision * residual**2).sum((0, -1)) / 2

    def log_prob_by_class(self, value: Array) -> Array:
        """Return every class's log density, with the gaps that lead to no value summed out."""
        used = kernel.informative(self.bounds_by_wave)
        logits = kernel.log_density_by_class(self.parameters, self.by_wave(value), used)
        return logits if self.event_dim == 2 else logits[:, 0]


class Normals(_Scores):
    """A row's normal scores, independent given its class.

    As with `Regression`, the site is latent and its support is cut to the values' intervals.

    Parameters
    ----------
    means, precisions : (classes, q) arrays
    index : integer array
        Each row's class.
    bounds : array
        ``data.bounds``, or ``data.groups.bounds`` for the groups' own amounts.
    """

    def __init__(self, means: Any, precisions: Any, index: Any, bounds: Any) -> None:
        self._hold((means, precisions, 0.0, None, 0.0), index, bounds, 1)

    @constraints.dependent_property(is_discrete=False, event_dim=1)
    def support(self) -> Any:
        return Box(self.bounds)


class NormalSeries(_Scores):
    """A person's ``(waves, q)`` normal scores, each following its own last value.

    At the first wave a score is normal around its state's mean. Later its mean is
    ``(1 - slope) * mean + slope * previous``. The wave's effect is added to both.

    Parameters
    ----------
    means, precisions : (states, q) arrays
    index : (people, waves) integer array
        The states.
    bounds : array
        ``data.bounds``.
    slopes : float or (states, q) array
    change_precisions : (states, q) array, optional
        The precisions after the first wave, if they are not ``precisions``.
    wave_effects : float or (waves, q) array
    """

    def __init__(
        self,
        means: Any,
        precisions: Any,
        index: Any,
        bounds: Any,
        slopes: Any = 0.0,
        change_precisions: Any = None,
        wave_effects: Any = 0.0,
    ) -> None:
        self._hold((means, precisions, slopes, change_precisions, wave_effects), index, bounds, 2)

    @constraints.dependent_property(is_discrete=False, event_dim=2)
    def support(self) -> Any:
        return constraints.independent(Box(self.bounds), 1)
