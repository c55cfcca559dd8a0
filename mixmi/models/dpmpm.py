"""The Dirichlet process mixture of products of multinomials."""

import numpyro
import numpyro.distributions as dist

from mixmi.distributions import ItemDirichlet, Items, StickBreaking
from mixmi.encoded import Encoded


def dpmpm(data: Encoded, num_classes: int | None = None, item_prior: float = 0.25) -> None:
    """Latent classes with stick-breaking weights (Si 2012, chapter 2).

    Parameters
    ----------
    data : Encoded
        The result of `mixmi.encode`.
    num_classes : int, optional
        The truncation K. By default it starts at 50 and doubles while the classes fill it.
    item_prior : float
        The Dirichlet count of each level in each class. The paper's is 1.

    Notes
    -----
    The paper calls the sites alpha (``concentration``), pi (``weights``) and psi (``item_probs``).
    """
    if num_classes is None:
        num_classes = data.num_classes("z", at_least=50)

    concentration = numpyro.sample("concentration", dist.Gamma(0.25, 0.25))
    weights = numpyro.sample("weights", StickBreaking(concentration, num_classes))
    with numpyro.plate("classes", num_classes):
        item_probs = numpyro.sample("item_probs", ItemDirichlet(item_prior, data.levels))

    with numpyro.plate("rows", data.num_rows):
        z = numpyro.sample("z", dist.Categorical(weights))
        numpyro.sample("answers", Items(item_probs, z, data.levels, data.possible), obs=data.codes)
