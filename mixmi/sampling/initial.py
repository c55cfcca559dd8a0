"""Where a chain starts."""

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions.transforms import biject_to

from mixmi.kernels.classes import EXACT, choose, draw_classes
from mixmi.kernels.gamma import draw_normals
from mixmi.kernels.levels import draw_levels, item_of_level, one_hot
from mixmi.sampling.plan import Plan
from mixmi.sampling.sites import Message, Sites, placeholder, sample_sites, trace_model
from mixmi.sampling.state import Inputs
from mixmi.sampling.steps.regression import RegressionStep
from mixmi.sampling.steps.tables import TableStep


def initial_sites(rng_key: Array, plan: Plan, inputs: Inputs) -> Sites:
    """Spread the rows over many classes, and start the parameters at moderate values.

    A draw from a vague prior would be a far worse start: one class would take every row.
    """
    graph, data = plan.graph, inputs.data
    neutral = {
        name
        for step in plan.steps
        if isinstance(step, TableStep | RegressionStep)
        for name in step.methods
    }
    shapes = {name: graph.shapes[name] for name in plan.methods if name not in neutral}
    answers_key, founders_key, key = jax.random.split(rng_key, 3)
    given = {}
    if shapes.pop(graph.answers, None):
        index = jnp.zeros(data.num_rows, jnp.int32)
        drawn = draw_levels(answers_key, data.shares[None], index, data.levels)
        given[graph.answers] = jnp.where(data.codes < 0, drawn.astype(data.codes.dtype), data.codes)
    normals = draw_normals(key, shapes)

    def initial(message: Message) -> Array:
        name = message["name"]
        if name in neutral:
            return placeholder(message)
        if name in plan.classes:
            size, uniform = plan.classes[name], jax.scipy.special.ndtr(normals[name])
            founders = _below(data.num_rows, jnp.resize(uniform, (size,)))
            if graph.nodes[graph.answers].uses_as(name, "index"):
                return _like_answers(founders_key, founders, inputs)
            # Spare classes of other sites would empty so slowly that they passed for needed.
            size = -(-size // 3) if plan.is_truncated(name) else size
            if graph.scores and graph.nodes[graph.scores].uses_as(name, "index"):
                return _like_scores(uniform, founders[:size], data.bounds)
            return _below(size, uniform)
        transform = biject_to(message["fn"].support)
        free = jnp.resize(normals[name], transform.inverse_shape(shapes[name]))
        return transform(free / 2)

    return sample_sites(trace_model(plan.model, data, given, initial))


def _below(size: int, uniform: Array) -> Array:
    return jnp.minimum((uniform * size).astype(jnp.int32), size - 1)


def _like_answers(rng_key: Array, founders: Array, inputs: Inputs) -> Array:
    """Give each class a founding row, and let the other rows join founders that they resemble.

    Dealing the rows at random fails on wide data. There each row's own answers make its class fit
    it so well that it never leaves.
    """
    data = inputs.data
    answers = one_hot(data.codes[founders], data.levels)
    answered = (data.codes[founders] >= 0)[:, item_of_level(data.levels)]
    table = jnp.where(answered, 0.3 * answers + 0.7 * data.shares, data.shares)
    equal = jnp.zeros((len(founders), 1))
    return draw_classes(rng_key, equal, jnp.log(table), inputs.blocks, data.num_rows).classes


def _like_scores(uniform: Array, founders: Array, bounds: Array) -> Array:
    """Let the rows join founders whose amounts are near their own."""
    middle = bounds.clip(-3, 3).mean(0)
    centres = middle[founders]
    closeness = jnp.matmul(centres, middle.T, precision=EXACT) - (centres**2).sum(1)[:, None] / 2
    return choose(uniform, closeness)[0]
