"""The move that trades the mean of a grouping's effects against the levels of all classes."""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from mixmi.inference.likelihoods.effect_moves import Level
from mixmi.inference.likelihoods.truncation import proper_prior
from mixmi.inference.tracing.sites import Site, Values
from mixmi.kernels.effects import Members
from mixmi.kernels.factors import by_item, product
from mixmi.kernels.gamma import as_normal, open_uniform, positive, safe_log
from mixmi.kernels.levels import item_log_softmax, item_of_level, item_sum


def trade_with_classes(
    rng_key: Array, level: Level, members: Members, loadings: Array, sites: Mapping[str, Site]
) -> tuple[Level, Values]:
    """Add d to all groups' first effects, and take as much from the ``centres`` and the ``table``.

    No row's likelihood changes. So d is offered from the effects' prior, and accepted by the
    classes' (Metropolis and Hastings's rule): for each score and item alone, and then for the
    factors together. With large groups no other step could move that mean. The sampler is ours.
    """
    rank, item, (width, _, size) = len(loadings), item_of_level(level.columns), level.effects.shape
    uniform = open_uniform(rng_key, (2, width))
    offered = level.spreads[:, 0, 0] * size**-0.5 * as_normal(uniform[0])
    offered -= level.residuals[:, 0].mean(1)
    thresholds = jnp.where((members.basis[0] == 1).all(), jnp.log(uniform[1]), jnp.inf)

    values = {role: site.value for role, site in sites.items()}
    log_ratios = _lowered(values, offered[rank:], sites)[1]
    accepted = thresholds[rank : len(level.columns)] < log_ratios
    change = jnp.where(accepted[item[rank:] - rank], offered[rank:], 0.0)
    values = _lowered(values, change, sites)[0]
    if rank:
        moved, log_ratios = _lowered(values, product(offered[:rank], loadings), sites)
        accepted = thresholds[0] < log_ratios.sum()
        values = {role: jnp.where(accepted, moved[role], values[role]) for role in values}
        change = jnp.concatenate([jnp.where(accepted, offered[:rank], 0.0), change])
    return level._replace(effects=level.effects.at[:, 0].add(change[:, None])), values


def _lowered(values: Values, by: Array, sites: Mapping[str, Site]) -> tuple[Values, Array]:
    """Lower the centres and the log odds. Also return each column's change in their log prior."""
    lowered, log_ratios = {}, []
    if "centres" in values:
        centres, prior = values["centres"], sites["centres"].base
        lowered["centres"], by = centres - by[: centres.shape[1]], by[centres.shape[1] :]
        log_ratios.append((prior.log_prob(lowered["centres"]) - prior.log_prob(centres)).sum(0))
    if "table" in values:
        # As a density of the log odds, a Dirichlet is the product of table ** counts.
        table, levels = values["table"], sites["table"].base.levels
        counts, totals = proper_prior(sites["table"]), item_sum(table * jnp.exp(-by), levels)
        lowered["table"] = positive(item_log_softmax(safe_log(table) - by, levels))
        normalisers = (item_sum(counts, levels) * jnp.log(totals)).sum(0)
        log_ratios.append(-by_item(counts.sum(0) * by, levels) - normalisers)
    return lowered, jnp.concatenate(log_ratios)
