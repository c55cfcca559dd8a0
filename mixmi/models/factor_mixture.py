"""Latent classes, with shared factors that tie the columns together within a class."""

from typing import Any

import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike

from mixmi.distributions import (
    FactorItems,
    GroupEffects,
    ItemDirichlet,
    ItemLoadings,
    Normals,
    StickBreaking,
)
from mixmi.encoded import Encoded
from mixmi.encoded.groupings import Grouping


def factor_mixture(
    data: Encoded,
    num_classes: int = 20,
    num_factors: int | None = None,
    num_curves: int | None = None,
    item_prior: ArrayLike | None = None,
    sparsity_shape: float = 0.5,
) -> None:
    """Shared factors for what is linear, and stick-breaking classes for what is not.

    Under a design, each level and the waves add effects that vary by group.

    Parameters
    ----------
    data : Encoded
        The result of `mixmi.encode`.
    num_classes : int
        The truncation. The classes may fill it, because the factors take up what they miss.
    num_factors : int, optional
        By default one for each column up to 16, and one for every three columns from there to 40.
        Continuous columns alone get one fewer than their number, and at most 5.
    num_curves : int, optional
        The cosines of each continuous column's rank that the answers follow. By default 5, and
        fewer if there are more than five such columns.
    item_prior : float or array, optional
        The Dirichlet count of each level in each class: by default 0.1, and less for rare levels.
    sparsity_shape : float
        The shape of the gamma prior for the loadings' precisions. A larger one shrinks them more.
        Where `mixmi.impute` chooses this model it takes 0.75, which lowers the tables' error.
    """
    (num_classes,) = data.class_sizes(num_classes, 1)
    if num_factors is None:
        num_factors = data.defaults.shared_factors()
    if num_curves is None:
        num_curves = data.defaults.curves()
    if num_factors < bool(data.num_items) or num_curves < 0:
        raise ValueError("num_factors must be at least 1, and num_curves at least 0.")
    if item_prior is None:
        item_prior = data.defaults.level_counts(0.1, num_classes)

    weights, item_probs, centres, precisions = _classes(data, num_classes, item_prior)
    item_loadings, loadings = _loadings(data, num_factors, num_curves, sparsity_shape)
    effects = [(grouping, _effects(data, grouping, num_factors)) for grouping in data.groupings]
    predictive = data.num_items > 0  # Answers follow the scores.

    with numpyro.plate("rows", data.num_rows):
        z = numpyro.sample("z", dist.Categorical(weights))
        factors = numpyro.sample("factors", dist.Normal().expand([num_factors]).to_event(1))
        continuous = Normals(
            centres, precisions, z, data.bounds, loadings, factors, predictive, effects
        )
        scores = numpyro.sample("scores", continuous)
        if data.num_items:
            items = FactorItems(
                item_probs, z, data.levels, item_loadings, factors, scores, effects, data.possible
            )
            numpyro.sample("answers", items, obs=data.codes)


def _classes(data: Encoded, num_classes: int, item_prior: ArrayLike) -> tuple[Any, ...]:
    """The classes' weights, and each one's probabilities, means and precisions."""
    q = data.num_amounts
    concentration = numpyro.sample("concentration", dist.Gamma(0.25, 0.25))
    weights = numpyro.sample("weights", StickBreaking(concentration, num_classes))
    with numpyro.plate("classes", num_classes):
        item_probs = numpyro.sample("item_probs", ItemDirichlet(item_prior, data.levels))
        centres = numpyro.sample("centres", dist.Normal(0.0, np.ones(q)).to_event(1))
        precisions = numpyro.sample("precisions", dist.Gamma(np.ones(q), 0.05).to_event(1))
    return weights, item_probs, centres, precisions


def _loadings(
    data: Encoded, num_factors: int, num_curves: int, sparsity_shape: float
) -> tuple[Any, Any]:
    """How the items follow the factors and the curves, and how the scores follow the factors."""
    q = data.num_amounts
    # A long tail lets a factor pass over most items, and leaves its few strong loadings unshrunk.
    sparse = dist.Gamma(sparsity_shape, 0.03).expand([num_factors + num_curves * q, data.num_items])
    sparsity = numpyro.sample("sparsity", sparse.to_event(2))
    item_loadings = numpyro.sample("item_loadings", ItemLoadings(sparsity, data.levels))
    loadings = numpyro.sample("loadings", dist.Normal(0, 0.5).expand([num_factors, q]).to_event(2))
    return item_loadings, loadings


def _effects(data: Encoded, grouping: Grouping, num_factors: int) -> Any:
    """What each school, person or wave adds to its rows' factors, scores and log odds."""
    name, covariates = grouping.name, grouping.covariates
    columns = (1,) * (num_factors + data.num_amounts) + data.levels
    functions, terms = data.defaults.functions(grouping), covariates.shape[1]
    near_zero = dist.HalfNormal(1.0).expand([functions, len(columns)])
    scales = numpyro.sample(f"{name}/scales", near_zero.to_event(2))
    # The more covariates there are, the less each is expected to explain.
    shrinking = dist.Gamma(1.0, 0.2 / max(terms, 1)).expand([terms * functions, len(columns)])
    sparsity = numpyro.sample(f"{name}/sparsity", shrinking.to_event(2))
    slopes = numpyro.sample(f"{name}/slopes", ItemLoadings(sparsity, columns))
    with numpyro.plate(name, grouping.num_groups):
        return numpyro.sample(f"{name}/effects", GroupEffects(covariates, slopes, scales, columns))
