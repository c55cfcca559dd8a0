"""Grouped rows and panels, end to end."""

import functools

import numpy as np
import pandas as pd
import pytest

import mixmi
from mixmi import Longitudinal, Multilevel
from mixmi.api.choosing import default_model
from mixmi.cli.command import main
from mixmi.models import bmlc, bmlm
from mixmi.reporting.summary import model_name
from tests.support import Z, draws_of, extended, quick


def schools(sizes, seed=0):
    rng = np.random.default_rng(seed)
    school = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    level = rng.normal(size=len(sizes))
    return pd.DataFrame(
        {
            "school": [f"S{s}" for s in school],
            "private": pd.array(level[school] > 0, "boolean"),
            "budget": np.exp(level + rng.normal(0, 0.3, len(sizes)))[school],
            "score": level[school] + rng.normal(size=len(school)),
            "likes": np.where(rng.random(len(school)) < 0.5, "yes", "no"),
        },
        index=rng.permutation(len(school)),
    )


@pytest.mark.parametrize(
    ("sites", "chosen"),
    [
        pytest.param(["w"], "bmlc, because 63 groups", marks=pytest.mark.main_path),
        extended([], "with_terms, because every column"),
    ],
)
def test_groups_keep_their_clustering_and_get_one_value(sites, chosen):
    complete = schools([1, 2, 400, *[20] * 60])
    frame = mixmi.ampute(complete, 0.5, columns=["private", "budget", "score"], seed=0)
    unknown = frame["school"].str.endswith(("3", "5", "7"))
    frame.loc[unknown, ["private", "budget"]] = np.nan
    imp = mixmi.impute(
        frame, design=Multilevel("school"), m=5, seed=0, keep_sites=sites, progress=False
    )

    def between(d):
        return d.groupby("school")["score"].mean().drop(["S0", "S1"]).var()

    for completed in imp:
        pd.testing.assert_frame_equal(completed.mask(frame.isna()), frame)
        assert completed.notna().all(axis=None)
        assert completed.groupby("school")[["private", "budget"]].nunique().eq(1).all(axis=None)
    # Imputing half of the scores flat would leave a quarter of it; guessing would get half right.
    assert 0.75 < np.mean([between(d) for d in imp]) / between(complete) < 1.25
    assert np.mean([(d["private"] == complete["private"])[unknown].mean() for d in imp]) > 0.7
    assert chosen in imp.summary()
    posterior = imp.to_arviz()["posterior"]
    assert posterior["group_margins"]["group_level"].to_numpy().tolist() == [
        "private=False",
        "private=True",
    ]
    assert 0.5 < posterior["group_means"].sel(group_column="budget").mean() < 3


def test_few_large_groups_get_weights_of_their_own_unless_their_columns_have_gaps():
    frame = schools([250] * 6)

    def chosen(frame):
        return model_name(default_model(mixmi.encode(frame, design=Multilevel("school")))[0])

    assert chosen(frame).startswith("hdpmpm")
    assert chosen(frame.assign(budget=frame["budget"].mask(frame["school"] == "S1"))) == "bmlc"


