"""An outcome that is regressed on terms of the other columns, and a prior for its coefficients."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.nn import softmax
from numpyro.distributions import Distribution, Normal, constraints

from mixmi.distributions.equations import Design
from mixmi.encoded.equations import ROLES, Equation
from mixmi.kernels.factors import product
from mixmi.kernels.gamma import open_uniform
from mixmi.kernels.outcomes import (
    Categories,
    Hazards,
    Law,
    Transformed,
    known_log_probs,
    linear_predictors,
)
from mixmi.kernels.varying import Varying

# The log of a row's spread stays within this of the average row's, however odd its predictors.
LARGEST_LOG_SPREAD = 2.5
# The same for how much lighter than normal a tail is. Errors with hard edges would hold the
# groups' coefficients where they are.
LIGHTEST = 0.35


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
    *varying : (groups, coefficients) arrays
        For each level of a design, the groups' own coefficients of all equations.
    """

    holds = "outcomes"
    support = constraints.independent(constraints.integer_greater_than(-1), 1)
    pytree_data_fields = ("coefs", "baseline", "design", "varying")

    def __init__(self, coefs: Any, baseline: Any, design: Design, *varying: Any) -> None:
        self.coefs, self.baseline, self.design, self.varying = coefs, baseline, design, varying
        equation, shapes = design.equation, (jnp.shape(coefs), jnp.shape(baseline))
        if shapes != (wanted := (equation.groups.shape, (equation.baseline_size,))):
            raise ValueError(
                f"The Outcome {equation.name!r} takes coefs and a baseline of shapes {wanted}, not "
                f"{shapes}."
            )
        if len(varying) != len(design.places):
            raise ValueError(
                f"The Outcome {equation.name!r} takes the varying coefficients of "
                f"{len(design.places)} levels after its design, not of {len(varying)}."
            )
        super().__init__(design.cells.shape[1:], (len(equation.outcomes),), validate_args=False)

    @property
    def used(self) -> Array:
        """Which coefficients enter the linear predictors."""
        return self.design.equation.groups > 0

    @property
    def further_parameters(self) -> dict[str, Any]:
        """The varying coefficients of the levels at which this equation has any."""
        places = self.design.places
        return {f"varying_{at}": x for at, x in enumerate(self.varying) if len(places[at])}

    def levels_at(self, matrix: Array) -> dict[int, Varying]:
        """Return those levels' coefficients, with their terms from the model matrix."""
        design, levels = self.design, {}
        for at, (varying, places) in enumerate(zip(self.varying, design.places, strict=True)):
            if len(places):
                terms, predictors, _ = jnp.asarray(design.equation.varying[at])
                membership, effects = jnp.asarray(design.memberships[at]), jnp.asarray(varying)
                levels[at] = Varying(membership, matrix[terms], predictors, places, effects)
        return levels

    def law_at(self, linear: Array, baseline: Array) -> Law:
        """Return the rows' law, given their ``(linear predictors, rows)`` and a baseline."""
        equation = self.design.equation
        offsets, features = jnp.asarray(equation.offsets), equation.features
        if equation.family == "categorical":
            # Strong predictors leave the outer levels far below their shares.
            line = features[:, 0]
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
            tails=2
            * jnp.exp(
                jnp.minimum(
                    0.2 * baseline[1:3], LIGHTEST * jnp.tanh(0.2 * baseline[1:3] / LIGHTEST)
                )
            ),
            widths=jnp.where((cells > 0) & (cells < equation.size - 1), widths, 0.0),
            size=equation.size,
            middle=equation.middle,
        )

    @property
    def linear(self) -> Array:
        """The ``(linear predictors, rows)``."""
        linear = linear_predictors(self.coefs * self.used, matrix := self.design.matrix)
        for level in self.levels_at(matrix).values():
            linear += level.linear(level.coefs, len(linear))
        return linear

    @property
    def law(self) -> Law:
        """The law of every row."""
        return self.law_at(self.linear, jnp.asarray(self.baseline))

    def by_row(self, linear: Array, baseline: Array | None = None) -> Array:
        """Return the log likelihood of each of the design's rows at other parameters."""
        law = self.law_at(linear, jnp.asarray(self.baseline) if baseline is None else baseline)
        return known_log_probs(law, self.design.outcome.T).sum(0)

    def weights(self, linear: Array) -> Array:
        """Return about the ``(r, r, rows)`` expected information in the linear predictors."""
        law, (r, rows) = self.law_at(linear, jnp.asarray(self.baseline)), linear.shape
        if isinstance(law, Categories):
            chances, contrasts = softmax(law.logits, 0), self.design.equation.features.T
            means = product(contrasts, chances)
            squares = product((contrasts * contrasts[:, None]).reshape(r * r, -1), chances)
            weights = squares.reshape(r, r, rows) - means * means[:, None]
        else:
            scale = law.precision_root**2 if isinstance(law, Transformed) else 1 / r
            weights = jnp.eye(r)[..., None] * scale
        return weights * (self.design.outcome[:, 0] >= 0)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return known_log_probs(self.law, jnp.asarray(value).T).sum(0)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        if sample_shape:
            raise NotImplementedError("An Outcome draws one value for each row.")
        shape = self.shape()[::-1]
        return self.law.fill(open_uniform(key, shape), jnp.full(shape, -1)).T
