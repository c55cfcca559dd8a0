"""Runs with regressions, as users meet them: what is pooled, and all that a result can do."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.optimize import minimize
from scipy.stats import norm

import mixmi
from mixmi.models import blc, with_terms
from mixmi.storage.result import save_result
from tests.support import draws_of, quick, small_survey

SMALL = functools.partial(blc, num_classes=3)
pytestmark = pytest.mark.filterwarnings(r"ignore:m=\d+ is too few")


@pytest.fixture(scope="module")
def frame():
    frame = small_survey(200)
    pay = (frame.a * frame.c).fillna(0) * 3 + np.random.default_rng(0).normal(size=200)
    return frame.assign(pay=pay.round(2).mask(frame.index % 7 == 0))[["a", "pay", "b", "c", "d"]]


@pytest.fixture(scope="module")
def imp(frame):
    return quick(frame, SMALL, formulas="pay ~ a * c", num_warmup=60, m=4)


def test_observed_cells_stay_and_the_product_is_kept(frame, imp):
    for completed in imp:
        assert completed.notna().all(axis=None)
        pd.testing.assert_frame_equal(completed.where(frame.notna()), frame)
    pooled = imp.pool(lambda d: smf.ols("pay ~ a * c", d).fit())
    assert pooled.ci_low["a:c"] > 1
    assert "Formula given: pay ~ a * c" in imp.summary()
    assert "Formula found" not in imp.summary()


def test_the_outcome_is_among_the_draws_and_the_checks(frame, imp):
    draws = draws_of(imp)
    assert draws["margins"].shape[-1] == 9
    assert abs(draws["means"].mean() - frame.pay.mean()) < frame.pay.std() / 3
    assert "pay" in imp.check().to_string()


def test_a_saved_run_keeps_its_formulas_and_goes_on_alike(imp, tmp_path):
    imp.save(tmp_path / "run.mixmi")
    loaded = mixmi.load(tmp_path / "run.mixmi")
    assert loaded.summary() == imp.summary()
    with pytest.warns(mixmi.ConvergenceWarning):
        longer = [run.extend(2, 10, progress=False) for run in (imp, loaded)]
    pd.testing.assert_frame_equal(longer[0].long(), longer[1].long())


@pytest.mark.slow
def test_new_rows_follow_the_terms_in_both_directions(imp):
    new = pd.DataFrame({"a": [1, 0, np.nan, np.nan], "c": 1, "pay": [np.nan, np.nan, 4, -1]})
    new = pd.concat([new] * 50, ignore_index=True).assign(b=np.nan, d=np.nan)
    means = pd.concat(list(imp.impute(new, seed=0))).groupby(lambda row: row % 4).mean()
    assert means.pay[0] - means.pay[1] > 1.5
    assert means.a[2] > 0.8 > 0.2 > means.a[3]


@pytest.mark.extended
def test_the_terms_own_model_takes_their_priors(frame):
    flat = functools.partial(with_terms, mixture=SMALL, formula_scale=1e-4, main_scale=1e-4)
    imp = quick(frame, flat, formulas="pay ~ a * c", keep_sites="pay/coefs")
    assert "pay/coefs" in imp._run.draws["posterior"]
    assert "Gamma(0.5 to 100, 2e-08 to" in imp.summary().replace("\n", " ")


def test_a_saved_equation_that_points_outside_its_tables_is_damage(imp, tmp_path):
    (equation,) = imp._survey.equations
    survey = replace(imp._survey, equations=(replace(equation, factors=equation.factors + 999),))
    save_result(tmp_path / "run.mixmi", replace(imp._result, survey=survey))
    with pytest.raises(ValueError, match="equations do not agree"):
        mixmi.load(tmp_path / "run.mixmi")


def test_a_bad_formula_is_refused_before_anything_compiles(frame, compilations):
    with pytest.raises(ValueError, match=r"\^"):
        mixmi.impute(frame, formulas="pay ~ a * cc")
    assert not compilations


@pytest.mark.slow
def test_rules_hold_beside_a_formula_in_each_stratum():
    frame = small_survey(300).query("not (a == 1 and b == 0)").reset_index(drop=True)
    frame["half"] = frame.index % 2
    rules = mixmi.Rules(impossible=["a == 1 and b == 0"])
    imp = quick(frame[:280], SMALL, formulas="d ~ a * b + c", rules=rules, by="half", num_warmup=50)
    assert all(d.notna().all(axis=None) and not ((d.a == 1) & (d.b == 0)).any() for d in imp)
    assert "Formula given: d ~ a * b + c" in imp.summary()


@pytest.mark.slow
def test_the_default_keeps_a_product_that_it_was_not_told_of():
    """The reference is the true model's maximum likelihood, given the observed values.

    The complete data's estimate would not do: here even that reference is 1.6 errors from it.
    """
    rng, rows = np.random.default_rng(0), 3000
    x, z, noise = rng.normal(size=(3, rows))
    complete = pd.DataFrame({"x": x, "z": z, "y": x / 2 + z / 2 + 0.4 * x * z + noise})
    complete["site"] = rng.choice(["a", "b"], rows)
    frame = complete.assign(x=complete.x.mask(rng.logistic(size=rows) < 1.2 * complete.y - 0.5))
    imp = mixmi.impute(frame, m=10, seed=0, progress=False)
    pooled = imp.pool(lambda d: smf.ols("y ~ x * z", d).fit())

    def deviance(p):
        level, slope, mean = p[0] + p[2] * z, p[1] + p[3] * z, p[4] + p[5] * z
        spread, x_spread = np.exp(p[6:])
        both = norm.logpdf(frame.y, level + slope * x, spread) + norm.logpdf(x, mean, x_spread)
        alone = norm.logpdf(frame.y, level + slope * mean, np.hypot(spread, slope * x_spread))
        return -np.where(frame.x.isna(), alone, both).sum()

    shifts = (pooled.estimate - minimize(deviance, np.full(8, 0.1)).x[:4]) / pooled.std_error
    assert shifts.abs().max() < 1
    assert "Formula found: y ~ " in imp.summary()


@pytest.mark.extended
def test_new_rows_may_lack_a_column_that_was_only_a_predictor():
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, 400))
    complete = pd.DataFrame({"x": x, "z": z, "y": x + z + noise / 2})
    frame = complete.assign(y=complete.y.mask(complete.index % 3 == 0))[:300]
    imp = mixmi.impute(frame, formulas="y ~ x + z", m=4, seed=0, progress=False)
    new = complete[300:]
    means = np.mean([d.x for d in imp.impute(new.assign(x=np.nan), seed=0)], 0)
    assert not imp._survey.mixture
    # The true model gives 0.87.
    assert np.corrcoef(means, new.x)[0, 1] > 0.75
