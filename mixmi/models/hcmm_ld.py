"""The hierarchically coupled mixture model with local dependence."""

from typing import Literal

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike

from mixmi.distributions import (
    Choice,
    InverseWishartTril,
    ItemDirichlet,
    Items,
    NormalColumns,
    Regression,
    StickBreaking,
)
from mixmi.encoded import Encoded


def hcmm_ld(
    data: Encoded,
    num_classes: int | tuple[int, ...] | None = None,
    even_classes: bool = False,
    item_prior: ArrayLike | Literal["paper"] | None = None,
    effect_variance: float = 1.0,
    precision_rate: float = 0.01,
    intercept_scale: float = 30.0,
    min_variance: float = 2e-4,
    reference_levels: bool = False,
    standardise: bool = False,
) -> None:
    """Coupled mixtures for categorical and continuous data (Murray and Reiter 2016, section 3).

    Parameters
    ----------
    data : Encoded
        The result of `mixmi.encode`.
    num_classes : int or three ints, optional
        The truncations of ``z``, ``hx`` and ``hy``. By default they grow as a pilot run requires.
        The paper's are (15, 90, 60), and (1, k, 1) gives the general location model.
    even_classes : bool
        Give the answers' classes Dirichlet weights that keep them filled, as `blc` does, in place
        of stick-breaking. `mixmi.impute` chooses it when the items have many levels, because it
        then keeps more of their associations.
    item_prior : float, array or "paper", optional
        The Dirichlet count of each level in each class: by default 0.2, and less for rare levels.
        The paper's is one over the item's number of levels.
    effect_variance : float
        The variance of the effects that the classes' coefficients scatter around. The paper's
        is 10.
    precision_rate, intercept_scale : float
        The rate in the prior of that scatter's precision, and how much wider the intercepts
        scatter. The defaults let classes differ in level and share their effects. The paper's are
        0.5 and 1.
    min_variance : float
        Keeps a class's variance from collapsing; see `Regression`. The paper's is 0.
    reference_levels : bool
        Give each item's first level no effect, as in the paper's dummy coding. By default every
        level has one, so that the prior does not depend on their order.
    standardise : bool
        Model the continuous columns on their own scale, standardised, as the paper does, and not
        as normal scores of their ranks. Take the logarithm of a skewed one first. A run with
        formulas, or with rules on such columns, keeps the normal scores.
    """
    q, num_coefs = data.num_amounts, 1 + data.num_levels
    if q == 0:
        raise ValueError("hcmm_ld needs a continuous column. For categories alone, use blc.")
    if num_classes is None:
        num_classes = tuple(
            data.num_classes(site, at_least) if data.num_items or site == "hy" else 1
            for site, at_least in data.defaults.coupled_classes(even_classes).items()
        )
    num_z, num_x, num_y = data.class_sizes(num_classes, 3)
    if item_prior is None:
        item_prior = data.defaults.coupled_level_counts(num_x)
    elif isinstance(item_prior, str) and item_prior == "paper":
        item_prior = 1 / np.repeat(data.levels, data.levels)
    coding = np.ones(num_coefs)
    if reference_levels:  # A prior this narrow removes an effect, and keeps the tables' shapes.
        coding[np.cumsum([1, *data.levels])[:-1]] = 1e-3

    concentration = numpyro.sample("concentration", dist.Gamma(0.5, 0.5))
    y_concentration = numpyro.sample("y_concentration", dist.Gamma(0.5, 0.5))
    if even_classes:
        x_prior = dist.Dirichlet(jnp.full(num_x, data.defaults.filling_count()))
    else:
        x_prior = StickBreaking(numpyro.sample("x_concentration", dist.Gamma(0.5, 0.5)), num_x)
    weights = numpyro.sample("weights", StickBreaking(concentration, num_z))
    with numpyro.plate("z_classes", num_z):
        x_weights = numpyro.sample("x_weights", x_prior)
        y_weights = numpyro.sample("y_weights", StickBreaking(y_concentration, num_y))
    with numpyro.plate("x_classes", num_x):
        item_probs = numpyro.sample("item_probs", ItemDirichlet(item_prior, data.levels))

    effect_sd = effect_variance**0.5 * (coding[:, None] if reference_levels else 1)
    effects = dist.Normal(0.0, effect_sd).expand([num_coefs, q])
    coef_mean = numpyro.sample("coef_mean", effects.to_event(2))
    precisions = dist.Gamma(0.5, precision_rate).expand([q])
    coef_precision = numpyro.sample("coef_precision", precisions.to_event(1))
    row_scale = coding * np.r_[intercept_scale, np.ones(data.num_levels)]
    scale = numpyro.sample("scale", dist.Wishart(q + 2.0, jnp.eye(q) / (q + 1)))
    with numpyro.plate("y_classes", num_y):
        coefs = numpyro.sample("coefs", NormalColumns(coef_mean, coef_precision, row_scale))
        scale_tril = numpyro.sample("scale_tril", InverseWishartTril(q + 1.0, scale))

    with numpyro.plate("rows", data.num_rows):
        z = numpyro.sample("z", dist.Categorical(weights))
        hx = numpyro.sample("hx", Choice(x_weights, z))
        hy = numpyro.sample("hy", Choice(y_weights, z))
        items = Items(item_probs, hx, data.levels, data.possible)
        answers = numpyro.sample("answers", items, obs=data.codes)
        numpyro.sample(
            "scores",
            Regression(coefs, scale_tril, hy, answers, data.levels, data.bounds, min_variance),
            infer={"standardise": standardise},
        )
