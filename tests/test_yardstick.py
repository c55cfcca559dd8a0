"""The yardstick's own arithmetic, without the sampler, R or the real files."""

import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.miscmodels.ordinal_model import OrderedModel

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


@pytest.fixture
def yardstick(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return importlib.import_module("yardstick")


def test_simulated_studies_are_seeded_and_estimate_their_truth(yardstick):
    for study in yardstick.STUDIES.values():
        if not study.file and not study.design:
            complete, gaps = study.sample("", 0)
            pd.testing.assert_frame_equal(gaps, study.sample("", 0)[1])
            lost = gaps.isna().mean()
            shares = pytest.approx(dict.fromkeys(study.gaps, 0.4), abs=0.05)
            assert study.coarsening or dict(lost[lost > 0]) == shares
            fit = study.analyse(complete)
            errors = (fit.estimate - pd.Series(study.truth)) / np.sqrt(fit.variance)
            assert (errors.abs() < 4).all(), study.name


@pytest.mark.parametrize("name", ["hazard-binary", "ordinal"])
def test_fits_agree_with_statsmodels(yardstick, name):
    study = yardstick.STUDIES[name]
    d = study.sample("", 0)[0].head(200)
    if name == "ordinal":
        model = OrderedModel(d.y.cat.codes, np.c_[d.group == "yes", d.x, d.z], distr="logit")
        expected = model.fit(method="bfgs", disp=False)
    else:
        expected = PHReg(d.v3, np.c_[d.v2 == "yes", d.v5], d.v6).fit()
    fit = study.analyse(d)
    np.testing.assert_allclose(fit.estimate, np.array(expected.params)[: len(fit)], atol=1e-3)
    np.testing.assert_allclose(fit.variance**0.5, np.array(expected.bse)[: len(fit)], rtol=1e-3)


def test_designed_studies_estimate_their_truth_and_delete_by_their_design(yardstick):
    for study in yardstick.DESIGNED.values():
        if not study.file:
            complete, gaps = study.sample("", 0)
            fit = study.analyse(complete)
            errors = (fit.estimate - pd.Series(study.truth)) / np.sqrt(fit.variance)
            assert (errors.abs() < 4).all(), study.name
            last = gaps[gaps.time == gaps.time.max()] if "time" in gaps else gaps
            assert list(last[list(study.gaps)].isna().mean()) == pytest.approx(
                [0.4] * len(study.gaps), abs=0.12
            )
    trial, schools = (yardstick.STUDIES[name].sample("", 0)[1] for name in ("trial", "cross-level"))
    assert trial.y.isna().groupby(trial.id).is_monotonic_increasing.all()
    assert (schools.w.isna().groupby(schools.school).nunique() == 1).all()


# Estimates and the fixed effects' errors are lme4 1.1-31's, by REML or with 25 adaptive nodes. The
# standard deviations' errors are from nlme's apVar, which has no crossed or logistic models.
IN_R = {
    "slopes": (
        [0.51947, 0.31566, 0.53296, 0.40202, 0.98628],
        [0.06373, 0.03105, 0.06044, 0.05381, 0.02128],
    ),
    "three-levels": (
        [0.51698, 0.33534, 0.36047, 0.47228, 1.02885],
        [0.03022, 0.07311, 0.06517, 0.04484, 0.02061],
    ),
    "movers": ([0.29705, 0.39277, 0.53251, 0.62521, 0.26133, 0.6105], [0.02009, 0.02563]),
    "binary-groups": ([0.81041, -0.47696, 0.39045, 0.81297], [0.07978, 0.07109, 0.12357]),
}


@pytest.mark.parametrize("name", IN_R)
def test_mixed_fits_agree_with_r(yardstick, name):
    study, (estimates, errors) = yardstick.STUDIES[name], IN_R[name]
    fit = study.analyse(study.sample("", 0)[0])
    np.testing.assert_allclose(fit.estimate, estimates, atol=2e-4)
    np.testing.assert_allclose(fit.variance[: len(errors)] ** 0.5, errors, rtol=0.01)


def test_standard_deviations_are_covered_apart_and_beside_the_complete_data(yardstick):
    line = {"study": "slopes", "method": "told", "sample": 0, "seconds": 2}
    line |= {"terms": ["x", "sd(school)", "sd(x by school)"], "estimate": [0.5, 0.2, 0.2]}
    line |= {"complete": [0.5, 0.5, 0.2], "std_error": [0.05] * 3}
    line |= {"half_width": [0.1] * 3, "complete_half_width": [0.1] * 3}
    text = yardstick.report([line])
    assert "| slopes | 1.000 |" in text
    assert "| slopes | 0.000 (0.500) |" in text


def test_a_failure_is_recorded_and_not_run_again(yardstick, monkeypatch, tmp_path):
    errors = [RuntimeError("singular")]

    def mice(*_, cart):
        raise errors.pop()

    monkeypatch.setattr(yardstick.peers, "mice", mice)
    ledger = yardstick.Ledger(tmp_path / "ledger.jsonl")
    for _ in range(2):
        line = yardstick.record(ledger, tmp_path, yardstick.STUDIES["product"], 0, "mice")
        assert line["failed"] == "singular"
    assert "| product: mice | 1 of 1 |" in yardstick.report(ledger.rows())


def test_the_report_scores_shift_coverage_and_width(yardstick):
    def line(method, sample, product, half_width):
        return {
            **{"study": "product", "method": method, "sample": sample, "seconds": 2},
            **{"terms": ["x", "x:z"], "estimate": [0.5, product], "complete": [0.5, 0.4]},
            **{"std_error": [0.1, 0.1], "half_width": [half_width, half_width]},
        }

    lines = [line("told", 0, 0.3, 0.2), line("told", 1, 0.1, 0.25), line("smcfcs", 0, 0.4, 0.1)]
    text = yardstick.report(lines, terms=True)
    assert "| product | -2.00 ± 1.00 (2) | 0.00 (1) |" in text
    assert "| product | 0.750 ± 0.250 | 1.000 |" in text
    assert "| product | 2.00 | 1.00 |" in text
