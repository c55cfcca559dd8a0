"""Latent classes, with shared factors that tie the columns together within a class."""

import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike

from mixmi.distributions import FactorItems, ItemDirichlet, ItemLoadings, Normals, StickBreaking
from mixmi.encoded import Encoded


def factor_mixture(
    data: Encoded,
    num_classes: int = 20,
    num_factors: int | None = None,
    num_curves: int | None = None,
    item_prior: ArrayLike | None = None,
) -> None:
    """Shared factors for what is linear, and stick-breaking classes for what is not.

    Parameters
    ----------
    data : Encoded
        The result of `mixmi.encode`.
    num_classes : int
        The truncation. The classes may fill it, because the factors take up what they miss.
    num_factors : int, optional
        By default one for each column up to 16, and one for every three columns from there to 40.
    num_curves : int, optional
        The cosines of each continuous column's rank that the answers follow. By default 5, and
        fewer if there are more than five such columns.
    item_prior : float or array, optional
        The Dirichlet count of each level in each class: by default 0.1, and less for rare levels.
    """
    q = data.num_amounts
    if not data.num_items:
        raise ValueError(
            "factor_mixture needs a categorical column. For continuous columns alone, use hcmm_ld."
        )
    (num_classes,) = data.class_sizes(num_classes, 1)
    if num_factors is None:
        num_factors = data.defaults.shared_factors()
    if num_curves is None:
        num_curves = data.defaults.curves()
    if num_factors < 1 or num_curves < 0:
        raise ValueError("num_factors must be at least 1, and num_curves at least 0.")
    if item_prior is None:
        item_prior = data.defaults.level_counts(0.1, num_classes)

    concentration = numpyro.sample("concentration", dist.Gamma(0.25, 0.25))
    weights = numpyro.sample("weights", StickBreaking(concentration, num_classes))
    with numpyro.plate("classes", num_classes):
        item_probs = numpyro.sample("item_probs", ItemDirichlet(item_prior, data.levels))
        centres = numpyro.sample("centres", dist.Normal(0.0, np.ones(q)).to_event(1))
        precisions = numpyro.sample("precisions", dist.Gamma(np.ones(q), 0.05).to_event(1))

    # A long tail lets a factor pass over most items, and leaves its few strong loadings unshrunk.
    sparse = dist.Gamma(0.5, 0.03).expand([num_factors + num_curves * q, data.num_items])
    sparsity = numpyro.sample("sparsity", sparse.to_event(2))
    item_loadings = numpyro.sample("item_loadings", ItemLoadings(sparsity, data.levels))
    loadings = numpyro.sample("loadings", dist.Normal(0, 0.5).expand([num_factors, q]).to_event(2))

    with numpyro.plate("rows", data.num_rows):
        z = numpyro.sample("z", dist.Categorical(weights))
        factors = numpyro.sample("factors", dist.Normal().expand([num_factors]).to_event(1))
        continuous = Normals(
            centres, precisions, z, data.bounds, loadings, factors, predictive=True
        )
        scores = numpyro.sample("scores", continuous)
        items = FactorItems(item_probs, z, data.levels, item_loadings, factors, scores)
        numpyro.sample("answers", items, obs=data.codes)
