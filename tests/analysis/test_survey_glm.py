"""Formulas, outcomes, and the regressions that have no answer."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import mixmi
from tests.analysis.survey_cases import CLUSTERS, DESIGNS, FRAME, as_imputed, imputations

pytestmark = pytest.mark.filterwarnings(r"ignore:m=\d is too few")
FULL = FRAME.ffill().bfill()
BOTH = ["estimate", "std_error"]


def complete(**columns):
    frame = FULL.assign(**columns)
    return as_imputed(frame, {}, {}, exclude=[name for name in frame if name != "group"])


def with_rare_level(*filled):
    """Ward "d" has one row, whose ``smoker`` is missing."""
    ward, smoker = FULL.group.copy(), (FULL.psu % 2).astype(float)
    ward[0], smoker[0] = "d", np.nan
    return as_imputed(pd.DataFrame({"y": FULL.y, "ward": ward, "smoker": smoker}), *filled)


@pytest.mark.parametrize(
    "terms",
    [
        "x * C(stratum) + I(x**2) + group",
        "bs(x, df=5) + center(cost) + C(group, Treatment('b'))",
        "0 + C(group, Sum):standardize(x) + (visits > 1) + np.log(cost)",
        "doubled(x) + Q('cost') + C(group, levels=['c', 'a', 'b'])",
        "1",
    ],
)
def test_terms_are_those_of_statsmodels(terms):
    def doubled(values):
        return 2 * values

    theirs = smf.wls(f"y ~ {terms}", FULL, weights=FULL.w).fit().params
    ours = complete().glm(f"y ~ {terms}", sampling=mixmi.Sampling(weight="w")).estimate
    pd.testing.assert_series_equal(ours, theirs, check_names=False, check_index_type=False)


@pytest.mark.filterwarnings("ignore:The imputation model has no term")
def test_centres_and_bins_are_the_same_in_every_imputation():
    imp = as_imputed(FRAME[["x"]].assign(y=FULL.y), {"x": FRAME.x.min()}, {"x": FRAME.x.max()})
    stacked = pd.concat(imp).x
    centre, median = stacked.mean(), stacked.median()
    for term, fixed in [
        ("center(x)", f"I(x - {centre})"),
        ("I(x - x.mean())", f"I(x - {centre})"),
        ("pd.qcut(x, 2)", f"I(x > {median})"),
    ]:
        np.testing.assert_allclose(imp.glm(f"y ~ {term}"), imp.glm(f"y ~ {fixed}"), atol=1e-9)


def test_a_binomial_outcome_of_any_dtype_models_its_second_answer():
    ill = FULL.ill == "yes"
    expected = smf.glm("ill ~ x", FULL.assign(ill=1 * ill), family=sm.families.Binomial()).fit()
    backwards = pd.Categorical(FULL.ill, ["yes", "unused", "no"])
    imp = complete(flag=ill.astype("boolean"), code=ill.astype("Int8") + 1, backwards=backwards)
    for outcome in ["ill", "flag", "I(code == 2)", "C(code)", "I(code - 1)"]:
        odds = imp.glm(f"{outcome} ~ x", "binomial", scale="exp")
        np.testing.assert_allclose(odds.estimate, np.exp(expected.params))
        np.testing.assert_allclose(odds.ci_low * odds.ci_high, odds.estimate**2)
    reverse = imp.glm("backwards ~ x", "binomial")
    assert reverse.attrs["outcome"] == "backwards == 'no'"
    np.testing.assert_allclose(reverse.estimate, -expected.params)


def test_small_integers_do_not_overflow_and_units_do_not_matter():
    age = (FULL.years * 30).astype("int8")
    imp = complete(age=age, year=age.astype(float) + 2000, tiny=FULL.y * 1e-12)
    expected = imp.glm("y ~ age + I(age**2)").iloc[2][BOTH]
    np.testing.assert_allclose(imp.glm("tiny ~ year + I(year**2)").iloc[2][BOTH] * 1e12, expected)


def test_rows_where_a_question_does_not_apply_are_a_domain():
    asked = FULL.region == "north"
    frame = FULL[["x", "region", "w", "stratum", "psu"]].assign(ill=FULL.ill.where(asked, "n/a"))
    rules = mixmi.Rules(asked_if={"ill": "region == 'north'"}, not_applicable="n/a")
    imp = as_imputed(frame, rules=rules, sampling=CLUSTERS)
    expected = complete().glm("ill ~ x", "binomial", CLUSTERS, by="region").loc["north"]
    for outcome in ["ill", "I(ill == 'yes')"]:
        np.testing.assert_allclose(imp.glm(f"{outcome} ~ x", "binomial"), expected)


def test_missing_values_that_were_not_imputed_are_told():
    with pytest.warns(UserWarning, match="'x' was excluded from the imputation"):
        complete(x=FRAME.x).glm("y ~ x")


def test_a_level_that_some_imputations_lack_is_left_empty():
    imp = with_rare_level({"smoker": 1}, {"smoker": 0}, {"smoker": 1})
    with pytest.warns(UserWarning, match=r"'ward\[T.d\]' cannot be estimated in 1 of 3"):
        found = imp.glm("y ~ ward", among="smoker == 1")
    assert found.isna().all(axis=1).tolist() == found.estimate.isna().tolist() == [0, 0, 0, 1]
    # Against a reference level that comes and goes, no contrast has a meaning.
    with pytest.warns(UserWarning, match="reference level"):
        found = imp.glm("y ~ C(ward, Treatment('d'))", among="smoker == 1")
    assert found.estimate.isna().all()
    assert "ward[T.d]" not in imp.glm("y ~ ward", among="ward != 'd'").index


def test_collinear_terms_are_left_empty_and_the_rest_stand():
    with pytest.warns(UserWarning, match=r"'x', 'I\(2 \* x\)' cannot be estimated"):
        found = imputations().glm("y ~ x + I(2 * x) + cost", sampling=CLUSTERS)
    expected = imputations().glm("y ~ x + cost", sampling=CLUSTERS)
    pd.testing.assert_frame_equal(found.dropna(), expected.drop("x"))


@pytest.mark.parametrize("design", ["clusters", "Fay"])
@pytest.mark.parametrize(
    ("family", "link"),
    [("binomial", "logit"), ("binomial", "probit"), ("binomial", "cloglog"), ("poisson", "log")],
)
def test_separation_is_told_and_spares_the_other_terms(design, family, link):
    imp = complete(ill=(FULL.ill == "yes") & (FULL.group != "c"))
    arguments = {"family": family, "link": link, "sampling": DESIGNS[design]}
    with pytest.warns(UserWarning, match=r"^'group\[T.c\]' has no finite estimate.*separation"):
        found = imp.glm("ill ~ group + x", **arguments)
    expected = imp.glm("ill ~ group + x", among="group != 'c'", **arguments)
    np.testing.assert_allclose(found.dropna()[BOTH], expected[BOTH], rtol=1e-5)


@pytest.mark.parametrize("outcome", ["I(x > 0)", "I(x > 99)"])
def test_complete_separation_leaves_no_estimate(outcome):
    with pytest.warns(UserWarning, match="separation"):
        assert complete().glm(f"{outcome} ~ x", "binomial").estimate.isna().all()


def test_separation_in_one_replicate_leaves_no_standard_error():
    imp = complete(ill=(FULL.ill == "yes") & ((FULL.group != "c") | (FULL.psu == 3)))
    with pytest.warns(UserWarning, match=r"no standard error for 'group\[T.c\]':"):
        found = imp.glm("ill ~ group", "binomial", DESIGNS["JK1"])
    assert found.estimate.notna().all()
    assert found.std_error.isna().tolist() == [False, False, True]


def test_more_terms_than_clusters_need_stated_degrees_of_freedom():
    formula, design = "y ~ bs(x, df=30)", {"weight": "w", "strata": "stratum", "cluster": "psu"}
    with pytest.warns(UserWarning, match="no degrees of freedom"):
        assert complete().glm(formula, sampling=mixmi.Sampling(**design)).p_value.isna().all()
    assert set(complete().glm(formula, sampling=mixmi.Sampling(**design, df=24)).df) == {24}


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("y ~ cots", {}, "'cots', which is not a column. Did you mean 'cost'"),
        ("y ~ x +", {}, "is not valid"),
        ("~ x", {}, "needs one outcome"),
        ("y ~ I(visits^2)", {}, r"I\(x\*\*2\)"),
        ("y ~ x + (1 | visits)", {}, "no random effects"),
        ("y ~ np.log(visits)", {}, r"np.log\(visits\) is missing or infinite"),
        ("y ~ pd.cut(x, [0, 1, 2])", {}, "is missing or infinite"),
        ("y ~ unknown(x)", {}, "unknown"),
        ("y ~ x:offset(cost)", {}, "offsets that stand alone"),
        ("group ~ x", {"family": "binomial"}, r"I\(group == 'c'\)"),
        ("ill ~ x", {}, "must be numbers"),
        ("visits ~ x", {"family": "binomial"}, "from 0 to 1"),
        ("visits ~ x", {"family": "gamma"}, "over 0"),
        ("x ~ y", {"family": "poisson"}, "0 or more"),
        ("y ~ x", {"family": sm.families.Gamma()}, "one of the names"),
        ("y ~ x", {"link": "logit"}, "link must be"),
        ("y ~ x", {"scale": "log"}, "scale must be"),
        ("y ~ x", {"by": "x"}, "also in by"),
        ("y ~ x", {"among": "group == 'z'"}, "No row meets"),
        ("I(y > 10) ~ y", {"family": "binomial", "link": "identity"}, "did not converge"),
    ],
)
def test_bad_regressions_are_refused(formula, arguments, message):
    with pytest.raises(ValueError, match=message):
        imputations().glm(formula, **arguments)
