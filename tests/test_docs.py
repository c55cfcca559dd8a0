"""The README's and the docs' examples, and the notebooks, are run as they stand."""

import re
import runpy

import nbformat
import pytest
from nbclient import NotebookClient

import mixmi
from tests.support import ROOT

PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if page.exists()]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture
def _shared_fit(request, monkeypatch):
    """Answer the very call that made `default_run` with that run, and make any other."""
    impute = mixmi.impute

    def shared(df, *model, **arguments):
        if not model and arguments == {"m": 20, "seed": 1} and df.equals(mixmi.datasets.nhanes()):
            return request.getfixturevalue("default_run")
        return impute(df, *model, **arguments)

    monkeypatch.setattr(mixmi, "impute", shared)


@pytest.mark.slow
@pytest.mark.usefixtures("_shared_fit")
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_examples_run(page):
    scope = {}
    for example in examples(page):
        exec(example, scope)
    assert scope["imp"][0].notna().all(axis=None)


@pytest.mark.slow
@pytest.mark.usefixtures("_shared_fit")
def test_the_demo_prints_a_verdict_and_a_pooled_analysis(capsys):
    runpy.run_path(str(ROOT / "examples" / "quickstart.py"))
    printed = capsys.readouterr().out
    assert "Verdict: OK" in printed
    assert re.search(r"income\[T.High\] +-0\.[6-9]", printed)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_notebooks_run_and_plot(path):
    notebook = NotebookClient(nbformat.read(path, as_version=4), timeout=900).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output for output in outputs if "ConvergenceWarning" in output.get("text", "")]


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    modules = [mixmi, mixmi.models, mixmi.distributions, mixmi.datasets]
    for name in (name for module in modules for name in module.__all__):
        assert re.search(rf"`(mixmi\.)?{name}\b", reference), name


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
