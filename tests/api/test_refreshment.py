"""Panels with refreshment samples, as users meet them."""

import functools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mixmi
from mixmi import models
from mixmi.cli.command import main
from tests.support import VOTERS, Z, quick

pytestmark = pytest.mark.filterwarnings("ignore:m=.* is too few")


def approval(d):
    share = (d.approve_2024 == "Yes").mean()
    return share, share * (1 - share) / len(d)


@pytest.fixture(scope="module")
def voters():
    return mixmi.impute(mixmi.datasets.voters(), design=VOTERS, seed=1, per_draw=2, progress=False)


def test_the_default_removes_the_bias_and_says_how(voters):
    row = voters.attrition().loc[2024, "approve_2024", "Yes"]
    assert row.stayers_low > 0.54
    assert row.completed_low < 0.48 < row.completed_high < 0.52
    assert row.refreshment == (mixmi.datasets.voters().approve_2024[3000:] == "Yes").mean()
    assert row.completed == pytest.approx(voters.panel().pool(approval).estimate[0])
    summary = " ".join(voters.summary().split())
    assert "additive_nonignorable, because each wave holds one item" in summary
    assert "64% of the 3,000 asked responded" in summary
    assert "Leavers differ most in approve_2024" in summary


def test_the_panel_alone_and_two_stages(voters):
    panel = voters.panel()
    assert (len(panel), len(panel[0]), len(voters[0])) == (40, 3000, 4500)
    assert panel.long()[".id"].max() == 3000
    shares = np.array([approval(d)[0] for d in panel]).reshape(20, 2)
    # Within a draw of the parameters, only the 1,088 leavers' own chance is left.
    assert 0 < shares.var(1, ddof=1).mean() < 3 * 1088 / 4 / 3000**2 < 2 * shares.mean(1).var()
    pooled = panel.pool(approval).iloc[0]
    assert pooled.std_error < 1.2 * pooled.rubin_std_error


@pytest.mark.slow
def test_sensitivity_gives_the_tables_that_the_interaction_implies():
    frame = mixmi.datasets.voters().drop(columns=["age", "degree"])

    def log_odds_ratio(table):
        return np.log(table[0, 0] * table[1, 1] / table[0, 1] / table[1, 0]), (1 / table).sum()

    def change(d):
        return log_odds_ratio(pd.crosstab(d.approve_2020, d.approve_2024).to_numpy())

    def implied(value):
        """Fit the leavers' table to its two known margins, keeping its odds ratio."""
        stayers = pd.crosstab(frame.approve_2020, frame.approve_2024).to_numpy()
        before = np.bincount(frame.approve_2020.cat.codes[:3000]) - stayers.sum(1)
        after = 2 * np.bincount(frame.approve_2024.cat.codes[3000:]) - stayers.sum(0)
        leavers = stayers * np.exp([[0, 0], [0, -value]])
        for _ in range(100):
            leavers *= after / leavers.sum(0)
            leavers *= (before / leavers.sum(1))[:, None]
        return log_odds_ratio(stayers + leavers)[0]

    between = {"approve_2020": "Yes", "approve_2024": "Yes"}
    arguments = {"between": between, "values": [-2, 0, 2], "m": 16, "seed": 1, "progress": False}
    found = mixmi.sensitivity(frame, change, design=VOTERS, **arguments)
    table, expected = found.table, [implied(value) for value in (-2, 0, 2)]
    assert (np.abs(table.estimate - expected) < Z * table.std_error * (table.fmi / 16) ** 0.5).all()
    null = table.ci_high.iloc[1:].mean()
    assert found.tipping_points(null=null)[-1] == pytest.approx(1)
    assert "Tips at 1.00" in [line.get_label() for line in found.plot(null=null).lines]
    plt.close("all")
    with pytest.raises(ValueError, match="needs a regression of the responses"):
        mixmi.sensitivity(mixmi.datasets.voters(), change, models.blpm, design=VOTERS, **arguments)


@pytest.mark.extended
def test_many_items_over_three_waves_with_amounts_and_deaths():
    rng, size = np.random.default_rng(0), 3000
    entry, frame = np.repeat([1, 2, 3], [1600, 700, 700]), {"age": rng.integers(18, 90, size)}
    region, pay, present = rng.integers(0, 6, size), rng.normal(size=size), np.ones(size, bool)
    dead = (entry == 1) & (rng.random(size) < 0.03)
    for wave in (1, 2, 3):
        region = np.where(rng.random(size) < 0.05, rng.integers(0, 6, size), region)
        pay, happy = 0.8 * pay + 0.6 * rng.normal(size=size), rng.random(size) < 0.5
        present &= (wave == 1) | (~dead & (rng.random(size) < expit(2.5 * happy - 0.2)))
        seen = (entry == wave) | ((entry == 1) & present)
        for name, values in {"region": region, "pay": np.exp(pay).round(2), "happy": happy}.items():
            frame[f"{name}{wave}"] = np.where(seen & (rng.random(size) < 0.95), values, np.nan)
    frame = pd.DataFrame(frame).assign(entry=entry, status=np.where(dead, "Died", "Alive"))
    waves = {wave: [f"region{wave}", f"pay{wave}", f"happy{wave}"] for wave in (1, 2, 3)}
    design = mixmi.Refreshment(waves, "entry", status={2: "status"})
    imp = quick(frame, None, design=design, m=4, num_warmup=250, num_samples=100)
    completed, table = imp[0], imp.attrition()
    assert (completed[waves[2] + waves[3]].isna().to_numpy() == dead[:, None]).all()
    assert completed.pay3.dropna().isin(frame.pay3).all()
    left = (entry == 1) & ~dead & frame.region2.isna()
    assert (completed.region1 == completed.region2)[left].mean() > 0.85
    for wave in (2, 3):
        row = table.loc[wave, f"happy{wave}", "1"]
        assert row.stayers > 0.62
        assert abs(row.completed - 0.5) < Z * (0.25 / 700) ** 0.5


@pytest.mark.slow
def test_the_command(tmp_path, capsys):
    source, output = tmp_path / "in.csv", tmp_path / "out.csv"
    mixmi.datasets.voters().to_csv(source, index=False)
    flags = ["impute", str(source), "-o", str(output), "-m", "3", "-q", "--entry", "entry"]
    assert main([*flags, "--waves", "2020", "2024", "--panel-only", "--seed", "1"]) == 0
    assert "with refreshment" in capsys.readouterr().out
    written = pd.read_csv(output)
    assert len(written) == 4 * 3000
    assert written[written[".imp"] > 0].notna().all(axis=None)
    assert main(flags) == 1
    assert "--waves 2006 2008" in capsys.readouterr().err


def test_models_and_designs_that_do_not_match_are_refused():
    frame = mixmi.datasets.voters()
    with pytest.raises(ValueError, match=r"needs design=mixmi\.Refreshment"):
        mixmi.impute(frame, models.blpm)
    with pytest.raises(ValueError, match="per_draw is for a panel with refreshment"):
        mixmi.impute(frame, per_draw=2)
    with pytest.raises(ValueError, match="first wave's answers never may"):
        mixmi.impute(frame, functools.partial(models.blpm, depends="first"), design=VOTERS)
    wide = frame.assign(**{f"q{j}": frame.approve_2024 for j in range(25)})
    design = mixmi.Refreshment({2020: "approve_2020", 2024: list(wide.columns[4:])}, "entry")
    with pytest.raises(ValueError, match="too many items to enumerate"):
        mixmi.impute(wide, models.additive_nonignorable, design=design)
