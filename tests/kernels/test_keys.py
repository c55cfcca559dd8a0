"""Derived keys differ from each other, and give independent draws."""

import jax
import numpy as np
from scipy import stats

from mixmi.kernels.keys import fold_in, new_key, split
from tests.support import Z


def family(seed):
    """The keys of 500 sweeps, each with children and grandchildren, as the steps derive them."""

    def sweep(key, _):
        key, *children = split(key, 4)
        later = [fold_in(own, i) for child in children for own in split(child) for i in range(3)]
        return key, jax.numpy.stack([key, *children, *later])

    return jax.lax.scan(sweep, new_key(seed), length=500)[1]


def test_keys_of_nearby_seeds_never_meet_and_their_draws_are_unrelated():
    keys = jax.jit(jax.vmap(family))(np.arange(8, dtype=np.uint32))
    words = np.asarray(jax.random.key_data(keys)).reshape(keys.size, -1)
    assert len(np.unique(words, axis=0)) == keys.size
    draws = np.asarray(jax.vmap(jax.random.uniform)(keys.ravel())).reshape(-1, keys.shape[-1])
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.001
    correlations = np.corrcoef(np.hstack([draws[1:], draws[:-1]]).T)
    assert np.abs(np.triu(correlations, 1)).max() < Z / len(draws) ** 0.5
