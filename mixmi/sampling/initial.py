"""Where a chain starts."""

from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions.transforms import biject_to

from mixmi.distributions import Items, ItemSeries, RepeatedItems
from mixmi.encoded import Encoded
from mixmi.kernels.classes import EXACT, choose, draw_classes
from mixmi.kernels.gamma import draw_normals
from mixmi.kernels.keys import split
from mixmi.kernels.levels import item_of_level, one_hot
from mixmi.kernels.wishart import gram
from mixmi.sampling.plan import Plan
from mixmi.sampling.sites import (
    Message,
    Sites,
    Values,
    placeholder,
    sample_sites,
    trace_model,
    unwrapped,
)
from mixmi.sampling.state import Context, Inputs
from mixmi.sampling.statistics import count, count_repeated, count_series, counted_fields
from mixmi.sampling.steps.factors import FactorClassStep, LoadingsStep
from mixmi.sampling.steps.normals import NormalsStep
from mixmi.sampling.steps.regression import RegressionStep
from mixmi.sampling.steps.tables import TableStep
from mixmi.sampling.steps.tilted import TiltedTableStep
from mixmi.sampling.steps.truncation import TruncatedTableStep


def initial_sites(rng_key: Array, plan: Plan, inputs: Inputs) -> Sites:
    """Spread the rows over many classes, and start the parameters at moderate values.

    A draw from a vague prior would be a far worse start: one class would take every row.
    """
    graph, data = plan.graph, inputs.data
    neutral = {
        name
        for step in plan.steps
        if isinstance(
            step, TableStep | TiltedTableStep | TruncatedTableStep | RegressionStep | NormalsStep
        )
        for name in step.methods
    }
    loadings = {step.name for step in plan.steps if isinstance(step, LoadingsStep)}
    tilted = {step.table for step in plan.steps if isinstance(step, FactorClassStep)}
    shapes = {name: graph.shapes[name] for name in plan.methods if name not in neutral}
    answers_key, founders_key, key = split(rng_key, 3)
    given = {}
    if shapes.pop(graph.answers, None):
        margins = Items(data.shares[None], 0, data.levels, data.possible)
        given[graph.answers] = margins.fill(answers_key, data.codes)
    normals = draw_normals(key, shapes)

    def initial(message: Message) -> Array:
        name = message["name"]
        if name in tilted:  # The classes are drawn before it, and must not be dealt at random.
            uniform = jax.scipy.special.ndtr(normals[name][:, 0])
            return _founded(_below(data.sample_size, uniform), data)
        if name in loadings:
            found = _components(graph.nodes[graph.answers].field_shapes["factors"][1], inputs)
            return jnp.zeros(shapes[name]).at[: len(found)].set(found)
        if name in neutral:
            return _neutral(message)
        if name in plan.classes:
            uniform = jax.scipy.special.ndtr(normals[name])
            classes = _classes(founders_key, uniform, name, plan, inputs)
            if graph.nodes[name].num_values == plan.classes[name]:
                return classes
            return (classes.T + unwrapped(message["fn"]).index * plan.classes[name]).T
        transform = biject_to(message["fn"].support)
        free = jnp.resize(normals[name], transform.inverse_shape(shapes[name]))
        # Many slopes of moderate size would add up to a response that is all but certain.
        slopes = any(name in node.parents for node in graph.regressions)
        return transform(free / (2 * free.size**0.5 if slopes else 2))

    return sample_sites(trace_model(plan.model, data, given, initial))


def initial_statistics(
    rng_key: Array, plan: Plan, sites: Sites, context: Context
) -> dict[str, Values]:
    """Return the counts of the first classes."""
    statistics = {}
    for name, node in plan.graph.nodes.items():
        fn = sites[name].base
        if node.kind is ItemSeries:
            statistics[name] = count_series(fn, fn.draw_sources(rng_key, sites[name].value))
        elif node.kind is RepeatedItems:
            statistics[name] = count_repeated(rng_key, sites[name])
        elif counted_fields(node, plan.graph):
            statistics[name] = count(sites[name], context)
    for step in plan.steps:
        for name in step.centred if isinstance(step, TableStep) else ():
            fn, none = sites[name].base, jnp.zeros(plan.graph.shapes[name])
            statistics[name] = {"centre": fn.for_centre(none), "openers": fn.totals(none)}
    return statistics


def _neutral(message: Message) -> Array:
    fn: Any = message["fn"]
    return fn.mean if isinstance(unwrapped(fn), dist.Beta) else placeholder(message)


