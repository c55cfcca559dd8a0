"""The Bayesian multilevel latent class model."""

from typing import Literal

import numpy as np
import numpyro
import numpyro.distributions as dist

from mixmi.distributions import CentredDirichlet, Choice, ItemDirichlet, Items, Normals, members
from mixmi.encoded import Encoded


def bmlc(
    data: Encoded,
    num_classes: int | tuple[int, int] | Literal["pilot"] | None = None,
    shared: bool = True,
    weight_prior: tuple[float, float] | Literal["paper"] = (5.0, 10.0),
    item_prior: float | None = None,
    num_factors: int | None = None,
) -> None:
    """Latent classes of groups, and of the rows within them (Vidotto 2018, chapter 4).

    Parameters
    ----------
    data : Encoded
        The result of `mixmi.encode` with a `Multilevel` design.
    num_classes : int, two ints or "pilot", optional
        L for the groups and K for the rows. By default they follow from the file's size. With
        ``"pilot"`` they are the most that a pilot run occupies, as in the thesis.
    shared : bool
        All group classes draw on the same row classes, in proportions that scatter around
        common ones. In the thesis each has row classes of its own.
    weight_prior : two floats or "paper"
        The Dirichlet count of each group class and each row class. The thesis takes the number
        of free parameters within one such class.
    item_prior : float, optional
        The Dirichlet count of each level in each class. The thesis takes 0.01 to 0.05. By default
        0.05 for the groups' items; and 0.15, or less for rare levels, for the rows'.
    num_factors : int, optional
        Shared normal factors that correlate the continuous columns within a class. By default one
        less than there are such columns, and at most 5. The thesis has none.

    Notes
    -----
    The thesis calls the sites pi_W (``group_weights``), pi_lX (``weights``), pi_lt
    (``group_probs``), pi_lks (``item_probs``), W (``w``) and X (``z``).
    """
    groups, size = data.groups, data.num_parameters
    if groups is None or data.num_waves:
        raise ValueError("bmlc needs groups: pass design=mixmi.Multilevel(group=...).")
    if num_classes is None and not data.fitted:
        num_classes = data.defaults.group_classes(shared)
    elif num_classes is None or num_classes == "pilot":
        num_classes = data.num_classes("w", 1, 10, 40), data.num_classes("z", 1, 10, 40)
    num_w, num_z = data.class_sizes(num_classes, 2)
    num_tables = num_z if shared else num_w * num_z
    if weight_prior == "paper":
        weight_prior = groups.num_parameters + num_z * (size + 1) - 1, size
    w_prior = data.defaults.class_counts(weight_prior[0], num_w)
    z_prior = data.defaults.class_counts(weight_prior[1], num_z)
    group_prior = 0.05 if item_prior is None else item_prior
    row_prior = data.defaults.level_counts(0.15, num_tables) if item_prior is None else item_prior

    group_weights = numpyro.sample("group_weights", dist.Dirichlet(w_prior))
    mixing = dist.Dirichlet(z_prior)
    if shared:
        overall = numpyro.sample("overall_weights", mixing)
        mixing = CentredDirichlet(overall, numpyro.sample("likeness", dist.Gamma(1.0, 0.05)))
    with numpyro.plate("group_classes", num_w):
        weights = numpyro.sample("weights", mixing)
        group_probs = numpyro.sample("group_probs", ItemDirichlet(group_prior, groups.levels))
        ones = np.ones(groups.num_amounts)
        group_centres = numpyro.sample("group_centres", dist.Normal(0.0, ones).to_event(1))
        group_precisions = numpyro.sample("group_precisions", dist.Gamma(ones, 0.1).to_event(1))
    with numpyro.plate("classes", num_tables):
        item_probs = numpyro.sample("item_probs", ItemDirichlet(row_prior, data.levels))
        ones = np.ones(data.num_amounts)
        centres = numpyro.sample("centres", dist.Normal(0.0, ones).to_event(1))
        precisions = numpyro.sample("precisions", dist.Gamma(ones, 0.1).to_event(1))
    rank = data.defaults.continuous_factors() if num_factors is None else num_factors
    effects = dist.Normal(0.0, 0.5).expand([rank, data.num_amounts])
    loadings = numpyro.sample("loadings", effects.to_event(2))

    with numpyro.plate("groups", groups.num_rows):
        w = numpyro.sample("w", dist.Categorical(group_weights))
        numpyro.sample("group_answers", Items(group_probs, w, groups.levels), obs=groups.codes)
        numpyro.sample("group_scores", Normals(group_centres, group_precisions, w, groups.bounds))
    with members(w, data) as group_class:
        z = numpyro.sample("z", Choice(weights, group_class, nested=not shared))
        numpyro.sample("answers", Items(item_probs, z, data.levels, data.possible), obs=data.codes)
        factors = numpyro.sample("factors", dist.Normal().expand([rank]).to_event(1))
        numpyro.sample("scores", Normals(centres, precisions, z, data.bounds, loadings, factors))
