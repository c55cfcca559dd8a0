"""A mixture for the predictors, times a regression for each outcome that has terms."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from mixmi.distributions import Coefficients, CovarianceTril, Outcome, VaryingCoefficients, designs
from mixmi.encoded import Encoded
from mixmi.models.factor_mixture import factor_mixture
from mixmi.models.hcmm_ld import hcmm_ld


def with_terms(
    data: Encoded,
    mixture: Callable[[Encoded], Any] | None = None,
    formula_scale: float = 1.0,
    main_scale: float = 0.3,
    product_scale: float = 0.02,
    curve_scale: float = 0.02,
    spread_scale: float = 0.02,
    varying_scales: tuple[float, float, float] = (1.0, 0.5, 0.2),
) -> None:
    """Keep the products, curves and hazards of some formulas. `mixmi.impute` adds it to any model.

    Given its role's scale, a coefficient has a Student t prior with 2 degrees of freedom, whose
    long tails leave a clear effect unshrunk. The scales are in standard deviations of the
    outcome's error, for one standard deviation of each predictor.

    Parameters
    ----------
    data : Encoded
        The result of `mixmi.encode` with ``formulas``. Its codes and bounds lack their outcomes.
    mixture : callable, optional
        The model of all other columns: by default `factor_mixture`, or `hcmm_ld` without items.
    formula_scale : float
        The prior's scale for the terms of a formula, whether given or found.
    main_scale : float
        The same for the main effects of the other columns.
    product_scale, curve_scale : float
        The same for products and curves of the strongest predictors, which no formula has. They
        make up for a formula that is only roughly true.
    spread_scale : float
        The same for effects on the log of a continuous outcome's spread.
    varying_scales : three floats
        Under a design, the scales of the half Student t priors for the standard deviations between
        groups: of an intercept, of a slope in a formula or in time, and of any other slope.
    """
    mixture = mixture or (factor_mixture if data.num_items or data.groupings else hcmm_ld)
    scales = jnp.array([formula_scale, main_scale, product_scale, curve_scale, spread_scale])
    # How firmly each scale is held. The last three are learned, and vanish if not needed.
    firmness = jnp.array([100.0, 2.0, 0.5, 0.5, 0.5])
    regressions = designs(mixture, data)
    varying = _varying(data, jnp.array(varying_scales))
    for design in regressions:
        equation, name = design.equation, design.equation.name
        around_scales = dist.Gamma(firmness, firmness * scales**2)
        by_role = numpyro.sample(f"{name}/by_role", around_scales.to_event(1))
        long_tails = dist.Gamma(1.0, 1.0).expand(equation.roles.shape)
        by_group = numpyro.sample(f"{name}/by_group", long_tails.to_event(1))
        coefs = numpyro.sample(f"{name}/coefs", Coefficients(by_role, by_group, equation))
        standard = dist.Normal(0.0, 1.0).expand([equation.baseline_size])
        baseline = numpyro.sample(f"{name}/baseline", standard.to_event(1))
        unit = "rows" if equation.level is None else data.groupings[equation.level].name
        with numpyro.plate(unit, len(design.outcome)):
            outcome = Outcome(coefs, baseline, design, *varying)
            numpyro.sample(f"{name}/outcome", outcome, obs=design.outcome)


def _varying(data: Encoded, scales: Any) -> list[Any]:
    """Give each group its own intercepts and slopes, correlated within and between equations."""
    by_level = []
    for level, grouping in enumerate(g for g in data.groupings if not g.of_waves):
        name, coefs = grouping.name, None
        if data.regressions and len(roles := data.regressions.varying_roles(level)):
            half_t = dist.Gamma(0.5, (2 * scales[roles]) ** -2)
            diagonal = numpyro.sample(f"{name}/diagonal", half_t.to_event(1))
            scale_tril = numpyro.sample(f"{name}/scale_tril", CovarianceTril(diagonal))
            with numpyro.plate(name, grouping.num_groups):
                coefs = numpyro.sample(f"{name}/varying", VaryingCoefficients(scale_tril))
        by_level.append(coefs)
    return by_level
