"""The latent pattern mixture model whose class weights depend on the response."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import log_ndtr

from mixmi.distributions import CentredItems, ItemDirichlet, PatternItems, leaver_items
from mixmi.encoded import Encoded


def dependent_blpm(
    data: Encoded,
    num_classes: int = 30,
    depends: str = "later",
    centred: bool = True,
    item_prior: float = 0.25,
) -> None:
    """Probit stick-breaking weights that shift for stayers (Si 2012, sections 4.5.1 and 4.6).

    Parameters
    ----------
    data : Encoded
        The result of `mixmi.encode` with a `Refreshment` design of two waves.
    num_classes : int
        The truncation. The prior halves each weight on average, so few classes fill.
    depends, centred, item_prior
        As in `blpm`. Section 4.5.1 has ``depends="none"``.

    Notes
    -----
    The thesis calls the sites gamma_0 (``retention``), beta_0h (``sticks``) and beta_1 (``shift``).
    It draws the response and then the class; this is the same joint law, with the class first.
    """
    data.refreshment(most_waves=2)
    items = leaver_items(data, depends)

    retention = numpyro.sample("retention", dist.Beta(1.0, 1.0))
    sticks = numpyro.sample("sticks", dist.Normal(0.0, 1.0).expand([num_classes - 1]).to_event(1))
    shift = numpyro.sample("shift", dist.Normal(0.0, 1.0))
    probits = jnp.stack([sticks, sticks + shift])
    taken = jnp.pad(log_ndtr(probits), [(0, 0), (0, 1)])
    left = jnp.pad(log_ndtr(-probits).cumsum(1), [(0, 0), (1, 0)])
    leavers, stayers = taken + left + jnp.log(jnp.stack([1 - retention, retention]))[:, None]
    weights = jnp.exp(jnp.logaddexp(leavers, stayers))
    stay = jax.nn.sigmoid(stayers - leavers)[:, None]

    if centred:
        likeness = numpyro.sample("likeness", dist.Gamma(np.ones(len(items)), 0.02).to_event(1))
    with numpyro.plate("classes", num_classes):
        item_probs = numpyro.sample("item_probs", ItemDirichlet(item_prior, data.levels))
        prior = ItemDirichlet(item_prior, [data.levels[j] for j in items])
        if centred:
            prior = CentredItems(item_probs, likeness, data.levels, items)
        leaver_probs = numpyro.sample("leaver_probs", prior)

    with numpyro.plate("rows", data.num_rows):
        z = numpyro.sample("z", dist.Categorical(weights))
        answers = PatternItems(item_probs, leaver_probs, stay, z, data, items)
        numpyro.sample("answers", answers, obs=data.codes)
