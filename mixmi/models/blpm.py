"""The Bayesian latent pattern mixture model."""

import numpy as np
import numpyro
import numpyro.distributions as dist

from mixmi.distributions import (
    CentredItems,
    ItemDirichlet,
    PatternItems,
    StickBreaking,
    leaver_items,
)
from mixmi.encoded import Encoded


def blpm(
    data: Encoded,
    num_classes: int | None = None,
    depends: str = "both",
    centred: bool = True,
    item_prior: float = 0.25,
) -> None:
    """Latent classes whose leavers may answer otherwise (Si, Reiter and Hillygus 2016, section 4).

    Parameters
    ----------
    data : Encoded
        The result of `mixmi.encode` with a `Refreshment` design.
    num_classes : int, optional
        The truncation. By default it starts at 50 and doubles while the classes fill it.
    depends : "both", "later" or "none"
        Which items differ between a class's stayers and leavers: the constant ones and the later
        waves', the latter alone, or none.
    centred : bool
        Centre the leavers' probabilities on the stayers', with a learned precision for each item.
        The paper's flat priors pull the leavers' answers towards uniform.
    item_prior : float
        The Dirichlet count of each level in each class. The paper's is 1.

    Notes
    -----
    The paper calls the sites rho (``stay``), psi (``item_probs`` and ``leaver_probs``) and s
    (``z``).
    """
    items, ones = leaver_items(data, depends), np.ones(data.refreshment().num_waves - 1)
    if num_classes is None:
        num_classes = data.num_classes("z", at_least=50)

    concentration = numpyro.sample("concentration", dist.Gamma(0.25, 0.25))
    weights = numpyro.sample("weights", StickBreaking(concentration, num_classes))
    if centred:
        likeness = numpyro.sample("likeness", dist.Gamma(np.ones(len(items)), 0.02).to_event(1))
    with numpyro.plate("classes", num_classes):
        stay = numpyro.sample("stay", dist.Beta(ones, ones).to_event(1))
        item_probs = numpyro.sample("item_probs", ItemDirichlet(item_prior, data.levels))
        prior = ItemDirichlet(item_prior, [data.levels[j] for j in items])
        if centred:
            prior = CentredItems(item_probs, likeness, data.levels, items)
        leaver_probs = numpyro.sample("leaver_probs", prior)

    with numpyro.plate("rows", data.num_rows):
        z = numpyro.sample("z", dist.Categorical(weights))
        answers = PatternItems(item_probs, leaver_probs, stay, z, data, items)
        numpyro.sample("answers", answers, obs=data.codes)
