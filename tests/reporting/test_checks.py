"""Predictive checks, the hold-out, the plots and the report."""

import base64
import functools
import html.parser
import itertools
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import mixmi
from mixmi.analysis.checks.scores import changes, table_scores
from mixmi.analysis.checks.tables import Levels
from mixmi.cli.command import main
from mixmi.models import blc
from mixmi.results.replicating import pairs
from tests.support import hot_deck, quick, small_survey, survey_file

ONE_CLASS, SETTLED = (
    functools.partial(blc, num_classes=1),
    {"m": 8, "num_warmup": 150, "num_samples": 80},
)
ODD = "<script>alert(1)</script> $\\frac{ 質問 " + "long " * 30


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def imp():
    return quick(small_survey(600), **SETTLED)


@pytest.fixture(scope="module")
def too_simple():
    return quick(small_survey(2000), ONE_CLASS, **SETTLED)


def agreement(d):
    return (d.a == d.d).mean()


def test_the_checks_flag_a_model_that_misses_the_associations(too_simple):
    checks = too_simple.check()
    tables = [f"{a} & {b}" for a, b in itertools.combinations("abcd", 2)]
    assert sorted(checks.index[:6]) == tables
    assert checks.flagged.iloc[:3].all()
    assert not checks.flagged[list("abcd")].any()
    assert checks.p_value.is_monotonic_increasing
    own = too_simple.check(agreement).iloc[0]
    assert own.completed == pytest.approx(np.mean([agreement(d) for d in too_simple]))
    assert (own.p_value, own.flagged) == (0, True)


def test_the_checks_are_quiet_on_data_from_the_fitted_model(imp):
    drawn = mixmi.ampute(next(pairs(imp._result, imp._model, 1))[1], 0.2, seed=1)
    again = quick(drawn, **SETTLED)
    assert not again.check().flagged.any()
    assert again.check(agreement).p_value[0] > 0.05


@pytest.mark.slow
def test_one_class_is_flagged_on_a_personality_inventory():
    frame = mixmi.read(survey_file("bfi.csv.gz"))
    assert quick(frame, ONE_CLASS, exclude=["id", "age"]).check().flagged.mean() > 0.3


def test_the_hold_out_prefers_the_better_model():
    run = functools.partial(mixmi.holdout, small_survey(600), seed=1, num_chains=2, progress=False)
    good, poor = run(functools.partial(blc, num_classes=4)), run(ONE_CLASS)
    assert good.association_kept > 0.85 > 0.6 > poor.association_kept
    assert good.table_error < 1.5 < 4 < poor.table_error


def test_the_scores_leave_out_what_the_truth_lacks():
    truth = pd.DataFrame(
        {"x": [0] * 40 + [1] * 40 + [None] * 9, "y": [0] * 30 + [1] * 40 + [0] * 19}
    )
    filled = truth.fillna(0)
    frames = [filled, filled.assign(y=np.r_[[1] * 8, filled.y[8:]])]
    levels = Levels(truth, [])
    found = table_scores(levels, truth, frames)
    assert found["table_error"] == pytest.approx(0.05**2 * 80 * (64 / 15 + 64 / 7) / 4)
    assert found["association_kept"] == pytest.approx(0.8)
    assert changes(levels, truth, frames, np.zeros(89), np.arange(89)) == pytest.approx(3.5 / 3)


@pytest.mark.main_path
@pytest.mark.filterwarnings("ignore:m=8 is too few")
def test_plots_show_the_figures_and_return_their_axes(imp):
    frame = small_survey(600)
    assert imp.plot.gaps().images[0].get_array().mean() == pytest.approx(
        frame.isna().mean(axis=None)
    )
    bars = [bar.get_width() for bar in imp.plot.imputed("b").patches]
    assert bars == pytest.approx(frame.b.value_counts(normalize=True).sort_index().tolist())
    by_group = imp.plot.imputed("d", by="a").lines[-1].get_ydata()
    assert by_group == pytest.approx((frame.d == 0).groupby(frame.a).mean().tolist())
    assert len(imp.plot.imputed()) == 4
    assert imp.plot.classes().lines[0].get_ydata().max() == 4
    assert len(imp.plot.check(most=3).get_yticks()) == 3

    def analysis(d):
        return smf.ols("a ~ d", d.astype(float)).fit()

    pooled, cases = imp.plot.pooled(analysis, ax=plt.subplots()[1]).lines[:2]
    assert pooled.get_xdata() == pytest.approx(imp.pool(analysis).estimate["d"])
    assert cases.get_xdata() == pytest.approx(analysis(frame).params["d"])


@pytest.mark.main_path
def test_the_report_is_self_contained_and_keeps_text_as_text(tmp_path):
    frame = small_survey().astype(object).rename(columns={"a": ODD})
    frame["b"] = frame["b"].map({0: "<img src=x>", 1: "=1+1", 2: "$a_$"})
    frame.to_csv(tmp_path / "in.csv", index=False)
    files = [
        str(tmp_path / "in.csv"),
        "-o",
        str(tmp_path / "o.csv"),
        "--report",
        str(tmp_path / "r.html"),
    ]
    assert (
        main(["impute", *files, "--model", "blc", "--num-classes", "4", "-q", "--seed", "1"]) == 0
    )
    page, tags, parser = (tmp_path / "r.html").read_text("utf-8"), [], html.parser.HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(page)
    assert not {tag for tag, _ in tags} & {"script", "link", "a", "iframe"}
    sources = [attributes["src"] for _, attributes in tags if "src" in attributes]
    pictures = [
        base64.b64decode(s.removeprefix("data:image/svg+xml;base64,")).decode() for s in sources
    ]
    assert len(pictures) == 3 + 4  # Each column has one of its own.
    assert page.count("Trouble would show") == page.count("<figure>") == 4
    assert page.count("<picture><source") == 3
    assert "&lt;script&gt;" in pictures[0]
    assert "&lt;script&gt;alert(1)" in page
    assert re.search(r"We drew 20 imputations.* 4 latent classes.* mixmi 0.* seed 1\.", page)
    assert not plt.get_fignums()


def test_a_plot_counts_only_the_cells_that_were_imputed():
    frame = small_survey()
    wanted = frame.index < 50
    title = hot_deck(frame, where=wanted).plot.imputed("b").get_title()
    assert title == f"b ({frame.b[wanted].isna().sum()} imputed)"
