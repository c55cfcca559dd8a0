"""The expected values are from R's survey 4.1 and mitools, on the same imputations."""

import numpy as np
import pandas as pd
import pytest

import mixmi
from mixmi import Sampling
from tests.analysis.survey_cases import DESIGNS, ESTIMATES, EXPECTED, LINKS, as_imputed, imputations
from tests.support import extended, hot_deck, survey_file

pytestmark = pytest.mark.filterwarnings(r"ignore:m=\d is too few")
R = dict(iter(pd.read_csv(EXPECTED).groupby(["design", "case"])))
# These take the same path as another design, with another factor.
RESCALED = ["fraction", "certainty", "JK1", "BRR", "Fay", "factors", "SDR", "scale"]


def close(found, expected):
    np.testing.assert_allclose(np.asarray(found, float).ravel(), expected, rtol=2e-5)


def assert_as_in_r(found, design, case):
    r = R[design, case]
    # Barnard and Rubin's degrees of freedom, from R's for the complete data.
    missing = (1 + 1 / 3) * r.between / r.std_error**2
    observed = r.dfcom * (r.dfcom + 1) / (r.dfcom + 3) * (1 - missing)
    df = np.where(r.between > 0, 1 / (missing**2 / 2 + 1 / observed), r.dfcom)
    expected = np.transpose([r.estimate, r.std_error, df])
    np.testing.assert_allclose(found[["estimate", "std_error", "df"]], expected, 2e-5, err_msg=case)


@pytest.mark.parametrize("design", RESCALED)
def test_each_factor_of_the_variance(design):
    assert_as_in_r(
        ESTIMATES["mean_by_region"](imputations(), DESIGNS[design]), design, "mean_by_region"
    )


@pytest.mark.parametrize("design", [extended(d) if d in RESCALED else d for d in DESIGNS])
@pytest.mark.filterwarnings("ignore:The imputation model has no term")
def test_means_shares_quantiles_and_regressions(design):
    for case, estimate in ESTIMATES.items():
        assert_as_in_r(estimate(imputations(), DESIGNS[design]), design, case)


@pytest.mark.parametrize("design", ["clusters", "BRR"])
@pytest.mark.parametrize("family", LINKS)
def test_links(design, family):
    outcome, links = LINKS[family]
    for link in links:
        found = imputations().glm(f"{outcome} ~ x", family, DESIGNS[design], link=link)
        assert_as_in_r(found, design, f"{family}_{link}")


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
    imp = as_imputed(SMALL, sampling=Sampling(weight="w", strata="s", cluster="c"))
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
        imp = as_imputed(
            SMALL, sampling=Sampling(weight="w", strata="s", cluster="c", inform=inform)
        )
        assert [column.kind for column in imp._survey.columns[:3]] == kinds
