import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions.transforms import biject_to
from scipy import stats

from mixmi.distributions import InverseWishartTril, Regression

RNG = np.random.default_rng(0)
COEFS = RNG.normal(size=(3, 6, 2))
COVARIANCES = stats.wishart(4, np.eye(2)).rvs(3, random_state=0)
ANSWERS = np.array([[0, 2], [1, 0]])
BOUNDS = np.array([[[-np.inf, 0.5], [-np.inf, -1.0]], [[np.inf, np.inf], [0.3, 0.2]]])


def regression(index, answers=ANSWERS):
    return Regression(COEFS, np.linalg.cholesky(COVARIANCES), index, answers, (2, 3), BOUNDS, 0.01)


def test_both_densities_are_the_penalised_normal():
    scores = np.array([[0.2, 1.0], [-0.4, 0.1]])
    expected = [
        [
            stats.multivariate_normal(coefs[[0, 1 + a, 3 + b]].sum(0), covariance).logpdf(y)
            - 0.005 * np.trace(np.linalg.inv(covariance))
            for (a, b), y in zip(ANSWERS, scores, strict=True)
        ]
        for coefs, covariance in zip(COEFS, COVARIANCES, strict=True)
    ]
    np.testing.assert_allclose(regression(np.arange(3)[:, None]).log_prob(scores), expected, 1e-4)
    np.testing.assert_allclose(regression(0).log_prob_by_class(scores), expected, 1e-4)


def test_gaps_in_the_predictors_are_refused_outside_the_driver():
    with pytest.raises(ValueError, match="cannot be enumerated"):
        regression(0, ANSWERS - 1).log_prob(np.zeros((2, 2)))


def test_the_map_into_the_bounds_inverts_and_has_the_jacobian_of_autodiff():
    support, x = regression(0).support, jnp.array([[0.3, -1.2], [2.0, 0.4]])
    transform = biject_to(support)
    assert support(transform(x)).all()
    np.testing.assert_allclose(transform.inv(transform(x)), x, atol=1e-5)
    slopes = jax.grad(lambda x: transform(x).sum())(x)
    np.testing.assert_allclose(transform.log_abs_det_jacobian(x, None), np.log(slopes).sum(1), 1e-5)


def test_the_inverse_wishart_density_is_scipys_with_the_cholesky_jacobian():
    tril = np.linalg.cholesky(COVARIANCES[0])
    expected = stats.invwishart(3.5, COVARIANCES[1]).logpdf(COVARIANCES[0])
    expected += np.log(4 * tril[0, 0] ** 2 * tril[1, 1])
    assert InverseWishartTril(3.5, COVARIANCES[1]).log_prob(tril) == pytest.approx(expected, 1e-4)
