"""Elementary draws, gamma functions and logs of probabilities, all accurate in float32."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.special import betaln
from jax.typing import ArrayLike

from mixmi.kernels.blocks import materialized, rows_of
from mixmi.kernels.keys import fold_in

# For fewer, a second loop would cost more to compile than it saves.
MANY_GAMMAS = 3000


def open_uniform(rng_key: Array, shape: tuple[int, ...]) -> Array:
    """Draw uniforms that are never 0 or 1."""
    uniform = jax.random.uniform(rng_key, (math.prod(shape),))
    return materialized(jnp.maximum(uniform, jnp.finfo(uniform.dtype).eps / 2)).reshape(shape)


def as_normal(uniform: Array) -> Array:
    """Turn `open_uniform` draws into standard normal ones."""
    return materialized(2**0.5 * jax.lax.erf_inv(2 * uniform.ravel() - 1)).reshape(uniform.shape)


def draw_log_gamma(rng_key: Array, shape: ArrayLike) -> Array:
    """Draw log Gamma(shape, 1) for each element; NaN where ``shape`` is not positive and finite.

    This is Marsaglia and Tsang's (2000) method, in rounds over the whole array. Logs matter:
    four in ten Gamma(0.01) draws are too small for float32.
    """
    shape = jnp.asarray(shape, float)
    valid = (shape > 0) & jnp.isfinite(shape)
    flat = materialized(jnp.where(valid, shape, 1.0).ravel())
    drawn = _by_rounds(rng_key, flat) if flat.size < MANY_GAMMAS else _by_stragglers(rng_key, flat)
    return jnp.where(valid, drawn.reshape(shape.shape), jnp.nan)


def _attempt(rng_key: Array, shape: Array) -> Array:
    """Return log gamma draws, with infinity for the few that were refused."""
    boosted = shape < 1
    d = shape + boosted - 1 / 3
    uniform = open_uniform(rng_key, (2, len(shape)))
    normal = as_normal(uniform[0])
    t = jax.lax.rsqrt(9 * d) * normal
    log_cube = 3 * jnp.log1p(t)
    slack = jnp.log(uniform[1]) - normal**2 / 2 - d * (log_cube - t * (3 + t * (3 + t)))
    # Once accepted, exp(slack) is a fresh uniform: it serves to boost shapes below 1.
    drawn = jnp.log(d) + log_cube + jnp.where(boosted, slack / shape, 0.0)
    return jnp.where(slack < 0, drawn, jnp.inf)


def _until_accepted(mend: Callable[[Array, Array], Array], drawn: Array) -> Array:
    return jax.lax.while_loop(
        lambda state: state[1].max(initial=0) == jnp.inf,
        lambda state: (state[0] + 1, mend(*state)),
        (jnp.int32(1), drawn),
    )[1]


def _by_rounds(rng_key: Array, shape: Array) -> Array:
    def mend(number: Array, drawn: Array) -> Array:
        return jnp.where(drawn == jnp.inf, _attempt(fold_in(rng_key, number), shape), drawn)

    return _until_accepted(mend, jnp.full_like(shape, jnp.inf))


def _by_stragglers(rng_key: Array, shape: Array) -> Array:
    """After the first round, which refuses under 5%, draw again for those alone."""
    size = len(shape)

    def mend(number: Array, drawn: Array) -> Array:
        # Each refused element writes its position to one of a few slots. Any that loses its slot
        # to another waits for the next round.
        slots = size // 8
        refused = jnp.where(drawn == jnp.inf, jnp.arange(size, dtype=jnp.int32), size)
        refused = jnp.pad(refused, (0, -size % slots), constant_values=size)
        at = materialized(refused.reshape(-1, slots).min(0))
        again = _attempt(
            fold_in(rng_key, number), materialized(rows_of(shape, jnp.minimum(at, size - 1)))
        )
        return drawn.at[at].set(again, mode="drop", wrap_negative_indices=False)

    return _until_accepted(mend, _attempt(fold_in(rng_key, 0), shape))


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
