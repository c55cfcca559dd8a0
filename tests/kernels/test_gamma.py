import jax
import numpy as np
import pytest
from scipy import special, stats

from mixmi.kernels.gamma import draw_log_gamma, log_rising

draw = jax.jit(draw_log_gamma)


@pytest.mark.parametrize("shape", [0.001, 0.05, 0.5, 1.0, 3.3, 200.0, 1e6])
def test_draws_follow_the_gamma_distribution(shape):
    drawn = np.asarray(draw(jax.random.key(1), np.full(40_000, shape, np.float32)), float)
    assert np.isfinite(drawn).all()
    assert stats.kstest(drawn, stats.loggamma(shape).cdf).pvalue > 1e-4


def test_an_invalid_shape_gives_nan_and_does_not_hang():
    drawn = draw(jax.random.key(0), np.array([0.0, -1.0, np.nan, np.inf, 2.0]))
    assert np.isnan(drawn).tolist() == [True, True, True, True, False]


@pytest.mark.parametrize("count", [0, 1, 7, 90_000, 5_000_000])
def test_log_rising_and_its_gradient_are_precise_for_large_counts(count):
    start = np.array([0.01, 0.7, 12.0])
    exact = special.gammaln(start + count) - special.gammaln(start)
    slope = special.digamma(start + count) - special.digamma(start)
    np.testing.assert_allclose(
        log_rising(start, float(count)), exact - special.gammaln(max(count, 1)), atol=1e-4
    )
    found = jax.grad(lambda a: log_rising(a, float(count)).sum())(start)
    np.testing.assert_allclose(found, slope, rtol=1e-4, atol=1e-5)
