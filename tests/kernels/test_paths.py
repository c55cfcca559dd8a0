import itertools

import jax
import numpy as np
from scipy.special import logsumexp

from mixmi.kernels.gamma import open_uniform
from mixmi.kernels.paths import draw_paths
from tests.support import assert_shares

DRAWS = 40_000


def draw(log_prior, initial, transitions, logits, size):
    """Draw for many copies of one person."""
    uniform = open_uniform(jax.random.key(0), (1 + logits.shape[-1], size))
    copies = (np.repeat(x[..., None], size, -1).astype(np.float32) for x in (log_prior, logits))
    return jax.jit(draw_paths)(uniform, next(copies), initial, transitions, next(copies))


def test_classes_paths_and_likelihood_match_full_enumeration():
    rng = np.random.default_rng(0)
    log_prior, logits = np.log([0.3, 0.7]), rng.normal(0, 0.5, (2, 3, 3))
    initial, transitions = rng.dirichlet(np.full(3, 4.0), 2), rng.dirichlet(np.full(3, 4.0), (2, 3))
    joint = np.array(
        [
            log_prior[w]
            + np.log(initial[w, a] * transitions[w, a, b] * transitions[w, b, c])
            + logits[w, [a, b, c], [0, 1, 2]].sum()
            for w, a, b, c in itertools.product(range(2), *[range(3)] * 3)
        ]
    )
    classes, states, log_likelihood = draw(log_prior, initial, transitions, logits, DRAWS)
    cells = np.ravel_multi_index((classes, *states), (2, 3, 3, 3))
    assert_shares(np.bincount(cells, minlength=54), np.exp(joint - logsumexp(joint)))
    np.testing.assert_allclose(log_likelihood, logsumexp(joint), rtol=1e-5, atol=1e-6)


def test_72_waves_of_tiny_likelihoods_and_rare_moves_do_not_underflow():
    rng = np.random.default_rng(0)
    truth = np.repeat(rng.integers(0, 4, 12), 6)
    logits = (-3000.0 - 200 * (np.arange(4)[:, None] != truth))[None].repeat(2, 0)
    transitions = np.stack([np.where(np.eye(4), 1.0, rare) for rare in (1e-20, 1e-25)])
    initial = np.full((2, 4), 0.25)
    classes, states, log_likelihood = draw(np.log([0.5, 0.5]), initial, transitions, logits, 8)
    assert not classes.any()
    np.testing.assert_array_equal(states.T, np.tile(truth, (8, 1)))
    expected = np.log(0.125) - 3000 * 72 + np.count_nonzero(np.diff(truth)) * np.log(1e-20)
    np.testing.assert_allclose(log_likelihood, expected, rtol=1e-6)
