"""Effects that vary by group, and how the distributions of the rows take them."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution, Normal, constraints

from mixmi.encoded.groupings import Grouping
from mixmi.kernels.effects import Members
from mixmi.kernels.factors import product
from mixmi.kernels.levels import item_of_level

# Groupings, each with its ``(groups, functions, width)`` value of a `GroupEffects`.
Effects = Sequence[tuple[Grouping, Any]]


class GroupEffects(Distribution):
    """A group's normal ``(functions, width)`` effects, around a regression on its covariates.

    They multiply the leading functions of the grouping's basis. Along the width they shift each
    factor, then each continuous column's score, and then the log odds of each level of each item.

    Parameters
    ----------
    covariates : (groups, terms) array
    slopes : (terms * functions, width) array
    scales : (functions, columns) array
        The standard deviations around the regression. An item's levels share one.
    levels : sequence of int
        The width of each column: 1 for a factor or a continuous column, and an item's levels.
    """

    support = constraints.real_matrix
    pytree_data_fields = ("covariates", "slopes", "scales")
    pytree_aux_fields = ("levels",)

    def __init__(self, covariates: Any, slopes: Any, scales: Any, levels: Sequence[int]) -> None:
        self.covariates, self.slopes, self.scales = covariates, slopes, scales
        self.levels, (num_groups, terms) = tuple(levels), jnp.shape(covariates)
        shapes, width = (jnp.shape(slopes), jnp.shape(scales)), sum(self.levels)
        functions = shapes[1][0] if shapes[1] else 1
        if shapes != (wanted := ((terms * functions, width), (functions, len(self.levels)))):
            raise ValueError(
                f"GroupEffects takes slopes and scales of shapes {wanted}, not {shapes}."
            )
        super().__init__((num_groups,), (functions, width), validate_args=False)

    @property
    def normal(self) -> Normal:
        """The law of each effect."""
        functions, width = self.event_shape
        slopes = jnp.reshape(self.slopes, (self.covariates.shape[1], functions * width))
        means = product(self.covariates, slopes).reshape(self.shape())
        scales = jnp.asarray(self.scales)[:, item_of_level(self.levels)]
        return Normal(means, scales, validate_args=False)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.normal.sample(key, sample_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return self.normal.log_prob(value).sum((-2, -1))


def members_of(grouping: Grouping, effects: Any) -> Members:
    """Return the rows' groups, with as much of the basis as these effects use."""
    basis = jnp.asarray(grouping.basis)[: effects.shape[1]]
    return Members(jnp.asarray(grouping.membership), basis, len(effects))


def field_of(grouping: Grouping) -> str:
    """Return the name by which a trace knows these effects among a distribution's parameters."""
    return f"effects of {grouping.name}"


class Shifted:
    """A distribution of the rows that takes ``factors`` and their groups' ``effects``."""

    effects: Effects
    factors: Any

    def _hold_effects(self, effects: Effects, width: int) -> None:
        self.effects = tuple((grouping, values) for grouping, values in effects)
        for grouping, values in self.effects:
            shape, most = jnp.shape(values), len(grouping.basis)
            if (
                len(shape) != 3
                or shape[0] != grouping.num_groups
                or shape[1] > most
                or shape[2] < width
            ):
                raise ValueError(
                    f"The effects of {grouping.name!r} must have {grouping.num_groups} groups, at "
                    f"most {most} functions and a width of at least {width}, not the shape {shape}."
                )
        if len(self.further_parameters) < len(self.effects):
            raise ValueError(f"{type(self).__name__} takes one array of effects for a grouping.")

    @property
    def further_parameters(self) -> dict[str, Any]:
        """Each grouping's effects, by a name of their own."""
        return {field_of(grouping): values for grouping, values in self.effects}

    def summed_effects(self, part: slice) -> Array:
        """Return what all groupings add to a part of the width, with the rows last."""
        terms = [
            members_of(grouping, values).by_row(jnp.asarray(values)[..., part].T)
            for grouping, values in self.effects
        ]
        return sum(terms[1:], terms[0])

    @property
    def whole_factors(self) -> Any:
        """The ``(rows, r)`` factors, with their groups' part."""
        if not self.effects:
            return self.factors
        return self.factors + self.summed_effects(slice(self.factors.shape[1])).T
