"""Rules, as users meet them."""

import functools

import numpy as np
import pandas as pd
import pytest

import mixmi
from mixmi.cli.command import main
from mixmi.models import blc, hcmm_ld
from tests.support import Z, edited, quick, small_survey, survey_file

RULES = mixmi.Rules(
    impossible="age < 18 and married == 'Yes'",
    asked_if={"works": "age >= 16", "hours": "works == 'Yes'"},
    not_applicable=-8,
    derived={"yearly": "52 * hours", "old": "age >= 65"},
)


def people(size=700):
    rng = np.random.default_rng(0)
    age = rng.integers(5, 80, size)
    married, works = (
        (age >= 18) & (rng.random(size) < 0.6),
        rng.random(size) < 0.7 - 0.5 * (age > 65),
    )
    hours = np.where((age >= 16) & works, rng.integers(10, 50, size), -8)
    no_yes = np.array(["No", "Yes"], object)
    frame = pd.DataFrame({"age": age, "married": no_yes[1 * married], "hours": hours})
    return frame.assign(works=np.where(age >= 16, no_yes[1 * works], None))


@pytest.fixture(scope="module")
def imp():
    model = functools.partial(hcmm_ld, num_classes=(3, 6, 5))
    frame = mixmi.ampute(people(), 0.25, seed=0)
    return quick(frame, model, rules=RULES, m=8, num_chains=4, num_warmup=150, num_samples=50)


def assert_obeys(d):
    working = d.works == "Yes"
    assert not ((d.age < 18) & (d.married == "Yes")).any()
    assert (d.works.notna() == (d.age >= 16)).all()
    assert ((d.hours > 0) == working).all()
    assert (d.yearly[working] == 52 * d.hours[working]).all()
    assert d.yearly[~working].isna().all()
    assert (d.old == (d.age >= 65)).all()


@pytest.mark.slow
def test_mixed_data_obey_all_kinds_of_rule_and_keep_their_shares(imp):
    complete, given = people(), imp.long().query("`.imp` == 0")
    for d in imp:
        assert_obeys(d)
        pd.testing.assert_frame_equal(
            d[complete.columns].where(given.notna()), given[complete.columns]
        )
    for condition in ("age < 16", "works == 'Yes'", "married == 'Yes'", "age >= 65"):
        shares, truth = [d.eval(condition).mean() for d in imp], complete.eval(condition).mean()
        assert abs(np.mean(shares) - truth) < Z * np.sqrt(0.25 * truth * (1 - truth) / 700)
    assert "Imputed only where they were asked: 'works', 'hours'" in imp.summary()


@pytest.mark.slow
def test_saved_rules_hold_for_new_rows(imp, tmp_path):
    imp.save(tmp_path / "run.mixmi")
    new = pd.DataFrame({"works": [None, None, "No"], "age": [17.5, None, None], "married": None})
    filled = mixmi.load(tmp_path / "run.mixmi").impute(new.assign(hours=[None, 31, None]), seed=1)
    for d in filled:
        assert_obeys(d)
        assert (d.age[0], d.married[0], d.works[1]) == (17.5, "No", "Yes")
    assert list(filled[0]) == ["works", "age", "married", "hours", "yearly", "old"]


@pytest.mark.parametrize("kept", [1.0, 0.5])
def test_an_empty_follow_up_speaks_against_its_filter_where_others_were_answered(kept):
    rng, frame = np.random.default_rng(0), small_survey(2000, prop=0.01).dropna()
    truth, lost = frame.a.mean(), rng.random(len(frame)) < 0.4
    frame["more"] = frame.d.where((frame.a == 1) & (~lost | (rng.random(len(frame)) < kept)))
    frame["a"] = frame.a.mask(lost)
    imp = quick(
        frame, rules=mixmi.Rules(asked_if={"more": "a == 1"}), m=6, num_warmup=300, num_samples=150
    )
    filled = np.mean([d.a.mean() for d in imp])
    assert abs(filled - truth) < Z * 0.4 * np.sqrt(0.15 / lost.sum())
    assert not imp.problems


def test_where_leaves_the_other_gaps_and_changes_no_draw():
    frame = small_survey()
    some, every = quick(frame, where=["a"]), quick(frame)
    pd.testing.assert_frame_equal(some[1], frame.assign(a=every[1].a))


def test_a_model_that_cannot_obey_refuses():
    model = edited(blc, (", data.possible", ""))
    frame = small_survey().query("not (a == 0 and b == 2)")
    with pytest.raises(ValueError, match=r"cannot obey the rules.*data\.possible"):
        mixmi.impute(frame, model, rules=mixmi.Rules(impossible="a == 0 and b == 2"))


@pytest.mark.extended
def test_the_command_takes_a_table_and_a_toml_file(tmp_path, capsys):
    config, output = tmp_path / "rules.toml", tmp_path / "out.csv"
    table = survey_file("acs2016_structural_zeros.csv")
    config.write_text(
        f"[rules]\nimpossible_table = '{table}'\nderived.wed = \"MAR == 'Married'\"\n"
    )
    flags = ["impute", str(survey_file("acs2016_missing.csv")), "-o", str(output), "-q"]
    assert main([*flags, "--config", str(config), "--seed", "1"]) == 0
    assert "which no imputed row has: 8" in (printed := capsys.readouterr().out)
    assert "Verdict: OK" in printed
    long = pd.read_csv(output, dtype={"AGEP": str}).query("`.imp` > 0")
    assert long.merge(pd.read_csv(table, dtype=str)[["AGEP", "SCHL"]]).empty
    assert (long.wed == (long.MAR == "Married")).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rules = 3", "[rules] must be a table"),
        ("[rule]", "has 'rule'; it takes"),
        ("[design]\nunit = 'a'", "lacks 'time'"),
        ("[design]\ngroup = 'b'\nwaves = 1", "has 'waves'"),
        ("[design]\ngroup = 'b'", "'b' states the design"),
        ("[rules]\nimpossible = 3", "A condition must be"),
        ("[rules]\nimpossible = \"open('x')\"", "must be comparisons"),
        ("[rules]\nimpossible_table = 'absent.csv'", "No such file"),
        ("exclude = ", "not valid TOML"),
    ],
)
def test_a_bad_toml_file_gets_one_line(tmp_path, monkeypatch, capsys, text, message):
    monkeypatch.chdir(tmp_path)
    small_survey().to_csv("in.csv", index=False)
    (tmp_path / "c.toml").write_text(text)
    assert main(["impute", "in.csv", "-o", "out.csv", "--config", "c.toml"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
