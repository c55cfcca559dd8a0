"""The hierarchical Dirichlet process mixture of products of multinomials."""

import numpy as np
import numpyro
import numpyro.distributions as dist

from mixmi.distributions import (
    CentredDirichlet,
    Choice,
    ItemDirichlet,
    Items,
    Normals,
    StickBreaking,
    members,
)
from mixmi.encoded import Encoded


def hdpmpm(
    data: Encoded,
    num_classes: int | tuple[int, int] | None = None,
    even_classes: bool = False,
    item_prior: float | None = None,
    num_factors: int | None = None,
) -> None:
    """Latent classes that each group mixes in proportions of its own (Si 2012, appendix A).

    The thesis has no group-level columns. Here they get a small mixture of their own, which the
    members' answers do not inform.

    Parameters
    ----------
    data : Encoded
        The result of `mixmi.encode` with a `Multilevel` design.
    num_classes : int or two ints, optional
        The classes of the group-level columns, and the truncation of the rows' classes. By default
        the second starts at 50 and doubles while the classes fill it.
    even_classes : bool
        Give the overall weights a Dirichlet prior that keeps the classes filled, as `blc` does, in
        place of stick-breaking. Their number then follows from the file's size.
    item_prior : float, optional
        The Dirichlet count of each level in each class. The thesis takes 1. By default 0.15, or
        less for rare levels; and 0.05 for the groups' items.
    num_factors : int, optional
        Shared normal factors that correlate the continuous columns within a class. By default one
        less than there are such columns, and at most 5. The thesis has none.

    Notes
    -----
    The thesis calls the sites alpha_1 (``concentration``), alpha_2 (``likeness``), gamma
    (``overall_weights``), pi (``weights``), psi (``item_probs``) and s (``z``).
    """
    groups = data.groups
    if groups is None or data.num_waves:
        raise ValueError("hdpmpm needs groups: pass design=mixmi.Multilevel(group=...).")
    if num_classes is None:
        by_size = even_classes and not data.fitted
        rows = data.defaults.member_classes() if by_size else data.num_classes("z", at_least=50)
        num_classes = 4 if groups.num_parameters else 1, rows
    num_w, num_z = data.class_sizes(num_classes, 2)
    group_prior = 0.05 if item_prior is None else item_prior
    row_prior = data.defaults.level_counts(0.15, num_z) if item_prior is None else item_prior

    if even_classes:
        prior = dist.Dirichlet(np.full(num_z, 10.0))
    else:
        prior = StickBreaking(numpyro.sample("concentration", dist.Gamma(0.25, 0.25)), num_z)
    overall = numpyro.sample("overall_weights", prior)
    likeness = numpyro.sample("likeness", dist.Gamma(1.0, 0.05))
    with numpyro.plate("classes", num_z):
        item_probs = numpyro.sample("item_probs", ItemDirichlet(row_prior, data.levels))
        ones = np.ones(data.num_amounts)
        centres = numpyro.sample("centres", dist.Normal(0.0, ones).to_event(1))
        precisions = numpyro.sample("precisions", dist.Gamma(ones, 0.1).to_event(1))
    group_weights = numpyro.sample("group_weights", dist.Dirichlet(np.ones(num_w)))
    with numpyro.plate("group_classes", num_w):
        group_probs = numpyro.sample("group_probs", ItemDirichlet(group_prior, groups.levels))
        ones = np.ones(groups.num_amounts)
        group_centres = numpyro.sample("group_centres", dist.Normal(0.0, ones).to_event(1))
        group_precisions = numpyro.sample("group_precisions", dist.Gamma(ones, 0.1).to_event(1))
    rank = data.defaults.continuous_factors() if num_factors is None else num_factors
    effects = dist.Normal(0.0, 0.5).expand([rank, data.num_amounts])
    loadings = numpyro.sample("loadings", effects.to_event(2))

    with numpyro.plate("groups", groups.num_rows):
        weights = numpyro.sample("weights", CentredDirichlet(overall, likeness))
        w = numpyro.sample("w", dist.Categorical(group_weights))
        numpyro.sample("group_answers", Items(group_probs, w, groups.levels), obs=groups.codes)
        numpyro.sample("group_scores", Normals(group_centres, group_precisions, w, groups.bounds))
    with members(np.arange(groups.num_rows), data) as group:
        z = numpyro.sample("z", Choice(weights, group))
        numpyro.sample("answers", Items(item_probs, z, data.levels, data.possible), obs=data.codes)
        factors = numpyro.sample("factors", dist.Normal().expand([rank]).to_event(1))
        numpyro.sample("scores", Normals(centres, precisions, z, data.bounds, loadings, factors))
