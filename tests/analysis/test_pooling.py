import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mixmi import pool
from mixmi.analysis.pooling.fits import pool_fits


@pytest.mark.parametrize(
    ("dfcom", "df", "fmi"),
    [(None, 28.444444444444, 0.414752650177), (28, 10.390690606630, 0.468348434126)],
)
def test_values_equal_those_of_mice_3_15(dfcom, df, fmi):
    row = pool([13, 14, 15, 16, 17], [3, 4, 5, 6, 7], dfcom).iloc[0]
    assert list(row.index) == ["estimate", "std_error", "df", "ci_low", "ci_high", "p_value", "fmi"]
    reference = stats.t(df, 15, 8**0.5)
    expected = [15, 8**0.5, df, *reference.interval(0.95), 2 * reference.cdf(0), fmi]
    np.testing.assert_allclose(row, expected, rtol=1e-9)


def test_degrees_of_freedom_of_a_second_example():
    assert pool([0.8, 0.9, 1.0, 1.1, 1.2], [0.02] * 5)["df"].item() == pytest.approx(100 / 9)


@pytest.mark.parametrize(("dfcom", "quantile"), [(None, 1.959963985), (10, 2.228138852)])
def test_no_variance_between_gives_the_complete_data_interval(dfcom, quantile):
    row = pool([0.1] * 3, [4.0] * 3, dfcom).iloc[0]
    assert row["ci_high"] == pytest.approx(0.1 + 2 * quantile)
    assert row["fmi"] == 0
    assert row.notna().all()


@pytest.mark.parametrize("estimates", [[0, 0], [1, 1], [1, 2]])
@pytest.mark.parametrize("dfcom", [None, np.inf, 50])
def test_no_variance_within_gives_no_nan(estimates, dfcom):
    assert pool(estimates, [0, 0], dfcom).notna().all(axis=None)


@pytest.mark.parametrize("per_draw", [1, 2])
def test_each_term_may_have_its_degrees_of_freedom(per_draw):
    q, u = pd.DataFrame({"a": [1, 2, 4, 5], "b": [3, 3, 3, 3]}), [[9, 9]] * 4
    alone = pool(q.a, [9] * 4, 4, per_draw=per_draw).df.item()
    for dfcom in ([4, 30], pd.Series({"b": 30, "other": 1, "a": 4})):
        assert pool(q, u, dfcom, per_draw=per_draw).df.tolist() == [alone, 30]
    for dfcom in ([4], [4, 0], [4, np.nan], {"a": 4}, "4"):
        with pytest.raises(ValueError, match="dfcom"):
            pool(q, u, dfcom)


def test_terms_are_matched_by_name():
    estimates = [pd.Series({"a": 1.0, "b": 10.0}), {"b": 12.0, "a": 3.0}]
    covariance = pd.DataFrame([[9.0, 0.5], [0.5, 1.0]], ["b", "a"], ["b", "a"])
    found = pool(estimates, [covariance, {"a": 1.0, "b": 9.0}])
    assert found["estimate"].to_dict() == {"a": 2, "b": 11}
    assert (found["std_error"] ** 2).tolist() == pytest.approx([4, 12])


@pytest.mark.parametrize(
    ("estimates", "variances", "message"),
    [
        ([{"a": 1, "rare": 2}, {"a": 1}], [{"a": 1, "rare": 2}, {"a": 1}], "'rare'"),
        ([{"a": 1}, {"a": 1, "rare": 2}], [{"a": 1}, {"a": 1, "rare": 2}], "'rare'"),
        ([{"a": 1}, {"a": np.nan}], [{"a": 1}] * 2, "'a', first in imputation 2"),
        ([1], [1], "at least 2"),
        ([1, 2, 3], [1, 1], "3 estimates but 2 variances"),
        ([1, 2], [1, -1], "negative"),
        (["x", "y"], [1, 1], "estimates"),
    ],
)
def test_bad_input_is_named(estimates, variances, message):
    with pytest.raises(ValueError, match=message):
        pool(estimates, variances)


@given(
    st.lists(st.tuples(st.integers(-99, 99), st.integers(1, 99)), min_size=2, max_size=9),
    st.sampled_from([1e-8, 3.0, 1e9]),
)
def test_inference_does_not_depend_on_the_unit(pairs, unit):
    q, u = np.array(pairs, float).T
    plain, scaled = pool(q, u, 40).iloc[0], pool(q * unit, u * unit**2, 40).iloc[0]
    np.testing.assert_allclose(scaled[["df", "fmi"]], plain[["df", "fmi"]], rtol=1e-8)
    assert 0 <= plain["fmi"] <= 1
    assert 0 < plain["df"] <= 40


def test_identical_fits_pool_to_the_fit_itself():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=60), "y": rng.integers(0, 3, 60)})
    fit = smf.ols("y ~ x", frame).fit()
    found = pool_fits([fit] * 3)
    np.testing.assert_allclose(found[["ci_low", "ci_high"]], fit.conf_int())
    np.testing.assert_allclose(found["p_value"], fit.pvalues)
    multinomial = smf.mnlogit("y ~ x", frame).fit(disp=0)
    found = pool_fits([multinomial] * 2)
    assert found.loc[("2", "x"), "std_error"] == pytest.approx(multinomial.bse.loc["x", 1])
    with pytest.raises(TypeError, match=r"Call \.fit"):
        pool_fits([fit.model] * 2)


def test_two_stage_rules():
    # Means 2, 4 and 9 by draw, so b = 13; w = 2; u = 5.
    estimates, variances = [1, 3, 3, 5, 8, 10], [5] * 6
    reiter = pool(estimates, variances, per_draw=2).iloc[0]
    total = 5 - 2 + 4 / 3 * 13 - 2 / 2
    assert reiter.std_error**2 == pytest.approx(total)
    assert reiter.df == pytest.approx(total**2 / ((4 / 3 * 13) ** 2 / 2 + 3**2 / 3))
    assert reiter.rubin_std_error**2 == pytest.approx(5 + 4 / 3 * 13)
    shen = pool(estimates, variances, per_draw=2, all_rows=True).iloc[0]
    assert shen.std_error**2 == pytest.approx(5 + 4 / 3 * 13 + 1)
    negative = pool([0, 10, 1, 11], [1] * 4, per_draw=2).iloc[0]
    assert (negative.std_error**2, negative.df) == pytest.approx((0.75, 1))
    with pytest.raises(ValueError, match="does not divide"):
        pool(estimates, variances, per_draw=4)
