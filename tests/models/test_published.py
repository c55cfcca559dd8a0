"""The published models have their papers' priors, and work as any model does."""

import importlib
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import mixmi
from mixmi.cli.command import main
from mixmi.cli.flag_values import impute_arguments
from mixmi.cli.flags import MODELS, make_parser
from mixmi.inference.tracing.sites import placeholder, trace_model
from mixmi.models import published
from mixmi.models.published import PAPERS
from mixmi.reporting.sources import REFERENCES, changed_arguments, kind_of
from mixmi.storage.result import model_from, recipe_of
from tests.release.calls import STORED, survey
from tests.support import ROOT, VOTERS, extended, plain_nuts, quick, slow, small_survey, survey_file

MIXED = survey()[["vote", "health", "pay"]]


def changes(model):
    result = replace(mixmi.load(STORED / "em-pandas3.mixmi")._result, recipe=recipe_of(model))
    return list(changed_arguments(result, PAPERS[result.recipe[0]]))


def test_every_model_has_a_paper_or_is_ours():
    assert set(MODELS) - set(PAPERS) == {"factor_mixture", "tilted_blpm", "with_terms"}
    result = mixmi.load(STORED / "em-pandas3.mixmi")._result
    assert not [name for name in MODELS if "custom" in kind_of(replace(result, recipe=(name, {})))]
    for name, paper in PAPERS.items():
        assert paper.source in REFERENCES
        assert model_from(recipe_of(published(name))).keywords == paper.arguments


def test_a_name_without_a_paper_is_refused():
    with pytest.raises(ValueError, match=r"own model, and has no paper.* dpmpm, "):
        published("factor_mixture")
    with pytest.raises(ValueError, match="not a model's name"):
        published("DPMPM")
    with pytest.raises(TypeError, match="such as 'dpmpm'"):
        published(mixmi.models.dpmpm)


def test_departures_in_the_arguments():
    assert (
        changes(published("hcmm_ld")) == changes(partial(published("blc"), item_prior=0.05)) == []
    )
    assert changes(mixmi.models.dpmpm) == ["item_prior has mixmi's default"]
    assert changes(partial(published("dpmpm"), num_classes=9, item_prior=np.ones(9))) == [
        "num_classes is set to 9",
        "item_prior is set to an array in place of 1.0",
    ]


@pytest.mark.slow
def test_the_priors_that_follow_from_the_data():
    sites = trace_model(published("blc"), mixmi.encode(small_survey()), {}, placeholder)
    np.testing.assert_allclose(sites["weights"]["fn"].concentration, (1 + 2 + 1 + 1) / 2)
    model = partial(published("hcmm_ld"), num_classes=2)
    sites = trace_model(model, mixmi.encode(MIXED), {}, placeholder)
    counts = sites["item_probs"]["fn"].base_dist.concentration.reshape(-1, 5)[0]
    np.testing.assert_allclose(counts, [1 / 2] * 2 + [1 / 3] * 3)
    free = [1, 0, 1, 0, 1, 1]  # The intercept, and all levels but each item's first.
    np.testing.assert_allclose(sites["coef_mean"]["fn"].variance[:, 0] / 10, free, atol=1e-5)


def test_the_flag_and_the_key_name_the_model():
    def model(*flags, **config):
        args = make_parser().parse_args(["impute", "in.csv", "-o", "out.csv", *flags])
        return recipe_of(impute_arguments(args, MIXED, config)["model"])

    assert (
        model("--published", "dpmpm") == model(published="dpmpm") == recipe_of(published("dpmpm"))
    )
    assert model("--num-classes", "2", "3", published="bmlc")[1]["num_classes"] == (2, 3)
    for flags, config, message in [
        (["--published", "blc", "--model", "blc"], {}, "Keep one"),
        (["--published", "blc"], {"published": "blc"}, "Keep one"),
        ([], {"published": True}, "must be a model's name"),
        (["--published", "with_terms"], {}, "has no paper"),
    ]:
        with pytest.raises(ValueError, match=message):
            model(*flags, **config)


