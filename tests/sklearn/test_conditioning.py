"""The closed form beside simulation from the same parameters, and beside the sampler."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal, truncnorm

import mixmi
from mixmi.data.columns.scores import cuts, score_bounds
from mixmi.sklearn.conditioning import Draw, _truncated, conditional
from tests.support import Z, quick

LEVELS, FREE = (2, 3), (-np.inf, np.inf)


@pytest.fixture(scope="module")
def simulated():
    """Two classes of scores and three of answers, and many rows from them."""
    rng, size = np.random.default_rng(0), 400_000
    probs = np.hstack([rng.dirichlet(np.ones(n), 3) for n in LEVELS])
    tril = np.tril(rng.normal(0, 0.4, (2, 3, 3)), -1) + 0.7 * np.eye(3)
    joint, coefs = rng.dirichlet(np.full(6, 3)), rng.normal(0, 0.4, (2, 6, 3))
    hy, hx = np.divmod(rng.choice(6, size, p=joint), 3)
    codes = np.transpose(
        [(rng.random((size, 1)) > p[hx].cumsum(1)).sum(1) for p in np.split(probs, [2], 1)]
    )
    scores = coefs[hy, 0] + coefs[hy, 1 + codes[:, 0]] + coefs[hy, 3 + codes[:, 1]]
    scores += (tril[hy] @ rng.normal(size=(size, 3, 1)))[..., 0]
    return Draw(joint.reshape(2, 3), probs, coefs, tril @ tril.mT), codes, scores


@pytest.mark.parametrize(
    ("codes", "bounds", "approximation"),
    [
        # These need only moments that the filter has exactly.
        ((1, 2), [(0.5, np.inf), FREE, FREE], 0),
        ((0, 1), [(-0.3, -0.1), (-np.inf, 0), FREE], 0),
        ((-1, 0), [FREE, FREE, FREE], 0),
        # Here effects of two standard deviations are taken to be normal.
        ((0, -1), [(-0.8, -0.4), (0, 0.4), FREE], 0.1),
        ((-1, -1), [(0, np.inf), (-np.inf, -0.5), FREE], 0.15),
    ],
)
def test_against_the_simulated_rows_that_match(simulated, codes, bounds, approximation):
    draw, all_codes, scores = simulated
    codes, bounds = np.array([codes]), np.transpose(bounds)[:, None]
    rows = ((all_codes == codes) | (codes < 0)).all(1)
    rows &= ((bounds[0] < scores) & (scores < bounds[1])).all(1)
    law = conditional(draw, codes, LEVELS, bounds)
    indicators = [np.eye(n)[all_codes[rows, j]] for j, n in enumerate(LEVELS)]
    drawn = np.hstack([scores[rows], scores[rows, 2:] ** 2, *indicators])
    moments = np.c_[law.means[:, 0], (law.means**2 + law.sds**2)[:, 0, 2]]
    expected = np.r_[law.weights[:, 0] @ moments, *(p[0] for p in law.probs)]
    error = Z * drawn.std(0) / rows.sum() ** 0.5
    assert rows.sum() > 400
    assert (np.abs(expected - drawn.mean(0)) <= error + approximation + 1e-12).all()


def test_one_missing_item_in_one_class_follows_bayes_rule(simulated):
    joint, probs, coefs, covariances = simulated[0]
    draw, point = Draw(joint[:1], probs, coefs[:1], covariances[:1]), np.array([0.9, -0.3])
    bounds = np.transpose([*((x - 1e-4, x + 1e-4) for x in point), FREE])[:, None]
    means = coefs[0, 0] + coefs[0, 2] + coefs[0, 3:]
    exact = (joint[0] * probs[:, 1]) @ probs[:, 2:]
    exact *= multivariate_normal.pdf(point - means[:, :2], cov=covariances[0, :2, :2])
    law = conditional(draw, np.array([[1, -1]]), LEVELS, bounds)
    assert law.probs[1][0] == pytest.approx(exact / exact.sum(), abs=1e-5)


def test_intervals_that_are_narrow_or_far_out():
    lower, upper = np.array([[-1e6, -1, 40, -41, 2, 8], [1e6, 2, 1e6, -40, 2.0001, 9]])
    log_mass, mean, variance = _truncated(lower, upper)
    assert np.isfinite(log_mass).all()
    assert mean == pytest.approx(truncnorm.mean(lower, upper))
    assert variance == pytest.approx(truncnorm.var(lower, upper), abs=1e-5)


@pytest.mark.extended
def test_against_the_sampler_on_the_model_function():
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"x": rng.normal(size=400), "kind": np.arange(400) % 3})
    df["y"] = (df.x + df.kind).abs() + rng.normal(0, 0.5, len(df))
    model = functools.partial(mixmi.models.hcmm_ld, num_classes=(3, 4, 5))
    imp = quick(mixmi.ampute(df, 0.1, seed=0), model, m=1, num_warmup=100, structure=False)
    draw, size = Draw.of(imp._run.parameters[0], 0, 0), 4000
    x, y = imp._survey.of_kind("continuous")
    given = y.values[y.counts > 0][300]
    new = pd.DataFrame({"x": np.nan, "kind": 1, "y": [given] * size})
    drawn = imp.impute(new, seed=0)[0]

    bounds = [score_bounds(c, np.array([at])) for c, at in [(x, -1), (y, y.values.get_loc(given))]]
    law = conditional(draw, np.array([[1]]), [3], np.stack(bounds, -1))
    ends = cuts(x).clip(-4, 4)
    scores = ((ends[1:] + ends[:-1]) / 2)[x.values.get_indexer(drawn.x)]
    table, means, sds = np.c_[scores, scores**2], law.means[:, 0, 0], law.sds[:, 0, 0]
    expected = law.weights[:, 0] @ np.c_[means, means**2 + sds**2]
    assert (np.abs(expected - table.mean(0)) < Z * table.std(0) / size**0.5).all()
