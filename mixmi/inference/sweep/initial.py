"""Where a chain starts."""

from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions.transforms import biject_to

from mixmi.distributions import Items
from mixmi.inference.starting import closeness, cluster_groups, join_founders, uniform_below
from mixmi.inference.state import Context, Inputs
from mixmi.inference.sweep.cells import CELLS
from mixmi.inference.sweep.plan import Plan
from mixmi.inference.tracing.sites import (
    Message,
    Sites,
    Values,
    placeholder,
    sample_sites,
    trace_model,
    unwrapped,
)
from mixmi.kernels.classes import choose
from mixmi.kernels.gamma import draw_normals
from mixmi.kernels.keys import split


def initial_sites(rng_key: Array, plan: Plan, inputs: Inputs) -> Sites:
    """Spread the rows over many classes, and start the parameters at moderate values.

    A draw from a vague prior would be a far worse start: one class would take every row.
    """
    graph, data = plan.graph, inputs.data
    neutral = {name for step in plan.steps if step.draws_first for name in step.methods}
    shapes = {name: graph.shapes[name] for name in plan.methods if name not in neutral}
    answers_key, founders_key, key = split(rng_key, 3)
    given = {}
    if graph.answers and shapes.pop(graph.answers, None):
        margins = Items(data.shares[None], 0, data.levels, data.possible)
        given[graph.answers] = margins.fill(answers_key, data.codes)
    normals = draw_normals(key, shapes)

    def initial(message: Message) -> Array:
        name = message["name"]
        if name in neutral:
            return _neutral(message)
        for child in graph.children(name):
            value = plan.likelihoods[child.name].initial_value(name, normals[name], inputs)
            if value is not None:
                return value
        if name in plan.classes:
            uniform = jax.scipy.special.ndtr(normals[name])
            classes = _classes(founders_key, uniform, name, plan, inputs).reshape(uniform.shape)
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
    """Return the statistics at the first classes."""
    by_site = {
        name: likelihood.initial_statistics(rng_key, sites[name], context)
        for name, likelihood in plan.likelihoods.items()
    }
    statistics = {name: counts for name, counts in by_site.items() if counts}
    for step in plan.steps:
        statistics |= step.initial_statistics(sites)
    if regressions := context.inputs.data.regressions:
        statistics[CELLS] = {"cells": regressions.cells, "log_likelihood": jnp.zeros(())}
    return statistics


def _neutral(message: Message) -> Array:
    fn: Any = message["fn"]
    return fn.mean if isinstance(unwrapped(fn), dist.Beta) else placeholder(message)


def _classes(rng_key: Array, uniform: Array, name: str, plan: Plan, inputs: Inputs) -> Array:
    """Return the first classes of a site, from one uniform for each of its elements."""
    graph, data, size = plan.graph, inputs.data, plan.classes[name]
    by_answers = by_scores = False
    for site in plan.holders(0) if uniform.size == data.num_rows else ():
        if site.columns is None and site.indexed_by(name):
            by_answers |= site.name == graph.answers
            by_scores |= site.name == graph.scores
        elif site.columns is not None and name in site.node.parents:
            by_answers |= bool((site.columns.positions < data.num_items).any())
            by_scores |= bool((site.columns.positions >= data.num_items).any())
    founders = uniform_below(data.sample_size, jnp.resize(uniform, (size,)))
    if by_answers:
        start = closeness(founders, data) if by_scores else jnp.zeros((size, 1))
        return join_founders(rng_key, founders, start, inputs)
    of_groups = data.groups and graph.nodes[name].unit == graph.parts[1].plate
    if of_groups and uniform.size == graph.parts[1].shape[0]:
        return cluster_groups(jnp.resize(uniform, (size,)), data)
    # Spare classes of other sites would empty so slowly that they passed for needed.
    size = -(-size // 3) if plan.is_truncated(name) else size
    if by_scores:
        return choose(uniform.ravel(), closeness(founders[:size], data))[0]
    return uniform_below(size, uniform)
