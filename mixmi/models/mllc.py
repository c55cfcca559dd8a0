"""The maximum likelihood latent class model."""

import numpy as np
import numpyro
import numpyro.distributions as dist

from mixmi.distributions import ItemDirichlet, Items
from mixmi.encoded import Encoded


def mllc(data: Encoded, num_classes: int | None = None, smoothing: float = 1.0) -> None:
    """Latent classes fitted by EM, to a bootstrap sample for each imputation (Vidotto 2018, 2.3.1).

    Parameters
    ----------
    data : Encoded
        The result of `mixmi.encode`.
    num_classes : int, optional
        By default the number with the lowest AIC, up to 200.
    smoothing : float
        So many rows that answer by the margins are shared among the classes, which keeps every
        answer possible. With 0 the mode is the plain maximum of the likelihood.
    """
    if num_classes is None:
        num_classes = data.num_classes("z", at_least=1)
    (num_classes,) = data.class_sizes(num_classes, 1)
    added = smoothing / num_classes

    weights = numpyro.sample("weights", dist.Dirichlet(np.full(num_classes, 1.0 + added)))
    with numpyro.plate("classes", num_classes):
        prior = ItemDirichlet(1.0 + added * data.shares, data.levels)
        item_probs = numpyro.sample("item_probs", prior)

    with numpyro.plate("rows", data.num_rows):
        z = numpyro.sample("z", dist.Categorical(weights), infer={"em": "bootstrap"})
        numpyro.sample("answers", Items(item_probs, z, data.levels), obs=data.codes)
