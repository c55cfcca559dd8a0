"""The item-by-item kernels against dense linear algebra and enumeration."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import softmax

from mixmi.kernels import regression
from mixmi.kernels.levels import one_hot
from tests.support import assert_mean, assert_shares

# Wide enough to be split into two loops.
LEVELS = (2, 60, 3, 2)
PRECISION = np.array([[[2.0, 0.8], [0.8, 1.0]], [[0.5, -0.3], [-0.3, 3.0]]], np.float32)


def design(codes):
    return np.c_[np.ones(len(codes)), one_hot(codes, LEVELS)]


def test_coefficients_follow_the_dense_normal_posterior():
    assert len(regression.by_width(LEVELS)) == 2
    rng, prior = np.random.default_rng(0), np.array([4.0, 9.0], np.float32)
    codes, classes = rng.integers(0, LEVELS, (40, 4)), np.arange(40) % 2
    scores, row_scale = rng.normal(1.0, 1.0, (40, 2)), np.r_[3.0, np.ones(67)]

    def step(coefs, normals):
        residual = scores - regression.fitted(coefs, classes, codes, LEVELS)
        arguments = prior, row_scale, PRECISION, residual, classes, jnp.asarray(codes), LEVELS
        coefs, residual = regression.draw_coefs(normals, coefs, *arguments)
        return coefs, (coefs, residual)

    normals = rng.normal(size=(12_000, 2, 68, 2)).astype(np.float32)
    drawn, residual = jax.device_get(jax.lax.scan(step, jnp.zeros((2, 68, 2)), normals)[1])
    for k in range(2):
        x, y = design(codes[classes == k]), scores[classes == k]
        covariance = np.linalg.inv(
            np.kron(x.T @ x, PRECISION[k]) + np.diag(np.outer(row_scale**-2, prior).ravel())
        )
        mean = covariance @ (x.T @ y @ PRECISION[k]).ravel()
        centred = drawn[None, 100:, k].reshape(1, -1, 136) - mean
        assert_mean(centred, 0)
        assert_mean(centred[..., :6, None] * centred[..., None, :], covariance[:6])
        np.testing.assert_allclose(residual[-1, classes == k], y - x @ drawn[-1, k], atol=1e-4)


def test_missing_predictors_follow_their_exact_conditional():
    rng, rows = np.random.default_rng(1), 20_001
    coefs = jnp.asarray(rng.normal(0, 0.7, (2, 68, 2)))
    table = np.hstack([rng.dirichlet(np.full(d, 20.0), 3) for d in LEVELS])
    observed, scores = np.tile([1, -1, -1, 0], (rows, 1)), np.array([0.5, -1.0], np.float32)
    observed[-1] = [0, 7, 1, 1]
    tiles, classes = jnp.asarray(regression.gap_tiles(observed)), jnp.ones(rows, int)

    @jax.jit
    def step(key, codes):
        residual = scores - regression.fitted(coefs, classes, codes, LEVELS)
        uniform = jax.random.uniform(key, tiles.shape)
        arguments = jnp.log(table), 2 * classes, coefs, PRECISION, classes, codes, residual, LEVELS
        return regression.draw_predictors(uniform, tiles, *arguments)

    codes = np.maximum(observed, 0).astype(np.int8)
    for key in jax.random.split(jax.random.key(0), 25):
        codes = np.asarray(step(key, codes))
    np.testing.assert_array_equal(codes[observed >= 0], observed[observed >= 0])

    x = design(np.array([[1, b, c, 0] for b, c in itertools.product(range(60), range(3))]))
    residual = scores - x @ np.asarray(coefs[1])
    exact = softmax(x[:, 1:] @ np.log(table[2]) - (residual @ PRECISION[1] * residual).sum(1) / 2)
    counts, common = (
        np.bincount(3 * codes[:-1, 1].astype(int) + codes[:-1, 2], minlength=180),
        exact > 1e-3,
    )
    assert_shares(
        np.r_[counts[common], counts[~common].sum()], np.r_[exact[common], exact[~common].sum()]
    )