def _classes(rng_key: Array, uniform: Array, name: str, plan: Plan, inputs: Inputs) -> Array:
    """Return the first classes of a site, from one uniform for each of its elements."""
    graph, data, size = plan.graph, inputs.data, plan.classes[name]
    answers, scores = graph.nodes[graph.answers], graph.nodes.get(graph.scores or "")
    by_scores = scores is not None and scores.uses_as(name, "index")
    founders = _below(data.sample_size, jnp.resize(uniform, (size,)))
    if answers.uses_as(name, "index"):
        start = _closeness(founders, data) if by_scores else jnp.zeros((size, 1))
        return _like_answers(rng_key, founders, start, inputs).reshape(uniform.shape)
    if data.groups and graph.nodes[name].unit == graph.parts[1].plate:
        return _like_groups(jnp.resize(uniform, (size,)), data)
    # Spare classes of other sites would empty so slowly that they passed for needed.
    size = -(-size // 3) if plan.is_truncated(name) else size
    if by_scores:
        return choose(uniform, _closeness(founders[:size], data))[0]
    return _below(size, uniform)


def _below(size: Array | int, uniform: Array) -> Array:
    return jnp.minimum((uniform * size).astype(jnp.int32), size - 1)


def _like_answers(rng_key: Array, founders: Array, start: Array, inputs: Inputs) -> Array:
    """Give each class a founding row, and let the other rows join founders that they resemble.

    Dealing the rows at random fails on wide data. There each row's own answers make its class fit
    it so well that it never leaves.
    """
    data = inputs.data
    log_table = jnp.log(_founded(founders, data))
    return draw_classes(rng_key, start, log_table, inputs.bundled).classes


def _founded(founders: Array, data: Encoded) -> Array:
    """Return the margins, with each class's leaning towards the answers of its founder."""
    codes = data.codes.reshape(data.num_rows, data.num_items)[founders]
    answered = (codes >= 0)[:, item_of_level(data.levels)]
    return jnp.where(answered, 0.3 * one_hot(codes, data.levels) + 0.7 * data.shares, data.shares)


def _components(number: int, inputs: Inputs) -> Array:
    """Return loadings from the principal components of the associations between items."""
    data, item = inputs.data, item_of_level(inputs.data.levels)
    chosen = one_hot(data.codes, data.levels)
    answered, root = data.codes >= 0, jnp.sqrt(data.shares)
    excess = answered[:, item] * (chosen - data.shares) / root
    pairs = jnp.maximum(gram(answered.astype(float)), data.num_rows / 4)[item][:, item]
    strengths, axes = jnp.linalg.eigh(gram(excess) / pairs * (item[:, None] != item))
    return ((axes * jnp.sqrt(strengths.clip(0))).T[::-1][:number] / root).clip(-1.5, 1.5)


def _middles(data: Encoded) -> Array:
    """Return the middle of each score's interval, which is 0 for a gap."""
    return data.bounds.clip(-3, 3).mean(0)


def _closeness(founders: Array, data: Encoded) -> Array:
    """Return the ``(founders, rows)`` logits by which rows join founders with similar amounts."""
    middles = _middles(data).reshape(data.num_rows, -1)
    return _nearness(middles[founders], middles)


def _nearness(centres: Array, points: Array) -> Array:
    return jnp.matmul(centres, points.T, precision=EXACT) - (centres**2).sum(1)[:, None] / 2


def _features(data: Encoded) -> Array:
    answered = (data.codes >= 0)[..., item_of_level(data.levels)]
    excess = answered * (one_hot(data.codes, data.levels) - data.shares)
    return jnp.concatenate([excess, _middles(data) * 0.7], -1)


def _like_groups(uniform: Array, data: Encoded) -> Array:
    """Cluster the groups by k-means on their own columns and their rows' averages.

    A large group fits its class so well that it hardly ever leaves, so its start matters.
    """
    assert data.groups is not None
    size, num_groups = len(uniform), data.groups.num_rows
    if data.membership is None:
        averages = _features(data).mean(1)
    else:
        sizes = jnp.bincount(data.membership, length=num_groups)[:, None]
        averages = jax.ops.segment_sum(_features(data), data.membership, num_groups) / (sizes + 2)
    points = jnp.hstack([0.5 * _features(data.groups), averages])

    def move(_: int, centres: Array) -> Array:
        nearest = _nearness(centres, points).argmax(0)
        totals = centres + jax.ops.segment_sum(points, nearest, size)
        return totals / (1 + jnp.bincount(nearest, length=size)[:, None])

    founders = _below(num_groups, (jnp.arange(size) + uniform) / size)
    return _nearness(jax.lax.fori_loop(0, 3, move, points[founders]), points).argmax(0)
