"""The divisive latent class model."""

import numpy as np
import numpyro
import numpyro.distributions as dist

from mixmi.distributions import ItemDirichlet, Items
from mixmi.encoded import Encoded


def dlc(
    data: Encoded, min_gain: float = 0.6, max_classes: int = 500, smoothing: float = 1.0
) -> None:
    """Latent classes that EM finds by splitting one in two at a time (Vidotto 2018, 2.3.3).

    All imputations come from one fit. That leaves the parameters' uncertainty out, so pooled
    intervals are too narrow.

    Parameters
    ----------
    data : Encoded
        The result of `mixmi.encode`.
    min_gain : float
        A class is split if the log-likelihood gains more than this for each item.
    max_classes : int
        Splitting ends here. The largest classes are split first.
    smoothing : float
        As in `mllc`, for each split.
    """
    if not min_gain >= 0 or max_classes < 1:
        raise ValueError("min_gain must be at least 0, and max_classes at least 1.")
    num_classes = data.num_classes("z", at_least=1, at_most=max_classes)
    added = smoothing / num_classes

    weights = numpyro.sample("weights", dist.Dirichlet(np.full(num_classes, 1.0 + added)))
    with numpyro.plate("classes", num_classes):
        prior = ItemDirichlet(1.0 + added * data.shares, data.levels)
        item_probs = numpyro.sample("item_probs", prior)

    splitting = {"em": "divisive", "min_gain": min_gain * data.num_items}
    with numpyro.plate("rows", data.num_rows):
        z = numpyro.sample("z", dist.Categorical(weights), infer=splitting)
        numpyro.sample("answers", Items(item_probs, z, data.levels), obs=data.codes)
