"""A term that some imputation cannot estimate is never averaged."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from mixmi.analysis.pooling.comparing import compare
from mixmi.analysis.pooling.fits import one_fit
from tests.analysis.samples import D, pooled

# statsmodels has its own warnings about these fits.
pytestmark = pytest.mark.filterwarnings("ignore")
MID, LAST = "ward[T.b]", "ward[T.c]"


def lacking(level, dtype="category"):
    whole = D.astype({"ward": dtype})
    return whole, whole[whole.ward != level]


def empty_rows(analysis, frames):
    with pytest.warns(UserWarning, match="left empty") as caught:
        table = pooled(analysis, frames)
    empty = table.index[table.isna().all(axis=1)]
    assert table.drop(empty).notna().all(axis=None)
    assert all(any(repr(term) in str(one.message) for one in caught) for term in empty)
    return set(empty)


def ols(formula="y ~ ward + x"):
    return lambda d: smf.ols(formula, d).fit()


@pytest.mark.parametrize("dtype", ["category", object])
def test_a_level_that_comes_and_goes(dtype):
    frames = lacking("c", dtype)
    assert empty_rows(ols(), frames) == {LAST}
    assert pooled(ols(), frames).estimate[MID] == pytest.approx(
        np.mean([ols()(d).params[MID] for d in frames])
    )
    full, reduced = [ols()(d) for d in frames], [ols("y ~ ward")(d) for d in frames]
    assert compare(full, reduced, "D1").df1 == 1
    with pytest.raises(ValueError, match=r"T\.c.*D1"):
        compare(full, reduced, "D3")
    with pytest.raises(ValueError, match=r"cannot be tested.*T\.c"):
        compare(full, [ols("y ~ x")(d) for d in frames], "D1")


@pytest.mark.parametrize("dtype", ["category", object])
def test_a_reference_level_that_comes_and_goes(dtype):
    lost = empty_rows(ols("y ~ ward * x + z"), lacking("a", dtype))
    assert lost == {"Intercept", MID, LAST, "x", f"{MID}:x", f"{LAST}:x"}


def test_the_same_names_from_another_reference_or_coding():
    frames = D, D.assign(ward=D.ward.replace("a", "A"))
    assert empty_rows(ols(), frames) == {"Intercept", MID, LAST}
    assert len(empty_rows(ols("y ~ C(ward, Sum) + x"), lacking("c", object))) == 3
    cases = one_fit(ols()(frames[1]), ols()(D))
    assert list(cases.dropna().index) == ["x"]


def test_aliased_columns_are_lost_and_correlated_ones_are_not():
    assert empty_rows(ols("y ~ x + z + w"), [D, D.assign(z=1e4 * D.x)]) == {"x", "z"}
    cubic = ols("y ~ year + I(year**2) + I(year**3)")
    assert pooled(cubic, [D.assign(year=2000.0 + D.wave)] * 2).notna().all(axis=None)


@pytest.mark.parametrize(
    ("analysis", "lost"),
    [
        (lambda d: smf.logit("ill ~ ward + x", d).fit(disp=0, method="bfgs"), {LAST}),
        (lambda d: smf.logit("ill ~ ward + x", d).fit(disp=0).get_margeff(), {LAST}),
        (
            lambda d: smf.glm("visits ~ ward", d, family=sm.families.Poisson()).fit(cov_type="HC0"),
            {LAST},
        ),
        (lambda d: smf.phreg("time ~ ward + x", d, status="died").fit(), {LAST}),
        (lambda d: smf.mnlogit("grade ~ ward", d).fit(disp=0, method="bfgs"), {("2", LAST)}),
    ],
)
def test_separation(analysis, lost):
    d = D.copy()
    d.loc[d.ward == "c", ["ill", "visits", "died"]] = 0
    d.loc[(d.ward == "c") & (d.grade == 2), "grade"] = 1
    assert empty_rows(analysis, [d, d]) == lost


def test_few_events_are_no_separation():
    d = D.assign(visits=1 * (D.x.abs() + D.z.abs()).rank().le(2))
    assert pooled(lambda d: smf.poisson("visits ~ x + z", d).fit(disp=0), [d, d]).df.notna().all()


def test_contrasts_and_predictions_that_rest_on_a_lost_term():
    frames, new = lacking("c"), pd.DataFrame({"ward": ["b", "c"], "x": 0})
    assert empty_rows(lambda d: ols()(d).t_test(f"{LAST} - {MID}, x"), frames) == {"c0"}
    assert empty_rows(lambda d: ols()(d).t_test(f"{LAST}, x"), lacking("a", object)) == {"c0"}
    slope = ols("y ~ ward * x + z")
    assert empty_rows(lambda d: slope(d).t_test("x, z"), lacking("a", object)) == {"c0"}
    for model in (smf.ols, smf.glm):
        found = empty_rows(
            lambda d, f=model: f("y ~ ward + x", d).fit().get_prediction(new), frames
        )
        assert found == {1}
    # Without the reference level, the other two still have a difference.
    assert pooled(lambda d: ols()(d).t_test(f"{LAST} - {MID}"), lacking("a")).df.notna().all()


def test_pairs():
    assert empty_rows(lambda d: (ols()(d).params, ols()(d).bse ** 2), lacking("c")) == {LAST}
    assert pooled(lambda p: (p, p * (1 - p) / 50), [0, 0.04]).estimate.item() == 0.02
    with pytest.raises(ValueError, match=r"Nothing can be pooled.*imputation 2"):
        pooled(lambda variance: (1, variance), [1, np.nan])


def test_dummies_of_unknown_coding_are_refused():
    def dummies(d):
        return sm.OLS(d.y, sm.add_constant(pd.get_dummies(d.ward, drop_first=True) * 1)).fit()

    with pytest.raises(ValueError, match="'b' is not in every fit"):
        pooled(dummies, lacking("a", object))
