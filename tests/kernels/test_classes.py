import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax

from mixmi.kernels.classes import count_levels, draw_classes, one_hot_blocks
from mixmi.kernels.levels import draw_levels, one_hot
from tests.support import assert_shares

LEVELS = (2, 5, 1, 3)
draw = jax.jit(draw_classes, static_argnums=4)


def random_table(rng, classes, levels):
    return np.hstack([rng.dirichlet(np.ones(d), classes) for d in levels])


def slow_logits(log_prior, table, codes, levels):
    starts = np.cumsum((0, *levels))
    rows = [[starts[j] + c for j, c in enumerate(row) if c >= 0] for row in codes]
    return log_prior + np.array([np.log(table[:, row]).sum(1) for row in rows])


@pytest.mark.parametrize("own_priors", [False, True])
def test_classes_counts_and_likelihood_match_a_loop(own_priors):
    rng = np.random.default_rng(0)
    patterns = np.array([[0, 4, 0, 2], [1, -1, 0, 0], [-1, -1, -1, -1]], np.int8)
    which = np.arange(30_003) % 3
    table = random_table(rng, 4, LEVELS)
    priors = np.log(rng.dirichlet(np.ones(4), 3 if own_priors else 1))
    logits = slow_logits(priors, table, patterns, LEVELS)
    blocks = one_hot_blocks(patterns[which], LEVELS)

    prior = priors[which].T if own_priors else priors.T
    found = draw(jax.random.key(0), prior, np.log(table), blocks, len(which))

    classes = np.asarray(found.classes)
    joint = np.array([np.bincount(classes[which == i], minlength=4) for i in range(3)])
    assert_shares(joint, softmax(logits, 1))
    np.testing.assert_array_equal(found.counts, joint.T @ np.asarray(one_hot(patterns, LEVELS)))
    np.testing.assert_array_equal(found.counts, count_levels(found.classes, blocks, 4))
    np.testing.assert_allclose(found.log_likelihood, logsumexp(logits, 1)[which].sum(), rtol=1e-5)


@given(st.lists(st.integers(1, 127), min_size=1, max_size=6), st.integers(1, 1100))
def test_one_hot_rows_hold_exactly_the_answers(levels, rows):
    codes = np.random.default_rng(rows).integers(-1, levels, (rows, len(levels))).astype(np.int8)
    found = one_hot_blocks(codes, tuple(levels)).reshape(-1, sum(levels))
    expected = np.hstack([c[:, None] == np.arange(d) for c, d in zip(codes.T, levels, strict=True)])
    np.testing.assert_array_equal(found[:rows], expected)
    assert not found[rows:].any()


def test_levels_are_drawn_with_the_tables_probabilities():
    levels = (2, 9, 1, 3)
    table = random_table(np.random.default_rng(1), 2, levels)
    table[:, -3:] = [[0, 1, 0], [0.5, 0, 0.5]]
    index = np.arange(40_000) % 2
    drawn = np.asarray(draw_levels(jax.random.key(0), jax.numpy.asarray(table), index, levels))
    for k in range(2):
        for j, probs in enumerate(np.split(table[k], np.cumsum(levels)[:-1])):
            assert_shares(np.bincount(drawn[index == k, j], minlength=levels[j]), probs)
