"""The methods paragraph is true of each kind of run. Stored runs stand in, so nothing compiles."""

import html.parser
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mixmi
from mixmi.data.survey.preparing import read_survey
from mixmi.reporting.convergence import Verdict
from mixmi.reporting.methods import methods, versions_since
from mixmi.reporting.notebook import as_html
from mixmi.reporting.sources import REFERENCES
from mixmi.reporting.summary import describe_source, site_table
from mixmi.reporting.words import counted, joined, percent
from mixmi.storage.result import recipe_of
from tests.release.calls import STORED, survey
from tests.support import VOTERS

CONVERGED = Verdict((), "", (1.004, 1.06))


def stored(kind):
    return mixmi.load(STORED / f"{kind}-pandas3.mixmi")


def paragraph(imp):
    return " ".join(imp.summary().split("Methods, for a paper:\n")[1].split("\n\n")[0].split())


def as_if(frame=None, model=None, **arguments):
    """A stored run, with another survey or model."""
    result = stored("sampling")._result
    if frame is not None:
        result = replace(result, survey=read_survey(frame, **arguments)[0])
    return replace(result, recipe=recipe_of(model)) if model else result


def told(result):
    return methods(result, CONVERGED).paragraph


def test_the_counts_are_the_frames():
    missing = survey()[["vote", "health", "pay", "age"]].isna()
    text = paragraph(stored("flat"))
    assert f"4 variables in 48 rows. We imputed {missing.sum(axis=None)} missing values" in text
    assert f"({missing.mean(axis=None):.1%} of all" in text
    assert f"in {missing.any(axis=1).mean():.1%} of the rows; vote had the most (14.6%)" in text


@pytest.mark.parametrize(
    ("kind", "said", "unsaid"),
    [
        ("flat", ["hcmm_ld; Murray and Reiter 2016", "normal scores", "mixmi's defaults"], []),
        ("multilevel", ["nested in 12 groups by school", "higher-level classes"], ["random eff"]),
        ("strata", ["within 2 strata of region", "2 Markov chains in each stratum"], []),
        (
            "sampling",
            ["num_classes is set to 4;", "weights were not used"],
            ["scores"],
        ),
        ("em", ["by EM to a bootstrap sample", "EM converged"], ["posterior", "chain", "Bayesian"]),
    ],
)
def test_a_run_of_the_release(kind, said, unsaid):
    imp = stored(kind)
    text = paragraph(imp)
    assert [words for words in said if words not in text] == []
    assert [words for words in [*unsaid, "R-hat"] if words in text] == []
    assert ("may be unreliable" in text) == bool(imp.problems) == (kind != "em")
    assert f"JAX {imp._result.versions['jax']}, and the seed 1." in text


def test_convergence_is_claimed_only_without_a_warning():
    assert "1.00 at the median and 1.06 at most" in told(as_if())
    warned = replace(CONVERGED, problems=("They disagree (R-hat 1.52). Raise num_samples.",))
    text = methods(as_if(), warned).paragraph
    assert '1 warning: "They disagree (R-hat 1.52)." We used' in text
    assert "no clear trend" not in text


def test_the_references_are_those_cited():
    cited = ["Phan et al. 2019", "Rubin 1987", "Si 2012"]
    found = methods(as_if(model=mixmi.models.dpmpm), CONVERGED).references
    assert found == [REFERENCES[key] for key in cited]


def test_an_edited_copy_that_keeps_its_name_is_not_credited_to_the_paper():
    result = replace(as_if(), recipe=None)
    assert "a custom model written in NumPyro (blc)" in told(result)
    assert "Vidotto" not in told(result)
    assert not list(describe_source(result))


def test_cells_that_were_left_out_are_not_counted():
    frame = survey()[["vote", "health"]]
    text = told(as_if(frame, where=["health"]))
    assert "We imputed 6 missing values" in text
    assert "leave 7 missing values unimputed" in text


def test_regressions_alone_and_new_rows():
    result = as_if(model=mixmi.models.with_terms)
    more = {"equations": [pd.Series(name="vote", dtype=float)], "formulas": ("vote ~ health",)}
    alone = replace(result.survey, mixture=False, **more)
    result = replace(result, survey=alone, run=replace(result.run, classes={}))
    for words in ["sequence of Bayesian regr", "analyses: vote ~ health.", "only as predictors"]:
        assert words in told(result)
    assert "latent" not in told(result)
    new = told(replace(result, survey=replace(alone, source=pd.DataFrame(index=range(90)))))
    assert "48 new rows" in new
    assert "fitted to 90 rows, and was not updated" in new
    assert "second fit" not in new
    assert "second fit" in told(
        replace(result, survey=replace(alone, source=alone.frame, mixture=True))
    )


