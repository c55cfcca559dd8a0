"""The expected values are from R 4.2 on the same imputations: mice, mitml, survey and mitools."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.miscmodels.ordinal_model import OrderedModel

import mixmi
from mixmi import Sampling
from mixmi.analysis.likelihoods import mean_log_likelihoods
from tests.support import hot_deck, survey_file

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


def test_nhanes_with_its_design():
    columns = ["WTMEC2YR", "SDMVSTRA", "SDMVPSU", "BMI", "Gender", "Education"]
    frame = mixmi.read(survey_file("nhanes_2009_2012_adults.csv.gz"))[columns]
    imp = hot_deck(
        frame, sampling=Sampling(weight="WTMEC2YR", strata="SDMVSTRA", cluster="SDMVPSU")
    )
    both = ["estimate", "std_error"]
    close(imp.mean("BMI")[both], [28.7404343, 0.1230645])
    close(imp.mean("BMI", by="Gender")[both], [28.8503489, 0.135823145, 28.6217797, 0.154395199])
    close(imp.shares("Education").loc["College Grad", both], [0.2932502224, 0.01420433632])
    close(
        imp.shares("Education", "Gender").loc[("male", "8th Grade"), both],
        [0.0624065338, 0.00508084022],
    )


def test_the_gss_with_its_design_and_a_subgroup_that_has_gaps():
    columns = ["wtssall", "vstrat", "vpsu", "age", "sex", "happy", "cappun"]
    imp = hot_deck(mixmi.read(survey_file("gss2018.csv.gz"))[columns])
    design, both = (
        Sampling(weight="wtssall", strata="vstrat", cluster="vpsu"),
        ["estimate", "std_error"],
    )
    close(imp.mean("age", sampling=design)[both], [46.6311502, 0.482741617])
    close(
        imp.mean("age", "happy", design).loc[("very happy", "age"), both], [48.5243224, 0.814272295]
    )
    close(imp.shares("cappun", sampling=design).loc["favor", both], [0.634630458, 0.0117657478])
    close(
        imp.shares("cappun", "happy", design).loc[("not too happy", "favor"), both],
        [0.568139623, 0.0366385726],
    )


SMALL = pd.DataFrame(
    {
        "s": [1, 1, 1, 1, 2, 2, 2, 3, 3],
        "c": [1, 1, 2, 2, 1, 2, 3, 1, 1],
        "w": [1, 2, 3, 1, 2, 2, 4, 1, 3],
        "y": [3, 5, 2, 8, 1, 4, 4, 9, 6],
        "g": list("abaababab"),
    }
)


@pytest.mark.parametrize(
    ("lonely", "errors"),
    [
        ("adjust", [0.638430542, 0.635843436, 0.754197325]),
        ("average", [0.427379029, 0.278633664, 0.695983579]),
        ("certainty", [0.348953516, 0.227503434, 0.568268213]),
    ],
)
def test_a_stratum_with_one_cluster_needs_a_choice(lonely, errors):
    imp = hot_deck(SMALL, sampling=Sampling(weight="w", strata="s", cluster="c"))
    with pytest.raises(ValueError, match=r"strata 3 have only one cluster.*lonely='adjust'"):
        imp.mean("y")
    chosen = Sampling(weight="w", strata="s", cluster="c", lonely=lonely)
    close(pd.concat([imp.mean("y", sampling=chosen), imp.mean("y", "g", chosen)]).std_error, errors)
    table = imp.shares(["g", "c"], sampling=chosen).estimate.unstack()
    close(table, np.ravel(pd.crosstab(SMALL.g, SMALL.c, SMALL.w, aggfunc="sum", normalize=True)))


@pytest.mark.parametrize("weight", [None, -1, "heavy"])
def test_bad_weights_are_refused(weight):
    frame = SMALL.astype({"w": object})
    frame.loc[4, "w"] = weight
    with pytest.raises(ValueError, match=r"'w'.* rows 4"):
        mixmi.impute(frame, sampling=Sampling(weight="w"))


def test_design_columns_inform_only_on_request_and_a_weight_is_an_amount():
    for inform, kinds in [(False, ["design"] * 3), (True, ["categorical", "design", "continuous"])]:
        imp = hot_deck(SMALL, sampling=Sampling(weight="w", strata="s", cluster="c", inform=inform))
        assert [column.kind for column in imp._survey.columns[:3]] == kinds
