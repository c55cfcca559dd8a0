"""The Bayesian multilevel latent class model."""

from typing import Literal

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from mixmi.distributions import Choice, ItemDirichlet, Items, Normals, members
from mixmi.encoded import Encoded


def bmlc(
    data: Encoded,
    num_classes: int | tuple[int, int] | Literal["pilot"] | None = None,
    shared: bool = True,
    weight_prior: tuple[float, float] | Literal["paper"] = (5.0, 0.5),
    item_prior: float | None = None,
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
        All group classes draw on the same row classes, in their own proportions. In the thesis
        each has row classes of its own.
    weight_prior : two floats or "paper"
        The Dirichlet count of each group class and each row class. The thesis takes the number
        of free parameters within one such class.
    item_prior : float, optional
        The Dirichlet count of each level in each class. The thesis takes 0.01 to 0.05. By default
        0.05 for the groups' items; and 0.15, or less for rare levels, for the rows'.

    Notes
    -----
    The thesis calls the sites pi_W (``group_weights``), pi_lX (``weights``), pi_lt
    (``group_probs``), pi_lks (``item_probs``), W (``w``) and X (``z``).
    """
    groups, size = data.groups, data.num_parameters
    if groups is None or data.num_waves:
        raise ValueError("bmlc needs groups: pass design=mixmi.Multilevel(group=...).")
    if num_classes is None:
        rows = np.clip(min(data.num_rows // 60, 8 * size), 10, 100)
        num_classes = min(groups.num_rows, 30), int(rows if shared else rows // 5)
    elif num_classes == "pilot":
        num_classes = data.num_classes("w", 1, 10, 40), data.num_classes("z", 1, 10, 40)
    num_w, num_z = data.class_sizes(num_classes, 2)
    num_tables = num_z if shared else num_w * num_z
    if weight_prior == "paper":
        weight_prior = groups.num_parameters + num_z * (size + 1) - 1, size
    # In a pilot run, sparse priors empty the classes that the data do not need.
    w_prior = jnp.full(num_w, jnp.where(data.pilot, 1 / num_w, weight_prior[0]), float)
    z_prior = jnp.full(num_z, jnp.where(data.pilot, 1 / num_z, weight_prior[1]), float)
    usual = jnp.minimum(0.15, 0.05 * data.shares * data.num_rows / num_tables)
    group_prior, row_prior = (0.05, usual) if item_prior is None else (item_prior, item_prior)

    group_weights = numpyro.sample("group_weights", dist.Dirichlet(w_prior))
    with numpyro.plate("group_classes", num_w):
        weights = numpyro.sample("weights", dist.Dirichlet(z_prior))
        group_probs = numpyro.sample("group_probs", ItemDirichlet(group_prior, groups.levels))
        ones = np.ones(groups.num_amounts)
        group_centres = numpyro.sample("group_centres", dist.Normal(0.0, ones).to_event(1))
        group_precisions = numpyro.sample("group_precisions", dist.Gamma(ones, 0.1).to_event(1))
    with numpyro.plate("classes", num_tables):
        item_probs = numpyro.sample("item_probs", ItemDirichlet(row_prior, data.levels))
        ones = np.ones(data.num_amounts)
        centres = numpyro.sample("centres", dist.Normal(0.0, ones).to_event(1))
        precisions = numpyro.sample("precisions", dist.Gamma(ones, 0.1).to_event(1))

    with numpyro.plate("groups", groups.num_rows):
        w = numpyro.sample("w", dist.Categorical(group_weights))
        numpyro.sample("group_answers", Items(group_probs, w, groups.levels), obs=groups.codes)
        numpyro.sample("group_scores", Normals(group_centres, group_precisions, w, groups.bounds))
    with members(w, data) as own:
        z = numpyro.sample("z", Choice(weights, own, nested=not shared))
        numpyro.sample("answers", Items(item_probs, z, data.levels), obs=data.codes)
        numpyro.sample("scores", Normals(centres, precisions, z, data.bounds))
