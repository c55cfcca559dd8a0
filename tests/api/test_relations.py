"""Totals, bounds, ranges, dates and shifts, as users meet them."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mixmi
from mixmi import Longitudinal, Rules
from mixmi.api.sensitivity import under_shifts
from mixmi.cli.command import main
from mixmi.models import blc, hcmm_ld, mllc
from tests.relations_support import assert_kept, battery, spending, stays, with_gaps
from tests.support import VOTERS, Z, quick, small_survey

SMALL = functools.partial(hcmm_ld, num_classes=(2, 3, 3))
SHORT = {"m": 2, "seed": 0, "num_chains": 2, "num_warmup": 10, "num_samples": 10, "progress": False}
RULES = Rules(impossible=["left < admitted", "rent + car + fun != spent"])


def hospital(size=240):
    rng = np.random.default_rng(0)
    df = stays(rng, size).join(spending(rng, size))
    lead = rng.lognormal(size=size).round(2)
    wards = pd.get_dummies(pd.Series(rng.choice(list("abc"), size)), prefix="ward", dtype=float)
    df = df.assign(spent=df.eval("rent + car + fun").round(2), **wards)
    df = with_gaps(df.assign(lead=np.where(lead < 0.5, "<0.5", lead.astype(str))), 0.2)
    return df.assign(site=np.arange(size) % 2)


def assert_obeys(given, d):
    assert d.notna().all(axis=None)
    assert (pd.to_datetime(d.left) >= pd.to_datetime(d.admitted)).all()
    np.testing.assert_allclose(d.rent + d.car + d.fun, d.spent, atol=1e-8)
    assert (d.filter(like="ward").sum(axis=1) == 1).all()
    assert d.lead[(given.lead == "<0.5").to_numpy()].between(0, 0.5, inclusive="neither").all()


@pytest.mark.slow
def test_all_kinds_hold_in_a_saved_run_a_longer_one_and_new_rows(tmp_path):
    df = hospital()
    quick(df, SMALL, rules=RULES).save(tmp_path / "run.mixmi")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mixmi.ConvergenceWarning)
        imp = mixmi.load(tmp_path / "run.mixmi").extend(1, 10, progress=False)
    for d in imp:
        assert_obeys(df, d)
        assert_kept(df.drop(columns="lead"), d.drop(columns="lead"))
    original = imp.long().query("`.imp` == 0")
    assert original.lead.isna().equals(df.lead.isna() | (df.lead == "<0.5"))
    pd.testing.assert_frame_equal(
        original[df.columns].drop(columns="lead"), df.drop(columns="lead")
    )
    summary = " ".join(imp.summary().split())
    for words in ["values of 'lead' ('<0.5')", "mark one category", "from 2015-01", "Drawn within"]:
        assert words in summary
    new = df.iloc[:30, ::-1].assign(left=None)
    for d in imp.impute(new, seed=0):
        assert list(d) == list(new)
        assert_obeys(new, d)


@pytest.mark.extended
def test_checks_plots_and_scores_take_them(tmp_path):
    imp = quick(hospital(), SMALL, rules=RULES)
    assert imp.check().p_value.notna().all()
    imp.report(tmp_path / "report.html")
    imp.write(tmp_path / "out.parquet")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mixmi.ConvergenceWarning)
        scores = mixmi.holdout(hospital(), SMALL, rules=RULES, **SHORT)
    assert np.isfinite(scores).all()


@pytest.mark.extended
def test_strata_obey_them_too(tmp_path):
    df = hospital(400)
    quick(df, SMALL, rules=RULES, by="site").save(tmp_path / "run.mixmi")
    imp = mixmi.load(tmp_path / "run.mixmi")
    for d in imp:
        assert_obeys(df, d)
        assert_kept(df.drop(columns="lead"), d.drop(columns="lead"))
    pd.testing.assert_frame_equal(imp.strata[1][0], imp[0][df.site == 1])


@pytest.mark.extended
def test_the_command_writes_them_as_they_were_typed(tmp_path, capsys):
    df = hospital()
    df = df.assign(**{n: df[n].dt.strftime("%d.%m.%Y") for n in ("admitted", "left")})
    df.assign(lead=df.lead.str.replace(".", ",")).to_csv(
        tmp_path / "in.csv", sep=";", decimal=",", index=False
    )
    (tmp_path / "c.toml").write_text(
        "[rules]\nimpossible = ['left < admitted']\n[shift]\ncolumn = 'lead'\nby = 100"
    )
    flags = [
        "impute",
        tmp_path / "in.csv",
        "-o",
        tmp_path / "out.csv",
        "--config",
        tmp_path / "c.toml",
    ]
    flags += [
        "--impossible",
        "rent + car + fun != spent",
        "--model",
        "hcmm_ld",
        "--num-classes",
        2,
        3,
        3,
    ]
    flags += ["-m", 2, "--num-chains", 2, "--num-warmup", 10, "--num-samples", 10, "-q"]
    assert main(list(map(str, flags))) == 0
    assert "Shift of the missing values of lead: 100" in capsys.readouterr().out
    long = pd.read_csv(tmp_path / "out.csv")
    assert long.query("`.imp` == 0").left.equals(df.left)
    d = long.query("`.imp` == 2").reset_index(drop=True)
    assert_obeys(
        df, d.assign(**{n: pd.to_datetime(d[n], format="%d.%m.%Y") for n in ("admitted", "left")})
    )
    assert ((d.lead > 100) == df.lead.isna()).all()


@pytest.mark.extended
def test_a_total_under_refreshment():
    df = mixmi.datasets.voters()
    rng, later = np.random.default_rng(0), df.approve_2024.notna()
    items = battery(rng, len(df), 2).where(later)
    df = df.join(with_gaps(items, 0.5)).assign(total=items.sum(axis=1, skipna=False))
    design = mixmi.Refreshment(
        {2020: ["approve_2020"], 2024: ["approve_2024", "q1", "q2", "total"]}, "entry"
    )
    for d in quick(df, design=design, rules=Rules(derived={"total": "q1 + q2"})):
        assert_kept(df, d)
        assert (d.q1 + d.q2 == d.total).all()


def test_an_item_that_a_stratum_never_asked_is_left_empty():
    df = pd.concat(
        [small_survey().assign(wave=1), small_survey(seed=1).assign(wave=2)], ignore_index=True
    )
    df["e"] = small_survey(240, seed=2).a.mask(df.wave == 2)
    imp = quick(df, by="wave", rules=Rules(impossible="e == 7 and a == 1"))
    assert imp[0].e.isna().equals(df.wave == 2)
    assert imp[0].drop(columns="e").notna().all(axis=None)
    assert "'e' has no answer in the stratum 2" in imp.summary()


def test_a_model_that_cannot_keep_a_total_refuses_a_rule_and_passes_over_a_find():
    items = battery(np.random.default_rng(0), items=3)
    df, model = (
        with_gaps(items.assign(total=items.sum(axis=1))),
        functools.partial(mllc, num_classes=2),
    )
    with pytest.raises(ValueError, match="cannot impute within totals"):
        mixmi.impute(df, model, rules=Rules(impossible="total != q1 + q2 + q3"))
    with pytest.warns(UserWarning, match="an observed total may be replaced"):
        imp = mixmi.impute(
            df, model, m=1, rules=Rules(derived={"total": "q1 + q2 + q3"}), progress=False
        )
    assert (imp[0].total == imp[0][items.columns].sum(axis=1)).all()
    assert "could not be kept" in mixmi.impute(df, model, m=1, progress=False).summary()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Give either shift"),
        ({"shift": "rent", "between": ["a", "b"]}, "Give either shift"),
        ({"shift": "rnt"}, "Did you mean 'rent'"),
        ({"shift": "site"}, "no missing value"),
        ({"shift": "spent", "rules": RULES}, "is derived and not modelled"),
        ({"shift": {"sex": "x"}}, "holds 'f', 'm'"),
        ({"shift": "colour"}, "have no order"),
        ({"shift": "rent", "among": [True]}, "among must be"),
        ({"shift": "rent", "among": "sx == 'f'"}, "Did you mean 'sex'"),
    ],
)
def test_a_bad_shift_is_refused_before_the_run(arguments, message, compilations):
    df = hospital().assign(colour=["red", "green", "blue", None] * 60)
    with pytest.raises(ValueError, match=message):
        mixmi.sensitivity(df, len, **arguments)
    assert not compilations


def mean_of(*names):
    return lambda d: (
        d[list(names)].astype(float).mean(),
        d[list(names)].astype(float).var() / len(d),
    )


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore:m=.* is too few", "ignore::mixmi.ConvergenceWarning")
def test_the_true_shift_in_units_gives_back_the_complete_data_and_other_columns_follow():
    rng, size = np.random.default_rng(0), 2000
    z, arm = rng.normal(size=size), rng.choice(["A", "B"], size)
    lost = rng.random(size) < expit(z - 0.5)
    x = 0.6 * z + rng.normal(0, 0.8, size) - 1.0 * (lost & (arm == "B"))
    complete = pd.DataFrame({"z": z, "arm": arm, "x": x, "y": x + rng.normal(0, 0.5, size)})
    df, analysis = (
        complete.assign(x=complete.x.mask(lost), y=complete.y.mask(lost)),
        mean_of("x", "y"),
    )
    given = {"m": 10, "seed": 0, "progress": False}
    result = mixmi.sensitivity(
        df, analysis, shift="x", among="arm == 'B'", values=[-1, 0, 1], **given
    )
    pd.testing.assert_frame_equal(result.table.loc[0.0], mixmi.impute(df, **given).pool(analysis))
    errors = (
        result.table.estimate.unstack() - analysis(complete)[0]
    ) / result.table.std_error.unstack()
    assert (errors.loc[-1.0].abs() < 2).all()
    assert (errors.loc[0.0] > Z).all()
    assert result.plot("x").get_xlabel() == "Shift of the missing values of x"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:m=.* is too few", "ignore::mixmi.ConvergenceWarning")
@pytest.mark.parametrize("shift", ["x", {"x": 0}])
def test_the_true_shift_in_log_odds_gives_back_the_complete_data(shift):
    rng, size = np.random.default_rng(0), 8000
    z = rng.integers(0, 3, size)
    x = 1 * (rng.random(size) < expit(z - 1.3))
    complete = pd.DataFrame({"z": z, "x": x, "y": 1 * (rng.random(size) < expit(3 * x - 1.5))})
    lost = rng.random(size) < expit(1.2 * x + 0.5 * z - 1.5)
    df = complete.assign(
        x=complete.x.mask(lost), y=complete.y.mask(lost & (np.arange(size) % 4 > 0))
    )
    true, analysis = 1.2 if shift == "x" else -1.2, mean_of("x", "y")
    model = functools.partial(blc, num_classes=6)
    table = mixmi.sensitivity(
        df, analysis, model, shift=shift, values=[0, true], m=10, seed=0, progress=False
    ).table
    errors = (table.estimate.unstack() - analysis(complete)[0]) / table.std_error.unstack()
    assert (errors.loc[true].abs() < 2).all()
    assert (errors.loc[0.0] < -Z).all()


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", ["panel", "refreshment", "strata"])
def test_a_shift_under_a_design(case):
    df, name = (
        with_gaps(mixmi.datasets.wages().iloc[:800], 0.2, columns=["union", "married"]),
        "union",
    )
    given = {
        "design": Longitudinal("id", "year"),
        "model": functools.partial(mixmi.models.bmlm, num_classes=(2, 2)),
    }
    if case == "refreshment":
        df, name, given = mixmi.datasets.voters(), "approve_2024", {"design": VOTERS}
    elif case == "strata":
        df, name = small_survey(240).assign(wave=np.arange(240) // 120), "a"
        given = {"by": "wave", "model": functools.partial(blc, num_classes=4)}
    last = df[name].dropna().iloc[-1]
    runs = list(under_shifts(df, {name: last}, None, [-2, 0, 2], **given, **SHORT)[1])
    shares = [np.mean([(d[name] == last)[df[name].isna()].mean() for d in imp]) for imp in runs]
    assert np.diff(shares).min() > 0.05
    assert_kept(df, runs[0][0])
