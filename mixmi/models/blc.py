"""The Bayesian latent class model."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from mixmi.distributions import ItemDirichlet, Items
from mixmi.encoded import Encoded


def blc(
    data: Encoded,
    num_classes: int | None = None,
    weight_prior: float = 20.0,
    item_prior: float = 0.1,
    min_classes: int = 50,
) -> None:
    if num_classes is None:
        num_classes = data.num_classes("z", at_least=min_classes)

    # In the pilot run, a sparse prior empties the classes that the data do not need.
    counts = jnp.full(num_classes, jnp.where(data.pilot, 1 / num_classes, weight_prior))
    weights = numpyro.sample("weights", dist.Dirichlet(counts))
    with numpyro.plate("classes", num_classes):
        item_probs = numpyro.sample("item_probs", ItemDirichlet(item_prior, data.levels))

    with numpyro.plate("rows", data.num_rows):
        z = numpyro.sample("z", dist.Categorical(weights))
        numpyro.sample("answers", Items(item_probs, z, data.levels), obs=data.codes)
