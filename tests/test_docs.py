"""The README's and the manual's examples, and the notebooks, are run as they stand."""

import difflib
import re
import runpy

import nbformat
import pytest

import mixmi
from tests.pages import blocks, outputs, run_notebook, run_page
from tests.support import ROOT

PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if page.exists()]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
# CI runs the tutorial once: from a wheel, outside the checkout.
TIERS = {"tutorial.md": [pytest.mark.extended, pytest.mark.main_path]}
WITH_EXAMPLES = [
    pytest.param(page, id=page.name, marks=TIERS.get(page.name, pytest.mark.slow))
    for page in PAGES
    if any(b["language"] == "python" or "mixmi impute" in b["code"] for b in blocks(page))
]


@pytest.fixture
def _shared_fit(request, monkeypatch):
    """Answer the very call that made `default_run` with that run, and make any other."""
    impute, nhanes = mixmi.impute, mixmi.datasets.nhanes()

    def shared(df, *model, **arguments):
        if not model and arguments == {"m": 20, "seed": 1} and nhanes.equals(df):
            return request.getfixturevalue("default_run")
        return impute(df, *model, **arguments)

    monkeypatch.setattr(mixmi, "impute", shared)


def likeness(shown, printed):
    """Compare words alone: another processor or version of JAX gives other draws."""
    words = (re.findall(r"[A-Za-z_]{2,}", text) for text in (shown, printed))
    return difflib.SequenceMatcher(None, *words, autojunk=False).ratio()


@pytest.mark.usefixtures("_shared_fit")
@pytest.mark.parametrize("page", WITH_EXAMPLES)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block, printed in run_page(page):
        if block["output"] is not None:
            assert likeness(block["output"], printed) > 0.9, f"See tests/pages.py.\n{printed}"


def test_no_block_escapes_being_run():
    for page in PAGES:
        languages = {b["language"] for b in blocks(page) if not b["language"].startswith("{")}
        assert languages <= {"python", "sh", "toml", "text"}, page.name


@pytest.mark.slow
@pytest.mark.usefixtures("_shared_fit")
def test_the_demo_prints_a_verdict_and_a_pooled_analysis(capsys):
    runpy.run_path(str(ROOT / "examples" / "quickstart.py"))
    printed = capsys.readouterr().out
    assert "Verdict: OK" in printed
    assert re.search(r"income\[T.High\] +-0\.[6-9]", printed)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.stem)
def test_notebooks_run_and_plot(path):
    shown = outputs(run_notebook(path))
    assert any("image/png" in output.get("data", {}) for output in shown)
    assert not [output for output in shown if "ConvergenceWarning" in output.get("text", "")]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.stem)
def test_stored_results_are_whole_small_and_clean(path):
    notebook = nbformat.read(path, as_version=4)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert any("image/png" in output.get("data", {}) for output in outputs(notebook))
    assert not [output for output in outputs(notebook) if output.get("name") == "stderr"]
    assert not re.search(r"site-packages|ipykernel_\d|[\s\"']/(home|tmp)/", path.read_text("utf-8"))
    assert path.stat().st_size < 200_000


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
