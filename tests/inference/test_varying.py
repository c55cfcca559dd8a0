"""Coefficients that vary by group: their priors, calibration and plain NUTS."""

import functools
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mixmi
from mixmi.data.encoding import to_arrays
from mixmi.data.equations.choosing import with_equations
from mixmi.data.survey.preparing import read_survey
from mixmi.distributions import CovarianceTril, VaryingCoefficients
from mixmi.inference.runtime.driver import sample
from mixmi.inference.runtime.journal import Journal
from mixmi.inference.runtime.runs import Settings
from mixmi.models import with_terms
from tests.inference import multilevel, regressions
from tests.inference.calibration import calibration_ranks, uniformity
from tests.support import assert_same_distribution, edited, plain_nuts

TAME = edited(with_terms, *regressions.TAME, *multilevel.TAME)


def test_a_groups_coefficients_are_multivariate_normal():
    tril, values = np.array([[2.0, 0], [-1, 0.5]]), np.array([[1.0, 2], [0, -1]])
    expected = stats.multivariate_normal(cov=tril @ tril.T).logpdf(values)
    np.testing.assert_allclose(VaryingCoefficients(tril).log_prob(values), expected, rtol=1e-5)


@pytest.mark.extended
def test_standard_deviations_are_half_t_and_correlations_uniform():
    diagonals = np.random.default_rng(0).gamma(0.5, (2 * 0.7) ** 2, (4000, 3))
    draw = jax.jit(jax.vmap(lambda key, diagonal: CovarianceTril(diagonal).sample(key)))
    trils = np.asarray(draw(jax.random.split(jax.random.key(0), 4000), diagonals), float)
    spreads = np.linalg.norm(trils, axis=2)
    assert stats.kstest(spreads[:, 2] / 0.7, lambda x: 2 * stats.t.cdf(x, 2) - 1).pvalue > 0.001
    assert stats.kstest(trils[:, 1, 0] / spreads[:, 1], stats.uniform(-1, 2).cdf).pvalue > 0.001


@pytest.mark.extended
@pytest.mark.parametrize("lagged", [False, True])
def test_ranks_are_uniform_on_three_levels_with_gaps_in_a_schools_column(lagged):
    given = (functools.partial(f, lagged) for f in (multilevel.simulate, multilevel.quantities))
    ranks = calibration_ranks(TAME, *given, 100, 40)
    assert uniformity(ranks) > 0.001


def unequal_schools():
    rng = np.random.default_rng(0)
    school = np.repeat(np.arange(8), [1, 2, 3, 5, 6, 8, 10, 15])
    x, (level, slope) = rng.normal(size=50).round(1), rng.normal(size=(2, 8))
    y = level[school] + (0.5 + slope[school]) * x + rng.logistic(size=50) > 0
    frame = pd.DataFrame({"school": school, "x": x, "y": np.where(np.arange(50) % 7, y, np.nan)})
    given = {"design": mixmi.Multilevel("school"), "formulas": "y ~ x + (1 + x | school)"}
    return in_long_form(frame, **given)


def dropouts():
    """An answer that follows the last one. Only those after a person's last are missing."""
    rng, y = np.random.default_rng(0), np.zeros((16, 4))
    for wave in range(4):
        y[:, wave] = np.linspace(-2, 0, 16) + 2 * y[:, wave - 1] + rng.logistic(size=16) > 0
    y[np.arange(4) > np.arange(16)[:, None] % 6] = np.nan
    frame = pd.DataFrame({"school": np.arange(64) // 4, "wave": np.arange(64) % 4, "y": y.ravel()})
    data = in_long_form(frame, mixmi.Longitudinal("school", "wave"), "y ~ wave")
    assert data.regressions.equations[0].lagged
    return data


@pytest.mark.extended
@pytest.mark.parametrize("case", [unequal_schools, dropouts])
def test_plain_nuts_agrees_on_unequal_groups(case):
    # With the mixture left out of both, the other columns are only predictors.
    data = case()
    kept = ["y/coefs", "by school/varying", "by school/scale_tril"]

    def compared(draws):
        spreads = np.log((draws["by school/scale_tril"] ** 2).sum(-1))
        parts = [draws["y/coefs"][:, :, :1], np.tanh(draws["by school/varying"] / 3), spreads]
        return np.concatenate([np.reshape(x, (*x.shape[:2], -1)) for x in parts], -1)

    settings = Settings(2, 0, 4, 300, 3000, tuple(kept))
    ours = sample(TAME, data, settings, lambda completed: {}, Journal()).draws["posterior"]
    theirs = plain_nuts(TAME, replace(data, enumerable=True), 500, 6000, target_accept_prob=0.9)
    assert_same_distribution(compared(ours), compared(theirs))


def in_long_form(frame, design, formulas):
    survey, codes = read_survey(frame, design=design)
    survey = with_equations(replace(survey, long=True), codes, formulas, searching=False)
    return to_arrays(replace(survey, mixture=False), codes)
