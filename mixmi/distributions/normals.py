"""Continuous columns that are normal within a class, at one time or over the waves."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, constraints

from mixmi.distributions.effects import Effects, Shifted
from mixmi.distributions.supports import Box
from mixmi.kernels import autoregression as kernel
from mixmi.kernels.classes import EXACT
from mixmi.kernels.gamma import as_normal, open_uniform

_TABLES = ("means", "precisions", "slopes", "change_precisions", "wave_effects")


class _Scores(Shifted, Distribution):
    """What a cross-section and a panel share. The kernels see both with the waves first."""

    holds = "scores"
    pytree_data_fields = (*_TABLES, "loadings", "factors", "index", "bounds", "effects")
    pytree_aux_fields = ("predictive",)
    predictive = False

    def _hold(
        self, event_dim: int, index: Any, bounds: Any, effects: Effects = (), **given: Any
    ) -> None:
        *cells, size = shape = jnp.shape(bounds)[1:]
        batch = jnp.broadcast_shapes(jnp.shape(index), tuple(cells))[
            : None if event_dim == 1 else -1
        ]
        Distribution.__init__(self, batch, shape[-event_dim:], validate_args=False)
        self.index, self.bounds = index, bounds
        for name in (*_TABLES, "loadings", "factors"):
            setattr(self, name, given.get(name))
        rank = 0 if self.loadings is None else len(self.loadings)
        self._hold_effects(effects, rank + size)
        wanted = self._table_shapes() | {"loadings": (rank, size), "factors": (*cells, rank)}
        for name, value in given.items():
            if value is not None and jnp.shape(value) not in (wanted[name], ()):
                raise ValueError(
                    f"{type(self).__name__} takes {name} of shape {wanted[name]}, not "
                    f"{jnp.shape(value)}."
                )
        if (self.loadings is None) != (self.factors is None):
            raise ValueError(f"{type(self).__name__} takes both loadings and factors, or neither.")

    def _table_shapes(self) -> dict[str, tuple[int, ...]]:
        num_waves, size = (1, *self.event_shape)[-2:]
        return dict.fromkeys(_TABLES, (len(self.means), size)) | {"wave_effects": (num_waves, size)}

    def parameters(self, ndim: int = 0) -> kernel.Parameters:
        """Return the parameters in their full shapes, for a value with ``ndim`` axes."""
        tables = []
        for name, shape in self._table_shapes().items():
            otherwise = self.precisions if name == "change_precisions" else 0.0
            value = getattr(self, name)
            tables.append(jnp.broadcast_to(otherwise if value is None else value, shape))
        shifts = jnp.zeros(())
        if self.loadings is not None:
            by_cell = jnp.matmul(self.whole_factors, self.loadings, precision=EXACT)
            shifts = self.by_wave(jnp.array(by_cell, ndmin=ndim))
        if self.effects:
            rank = 0 if self.loadings is None else len(self.loadings)
            by_cell = self.summed_effects(slice(rank, rank + self.event_shape[-1])).T
            shifts += self.by_wave(jnp.array(by_cell, ndmin=ndim))
        return kernel.Parameters(*tables, shifts=shifts)  # type: ignore[misc]

    def law(self, shape: tuple[int, ...]) -> kernel.Law:
        """Return the law of each cell of a value of that shape, with the waves first."""
        return kernel.law(self.parameters(len(shape)), self.classes(shape))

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

    @property
    def used(self) -> Array:
        """Which cells the other sites condition on, with the waves first. The rest sum out."""
        return kernel.informative(self.bounds_by_wave) | self.predictive

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        cells = self.law(self.shape(sample_shape))
        return self.by_person(
            kernel.simulate(as_normal(open_uniform(key, cells.slope.shape)), cells)
        )

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        shape = jnp.broadcast_shapes(self.shape(), jnp.shape(value))
        scores = self.by_wave(jnp.broadcast_to(value, shape))
        intercept, slope, precision = self.law(shape)
        residual = scores - intercept - slope * kernel.previous(scores)
        return (jnp.log(precision / (2 * np.pi)) - precision * residual**2).sum((0, -1)) / 2

    def log_prob_by_class(self, value: Array) -> Array:
        """Return every class's log density of the `used` scores."""
        logits = kernel.log_density_by_class(self.parameters(), self.by_wave(value), self.used)
        return logits if self.event_dim == 2 else logits[:, 0]


class Normals(_Scores):
    """A row's normal scores, independent given its class and its factors.

    As with `Regression`, the site is latent and its support is cut to the values' intervals.

    Parameters
    ----------
    means, precisions : (classes, q) arrays
    index : integer array
        Each row's class.
    bounds : array
        ``data.bounds``, or ``data.groups.bounds`` for the group-level columns.
    loadings : (r, q) array, optional
    factors : (rows, r) array, optional
        ``factors @ loadings`` is added to the means, which correlates the scores within a class.
    predictive : bool
        The scores enter `FactorItems`, so the missing ones cannot be summed out.
    effects : sequence of pairs, optional
        Groupings, each with its value of a `GroupEffects`. They shift the factors and the means.
    """

    def __init__(
        self,
        means: Any,
        precisions: Any,
        index: Any,
        bounds: Any,
        loadings: Any = None,
        factors: Any = None,
        predictive: bool = False,
        effects: Effects = (),
    ) -> None:
        self.predictive = predictive
        by_class = {"means": means, "precisions": precisions}
        self._hold(1, index, bounds, effects, **by_class, loadings=loadings, factors=factors)

    @constraints.dependent_property(is_discrete=False, event_dim=1)
    def support(self) -> Any:
        return Box(self.bounds)


class NormalSeries(_Scores):
    """A person's ``(waves, q)`` normal scores, each following its own last value.

    At the first wave a score is normal around its state's mean. Later its mean is
    ``(1 - slope) * mean + slope * previous``. The wave's effect and the factors' are added to both.

    Parameters
    ----------
    means, precisions : (states, q) arrays
    index : (people, waves) integer array
        The states.
    bounds : array
        ``data.bounds``.
    loadings : (r, q) array, optional
    factors : (people, waves, r) array, optional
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
        loadings: Any = None,
        factors: Any = None,
        slopes: Any = 0.0,
        change_precisions: Any = None,
        wave_effects: Any = 0.0,
    ) -> None:
        by_state = {"means": means, "precisions": precisions, "slopes": slopes}
        by_state["change_precisions"] = change_precisions
        shared = {"loadings": loadings, "factors": factors, "wave_effects": wave_effects}
        self._hold(2, index, bounds, **by_state, **shared)

    @constraints.dependent_property(is_discrete=False, event_dim=2)
    def support(self) -> Any:
        return constraints.independent(Box(self.bounds), 1)
