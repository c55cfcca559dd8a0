import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mixmi.kernels import normal, wishart
from tests.support import assert_mean

COVARIANCE = stats.wishart(6, np.eye(4) / 6).rvs(random_state=0)


@given(st.lists(st.booleans(), min_size=4, max_size=4).map(np.array))
def test_summing_out_gives_the_marginal_and_the_conditional(missing):
    residual, seen = np.array([0.5, -1.0, 0.2, 1.5]), ~missing
    # Column 0 of the normals is zero, to get the mean; the others give a root of the covariance.
    rows = [np.repeat(x[..., None], 5, -1) for x in (np.linalg.inv(COVARIANCE), residual, missing)]
    marginal = jax.jit(normal.sum_out)(*rows)
    drawn = np.asarray(jax.jit(normal.draw_missing)(marginal, np.eye(4, 5, 1)))

    block = COVARIANCE[np.ix_(seen, seen)]
    slopes = np.linalg.solve(block, COVARIANCE[seen]).T
    expected = -residual[seen] @ np.linalg.solve(block, residual[seen]) / 2
    expected += (np.linalg.slogdet(COVARIANCE)[1] - np.linalg.slogdet(block)[1]) / 2
    assert marginal.log_density[0] == pytest.approx(expected, abs=1e-4)
    np.testing.assert_allclose(drawn[:, 0], missing * (slopes @ residual[seen]), atol=1e-4)
    root = drawn[:, 1:] - drawn[:, :1]
    np.testing.assert_allclose(root @ root.T, COVARIANCE - slopes @ COVARIANCE[seen], atol=1e-4)


@pytest.mark.parametrize(
    "bounds",
    [
        (-np.inf, np.inf),
        (-1, 0.5),
        (0.3, 0.31),
        (6, np.inf),
        (-np.inf, -10),
        (40, 40.05),
        (-np.inf, -90),
    ],
)
def test_truncated_normals_are_right_far_into_the_tails(bounds):
    uniform = ((np.arange(2000) + 0.5) / 2000).astype(np.float32)
    drawn = jax.jit(normal.truncated_normal)(uniform, *np.float32(bounds))
    np.testing.assert_allclose(np.sort(stats.truncnorm(*bounds).cdf(drawn)), uniform, atol=2e-3)


def test_wishart_draws_have_the_right_means():
    rng, df = np.random.default_rng(0), 12.0
    gammas = rng.gamma(wishart.bartlett_shapes(jnp.float32(df), 4), size=(1, 20_000, 4))
    factor = wishart.bartlett(np.log(gammas), rng.normal(size=(1, 20_000, 4, 4)))
    matrix = jnp.asarray(COVARIANCE)
    assert_mean(wishart.wishart(matrix, factor), df * np.linalg.inv(COVARIANCE))
    tril = np.asarray(wishart.inverse_wishart_tril(matrix, factor))
    assert not np.triu(tril, 1).any()
    assert_mean(tril @ tril.swapaxes(-1, -2), COVARIANCE / (df - 5))