@pytest.mark.slow
def test_the_command_cites_the_paper(tmp_path, capsys):
    small_survey().to_csv(tmp_path / "in.csv", index=False)
    (tmp_path / "c.toml").write_text("published = 'dpmpm'")
    files = [tmp_path / "in.csv", "-o", tmp_path / "out.csv", "--config", tmp_path / "c.toml"]
    assert main(["impute", *map(str, files), "-m", "4", "--seed", "1", "-q"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "ItemDirichlet(1)" in printed
    assert "Source: Si 2012, chapter 2." in printed
    assert "The settings of dpmpm follow that source." in printed


def arguments_for(name):
    items = survey()[["vote", "health", "school"]]
    if name in ("hdpmpm", "bmlc"):
        return items, {"design": mixmi.Multilevel("school")}
    if name == "bmlm":
        return items.assign(t=np.arange(48) % 4), {"design": mixmi.Longitudinal("school", "t")}
    if name in ("mllc", "dlc"):
        return small_survey(), dict.fromkeys(["num_chains", "num_warmup", "num_samples"])
    if name in ("blc", "dpmpm", "hcmm_ld"):
        return MIXED if name == "hcmm_ld" else small_survey(), {}
    return mixmi.datasets.voters(), {"design": VOTERS}


@pytest.mark.filterwarnings("ignore::mixmi.ConvergenceWarning")
@pytest.mark.parametrize("name", [(slow if name == "blc" else extended)(name) for name in PAPERS])
def test_it_imputes_and_a_saved_run_goes_on(name, tmp_path):
    frame, arguments = arguments_for(name)
    imp = quick(frame, published(name), checkpoint=tmp_path / "notes", **arguments)
    assert f"The settings of {name} follow that source" in " ".join(imp.summary().split())
    assert "mixmi's default" not in imp.summary()
    imp.save(tmp_path / "run")
    more = mixmi.load(tmp_path / "run").extend(1, 10, progress=False)
    pd.testing.assert_frame_equal(more[1], imp[1])
    assert more[2].notna().all(axis=None)


@pytest.mark.extended
def test_plain_nuts_runs_it():
    model = partial(published("blc"), num_classes=2)
    draws = plain_nuts(model, mixmi.encode(small_survey()), 50, 50)
    assert np.isfinite(draws["weights"]).all()


def test_a_standardised_value_stands_for_the_numbers_nearest_to_it():
    frame = MIXED.assign(pay=np.exp(MIXED.pay / 5).round(2))
    seen, pay = frame.pay.notna(), frame.pay.dropna()
    lower, upper = np.asarray(mixmi.encode(frame, standardise=True).bounds)[:, seen, 0]
    z = (pay - pay.mean()) / pay.std(ddof=0)
    assert ((lower < z) & (z < upper)).all()
    assert np.median(upper - lower) < 0.05
    frame["vote"] = frame.vote.mask(frame.pay > 100, "yes")
    for unchanged in (
        {"formulas": "vote ~ pay"},
        {"rules": mixmi.Rules(impossible=["pay > 100 and vote == 'no'"])},
    ):
        ours, usual = (mixmi.encode(frame, standardise=s, **unchanged) for s in (True, False))
        np.testing.assert_array_equal(ours.bounds, usual.bounds)


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore::mixmi.ConvergenceWarning")
def test_one_class_of_hcmm_ld_is_a_linear_regression_on_the_columns_own_scale(tmp_path):
    rng = np.random.default_rng(0)
    x = rng.exponential(size=400)
    full = pd.DataFrame({"g": rng.integers(2, size=400), "x": x, "y": x + rng.normal(0, 0.1, 400)})
    frame = full.assign(y=full.y.mask((x < 2) & (rng.random(400) < x / 2)))
    imp = quick(frame, partial(published("hcmm_ld"), num_classes=1), num_warmup=100)
    assert "entered the mixture standardised" in " ".join(imp.summary().split())
    imp.save(tmp_path / "run")
    for d in (imp[0], mixmi.load(tmp_path / "run").impute(frame, seed=0)[0]):
        errors = (d.y - d.x)[frame.y.isna()]
        assert abs(errors.mean()) < 0.05
        assert errors.std() < 0.15


@pytest.mark.extended
def test_dpmpm_has_the_two_way_shares_of_its_authors_package(monkeypatch):
    """The package's chains are in the benchmark's ledger."""
    folder = survey_file("acs2016_missing.csv").parent
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    benchmark = importlib.import_module("published")
    gaps, ledger = benchmark.acs(folder), benchmark.Ledger(ROOT / "benchmarks" / "published.jsonl")
    ours = benchmark.ours("dpmpm", gaps, published("dpmpm"))
    assert benchmark.compare(ours, benchmark.theirs("dpmpm", gaps, ledger), len(gaps))["p"] > 0.001
