"""Sufficient statistics of row-level sites.

Given the classes, a table's likelihood is ``counts * log(table)``. So neither an exact draw nor
NUTS has to visit the rows.
"""

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from mixmi.distributions import Choice, Items, ItemSeries, PatternItems, RepeatedItems, TiltedItems
from mixmi.distributions.paths import MarkovPath
from mixmi.kernels.classes import count_classes, count_levels
from mixmi.kernels.gamma import safe_log
from mixmi.kernels.levels import count_answers, item_of_level, item_sum
from mixmi.kernels.persistence import Sources
from mixmi.sampling.graph import Graph, Node
from mixmi.sampling.sites import Site, Values
from mixmi.sampling.state import Context

# Parameters that are chances. Their counts lead with an axis of successes and failures.
CHANCES = ("persistence", "shocks", "stay")
_ANSWER_FIELDS: dict[type | None, tuple[str, ...]] = {
    Items: ("table",),
    ItemSeries: ("table", "wave_table", "persistence", "shocks"),
    PatternItems: ("table", "leaver_table", "stay"),
    TiltedItems: ("persistence",),
    RepeatedItems: ("table", "persistence"),
}


def counted_fields(node: Node, graph: Graph) -> tuple[str, ...]:
    """Return the parameters through which counts sum up this site, if they do."""
    if any(node.name == part.answers for part in graph.parts):
        return _ANSWER_FIELDS.get(node.kind, ())
    if node.observed or not node.unit:
        return ()
    if node.kind is Choice:
        return ("table",)
    if node.kind is MarkovPath:
        return "initial", "transitions"
    shared = node.kind is dist.CategoricalProbs and len(node.field_shapes["probs"]) == 1
    return ("probs",) if shared else ()


def count(site: Site, context: Context) -> Values:
    """Return the counts of a site that has `counted_fields`, in the shapes of its tables."""
    fn, value = site.base, site.value
    if site.kind in (Items, PatternItems, TiltedItems):
        index = jnp.broadcast_to(fn.index, len(value))
        counts = {"table": count_levels(index, context.bundled(site), len(fn.table))}
        if site.kind is not Items:  # Only to start from: its step tells the leavers apart.
            counts["leaver_table"] = counts["table"][:, fn.columns]
            counts["stay"] = jnp.ones((2, *jnp.shape(fn.stay)))
        if site.kind is TiltedItems:
            counts["unasked_table"] = jnp.zeros_like(fn.unasked_table)
            counts["persistence"] = jnp.ones((2, len(fn.persistence)))
        return counts
    if site.kind is Choice:
        cells = value if fn.nested else fn.index * fn.table.shape[1] + value
        return {"table": _count_cells(cells, fn.table)}
    if site.kind is MarkovPath:
        size = fn.initial.shape[1]
        moves = _count_cells(value[:, :-1] * size + value[:, 1:] % size, fn.transitions)
        return {"initial": _count_cells(value[:, 0], fn.initial), "transitions": moves}
    return {"probs": _count_cells(value, fn.probs)}


def _count_cells(cells: Array, table: Array) -> Array:
    return count_classes(cells.ravel(), table.size).reshape(table.shape)


def count_series(fn: ItemSeries, sources: Sources) -> Values:
    """Return the counts of a panel's answers, given where each came from."""
    states, size = fn.index.T, len(fn.table)
    waves, pairs = jnp.arange(len(states))[:, None], (2,) * len(fn.levels)
    lasting = count_answers(states, sources.lasting, pairs, size)
    shocked = jnp.where(sources.common, sources.targets, -1)
    return {
        "table": count_answers(states, sources.fresh, fn.levels, size),
        "wave_table": count_answers(waves, shocked, fn.levels, len(states)),
        "persistence": jnp.stack([lasting[:, ::2], lasting[:, 1::2]]),
        "shocks": jnp.stack([sources.common, sources.kept | sources.own]).sum(2, dtype=float),
    }


def count_repeated(rng_key: Array, site: Site) -> Values:
    """Return the counts of a wide panel's answers, after drawing where each came from."""
    fn = site.base
    fresh, kept = fn.fresh_answers(rng_key, site.value)
    return {"table": count_answers(fn.index, fresh, fn.levels, len(fn.table)), "persistence": kept}


def log_likelihood(site: Site, statistics: Values) -> Array:
    """Return the site's log likelihood less its maximum, which keeps it precise in float32."""
    total = jnp.zeros(())
    for field, counts in statistics.items():
        table, levels = getattr(site.base, field), site.levels_of(field)
        if not counts.size:
            continue
        if field in CHANCES:
            table = jnp.broadcast_to(table, counts.shape[1:])
            table, totals = jnp.stack([table, 1 - table]), counts.sum(0)
        elif levels is None:
            totals = counts.sum(-1, keepdims=True)
        else:
            totals = item_sum(counts, levels)[..., item_of_level(levels)]
        total += jnp.sum(counts * (safe_log(table) - safe_log(counts / jnp.maximum(totals, 1))))
    if site.kind is Items and site.base.truncation:
        sizes = item_sum(statistics["table"], site.base.levels)[:, site.base.truncation.items[0]]
        total -= jnp.sum(sizes * site.base.log_possible)
    return total
