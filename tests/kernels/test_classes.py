import jax
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax

from mixmi.kernels import levels as level_kernels
from mixmi.kernels.bundles import bundle
from mixmi.kernels.classes import choose, count_levels, draw_classes
from mixmi.kernels.levels import draw_levels, one_hot
from tests.support import assert_shares

LEVELS = (2, 5, 1, 3)
draw = jax.jit(draw_classes)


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
    rows = bundle(patterns[which], LEVELS)

    prior = priors[which].T if own_priors else priors.T
    found = draw(jax.random.key(0), prior, np.log(table), rows)

    classes = np.asarray(found.classes)
    joint = np.array([np.bincount(classes[which == i], minlength=4) for i in range(3)])
    assert_shares(joint, softmax(logits, 1))
    np.testing.assert_array_equal(found.counts, joint.T @ np.asarray(one_hot(patterns, LEVELS)))
    np.testing.assert_array_equal(found.counts, count_levels(found.classes, rows, 4))
    np.testing.assert_allclose(found.log_likelihood, logsumexp(logits, 1)[which].sum(), rtol=1e-5)


@settings(max_examples=6)
@given(st.lists(st.integers(1, 127), min_size=1, max_size=6), st.integers(1, 7000))
@example([2, 1, 3, 2, 5, 4, 2], 6500)
@example([300, 2, 2], 1100)
@example([4] * 67, 700)
def test_bundles_add_up_and_count_exactly_the_answers(levels, size):
    rng, levels = np.random.default_rng(size), tuple(levels)
    codes = rng.integers(-1, levels, (size, len(levels))).astype(np.min_scalar_type(-max(levels)))
    chosen = np.hstack([c[:, None] == np.arange(d) for c, d in zip(codes.T, levels, strict=True)])
    table, prior = np.log(random_table(rng, 3, levels)), np.zeros((3, 1))

    @jax.jit
    def on_device(codes):
        rows = bundle(codes, levels)
        return rows.blocks, draw_classes(jax.random.key(0), prior, table, rows)

    blocks, found = on_device(codes)
    np.testing.assert_array_equal(blocks, bundle(codes, levels).blocks)
    np.testing.assert_array_equal(found.counts, np.eye(3)[found.classes].T @ chosen)
    expected = logsumexp(chosen @ table.T, 1).sum()
    np.testing.assert_allclose(found.log_likelihood, expected, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize(("size", "axis"), [(7, 0), (7, 1), (43, 1), (211, 0)])
def test_choices_have_their_probabilities_and_never_one_that_is_zero(size, axis):
    probs = np.random.default_rng(0).dirichlet(np.ones(size)) * (np.arange(size) % 3 > 0)
    uniform = np.r_[np.linspace(1e-7, 1, 20_000), np.ones(8)].astype(np.float32)
    with np.errstate(divide="ignore"):
        logits = np.log(probs)[:, None] + np.linspace(-500, 500, len(uniform))
    chosen, _ = jax.jit(choose, static_argnums=3)(uniform, np.moveaxis(logits, 0, axis), 1.0, axis)
    assert probs[chosen].all()
    found = np.bincount(chosen[:20_000], minlength=size) / 20_000
    np.testing.assert_allclose(found, probs / probs.sum(), atol=1.5e-4)


@pytest.mark.parametrize("at_once", [10**6, 7001])
def test_levels_are_drawn_with_the_tables_probabilities(monkeypatch, at_once):
    monkeypatch.setattr(level_kernels, "MOST_DRAWN_AT_ONCE", at_once)
    levels = (2, 9, 1, 3)
    table = random_table(np.random.default_rng(1), 2, levels)
    table[:, -3:] = [[0, 1, 0], [0.5, 0, 0.5]]
    index = np.arange(40_000) % 2
    drawn = np.asarray(draw_levels(jax.random.key(0), jax.numpy.asarray(table), index, levels))
    for k in range(2):
        for j, probs in enumerate(np.split(table[k], np.cumsum(levels)[:-1])):
            assert_shares(np.bincount(drawn[index == k, j], minlength=levels[j]), probs)