def test_rules_and_a_shift():
    frame = survey()[["vote", "pay", "age"]].assign(twice=lambda d: 2 * d.pay)
    rules = mixmi.Rules(impossible=["age < 18"], derived={"twice": "2 * pay"})
    result = as_if(frame, rules=rules)
    assert "obeyed 1 rule on impossible" in told(result)
    assert "twice followed from other variables" in told(result)
    notes = ("Shift of the missing values of pay: -2.",)
    shifted = replace(result, survey=replace(result.survey, notes=notes))
    assert "pattern mixture (shift of the missing values of pay: -2)." in told(shifted)
    assert "pattern mixture" not in told(result)


@pytest.mark.parametrize(
    ("recipe", "words"),
    [
        (("additive_nonignorable", {}), "but not on their interaction (Hirano"),
        (("additive_nonignorable", {"mechanism": "mar"}), "at random given the earlier answers"),
        (("additive_nonignorable", {"equations": {"W1": ["X"]}}), "own equations"),
        (("blpm", {"depends": "none"}), "on the latent class alone"),
        (("dpmpm", {}), "Attrition was assumed to be at random too"),
        (None, "own equations"),
    ],
)
def test_the_assumption_on_attrition_follows_the_model(recipe, words):
    assert words in told(replace(as_if(mixmi.datasets.voters(), design=VOTERS), recipe=recipe))


def test_an_assumed_interaction_replaces_the_claim_that_there_is_none():
    design = replace(VOTERS, interaction=(["approve_2020", "approve_2024"], 0.5))
    text = told(as_if(mixmi.datasets.voters(), mixmi.models.additive_nonignorable, design=design))
    assert "of approve_2020 and approve_2024 in its equation was fixed at 0.5" in text
    assert "not on their interaction" not in text


def test_a_run_that_goes_on_under_other_versions_names_both():
    result = replace(as_if(), versions={"mixmi": mixmi.__version__, "jax": "0.1"})
    once = versions_since(result)
    assert once["mixmi"] == mixmi.__version__
    assert once["jax"].startswith("0.1 and 0.")
    assert versions_since(replace(result, versions=once)) == once


def test_sites_that_all_regressions_share_are_listed_once():
    result, equations = as_if(), [pd.Series(name=name, dtype=float) for name in "ab"]
    priors = {"a/coefs": "N(a/sd)", "a/sd": "G(1)", "b/coefs": "N(b/sd)", "b/sd": "G(2)"}
    run, given = replace(result.run, priors=priors), replace(result.survey, equations=equations)
    assert [row[:2] for row in site_table(replace(result, run=run, survey=given))] == [
        ("*/coefs", "N(*/sd)"),
        ("a/sd", "G(1)"),
        ("b/sd", "G(2)"),
    ]


@pytest.mark.parametrize("kind", ["flat", "strata", "em"])
def test_a_notebook_shows_the_paragraph_and_any_warning(kind):
    imp = stored(kind)
    shown = html.unescape(imp._repr_html_())
    assert paragraph(imp) in shown
    assert ("Warning: " in shown, "OK" in shown) == (bool(imp.problems), not imp.problems)


def test_a_notebook_keeps_text_as_text_and_sets_no_colour_of_text():
    odd = "<script>alert(1)</script>"
    frame = pd.DataFrame({odd: np.tile(["<img src=x>", "b", None], 9), "b": np.arange(27) % 2})
    shown = as_html(replace(as_if(frame), model=odd), Verdict((odd,), ""))
    tags, parser = set(), html.parser.HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.add(tag)
    parser.feed(shown)
    assert not tags & {"script", "img", "style"}
    assert "color" not in shown.replace("color: inherit", "")


def test_words():
    assert [joined("a"), joined("aba"), joined("abcde", most=2)] == [
        "a",
        "a and b",
        "a, b and 3 others",
    ]
    assert [counted(n, "row") for n in (1, 1200, [4, 1])] == ["1 row", "1,200 rows", "1 to 4 rows"]
    assert list(map(percent, [0, 1e-5, 0.25, 0.9999])) == ["0%", "under 0.1%", "25%", "over 99.9%"]
