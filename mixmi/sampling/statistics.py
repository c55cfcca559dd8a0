"""Sufficient statistics of row-level sites.

Given the classes, a table's likelihood is ``counts * log(table)``. So neither an exact draw nor
NUTS has to visit the rows.
"""

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from mixmi.distributions import Items
from mixmi.kernels.classes import count_classes, count_levels
from mixmi.kernels.gamma import safe_log
from mixmi.kernels.levels import item_of_level, item_sum
from mixmi.sampling.graph import Graph, Node
from mixmi.sampling.sites import Site
from mixmi.sampling.state import Inputs


def table_field(node: Node, graph: Graph) -> str | None:
    """Return the parameter through which counts sum up this site, if they do."""
    if node.name == graph.answers:
        return "table"
    categorical = node.kind is dist.CategoricalProbs and node.by_row and not node.observed
    return "probs" if categorical and len(node.field_shapes["probs"]) == 1 else None


def count(site: Site, inputs: Inputs) -> Array:
    """Return the counts of a site that has a `table_field`, in the shape of its table."""
    if site.kind is Items:
        index = jnp.broadcast_to(site.base.index, inputs.data.num_rows)
        return count_levels(index, inputs.blocks, len(site.base.table))
    return count_classes(site.value, len(site.base.probs))


def log_likelihood(site: Site, counts: Array) -> Array:
    """Return the site's log likelihood less its maximum, which keeps it precise in float32."""
    if site.kind is Items:
        levels = site.base.levels
        table, totals = site.base.table, item_sum(counts, levels)[..., item_of_level(levels)]
    else:
        table, totals = site.base.probs, counts.sum(-1, keepdims=True)
    return jnp.sum(counts * (safe_log(table) - safe_log(counts / jnp.maximum(totals, 1))))
