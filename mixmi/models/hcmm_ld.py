"""The hierarchically coupled mixture model with local dependence."""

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
    num_classes: int | tuple[int, int, int] | None = None,
    item_prior: ArrayLike | None = None,
    effect_variance: float = 1.0,
    min_variance: float = 2e-4,
) -> None:
    """Coupled mixtures for categories and amounts (Murray and Reiter 2016, section 3).

    Parameters
    ----------
    data : Encoded
        The result of `mixmi.encode`.
    num_classes : int or three ints, optional
        The truncations of ``z``, ``hx`` and ``hy``. By default they grow as a pilot run requires.
        The paper's are (15, 90, 60), and (1, k, 1) gives the general location model.
    item_prior : float or array, optional
        The Dirichlet count of each level in each class. By default the paper's, one over the
        item's number of levels.
    effect_variance : float
        The prior variance of the effects that the classes' coefficients scatter around. The
        paper's is 10.
    min_variance : float
        Keeps a class's variance from collapsing; see `Regression`. The paper has none.

    Notes
    -----
    docs/models.md ties the sites to the paper's symbols.
    """
    if not data.num_amounts:
        raise ValueError("hcmm_ld needs a continuous column. For categories alone, use blc.")
    if num_classes is None:
        num_classes = (
            data.num_classes("z", at_least=15),
            data.num_classes("hx", at_least=80),
            data.num_classes("hy", at_least=36),
        )
    sizes = np.atleast_1d(num_classes)
    if sizes.shape not in [(1,), (3,)] or sizes.min() < 1:
        raise ValueError(f"num_classes must be one or three positive numbers, not {num_classes}.")
    num_z, num_x, num_y = np.broadcast_to(sizes, 3).tolist()
    if not data.num_items:
        num_z = num_x = 1
    if item_prior is None:
        item_prior = 1 / np.array([d for d in data.levels for _ in range(d)])
    q, num_coefs = data.num_amounts, 1 + data.num_levels

    concentration = numpyro.sample("concentration", dist.Gamma(0.5, 0.5))
    x_concentration = numpyro.sample("x_concentration", dist.Gamma(0.5, 0.5))
    y_concentration = numpyro.sample("y_concentration", dist.Gamma(0.5, 0.5))
    weights = numpyro.sample("weights", StickBreaking(concentration, num_z))
    with numpyro.plate("z_classes", num_z):
        x_weights = numpyro.sample("x_weights", StickBreaking(x_concentration, num_x))
        y_weights = numpyro.sample("y_weights", StickBreaking(y_concentration, num_y))

    with numpyro.plate("x_classes", num_x):
        item_probs = numpyro.sample("item_probs", ItemDirichlet(item_prior, data.levels))

    effects = dist.Normal(0.0, effect_variance**0.5).expand([num_coefs, q]).to_event(2)
    coef_mean = numpyro.sample("coef_mean", effects)
    coef_precision = numpyro.sample("coef_precision", dist.Gamma(0.5, 0.5).expand([q]).to_event(1))
    scale = numpyro.sample("scale", dist.Wishart(q + 2.0, jnp.eye(q) / (q + 1)))
    with numpyro.plate("y_classes", num_y):
        coefs = numpyro.sample("coefs", NormalColumns(coef_mean, coef_precision))
        scale_tril = numpyro.sample("scale_tril", InverseWishartTril(q + 1.0, scale))

    with numpyro.plate("rows", data.num_rows):
        z = numpyro.sample("z", dist.Categorical(weights))
        hx = numpyro.sample("hx", Choice(x_weights, z))
        hy = numpyro.sample("hy", Choice(y_weights, z))
        answers = numpyro.sample("answers", Items(item_probs, hx, data.levels), obs=data.codes)
        numpyro.sample(
            "scores",
            Regression(coefs, scale_tril, hy, answers, data.levels, data.bounds, min_variance),
        )
