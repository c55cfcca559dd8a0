"""The expected values are from R 4.2 on the same imputations: mice, mitml and survival."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.miscmodels.ordinal_model import OrderedModel

import mixmi
from mixmi.analysis.pooling.likelihoods import mean_log_likelihoods
from tests.support import hot_deck

pytestmark = pytest.mark.filterwarnings("ignore:m=5 is too few")
TEST = ["statistic", "df1", "df2", "p_value"]
PLANS = "I(1 * (plans_college == 'Yes')) ~ score"


def close(found, expected):
    np.testing.assert_allclose(np.asarray(found, float).ravel(), expected, rtol=2e-5)


def fit(formula, family=smf.ols, **options):
    return lambda d: family(formula, d.astype({"score": float}), **options).fit(disp=0)


@pytest.fixture(scope="module")
def imp():
    columns = ["score", "background", "plans_college"]
    return hot_deck(mixmi.ampute(mixmi.datasets.schools().head(300), 0.15, columns=columns, seed=0))


LINEAR = fit("score ~ background + sector + plans_college"), fit("score ~ background")


@pytest.mark.main_path
def test_a_linear_model(imp):
    pooled = imp.pool(LINEAR[0]).loc["background", ["estimate", "std_error", "df"]]
    close(pooled, [1.79239685, 0.575471081, 30.2962718])
    close(imp.compare(*LINEAR)[TEST], [11.975603, 2, 50.4171863, 5.5531924e-05])
    close(imp.compare(*LINEAR, "D2")[TEST], [10.8864424, 2, 37.4301012, 0.000187676663])
    close(imp.compare(*LINEAR, "D3")[TEST], [10.6339194, 2, 40.9020357, 0.000191111925])
    close(imp.pool(LINEAR[0], scale="r_squared").estimate, [0.187681076])


def binomial(formula, d):
    return smf.glm(formula, d, family=sm.families.Binomial())


@pytest.mark.parametrize("family", [smf.logit, binomial], ids=["Logit", "GLM"])
def test_a_logistic_model(imp, family):
    both = fit(PLANS + " + background + sector", family), fit(PLANS, family)
    ratios = imp.pool(both[0], scale="exp").loc["background", ["estimate", "ci_low", "ci_high"]]
    np.testing.assert_allclose(ratios, [1.6267413687, 1.00675080995, 2.628542689], rtol=1e-4)
    for method, expected in [
        ("D1", [3.74869761, 2, 22.3925236]),
        ("D2", [2.80696562, 2, 13.8093752]),
    ]:
        np.testing.assert_allclose(imp.compare(*both, method)[TEST[:3]], expected, rtol=1e-4)
    assert imp.compare(*both, "D3").statistic == pytest.approx(3.9179, rel=0.05)  # mice's variant.


def test_logistic_coefficients(imp):
    pooled = imp.pool(fit(PLANS + " + background + sector", smf.logit))
    close(pooled.loc["score", ["estimate", "std_error", "df"]], [0.0894077, 0.0222511, 76.20585])


def test_a_cox_model(imp):
    def cox(terms):
        died = np.arange(300) % 4 == 0
        return fit(f"score ~ {terms}", smf.phreg, status=died, ties="efron")

    both = cox("background + plans_college + sector"), cox("background")
    pooled = imp.pool(both[0]).loc["background", ["estimate", "std_error", "df"]]
    close(pooled, [-0.06025996495, 0.1663756958, 23.92952375])
    close(imp.compare(*both)[TEST], [1.536075457, 2, 60.99211054, 0.2234334767])
    close(imp.compare(*both, "D2")[TEST], [1.539433026, 2, 1221.139528, 0.2149186722])


def graded(d):
    return d.assign(score=d.score.astype(float), grade=np.digitize(d.score.astype(float), [47, 55]))


FAMILIES = {
    "multinomial": lambda terms, d: smf.mnlogit(f"grade ~ {terms}", d).fit(disp=0),
    "ordinal": lambda terms, d: OrderedModel.from_formula(f"grade ~ {terms}", d).fit(
        method="bfgs", disp=0
    ),
    "Gaussian GLM": lambda terms, d: smf.glm(f"score ~ {terms}", d).fit(),
    "mixed": lambda terms, d: smf.mixedlm(f"score ~ {terms}", d, groups="school").fit(reml=False),
    "GEE": lambda terms, d: smf.gee(f"score ~ {terms}", "school", d).fit(),
}


@pytest.mark.filterwarnings(r"ignore:The imputation model has no term for \(1 \| school\) in")
@pytest.mark.parametrize("name", FAMILIES)
def test_other_models_pool_and_compare(imp, name):
    def full(d):
        return FAMILIES[name]("background + plans_college", graded(d))

    def reduced(d):
        return FAMILIES[name]("background", graded(d))

    fits, pooled = [full(d) for d in imp], imp.pool(full)
    close(pooled.estimate, np.mean([np.ravel(own.params, "F") for own in fits], 0))
    wald = imp.compare(full, reduced)
    assert wald.df1 == (2 if name == "multinomial" else 1)
    if wald.df1 == 1:
        term = pooled.loc["plans_college[T.Yes]"]
        assert wald.statistic == pytest.approx((term.estimate / term.std_error) ** 2)
    if name == "GEE":
        with pytest.raises(ValueError, match="D3 needs statsmodels fits with a likelihood"):
            imp.compare(full, reduced, "D3")
    else:
        own, at_mean = mean_log_likelihoods(fits)
        assert own == pytest.approx(np.mean([one.llf for one in fits]))
        assert own - 5 < at_mean < own
        assert imp.compare(full, reduced, "D3").statistic == pytest.approx(wald.statistic, rel=0.25)


def test_without_gaps_the_tests_are_the_ordinary_ones():
    imp, frame = hot_deck(mixmi.datasets.schools().head(80), m=2), mixmi.datasets.schools().head(80)
    full, reduced = fit("score ~ background + plans_college"), fit("score ~ 1")
    assert imp.compare(full, reduced).p_value == pytest.approx(full(frame).f_pvalue)
    ratio = full(frame).compare_lr_test(reduced(frame))
    assert imp.compare(full, reduced, "D3").p_value == pytest.approx(ratio[1])
    with pytest.raises(ValueError, match="which full lacks"):
        imp.compare(reduced, full)


def test_correlations_are_pooled_as_fishers_z(imp):
    pooled = imp.pool(lambda d: d[["score", "background"]].corr(), scale="correlation")
    z = np.arctanh([d.score.corr(d.background) for d in imp])
    assert pooled.index.tolist() == [("score", "background")]
    close(
        pooled[["estimate", "std_error"]],
        [np.tanh(z.mean()), (1 / 297 + 1.2 * z.var(ddof=1)) ** 0.5],
    )


def test_too_few_imputations_are_pointed_out(imp):
    with pytest.warns(UserWarning, match=r"m=5 is too few: 37% .* 'background'.*extend\(m=5\)"):
        imp.pool(LINEAR[0])
