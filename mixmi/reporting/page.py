"""One self-contained HTML page about a run. It holds no script, and loads nothing."""

import base64
import html
import io
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixmi.io.atomic import replacing
from mixmi.reporting.convergence import Verdict
from mixmi.reporting.design_summary import describe_design
from mixmi.reporting.plots import off_screen
from mixmi.reporting.plotting import Plots
from mixmi.reporting.summary import column_table, describe_rules, describe_terms, strata_table
from mixmi.storage.result import Result

_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Imputation report</title>
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 62rem;
       margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc }
p, td { overflow-wrap: break-word; max-width: 62rem }
td { max-width: 34rem }
img { max-width: 100% }
table { border-collapse: collapse; font-size: 14px; margin: 1rem 0 }
th, td { text-align: left; vertical-align: top; padding: .15rem 1rem .15rem 0; min-width: 6rem }
th { border-bottom: 1px solid #888 }
tr:nth-child(even) { background: #f5f5f5 }
summary { cursor: pointer; color: #0072B2 }
.ok, .warning { padding: .6rem 1rem; border-left: 5px solid #0072B2; background: #eaf2f8 }
.warning { border-color: #D55E00; background: #fcefe6 }
</style></head><body>
<h1>Imputation report</h1>"""
# Longer tables and taller plots are folded away.
MOST_SHOWN = 40


class Findings(NamedTuple):
    """What the page shows. ``checks`` are the predictive checks, or why there are none."""

    result: Result
    verdict: Verdict
    plots: Plots
    checks: pd.DataFrame | str
    attrition: pd.DataFrame | None


def write_report(path: Path, findings: Findings) -> None:
    """Write the page."""
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing from font"
        )  # The browser sets the text.
        page = "\n".join([_HEAD, *_sections(findings), "</body></html>\n"])
    with replacing(path) as temporary:
        temporary.write_text(page, "utf-8", "backslashreplace")


def _sections(findings: Findings) -> Iterator[str]:
    result, verdict, plots, checks, attrition = findings
    survey, run = result.survey, result.run
    if not verdict.problems:
        opening = (
            "The chains pass the convergence checks."
            if run.num_chains
            else "There are no chains to diagnose."
        )
        scope = "That does not say that the model suits your analysis."
        yield _text(f"{opening} {verdict.evidence} {scope}", "ok")
    yield from (_text(f"Warning: {problem}", "warning") for problem in verdict.problems)
    yield "<h2>For the methods section</h2>" + _text(_methods(result))
    yield from map(_text, describe_design(survey, run, result.rows is not None))
    yield from map(_text, [*describe_rules(survey), *describe_terms(survey)])

    yield "<h2>How the columns were read</h2>"
    yield from (_text(f"Note: {note}") for note in survey.notes)
    table = column_table(survey)
    yield _folded(_table(table), len(table), "columns")
    yield "<h2>Missing values</h2>" + _folded(
        _image(plots.gaps, "The pattern of missing values"), len(table), "columns"
    )
    if any(len(column.gaps) for column in survey.columns if column.modelled):
        yield "<h2>Observed and imputed values</h2>" + _text(
            "The columns with the most missing values. The two may rightly differ, if those who "
            "gave no answer differ from the others. Look for values that nobody would believe."
        )
        yield _image(plots.imputed, "Observed and imputed values")
        roles = survey.layout.roles if survey.layout else {}
        for name in (
            n for n, role in roles.items() if role in ("group", "wave") and n in survey.frame
        ):
            yield _text(f"The same by {name}:")
            yield _image(lambda name=name: plots.imputed(by=name), "The same by group or wave")  # type: ignore[misc]
    if attrition is not None:
        margins = attrition[["stayers", "refreshment", "completed"]].reset_index()
        rows = margins.map(lambda x: f"{x:.3f}" if isinstance(x, float) else x).to_numpy().tolist()
        yield "<h2>Attrition</h2>" + _folded(
            _table([list(margins), *rows]), len(rows) + 1, "margins"
        )

    yield "<h2>Predictive checks</h2>"
    if isinstance(checks, str):
        yield _text(checks)
    else:
        yield _text(
            f"Of {len(checks):,} margins and two-way tables, {checks.flagged.sum():,} differ "
            "clearly between the completed data and data drawn from the fitted model. Where they "
            "do, the imputed cells weaken that association. These cells differ most:"
        )
        yield _image(lambda: plots.check(checks), "The worst predictive checks")
    yield "<h2>The model and its priors</h2>" + _text(result.model)
    sites = [(site, prior, run.methods.get(site, "observed")) for site, prior in run.priors.items()]
    if result.strata:
        yield _folded(_table(strata_table(result)), len(result.strata) + 1, "strata")
    else:
        yield _table([("Site", "Distribution", "Updated by"), *sites])
    if run.classes and run.num_chains:
        yield _image(plots.classes, "Occupied classes")


def _methods(result: Result) -> str:
    survey, run, versions = result.survey, result.run, result.versions
    columns, size = [column for column in survey.columns if column.modelled], len(survey.frame)
    imputed_rows, model = (
        [c.gaps[survey.filled(c)] for c in columns],
        result.model.partition(", because")[0],
    )
    cells, rows = sum(map(len, imputed_rows)), len(np.unique(np.concatenate(imputed_rows)))
    most = max(map(len, imputed_rows))
    classes = ", ".join(
        f"{latent.number} classes of {site}" for site, latent in run.classes.items()
    )
    assumed = "Item nonresponse" if survey.panel else "Nonresponse"
    source = f"{model}{f' with {classes}' if classes else ''}"
    if result.strata:
        source = f"model {model}"
    elif run.num_chains:
        source = (
            f"posterior predictive distribution of the Bayesian model {source}, from "
            f"{run.num_chains} chains of {run.num_warmup:,} warm-up and {run.num_samples:,} "
            "further sweeps"
        )
    else:
        source = f"latent class model {source}, fitted by EM"
    formulas = "; ".join([*survey.formulas, *survey.found])
    terms = f"Regressions added to it kept the terms of {formulas}. " if formulas else ""
    return (
        f"The data had {size:,} rows and {len(columns):,} variables in the imputation model. "
        f"{cells:,} values ({cells / size / len(columns):.1%}) were imputed, in {rows:,} rows "
        f"({rows / size:.0%}); the most in one variable was {most / size:.0%}. "
        f"{assumed} was assumed to be at random given those variables. We drew {len(run.imputed)} "
        f"imputations from the {source}, with seed {run.seed}. {terms}"
        f"The software was mixmi {versions['mixmi']}, with NumPyro {versions['numpyro']} and JAX "
        f"{versions['jax']}."
    )


def _text(text: str, kind: str = "") -> str:
    return f"""<p{f' class="{kind}"' if kind else ""}>{html.escape(text)}</p>"""


def _table(rows: Any) -> str:
    def line(row: Any, tag: str) -> str:
        return "".join(f"<{tag}>{html.escape(str(cell))}</{tag}>" for cell in row)

    lines = [line(rows[0], "th"), *(line(row, "td") for row in rows[1:])]
    return "<table><tr>" + "</tr>\n<tr>".join(lines) + "</tr></table>"


def _folded(content: str, lines: int, noun: str) -> str:
    if lines <= MOST_SHOWN:
        return content
    return f"<details><summary>Show all {lines - 1:,} {noun}</summary>{content}</details>"


def _image(draw: Callable[[], Any], description: str) -> str:
    import matplotlib

    with off_screen(), matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "mixmi"}):
        np.ravel(draw())[0].figure.savefig(
            drawn := io.BytesIO(), format="svg", metadata={"Date": None}
        )
    source = base64.b64encode(drawn.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{source}">'
