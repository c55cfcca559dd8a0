"""The panel's distributions, against enumeration and dense linear algebra."""

import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mixmi.distributions import CentredDirichlet, Choice, ItemSeries, Normals, NormalSeries
from mixmi.distributions.paths import MarkovPath
from mixmi.kernels import autoregression
from mixmi.kernels.gamma import open_uniform
from tests.support import Z, assert_shares

RNG = np.random.default_rng(0)
STATES, DRAWS = np.array([0, 1, 1, 0, 1]), 40_000
TABLE, WAVE_TABLE = (RNG.dirichlet(np.full(3, 3.0), size) for size in (2, 5))
PERSISTENCE, SHOCKS = np.array([[0.6], [0.2]]), RNG.uniform(0.05, 0.3, (5, 1))
PATHS = np.array(list(itertools.product(range(3), repeat=5)))


def series(index):
    return ItemSeries(TABLE, index, [3], PERSISTENCE, SHOCKS, WAVE_TABLE)


def chances(answers):
    """The chance of every complete series that agrees with the answers."""
    found = ((np.array(answers) < 0) | (answers == PATHS)).all(1).astype(float)
    for t, state in enumerate(STATES):
        keep, now = PERSISTENCE[state, 0] * (t > 0), PATHS[:, t]
        usual = keep * (now == PATHS[:, t - 1]) + (1 - keep) * TABLE[state, now]
        found *= (1 - SHOCKS[t, 0]) * usual + SHOCKS[t, 0] * WAVE_TABLE[t, now]
    return found


log_prob = jax.jit(lambda answers: series(STATES).log_prob(answers))
fill = jax.jit(lambda answers: series(np.tile(STATES, (DRAWS, 1))).fill(jax.random.key(0), answers))


@given(st.lists(st.integers(-1, 2), min_size=5, max_size=5))
def test_any_pattern_of_gaps_is_summed_out(answers):
    assert log_prob(np.c_[answers]) == pytest.approx(np.log(chances(answers).sum()), abs=1e-5)


@pytest.mark.parametrize("answers", [[-1, 2, -1, -1, 2], [0, -1, -1, 1, -1], [-1, -1, -1, 0, -1]])
def test_gaps_are_filled_from_their_exact_conditional(answers):
    filled = np.asarray(fill(np.tile(np.c_[answers], (DRAWS, 1, 1))))[..., 0]
    counts = np.bincount(np.ravel_multi_index(filled.T, [3] * 5), minlength=len(PATHS))
    assert_shares(counts, chances(answers) / chances(answers).sum())


def test_expected_shares_are_those_of_all_complete_series():
    shares, _ = series(STATES[None]).expected_shares()
    expected = [chances([-1] * 5) @ (level == PATHS).mean(1) for level in range(3)]
    np.testing.assert_allclose(shares, expected, rtol=1e-5)


MEANS, FIRST, SLOPES, LATER = np.array([[0.5, -1], [1, 2], [0.9, 0.4], [6, 3]])[..., None]
EFFECTS = RNG.normal(0, 0.3, (5, 1))


def dense_normal():
    slope = np.r_[0, SLOPES[STATES[1:], 0]]
    solve = np.linalg.inv(np.eye(5) - np.diag(slope[1:], -1))
    noise = np.diag(1 / np.r_[FIRST[STATES[0]], LATER[STATES[1:], 0]])
    return solve @ ((1 - slope) * MEANS[STATES, 0] + EFFECTS[:, 0]), solve @ noise @ solve.T


def test_scores_have_the_dense_normal_density_and_conditionals():
    value, (mean, covariance) = np.array([0.0, 1.0, 0.0, 0.0, -0.5]), dense_normal()
    seen = value != 0
    bounds = np.where(seen, value + np.c_[[-1e-4, 1e-4]], [[-np.inf], [np.inf]])[:, None, :, None]
    fn = NormalSeries(
        MEANS, FIRST, STATES, bounds.repeat(DRAWS, 1), None, None, SLOPES, LATER, EFFECTS
    )
    density = stats.multivariate_normal(mean, covariance).logpdf(value)
    np.testing.assert_allclose(fn.log_prob(np.c_[value]), density, rtol=1e-5)

    cells = fn.law(fn.shape())
    scores = fn.by_wave(np.broadcast_to(np.c_[value], fn.shape()))
    uniform = open_uniform(jax.random.key(0), scores.shape)
    drawn = np.asarray(autoregression.redraw(uniform, cells, scores, fn.bounds_by_wave))[
        ~seen, :, 0
    ]
    gain = np.linalg.solve(covariance[seen][:, seen], covariance[seen][:, ~seen]).T
    spread = np.linalg.cholesky(covariance[~seen][:, ~seen] - gain @ covariance[seen][:, ~seen])
    white = np.linalg.solve(spread, drawn - np.c_[mean[~seen] + gain @ (value - mean)[seen]])
    assert np.abs(white.mean(1)).max() < Z / DRAWS**0.5
    assert np.abs(np.cov(white) - np.eye(3)).max() < Z * (2 / DRAWS) ** 0.5


def test_normals_by_class_leave_out_the_gaps():
    value, bounds = np.array([[0.3], [7.0]]), np.array([[[0.0], [-np.inf]], [[1.0], [np.inf]]])
    found = Normals(MEANS, FIRST, np.zeros(2, int), bounds).log_prob_by_class(value)
    expected = stats.norm(MEANS, FIRST**-0.5).logpdf(0.3) + np.log(2 * np.pi) / 2
    np.testing.assert_allclose(found, np.c_[expected, [0, 0]], atol=1e-6)


def test_paths_are_drawn_with_their_probabilities_within_the_class():
    initial, transitions = RNG.dirichlet([3, 3], 3), RNG.dirichlet([3, 3], (3, 2))
    fn = MarkovPath(initial, transitions, np.array(2), 3)
    drawn = np.asarray(fn.sample(jax.random.key(0), (DRAWS,))) - 4
    a, b, c = paths = np.array(list(itertools.product(range(2), repeat=3))).T
    exact = initial[2, a] * transitions[2, a, b] * transitions[2, b, c]
    assert_shares(np.bincount(drawn @ [4, 2, 1]), exact)
    np.testing.assert_allclose(np.exp(fn.log_prob(paths.T + 4)), exact, rtol=1e-5)


def test_nested_classes_belong_to_their_index():
    probs = np.exp(Choice(TABLE, 1, nested=True).log_prob(np.arange(6)))
    np.testing.assert_allclose(probs, np.r_[0, 0, 0, TABLE[1]], rtol=1e-5)


def test_a_centred_dirichlet_is_a_dirichlet():
    found = CentredDirichlet(TABLE[0], 7.0).log_prob(TABLE[1])
    assert found == pytest.approx(stats.dirichlet(7 * TABLE[0]).logpdf(TABLE[1]), abs=1e-4)
