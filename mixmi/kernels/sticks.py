"""Truncated stick-breaking, in logs. The last axis holds the classes."""

import jax.numpy as jnp
from jax import Array


def tail_sum(values: Array) -> Array:
    """Return, for each class, the sum over it and all later classes."""
    return jnp.flip(jnp.cumsum(jnp.flip(values, -1), -1), -1)


def log_weights(log_taken: Array, log_left: Array) -> Array:
    """Return K log weights from the K - 1 values of log V and log(1 - V)."""
    zero = jnp.zeros((*log_taken.shape[:-1], 1), log_taken.dtype)
    before = jnp.concatenate([zero, jnp.cumsum(log_left, -1)], -1)
    return before + jnp.concatenate([log_taken, zero], -1)


def beta_shapes(concentration: Array, counts: Array) -> Array:
    """Return both shapes of each stick's Beta distribution given the classes' counts."""
    later = tail_sum(counts)[..., 1:]
    return jnp.stack([1 + counts[..., :-1], jnp.asarray(concentration)[..., None] + later])


def log_fractions(log_gammas: Array) -> tuple[Array, Array]:
    """Return log V and log(1 - V) from log gamma draws with the shapes of `beta_shapes`."""
    difference = log_gammas[0] - log_gammas[1]
    return -jnp.logaddexp(0.0, -difference), -jnp.logaddexp(0.0, difference)