@pytest.mark.extended
def test_the_papers_pilot_finds_about_the_true_numbers_of_classes():
    """Two kinds of group, each with three kinds of row."""
    rng, row = np.random.default_rng(0), np.arange(900)
    frame = pd.DataFrame(rng.integers(0, 4, (6, 8))[3 * (row // 3 % 2) + row % 3])
    model = functools.partial(bmlc, num_classes="pilot", shared=False, weight_prior="paper")
    classes = quick(frame.assign(group=row // 3), model, design=Multilevel("group"))._run.classes
    assert 2 <= classes["w"].number == classes["w"].pilot_occupied <= 8
    assert 3 <= classes["z"].number == classes["z"].pilot_occupied <= 8


PEOPLE, WAVES = 500, 6
PANEL = Longitudinal("id", "year", eligible="alive")
SMALL = functools.partial(bmlm, num_classes=(4, 2))


@pytest.fixture(scope="module")
def panel():
    """A slow item of 40 levels, a trend, a persistent amount; dropout, late entry and deaths."""
    rng, shape = np.random.default_rng(0), (PEOPLE, WAVES)
    job, pay = rng.integers(0, 40, shape), rng.normal(size=shape)
    for t in range(1, WAVES):
        job[:, t] = np.where(rng.random(PEOPLE) < 0.9, job[:, t - 1], job[:, t])
        pay[:, t] = 0.9 * pay[:, t - 1] + 0.44 * pay[:, t]
    person, wave = np.divmod(np.arange(job.size), WAVES)
    complete = pd.DataFrame({"id": person, "year": 2000 + 2 * wave, "sex": person % 2})
    complete["job"], complete["pay"] = pd.Categorical(job.ravel()), np.exp(pay.ravel())
    complete["online"] = rng.random(job.size) < np.array([0.1, 0.1, 0.3, 0.9, 0.5, 0.9])[wave]
    complete["alive"] = (person % 50 > 0) | (wave < 4)
    frame = mixmi.ampute(complete, 0.15, columns=["sex", "job", "pay", "online"], seed=0)
    missed = (wave > rng.integers(2, 12, PEOPLE)[person]) | (wave < (person % 7 == 0))
    missed |= (rng.random(job.size) < 0.2) & (wave != 2)
    frame.loc[missed | ~frame["alive"], ["sex", "job", "pay", "online"]] = np.nan
    return complete, frame, missed & frame["alive"]


@pytest.mark.main_path
def test_a_panel_keeps_its_trends_and_its_persistence(panel):
    complete, frame, missed = panel
    imp = quick(frame, SMALL, design=PANEL, m=4, num_chains=4, num_warmup=300, num_samples=50)
    alive = frame["alive"]

    def measures(d):
        d = d[alive]
        last, later = d.groupby("id").shift(), d["year"] > 2000
        return (d["job"] != last["job"])[later].mean(), np.log(d["pay"]).corr(np.log(last["pay"]))

    for completed in imp:
        pd.testing.assert_frame_equal(completed.mask(frame.isna()), frame)
        assert completed[alive].notna().all(axis=None)
        pd.testing.assert_frame_equal(completed[~alive], frame[~alive])
        assert completed.groupby("id")["sex"].nunique().eq(1).all()
    (changes, correlation), truth = np.mean([measures(d) for d in imp], 0), measures(complete)
    assert 0.8 < changes / truth[0] < 1.25
    assert correlation == pytest.approx(truth[1], abs=0.03)
    for year, rows in complete[missed].groupby("year"):
        share = np.mean([d.loc[rows.index, "online"].mean() for d in imp])
        assert (
            abs(share - complete["online"][complete["year"] == year].mean())
            < Z * 0.5 / len(rows) ** 0.5
        )
    assert draws_of(imp)["kept_answers"][..., 0].mean() == pytest.approx(0.9, abs=0.05)


def test_absent_and_empty_rows_give_the_same_fit_in_any_order(panel):
    _, frame, missed = panel

    def run(frame, design=PANEL):
        return quick(frame, SMALL, design=design, m=4)

    expected, shuffled = run(frame)[3], frame[~missed].sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(run(shuffled)[3], expected.loc[shuffled.index])
    added = run(shuffled, Longitudinal("id", "year", eligible="alive", add_rows=True))[3]
    pd.testing.assert_frame_equal(added.sort_values(["id", "year"], ignore_index=True), expected)


def test_the_command_takes_a_panel(tmp_path, capsys):
    source, target = tmp_path / "in.csv", tmp_path / "out.csv"
    rows = [
        f"{i:03},{when},{'ab'[(i + t) % 2]}"
        for i in range(9)
        for t, when in enumerate(["pre", "post"])
    ]
    source.write_text("\n".join(["id,when,x", *rows[:-1]]))
    command = ["impute", str(source), "-o", str(target), "-m", "2", "-q", "--unit", "id"]
    for flags, remedy in [
        ([], "--time"),
        (["--time", "when"], "--waves"),
        (["--group", "x"], "--time"),
    ]:
        assert main(command + flags) == 1
        assert remedy in capsys.readouterr().err
    assert main([*command, "--time", "when", "--waves", "pre,post", "--add-rows"]) == 0
    assert "9 people at 2 waves: pre, post" in capsys.readouterr().out
    lines = target.read_text().splitlines()
    assert lines[18] == "0,18,008,post,NA"
    assert lines[-1] in ("2,18,008,post,a", "2,18,008,post,b")
