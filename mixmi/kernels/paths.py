"""Forward filtering and backward sampling for a mixture of hidden Markov chains."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mixmi.kernels.classes import EXACT, choose

# No state is ever predicted to be less likely than this, so a filter cannot underflow to zeros.
LEAST = 1e-30
BLOCK_VISITS = 2048


class PathDraw(NamedTuple):
    """Each person's class, the ``(waves, people)`` states within it, and the log likelihoods."""

    classes: Array
    states: Array
    log_likelihood: Array


def draw_paths(
    uniform: Array, log_prior: Array, initial: Array, transitions: Array, logits: Array
) -> PathDraw:
    """Draw each person's class with the path summed out, and then the path.

    p(w | x) is proportional to p(w) p(x | w), where the filter gives p(x | w). Going backwards,
    p(s_t | s_{t+1}, w, x) is proportional to p(s_t | x_1..t, w) transitions[w, s_t, s_{t+1}].

    ``uniform`` is ``(1 + waves, people)``, ``log_prior`` ``(classes, people)``, ``initial``
    ``(classes, K)``, ``transitions`` ``(classes, K, K)``, and ``logits``, the log likelihood of
    each visit, ``(classes, K, waves, people)``.
    """
    num_classes, size, num_waves, num_people = logits.shape

    def forward(carry: tuple[Array, Array], wave: Array) -> tuple[tuple[Array, Array], Array]:
        predicted, log_total = carry
        peak = logits[:, :, wave].max(1)
        joint = jnp.maximum(predicted, LEAST) * jnp.exp(logits[:, :, wave] - peak[:, None])
        total = joint.sum(1)
        following = jnp.einsum("ckl,ckn->cln", transitions, joint, precision=EXACT)
        return (following / total[:, None], log_total + peak + jnp.log(total)), joint

    first = jnp.broadcast_to(initial[:, :, None], (num_classes, size, num_people))
    (_, log_total), filtered = jax.lax.scan(forward, (first, log_prior), jnp.arange(num_waves))
    classes, log_likelihood = choose(uniform[0], log_total)

    def backward(log_to_next: Array, visit: tuple[Array, Array]) -> tuple[Array, Array]:
        # (classes, K, people) to (K, people), unnormalised, in each person's class.
        filtered_probs = jnp.take_along_axis(visit[0], classes[None, None], 0)[0]
        states = choose(visit[1], jnp.log(filtered_probs) + log_to_next)[0]
        return log_transitions[classes, :, states].T, states

    log_transitions = jnp.log(jnp.maximum(transitions, LEAST))
    last = jnp.zeros((size, num_people))
    _, states = jax.lax.scan(backward, last, (filtered, uniform[1:]), reverse=True)
    return PathDraw(classes, states, log_likelihood)


def over_people(draw: Callable[[Any], PathDraw], arrays: Any, num_waves: int) -> PathDraw:
    """Draw for blocks of people that fit the cache. People are the second axis of ``arrays``."""
    num_people = jax.tree.leaves(arrays)[0].shape[1]
    num_blocks = -(-num_people // max(BLOCK_VISITS // num_waves, 64))
    size = 16 * -(-num_people // (16 * num_blocks))

    def split(array: Array) -> Array:
        padding = [(0, 0), (0, num_blocks * size - num_people), *[(0, 0)] * (array.ndim - 2)]
        blocks = jnp.pad(array, padding).reshape(len(array), num_blocks, size, *array.shape[2:])
        return blocks.swapaxes(0, 1)

    def join(blocks: Array) -> Array:
        return jnp.moveaxis(blocks, 0, -2).reshape(*blocks.shape[1:-1], -1)[..., :num_people]

    return jax.tree.map(join, jax.lax.map(draw, jax.tree.map(split, arrays)))
