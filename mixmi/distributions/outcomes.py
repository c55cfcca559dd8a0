"""An outcome that is regressed on terms of the other columns, and a prior for its coefficients."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import handlers
from numpyro.distributions import Distribution, Normal, constraints

from mixmi.encoded import Encoded
from mixmi.encoded.equations import ROLES, Equation
from mixmi.kernels.blocks import materialized, rows_of
from mixmi.kernels.factors import product
from mixmi.kernels.gamma import open_uniform
from mixmi.kernels.outcomes import Categories, Hazards, Law, Transformed, bins_of

# The log of a row's spread stays within this of the average row's, however odd its predictors.
LARGEST_LOG_SPREAD = 2.5


class Design(NamedTuple):
    """An equation with the ``(columns, rows)`` cells that it is evaluated at."""

    equation: Equation
    cells: Array

    @property
    def outcome(self) -> Array:
        """The ``(rows, 1 or 2)`` cells of the outcome."""
        return jnp.asarray(self.cells)[np.array(self.equation.outcomes)].T.astype(jnp.int32)

    @property
    def matrix(self) -> Array:
        """The ``(terms, rows)`` model matrix."""
        tables, cells = jnp.asarray(self.equation.tables), jnp.asarray(self.cells)
        first = tables.shape[1] * jnp.arange(len(tables))[:, None]
        at = first + jnp.maximum(rows_of(cells, self.equation.sources), 0)
        functions = materialized(rows_of(tables.ravel(), at))
        matrix, *others = (rows_of(functions, factor) for factor in self.equation.factors)
        for other in others:
            matrix *= other
        return materialized(matrix)


def designs(mixture: Callable[[Encoded], Any], data: Encoded) -> list[Design]:
    """Run the mixture, and return each equation at the values that it gives the predictors.

    `mixmi.impute` hands the model its present imputations. Under any other sampler a missing
    continuous predictor is the mixture's latent score, and no other predictor may be missing.
    """
    regressions = data.regressions
    if regressions is None or not data.enumerable:
        mixture(data)
        return [Design(e, regressions.cells) for e in regressions.equations] if regressions else []
    if regressions.incomplete.items or regressions.incomplete.outcomes:
        raise ValueError(
            "Missing predictors that are items or outcomes cannot be enumerated. Run this model "
            "with mixmi.impute, or on rows that have them."
        )
    sites, cells = handlers.trace(mixture).get_trace(data), jnp.asarray(regressions.cells)
    for site in sites.values():
        if site["type"] == "sample" and getattr(site["fn"], "holds", None) == "scores":
            at = regressions.continuous
            bins = bins_of(regressions.edges_of(at), site["value"].reshape(cells.shape[1], -1).T)
            cells = cells.at[at].set(jnp.where(cells[at] < 0, bins.astype(cells.dtype), cells[at]))
    return [Design(equation, cells) for equation in regressions.equations]


class Coefficients(Distribution):
    """An equation's normal coefficients around 0. A precision is its role's times its group's.

    Parameters
    ----------
    by_role : (roles,) array
    by_group : (len(equation.roles),) array
    equation : Equation
    """

    support = constraints.real_matrix
    pytree_data_fields = ("by_role", "by_group", "equation")

    def __init__(self, by_role: Any, by_group: Any, equation: Equation) -> None:
        self.by_role, self.by_group, self.equation = by_role, by_group, equation
        shapes = jnp.shape(by_role), jnp.shape(by_group)
        if shapes != (wanted := ((len(ROLES),), equation.roles.shape)):
            raise ValueError(f"Coefficients takes precisions of shapes {wanted}, not {shapes}.")
        super().__init__((), equation.groups.shape, validate_args=False)

    @property
    def places(self) -> dict[str, Array]:
        """Which element of each kind of precision a coefficient has."""
        groups = jnp.asarray(self.equation.groups)
        return {"by_role": jnp.asarray(self.equation.roles)[groups], "by_group": groups}

    @property
    def normal(self) -> Normal:
        """The law of each coefficient. Those that are not used are standard."""
        role, group = (jnp.asarray(getattr(self, n))[at] for n, at in self.places.items())
        return Normal(0.0, jnp.where(self.equation.groups > 0, role * group, 1.0) ** -0.5)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.normal.sample(key, sample_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return self.normal.log_prob(value).sum((-2, -1))


class Outcome(Distribution):
    """A row's outcome given its terms. The family is the equation's.

    - An item follows a multinomial logit, with a linear predictor for each contrast of its levels.
    - A continuous column is linear in the terms after a rising transformation, and the log of its
      spread is linear in some. The baseline gives the transformation and the errors' tails.
    - A time and its event indicator have proportional hazards, for each of its values.

    A missing value, coded -1, is summed out; but a missing time takes its indicator with it.

    Parameters
    ----------
    coefs : (terms, linear predictors) array
    baseline : (equation.baseline_size,) array
        Zeros give about the outcome's observed margin.
    design : Design
        From `designs`.
    """

    holds = "outcomes"
    support = constraints.independent(constraints.integer_greater_than(-1), 1)
    pytree_data_fields = ("coefs", "baseline", "design")

    def __init__(self, coefs: Any, baseline: Any, design: Design) -> None:
        self.coefs, self.baseline, self.design = coefs, baseline, design
        equation, shapes = design.equation, (jnp.shape(coefs), jnp.shape(baseline))
        if shapes != (wanted := (equation.groups.shape, (equation.baseline_size,))):
            raise ValueError(
                f"The Outcome {equation.name!r} takes coefs and a baseline of shapes {wanted}, not "
                f"{shapes}."
            )
        super().__init__(design.cells.shape[1:], (len(equation.outcomes),), validate_args=False)

    @property
    def used(self) -> Array:
        """Which coefficients enter the linear predictors."""
        return self.design.equation.groups > 0

    def law_at(self, linear: Array, baseline: Array) -> Law:
        """Return the rows' law, given their ``(linear predictors, rows)`` and a baseline."""
        equation = self.design.equation
        offsets, features = jnp.asarray(equation.offsets), equation.features
        if equation.family == "categorical":
            line = features[
                :, 0
            ]  # Strong predictors leave the outer levels far below their shares.
            logits = offsets + 2 * baseline[2:] + line * (3 * baseline[0] + line * baseline[1])
            return Categories(logits[:, None] + product(features, linear))
        if equation.family == "survival":
            logs = offsets + product(baseline.reshape(len(linear), -1), features.T)
            ratios = jnp.exp(linear.clip(-20, 20))
            return Hazards(ratios, jnp.exp(logs.clip(-30, 15)), equation.size)
        cells = jnp.arange(len(offsets))
        widths = jnp.exp(jnp.minimum(offsets + product(features, baseline[3:]), 12))
        return Transformed(
            location=linear[0] + 5 * baseline[0],
            precision_root=jnp.exp(-LARGEST_LOG_SPREAD * jnp.tanh(linear[1] / LARGEST_LOG_SPREAD)),
            tails=2 * jnp.exp(0.2 * baseline[1:3]),
            widths=jnp.where((cells > 0) & (cells < equation.size - 1), widths, 0.0),
            size=equation.size,
            middle=equation.middle,
        )

    @property
    def law(self) -> Law:
        """The law of every row."""
        linear = product((self.coefs * self.used).T, self.design.matrix)
        return self.law_at(linear, jnp.asarray(self.baseline))

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        cells = jnp.asarray(value).T
        known = (cells >= 0) & (cells[0] >= 0)
        return jnp.where(known, self.law.log_prob(jnp.maximum(cells, 0)), 0.0).sum(0)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        if sample_shape:
            raise NotImplementedError("An Outcome draws one value for each row.")
        shape = self.shape()[::-1]
        return self.law.fill(open_uniform(key, shape), jnp.full(shape, -1)).T
