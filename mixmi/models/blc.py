"""The Bayesian latent class model."""

from typing import Literal

import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike

from mixmi.distributions import ItemDirichlet, Items
from mixmi.encoded import Encoded


def blc(
    data: Encoded,
    num_classes: int | None = None,
    weight_prior: float | Literal["paper"] = 15.0,
    item_prior: ArrayLike | None = None,
    min_classes: int = 40,
) -> None:
    """Finitely many latent classes, which a strong prior keeps filled (Vidotto 2018, chapter 3).

    Parameters
    ----------
    data : Encoded
        The result of `mixmi.encode`.
    num_classes : int, optional
        K. By default, the most classes that a pilot run occupies, and at least ``min_classes``.
    weight_prior : float or "paper"
        The Dirichlet count of each class. The thesis takes at least half the number of free
        parameters within one class.
    item_prior : float, optional
        The Dirichlet count of each level in each class. The thesis takes 0.01 or 0.05. By default
        0.05 up to 1,000 rows, rising to 0.15 at 3,000; and less for a level so rare that the prior
        would add over 5% to its count.
    min_classes : int
        The thesis has no such floor: pass 1 to follow it.

    Notes
    -----
    The thesis calls the sites pi_x (``weights``), pi_kj (``item_probs``) and x (``z``).
    """
    if num_classes is None:
        num_classes = data.num_classes("z", at_least=min_classes, first=40)
    if num_classes < 1:
        raise ValueError(f"num_classes must be at least 1, not {num_classes}.")
    if isinstance(weight_prior, str) and weight_prior == "paper":
        weight_prior = max(data.num_parameters, 1) / 2
    if item_prior is None:
        item_prior = data.defaults.level_counts_by_size(num_classes)

    class_prior = data.defaults.class_counts(weight_prior, num_classes)
    weights = numpyro.sample("weights", dist.Dirichlet(class_prior))
    with numpyro.plate("classes", num_classes):
        item_probs = numpyro.sample("item_probs", ItemDirichlet(item_prior, data.levels))

    with numpyro.plate("rows", data.num_rows):
        z = numpyro.sample("z", dist.Categorical(weights))
        numpyro.sample("answers", Items(item_probs, z, data.levels, data.possible), obs=data.codes)
