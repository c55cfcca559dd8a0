"""The conjugate priors of probability tables: their draws and their marginal likelihoods."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from mixmi.distributions import (
    CentredDirichlet,
    CentredItems,
    ItemDirichlet,
    StickBreaking,
    item_softmax,
)
from mixmi.kernels import sticks
from mixmi.kernels.gamma import log_rising, positive
from mixmi.kernels.levels import item_sum


class Family(NamedTuple):
    """A conjugate prior, by what it does with the distribution and the counts."""

    name: str
    gamma_shapes: Callable[[Any, Array], Array]
    from_log_gammas: Callable[[Any, Array], Array]
    log_marginal: Callable[[Any, Array], Array]


def _dirichlet_marginal(fn: Any, counts: Array) -> Array:
    prior, levels = jnp.asarray(fn.concentration, float), getattr(fn, "levels", counts.shape[-1:])
    totals = log_rising(item_sum(prior, levels), item_sum(counts, levels))
    return log_rising(prior, counts).sum() - totals.sum()


def _stick_marginal(fn: Any, counts: Array) -> Array:
    # The product of the sticks' beta functions telescopes.
    alpha, tail = jnp.asarray(fn.concentration, float)[..., None], sticks.tail_sum(counts)
    ends = log_rising(alpha, tail[..., -1:]) - log_rising(alpha, tail[..., :1])
    return ends.sum() - jnp.log1p(tail[..., :-1] / alpha).sum()


def _beta_prior(fn: Any, counts: Array) -> Array:
    both = fn.concentration1, fn.concentration0
    return jnp.stack([jnp.broadcast_to(part, counts.shape[1:]) for part in both], dtype=float)


def _beta_marginal(fn: Any, counts: Array) -> Array:
    prior = _beta_prior(fn, counts)
    return log_rising(prior, counts).sum() - log_rising(prior.sum(0), counts.sum(0)).sum()


_DIRICHLET = Family(
    "Dirichlet",
    lambda fn, counts: fn.concentration + counts,
    lambda fn, draws: positive(jax.nn.log_softmax(draws)),
    _dirichlet_marginal,
)
_BY_ITEM = _DIRICHLET._replace(from_log_gammas=lambda fn, draws: item_softmax(draws, fn.levels))
# What each kind of centred table may scatter around.
CENTRES: dict[type | None, tuple[type, ...]] = {
    CentredDirichlet: (dist.Dirichlet, StickBreaking),
    CentredItems: (ItemDirichlet,),
}
FAMILIES: dict[type | None, Family] = {
    dist.Dirichlet: _DIRICHLET,
    CentredDirichlet: _DIRICHLET,
    ItemDirichlet: _BY_ITEM,
    CentredItems: _BY_ITEM,
    dist.Beta: Family(
        "Beta",
        lambda fn, counts: _beta_prior(fn, counts) + counts,
        lambda fn, draws: jnp.minimum(positive(sticks.log_fractions(draws)[0]), 1 - 2**-24),
        _beta_marginal,
    ),
    StickBreaking: Family(
        "Beta",
        lambda fn, counts: sticks.beta_shapes(fn.concentration, counts),
        lambda fn, draws: positive(sticks.log_weights(*sticks.log_fractions(draws))),
        _stick_marginal,
    ),
}
