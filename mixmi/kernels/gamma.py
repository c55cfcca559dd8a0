"""Elementary draws, gamma functions and logs of probabilities, all accurate in float32."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.special import betaln
from jax.typing import ArrayLike

from mixmi.kernels.keys import fold_in


def open_uniform(rng_key: Array, shape: tuple[int, ...]) -> Array:
    """Draw uniforms that are never 0 or 1."""
    # The first branch is always taken. It stops XLA from fusing the generator into the arithmetic
    # that follows, which then fails to vectorise and takes eight times as long.
    always = (jax.random.key_data(rng_key)[0] | 1) > 0
    size = math.prod(shape)
    uniform = jax.lax.cond(
        always, lambda: jax.random.uniform(rng_key, (size,)), lambda: jnp.zeros(size)
    )
    return jnp.maximum(uniform.reshape(shape), jnp.finfo(uniform.dtype).eps / 2)


def as_normal(uniform: Array) -> Array:
    """Turn `open_uniform` draws into standard normal ones."""
    return 2**0.5 * jax.lax.erf_inv(2 * uniform - 1)


def draw_log_gamma(rng_key: Array, shape: ArrayLike) -> Array:
    """Draw log Gamma(shape, 1) for each element; NaN where ``shape`` is not positive and finite.

    This is Marsaglia and Tsang's (2000) method, in rounds over the whole array. Logs matter:
    four in ten Gamma(0.01) draws are too small for float32.
    """
    shape = jnp.asarray(shape, float)
    valid = (shape > 0) & jnp.isfinite(shape)
    boosted = shape < 1
    d = jnp.where(valid, shape + boosted, 1.0) - 1 / 3
    c = jax.lax.rsqrt(9 * d)

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        attempts, drawn = state
        uniform = open_uniform(fold_in(rng_key, attempts), (2, *shape.shape))
        normal = as_normal(uniform[0])
        t = c * normal
        log_cube = 3 * jnp.log1p(t)
        slack = jnp.log(uniform[1]) - normal**2 / 2 - d * (log_cube - t * (3 + t * (3 + t)))
        # Once accepted, exp(slack) is a fresh uniform: it serves to boost shapes below 1.
        proposal = log_cube + jnp.where(boosted, slack / shape, 0.0)
        return attempts + 1, jnp.where(jnp.isposinf(drawn) & (slack < 0), proposal, drawn)

    start = jnp.int32(0), jnp.where(valid, jnp.inf, jnp.nan).astype(shape.dtype)
    _, drawn = jax.lax.while_loop(lambda state: jnp.isposinf(state[1]).any(), attempt, start)
    return drawn + jnp.log(d)


def draw_log_gammas(rng_key: Array, shapes: dict[str, Array]) -> dict[str, Array]:
    """Draw several arrays in one call, because each call takes a second to compile."""
    flat, unflatten = ravel_pytree(shapes)
    return unflatten(draw_log_gamma(rng_key, flat)) if shapes else {}


def draw_normals(rng_key: Array, shapes: dict[str, tuple[int, ...]]) -> dict[str, Array]:
    """Draw several arrays of standard normals in one call."""
    flat, unflatten = ravel_pytree({name: jnp.zeros(shape) for name, shape in shapes.items()})
    return unflatten(as_normal(open_uniform(rng_key, flat.shape)))


def log_rising(start: ArrayLike, count: ArrayLike) -> Array:
    """Return log Gamma(start + count) - log Gamma(start), up to a term in ``count`` alone.

    Leaving out log Gamma(count) keeps the result small, and so exact enough for HMC.
    """
    count = jnp.asarray(count)
    return jnp.where(count > 0, -betaln(start, jnp.maximum(count, 1)), 0.0)


def positive(log_probs: Array) -> Array:
    """Exponentiate log probabilities, never giving a zero whose log would be infinite."""
    return jnp.maximum(jnp.exp(log_probs), 4 * jnp.finfo(log_probs.dtype).tiny)


def safe_log(probs: ArrayLike) -> Array:
    """Take logs of probabilities, keeping a zero finite so that 0 * log(0) is 0."""
    probs = jnp.asarray(probs, float)
    return jnp.log(jnp.maximum(probs, jnp.finfo(probs.dtype).tiny))
