"""Simulation-based calibration (Talts et al. 2018) of the compiled sweep."""

import functools

import jax
import numpy as np
import pytest
from scipy import stats

from mixmi.inference.compiling.compiled import options
from mixmi.inference.sweep.chain import Chain
from mixmi.inference.sweep.plan import make_plan
from tests.support import extended, slow

NUM_DRAWS = 9


def on_files(many):
    """Run a test on 100 simulated ``files`` in the slow tier, and on ``many`` in the extended."""
    return pytest.mark.parametrize("files", [slow(100), extended(many)])


def stick_breaking(rng, concentration, size):
    left = np.exp(-rng.exponential(size=size - 1) / concentration)
    return np.r_[1 - left, 1] * np.r_[1, np.cumprod(left)]


def calibration_ranks(model, simulate, quantities, replications, thinning):
    """Return the rank of each true quantity among posterior draws, for each simulated file.

    ``simulate(rng)`` gives the sampler's inputs and the true values; it should share no code with
    the model. ``quantities(values, completed, inputs)`` gives a vector that is free of labels.
    """
    rng = np.random.default_rng(0)
    chain = Chain(make_plan(model, simulate(rng)[0].data, 3 * thinning))

    @functools.partial(jax.jit, compiler_options=options())
    def posterior(seed, inputs):
        def draw(state, _):
            state = jax.lax.fori_loop(0, thinning, lambda _, s: chain.sweep(s, inputs), state)
            return state, (state.values, chain.impute(state, inputs))

        return jax.lax.scan(draw, chain.start(seed, inputs)[0], length=NUM_DRAWS + 3)[1]

    ranks = []
    for seed in range(replications):
        inputs, values, completed = simulate(rng)
        drawn = jax.device_get(posterior(np.uint32(seed), inputs))
        each = [jax.tree.map(lambda x, i=i: x[i], drawn) for i in range(3, NUM_DRAWS + 3)]
        found = np.array([quantities(*one, inputs) for one in each])
        truth = quantities(values, completed, inputs)
        ties = rng.integers(0, (found == truth).sum(0) + 1)
        ranks.append((found < truth).sum(0) + ties)
    return np.array(ranks)


def uniformity(ranks):
    """Return the smallest p-value of the quantities' ranks, corrected for their number."""
    counts = [np.bincount(column, minlength=NUM_DRAWS + 1) for column in ranks.T]
    return min(stats.chisquare(count).pvalue for count in counts) * len(counts)
