"""With no missing values, each family of results pools to itself."""

from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

from mixmi.analysis.checks.predictive import check_statistic
from mixmi.analysis.pooling.comparing import compare
from tests.analysis.samples import D, N, assert_equals_fit, pooled

SITES = {"cov_type": "cluster", "cov_kwds": {"groups": D.site}}
TWO_WAY = {"cov_type": "cluster", "cov_kwds": {"groups": D[["wave", "site"]].to_numpy()}}
FITS = {
    "WLS": (lambda f: smf.wls(f"y ~ {f}", D, weights=D.w).fit(), N - 3),
    "GLS": (lambda f: smf.gls(f"y ~ {f}", D, sigma=D.w).fit(), N - 3),
    "HC3": (lambda f: smf.ols(f"y ~ {f}", D).fit(cov_type="HC3"), N - 3),
    "clusters": (lambda f: smf.ols(f"y ~ {f}", D).fit(**SITES), 7),
    "two-way": (lambda f: smf.ols(f"y ~ {f}", D).fit(**TWO_WAY, use_t=True), 7),
    "robustcov": (
        lambda f: smf.ols(f"y ~ {f}", D).fit().get_robustcov_results("cluster", groups=D.site),
        7,
    ),
    "GLM": (lambda f: smf.glm(f"ill ~ {f}", D, family=sm.families.Binomial()).fit(**SITES), 7),
    "Poisson": (lambda f: smf.poisson(f"visits ~ {f}", D).fit(disp=0, **SITES), 7),
    "NB": (lambda f: smf.negativebinomial(f"visits ~ {f}", D).fit(disp=0), N - 3),
    "ZIP": (lambda f: sm.ZeroInflatedPoisson.from_formula(f"visits ~ {f}", D).fit(disp=0), N - 3),
    "multinomial": (lambda f: smf.mnlogit(f"grade ~ {f}", D).fit(disp=0), N - 6),
    "ordinal": (
        lambda f: OrderedModel.from_formula(f"grade ~ {f}", D).fit(method="bfgs", disp=0),
        N - 4,
    ),
    "conditional": (
        lambda f: smf.conditional_logit(f"ill ~ 0 + {f}", D, groups=D.site).fit(),
        D.ill.sum() - 2,
    ),
    "quantile": (lambda f: smf.quantreg(f"y ~ {f}", D).fit(), N - 3),
    "RLM": (lambda f: smf.rlm(f"y ~ {f}", D).fit(), N - 3),
    "Cox": (lambda f: smf.phreg(f"time ~ {f}", D, status="died", strata="site").fit(), 62),
    "Cox groups": (lambda f: smf.phreg(f"time ~ {f}", D, status="died").fit(groups=D.site), 7),
    "mixed": (lambda f: smf.mixedlm(f"y ~ {f}", D, groups="site").fit(), N - 3),
    "GEE": (lambda f: smf.gee(f"y ~ {f}", "site", D).fit(), 7),
}


@pytest.mark.parametrize("name", FITS)
def test_a_fit_pools_to_itself_and_compare_agrees(name):
    fit, df = FITS[name]
    full, reduced = fit("x + z"), fit("x")
    table = pooled(lambda _: full)
    assert_equals_fit(table, full.params, full.bse, df)
    assert "z" in table.index.get_level_values(-1)
    test = compare([full] * 2, [reduced] * 2, "D1")
    assert test.df2 == df
    if name != "multinomial":
        assert test.p_value == pytest.approx(table.p_value["z"])


def test_bare_arrays_keep_their_positions():
    table = pooled(lambda d: sm.OLS(d.y.to_numpy(), d[["x", "z"]].to_numpy()).fit())
    assert list(table.index) == [0, 1]


@pytest.mark.parametrize("name", ["Poisson", "NB", "multinomial", "GEE"])
def test_marginal_effects(name):
    fit = FITS[name][0]("x + z")
    if name == "GEE":
        fit = smf.gee("ill ~ x + z", "site", D, family=sm.families.Binomial()).fit()
    margins = fit.get_margeff()
    table = pooled(lambda _: margins)
    assert_equals_fit(table, margins.margeff, margins.margeff_se, FITS[name][1])
    assert list(table.index.get_level_values(-1)[:2]) == ["x", "z"]


