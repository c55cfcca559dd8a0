"""A latent pattern mixture in which the leavers of all classes differ in the same way."""

import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike

from mixmi.distributions import ItemDirichlet, TiltedItems, leaver_items
from mixmi.encoded import Encoded


def tilted_blpm(
    data: Encoded,
    num_classes: int | None = None,
    scale: float = 0.1,
    depends: str = "both",
    item_prior: ArrayLike | None = None,
) -> None:
    """`blpm` with one shift in each level's log odds for leavers, and answers that persist.

    This model is ours. Within a class it is the additive nonignorable model, written for the
    leavers' answers and not for the response.

    Parameters
    ----------
    data : Encoded
        The result of `mixmi.encode` with a `Refreshment` design.
    num_classes : int, optional
        By default it follows from the file's size. A Dirichlet prior keeps the classes filled.
    scale : float
        Of the shifts' Cauchy prior. The default holds most of many shifts near zero, and its tails
        let the few large ones go.
    depends
        As in `blpm`.
    item_prior : float or array, optional
        The Dirichlet count of each level in each class. By default 0.25 on average, and in
        proportion to the level's share: a flat prior would pull the leavers towards uniform.
    """
    samples, items = data.refreshment(), leaver_items(data, depends)
    if num_classes is None:
        num_classes = (
            data.num_classes("z", 1) if data.fitted else data.defaults.refreshment_classes()
        )
    if item_prior is None:
        item_prior = data.defaults.level_counts_by_share()

    weights = numpyro.sample("weights", dist.Dirichlet(np.full(num_classes, 10.0)))
    with numpyro.plate("classes", num_classes):
        staying = dist.Beta(1.0, 1.0).expand([samples.num_waves - 1])
        stay = numpyro.sample("stay", staying.to_event(1))
        item_probs = numpyro.sample("item_probs", ItemDirichlet(item_prior, data.levels))
    keeping = dist.Beta(1.0, 1.0).expand([sum(item >= 0 for item in samples.earlier)])
    persistence = numpyro.sample("persistence", keeping.to_event(1))
    shifting = dist.Cauchy(0.0, scale).expand([sum(data.levels[j] for j in items)])
    shifts = numpyro.sample("shifts", shifting.to_event(1))

    with numpyro.plate("rows", data.num_rows):
        z = numpyro.sample("z", dist.Categorical(weights))
        answers = TiltedItems(item_probs, shifts, stay, persistence, z, data, items)
        numpyro.sample("answers", answers, obs=data.codes)
