"""Deriving random keys by a short hash.

`jax.random.split` runs the whole generator, which XLA compiles anew for every use of every key.
Philox gives independent streams for any two different keys (Salmon et al. 2011), so a derived key
only has to differ from all others.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

# Philox compiles in half the time of JAX's default generator, and draws faster on a CPU.
GENERATOR = "philox4x32"
_ODD = np.array([0x9E3779B9, 0x85EBCA6B, 0xC2B2AE35, 0x27D4EB2F], np.uint32)


def new_key(seed: ArrayLike) -> Array:
    """Return the first key of a chain. The full generator parts the keys of nearby seeds."""
    return jax.random.fold_in(jax.random.key(seed, impl=GENERATOR), 0)


def fold_in(rng_key: Array, number: ArrayLike) -> Array:
    """Return another key for each number. The rounds are Feistel's, so no two numbers share one."""
    if jax.random.key_impl(rng_key) != GENERATOR:
        return jax.random.fold_in(rng_key, number)
    return _mixed(rng_key, np.uint32(number) if isinstance(number, int) else number)


@jax.jit
def _mixed(rng_key: Array, number: ArrayLike) -> Array:
    left, right = jax.random.key_data(rng_key)
    right ^= jnp.asarray(number, jnp.uint32)
    for odd in _ODD:
        mixed = (right + odd) * odd
        left, right = right, left ^ mixed ^ (mixed >> 15)
    return jax.random.wrap_key_data(jnp.stack([left, right]), impl=GENERATOR)


def split(rng_key: Array, number: int = 2) -> list[Array]:
    """Return so many keys, which differ from those that `fold_in` gives for a count."""
    return [fold_in(rng_key, 2**30 + i) for i in range(number)]


def for_any_sampler(rng_key: Array) -> Array:
    """Return a key of JAX's default generator, which Poisson's sampler insists on."""
    return jax.random.wrap_key_data(jax.random.bits(rng_key, (2,), jnp.uint32), impl="threefry2x32")