def test_a_contrast_is_tested_against_its_right_side():
    def contrast(d):
        return smf.ols("y ~ x + z", d).fit(**SITES, use_t=True).t_test("x - z = 0.5, z = 0")

    table, found = pooled(contrast), contrast(D)
    assert_equals_fit(table, found.effect, found.sd, 7)
    np.testing.assert_allclose(table.p_value, found.pvalue)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("clusters", {}),
        ("GLM", {}),
        ("GLM", {"which": "linear"}),
        ("Poisson", {}),
        ("Poisson", {"average": True}),
        ("ZIP", {"exog_infl": np.ones((2, 1))}),
    ],
)
def test_predictions(name, options):
    fit, new = FITS[name][0]("x + z"), pd.DataFrame({"x": [0, 1], "z": 0.5}, ["low", "high"])
    found = fit.get_prediction(new, **options).summary_frame()
    table = pooled(lambda _: fit.get_prediction(new, **options))
    assert_equals_fit(table, found.iloc[:, 0], found.iloc[:, 1], FITS[name][1])
    assert list(table.index) == list(found.index)


@pytest.mark.parametrize(
    ("test", "estimate"),
    [
        (stats.ttest_ind(D.y, D.x, equal_var=False), D.y.mean() - D.x.mean()),
        (stats.ttest_rel(D.y, D.x, alternative="less"), D.y.mean() - D.x.mean()),
        (stats.ttest_1samp(D.y, 0.2, alternative="greater"), D.y.mean()),
        (stats.ttest_1samp(D.y, 0.2), D.y.mean()),
    ],
)
def test_t_tests(test, estimate):
    row = pooled(lambda _: test).iloc[0]
    assert [row.estimate, row.df, row.p_value] == pytest.approx([estimate, test.df, test.pvalue])


def test_lines_and_correlations():
    fit = smf.ols("y ~ x", D).fit()
    assert_equals_fit(pooled(lambda d: stats.linregress(d.x, d.y)), fit.params, fit.bse, N - 2)
    test = stats.pearsonr(D.x[:50], D.y[:50])
    row = pooled(lambda _: test, scale="correlation", rows=N).iloc[0]
    assert (row.ci_low, row.ci_high) == pytest.approx(tuple(test.confidence_interval()))


OLS = smf.ols("y ~ x + z", D).fit()


@pytest.mark.parametrize(
    ("result", "instead"),
    [
        (stats.mannwhitneyu(D.x, D.y), "compare"),
        (stats.f_oneway(D.x, D.y), "compare"),
        (stats.chi2_contingency([[5, 9], [8, 3]]), "compare"),
        (stats.pearsonr(D.x, D.y), "scale='correlation'"),
        (stats.spearmanr(D.x, D.y), r"\.statistic"),
        (stats.binomtest(3, 10), r"\(1 - p\) / n"),
        (stats.ttest_1samp(D.w, 0).confidence_interval(), "estimate, variance"),
        (tuple(stats.ttest_ind(D.x, D.y)), "statistic and p-value"),
        (tuple(stats.chisquare([5, 9, 12])), "statistic and p-value"),
        (sm.stats.ztest(D.x, D.y), "statistic and p-value"),
        (sm.stats.proportions_ztest(30, 100, 0.4, "larger"), "statistic and p-value"),
        (sm.stats.ttest_ind(D.x, D.y), "compare"),
        (namedtuple("Mean", "mean se")(1.0, 0.1), r"se \*\* 2"),
        (OLS.f_test("x = 0, z = 0"), "D2"),
        (OLS.wald_test("x = 0", use_f=False, scalar=True), "D2"),
        (smf.ols("y ~ x + z", D).fit_regularized(alpha=0.1), "regularised"),
    ],
)
def test_what_is_not_understood_says_what_to_write(result, instead):
    with pytest.raises(TypeError, match=instead):
        pooled(lambda _: result)


@pytest.mark.parametrize(
    "pair", [(1, 0.5), [0, 1], (0.3, 0.21 / 47), namedtuple("Mean", "mean variance")(1.96, 0.05)]
)
def test_plain_pairs(pair):
    assert_equals_fit(pooled(lambda _: pair), pair[0], pair[1] ** 0.5, np.inf)


def test_a_predictive_check_reads_fits_and_numbers():
    cox = FITS["Cox"][0]("x + z")
    assert check_statistic(lambda _: cox, [(D, D)] * 2).completed["z"] == cox.params[1]
    assert sorted(check_statistic(lambda _: (1, 2), [(D, D)] * 2).completed) == [1, 2]
