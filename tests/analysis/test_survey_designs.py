"""Domains, booleans, quantiles, and the checks of population sizes and replicate weights."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mixmi
from mixmi import Sampling
from mixmi.cli.config import read_config
from tests.analysis.survey_cases import (
    CLUSTERS,
    DESIGNS,
    FRAME,
    ITEMS,
    as_imputed,
    imputations,
    replicates,
)

pytestmark = pytest.mark.filterwarnings(r"ignore:m=\d is too few")


def error_of(sampling, imp=None):
    return (imp or imputations()).mean("y", sampling=sampling).std_error.item()


def changed(**columns):
    return as_imputed(FRAME.assign(**columns), exclude=[n for n in FRAME if n not in ITEMS])


def test_a_domain_counts_its_own_clusters_and_strata():
    assert imputations().mean("years", "stratum", CLUSTERS).df.tolist() == [1, 2, 3] * 4
    stated = replace(CLUSTERS, df=20)
    assert imputations().mean("years", sampling=stated).df.item() == 20
    assert imputations().mean("years", sampling=stated, among="stratum < 2").df.item() == 3


def test_a_domain_within_one_cluster_has_no_interval():
    with pytest.warns(UserWarning, match="no degrees of freedom.*'years'"):
        found = imputations().mean("years", sampling=CLUSTERS, among="psu == 0")
    assert found[["estimate", "ci_low", "p_value"]].isna().to_numpy().tolist() == [[0, 1, 1]]


def test_replicates_that_drop_a_whole_domain_are_told():
    with pytest.warns(UserWarning, match="Some replicates give no estimate"):
        imputations().mean("y", sampling=DESIGNS["BRR"], among="psu in [0, 2]")


@pytest.mark.parametrize("dtype", [bool, "boolean", object, "category"])
def test_both_answers_of_a_boolean_have_a_share(dtype):
    frame = pd.DataFrame({"flag": np.arange(60) % 4 == 0, "all": True}).astype(dtype)
    imp = as_imputed(frame.assign(y=np.arange(60) % 4))
    assert imp.shares("flag").estimate.to_dict() == {False: 0.75, True: 0.25}
    assert imp.shares("all").estimate.to_dict() == {False: 0, True: 1}
    assert imp.mean("y", by="flag").estimate.tolist() == [2, 0]


def test_an_answer_that_some_imputations_lack_has_a_share_of_0_there():
    frame = pd.DataFrame({"a": [0, 1, 0, 0, None], "b": [1, 0, 0, 0, 1]})
    imp = as_imputed(frame, {"a": 0}, {"a": 1}, rules=mixmi.Rules(derived={"total": "a + b"}))
    assert imp.shares("total").estimate.tolist() == pytest.approx([0.4, 0.5, 0.1])
    with pytest.warns(UserWarning, match=r"empty in some imputations: \(2.0, 'b'\)"):
        assert len(imp.mean("b", by="total")) == 2


def test_quantiles_come_by_subgroup_column_and_probability():
    frame = imputations()[0][["x", "y", "region"]]
    found = as_imputed(frame).quantile(["y", "x"], [0.7, 0.25], by="region")
    assert found.index.names == ["region", "column", "q"]
    assert len(found) == 8
    for (region, column, q), estimate in found.estimate.items():
        values = frame[column][frame.region == region]
        assert estimate == pytest.approx(np.quantile(values, q, method="inverted_cdf"), 1e-12)


def test_quantiles_without_a_usable_standard_error_are_told():
    with pytest.warns(UserWarning, match="no standard error"):
        found = imputations().quantile("years", 1e-5, sampling=CLUSTERS)
    assert found.estimate.item() == pytest.approx(FRAME.years.min(), 1e-12)
    assert found.std_error.isna().all()
    with pytest.warns(UserWarning, match="comes out as 0.*tied"):
        imputations().quantile("stratum", 0.95)


@pytest.mark.parametrize("q", [50, 0, [], "median", [0.5, 0.5], np.nan])
def test_bad_probabilities_are_refused(q):
    with pytest.raises(ValueError, match="q must be"):
        imputations().quantile("y", q)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (FRAME.clusters + (FRAME.psu == 3), "varies within the strata 1"),
        (3, "is 3.0.* in the strata 2, 5, 8, 11, fewer than the 4"),
        (FRAME.clusters.where(FRAME.stratum > 0, 0.5), "is 0.5 in the strata 0"),
        (-1, "counts or fractions"),
        ("many", "counts or fractions"),
        (np.nan, "is missing in the rows"),
    ],
)
def test_bad_population_sizes_are_refused(values, message):
    with pytest.raises(ValueError, match=message):
        mixmi.impute(FRAME.assign(clusters=values), sampling=DESIGNS["population"])


@pytest.mark.parametrize("kind", ["JK1", "JKn", "JK2"])
def test_a_jackknife_is_the_one_that_its_weights_prove(kind):
    unnamed = replace(DESIGNS[kind], kind="jackknife")
    assert error_of(unnamed) == pytest.approx(error_of(DESIGNS[kind]))


def test_a_raked_jackknife_needs_its_strata_or_scales():
    names, rng = list(DESIGNS["JKn"].replicates), np.random.default_rng(0)
    imp = changed(**FRAME[names] * rng.uniform(0.99, 1.01, (720, 36)))
    for kind in ("jackknife", "JKn"):
        with pytest.raises(ValueError, match="needs each replicate's stratum"):
            error_of(replicates("jkn", kind), imp)
    n = np.repeat([2, 3, 4] * 4, [2, 3, 4] * 4)
    stated = error_of(replicates("jkn", "JKn", scale=(n - 1) / n), imp)
    assert error_of(replicates("jkn", "JKn", strata="stratum"), imp) == pytest.approx(stated)


@pytest.mark.parametrize(
    "sampling",
    [
        replicates("fay", "BRR"),
        replicates("fay", "Fay", rho=0.5),
        replicates("brr", "JK1"),
        replicates("jk1", "bootstrap"),
        replicates("sdr", "BRR"),
    ],
)
def test_weights_of_another_kind_are_told(sampling):
    with pytest.warns(UserWarning, match="do not look like kind="):
        error_of(sampling)


@pytest.mark.parametrize(
    ("sampling", "message"),
    [
        (replicates("brr", None), "replicates need kind="),
        (replicates("brr", "halves"), "replicates need kind="),
        (replicates("fay", "Fay"), "needs rho"),
        (replicates("fay", "Fay", rho=30), "needs rho"),
        (replicates("fay", "BRR", rho=0.3), "rho goes with"),
        (replicates("times", "Fay", rho=0.3), "write combined=False"),
        (replicates("brr", "BRR", combined=False), "write combined=True"),
        (replicates("brr", "BRR", weight=None), "full sample's weight"),
        (replicates("brr", "BRR", population="clusters"), "does not go with replicates"),
        (replicates("brr", "BRR", scale=[1, 2]), "one for each of the 32"),
        (replicates("brr", "BRR", scale=-1), "scale must be"),
        (replicates("brr", "BRR", mse="no"), "True or False"),
        (replicates("brr", "BRR", df=0), "df must be"),
        (Sampling(weight="w", replicates="brr_", kind="BRR"), "list of two or more"),
        (Sampling(weight="w", replicates=(["brr_0", "brr_1"], "BRR")), "list of two or more"),
        (Sampling(weight="w", replicates=["w", "brr_1"], kind="BRR"), "named twice"),
        (Sampling(weight="w", replicates=["brr_0", "brr1"], kind="BRR"), "not a column"),
        (Sampling(weight="w", replicates=["brr_0", "region"], kind="BRR"), "must be numbers"),
        (Sampling(weight="w", replicates=["brr_0", "x"], kind="BRR"), "is missing in the rows"),
        (Sampling(weight="w", kind="BRR"), "Name them in replicates"),
    ],
)
def test_bad_replicates_are_refused_before_the_run(sampling, message):
    with pytest.raises(ValueError, match=message):
        mixmi.impute(FRAME, sampling=sampling)


@pytest.mark.parametrize("design", ["population", "scale"])
def test_design_columns_are_not_modelled_and_are_saved(design, tmp_path):
    sampling = DESIGNS[design]
    names = sampling.replicates or ["stratum", "psu", "clusters"]
    imp = as_imputed(FRAME[["y", "w", *names]], sampling=sampling)
    assert [column.name for column in imp._survey.columns if column.modelled] == ["y"]
    imp.save(tmp_path / "run.mixmi")
    pd.testing.assert_frame_equal(mixmi.load(tmp_path / "run.mixmi").mean("y"), imp.mean("y"))


def test_the_command_takes_replicates(tmp_path):
    (path := tmp_path / "survey.toml").write_text(
        '[sampling]\nweight = "w"\nreplicates = ["r1", "r2"]\nkind = "Fay"\nrho = 0.5\n'
    )
    expected = Sampling(weight="w", replicates=pd.Index(["r1", "r2"]), kind="Fay", rho=0.5)
    assert read_config(path)[0]["sampling"] == expected
