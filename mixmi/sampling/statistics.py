"""Sufficient statistics of row-level sites.

Given the classes, a table's likelihood is ``counts * log(table)``. So neither an exact draw nor
NUTS has to visit the rows.
"""

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from mixmi.distributions import Choice, Items
from mixmi.kernels.classes import count_classes, count_levels
from mixmi.kernels.gamma import safe_log
from mixmi.kernels.levels import item_of_level, item_sum
from mixmi.sampling.graph import Graph, Node
from mixmi.sampling.sites import Site
from mixmi.sampling.state import Context


def table_field(node: Node, graph: Graph) -> str | None:
    """Return the parameter through which counts sum up this site, if they do."""
    if node.name == graph.answers:
        return "table"
    if node.observed or not node.by_row:
        return None
    if node.kind is Choice:
        return "table"
    shared = node.kind is dist.CategoricalProbs and len(node.field_shapes["probs"]) == 1
    return "probs" if shared else None


def count(site: Site, context: Context) -> Array:
    """Return the counts of a site that has a `table_field`, in the shape of its table."""
    fn = site.base
    if site.kind is Items:
        index = jnp.broadcast_to(fn.index, len(site.value))
        return count_levels(index, context.blocks(site), len(fn.table))
    if site.kind is Choice:
        cells = fn.index * fn.table.shape[1] + site.value
        return count_classes(cells, fn.table.size).reshape(fn.table.shape)
    return count_classes(site.value, len(fn.probs))


def log_likelihood(site: Site, counts: Array) -> Array:
    """Return the site's log likelihood less its maximum, which keeps it precise in float32."""
    if site.kind is Items:
        levels = site.base.levels
        table, totals = site.base.table, item_sum(counts, levels)[..., item_of_level(levels)]
    else:
        table = site.base.table if site.kind is Choice else site.base.probs
        totals = counts.sum(-1, keepdims=True)
    return jnp.sum(counts * (safe_log(table) - safe_log(counts / jnp.maximum(totals, 1))))
