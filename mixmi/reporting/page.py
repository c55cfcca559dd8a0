"""One self-contained HTML page about a run. It holds no script, and loads nothing."""

import base64
import functools
import io
import warnings
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixmi.io.atomic import replacing
from mixmi.reporting.convergence import Verdict
from mixmi.reporting.design_summary import describe_design
from mixmi.reporting.markup import bullets, folded, table, text
from mixmi.reporting.methods import methods
from mixmi.reporting.plots import off_screen
from mixmi.reporting.plotting import Plots, most_incomplete
from mixmi.reporting.summary import (
    column_table,
    describe_rules,
    describe_source,
    describe_terms,
    headline,
    site_table,
    strata_table,
)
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
p, li, figcaption { overflow-wrap: anywhere }
li, figcaption { font-size: 14px; color: #444 }
figure { margin: 1rem 0 }
img { max-width: 100% }
.panels { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(18rem, 100%), 1fr));
          gap: 1rem }
table { border-collapse: collapse; font-size: 14px; margin: 1rem 0 }
th, td { text-align: left; vertical-align: top; padding: .15rem 1rem .15rem 0; max-width: 34rem;
         overflow-wrap: break-word }
@media (max-width: 40rem) { table { font-size: 11px } th, td { padding-right: .5rem } }
th { border-bottom: 1px solid #888 }
tr:nth-child(even) { background: #f5f5f5 }
summary { cursor: pointer; color: #0072B2 }
.ok, .warning { padding: .6rem 1rem; border-left: 5px solid #0072B2; background: #eaf2f8 }
.warning { border-color: #D55E00; background: #fcefe6 }
</style></head><body>
<h1>Imputation report</h1>"""
# Longer tables and taller plots are folded away.
MOST_SHOWN = 40
# In inches: a figure for a narrow window, and the least that its labels must leave to the plot.
NARROW, LEAST_PLOTTED = 4.4, 2.0
_CAPTIONS = {
    "pattern": "Trouble would show as a wide dark block: columns that are missing together for a "
    "whole kind of row, so that little is left to impute them from.",
    "values": "Observed and imputed values may rightly differ, if nonrespondents differ from "
    "respondents. Trouble would show as values that nobody would believe, or as imputations that "
    "lie far apart in a column with many missing values.",
    "groups": "Trouble would show as imputed values that stay level where the observed ones "
    "differ: the model would then be erasing group differences or a trend.",
    "checks": "Trouble would show as crosses outside the bars: the model then misses that "
    "association, and the imputations weaken it. As the worst of many cells, some dots lie near "
    "the bars' ends by chance.",
    "classes": "Trouble would show as a line that still rises or falls, which calls for a longer "
    "warm-up. Classes that fill their dotted limit are a fault only if a warning above says so.",
}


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
    yield text(headline(result))
    if not verdict.problems:
        opening = (
            "The chains pass the convergence checks."
            if run.num_chains
            else "There are no chains to diagnose."
        )
        scope = "That does not say that the model suits your analysis."
        yield text(f"{opening} {verdict.evidence} {scope}", 'class="ok"')
    yield from (text(f"Warning: {problem}", 'class="warning"') for problem in verdict.problems)
    paragraph, references = methods(result, verdict)
    yield "<h2>For the methods section</h2>" + text(paragraph) + bullets(references)

    yield "<h2>How the columns were read</h2>"
    yield from (text(f"Note: {note}") for note in survey.notes)
    columns = column_table(survey)
    yield _short(table(columns), len(columns), "columns")
    pattern = _figure(_image(plots.gaps, "The pattern of missing values"), "pattern")
    yield "<h2>Missing values</h2>" + _short(pattern, len(columns), "columns")
    if any(len(column.gaps) for column in survey.columns if column.modelled):
        yield "<h2>Observed and imputed values</h2>"
        yield text("The columns with the most missing values:") + _panels(findings, None)
        for name, role in survey.layout.roles.items() if survey.layout else ():
            if role in ("group", "wave") and name in survey.frame:
                yield text(f"The same by {name}:") + _panels(findings, name)
    if attrition is not None:
        margins = attrition[["stayers", "refreshment", "completed"]].reset_index()
        rows = margins.map(lambda x: f"{x:.3f}" if isinstance(x, float) else x).to_numpy().tolist()
        yield "<h2>Attrition</h2>" + _short(table([list(margins), *rows]), len(rows) + 1, "margins")

    yield "<h2>Predictive checks</h2>"
    if isinstance(checks, str):
        yield text(checks)
    else:
        yield text(
            f"Of {len(checks):,} margins and two-way tables, {checks.flagged.sum():,} differ "
            "clearly between the completed data and data drawn from the fitted model. These cells "
            "differ most:"
        )
        yield _figure(_image(lambda: plots.check(checks), "The worst predictive checks"), "checks")

    yield "<h2>The model and its priors</h2>" + text(result.model)
    yield from map(text, describe_design(survey, run, result.rows is not None))
    yield from map(
        text, [*describe_rules(survey), *describe_terms(survey), *describe_source(result)]
    )
    if result.strata:
        yield _short(table(strata_table(result)), len(result.strata) + 1, "strata")
    else:
        yield table([("Parameter", "Distribution", "Update"), *(sites := site_table(result))])
        if any(site.startswith("*/") for site, _, _ in sites):
            yield text("* stands for each regression's outcome.")
    if run.classes and run.num_chains:
        yield _figure(_image(plots.classes, "Occupied classes"), "classes")


def _short(content: str, lines: int, noun: str) -> str:
    return content if lines <= MOST_SHOWN else folded(f"Show all {lines - 1:,} {noun}", content)


def _figure(content: str, kind: str) -> str:
    return f"<figure>{content}{text(_CAPTIONS[kind], tag='figcaption')}</figure>"


def _panels(findings: Findings, by: Hashable | None) -> str:
    """Return a picture for each column, so that the window decides how many share a line."""
    draw, names = findings.plots.imputed, most_incomplete(findings.result, by)
    images = (
        _image(functools.partial(draw, [name], by), "Observed and imputed values", wide=False)
        for name in names
    )
    return _figure(
        f'<div class="panels">{"".join(images)}</div>', "values" if by is None else "groups"
    )


def _image(draw: Callable[[], Any], description: str, wide: bool = True) -> str:
    """Return a plot. A wide one gets a second layout for narrow windows."""
    import matplotlib

    def source(width: float) -> str:
        ax.figure.set_figwidth(width)
        ax.figure.savefig(drawn := io.BytesIO(), format="svg", metadata={"Date": None})
        return "data:image/svg+xml;base64," + base64.b64encode(drawn.getvalue()).decode()

    with off_screen(), matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "mixmi"}):
        ax = np.ravel(draw())[0]
        width = ax.figure.get_figwidth() if wide else NARROW
        image = f'<img alt="{description}" src="{source(width)}">'
        if not wide:
            return image
        labels = width * (1 - ax.get_position().width)
        narrow = source(max(NARROW, labels + LEAST_PLOTTED))
    return f'<picture><source media="(max-width: 40rem)" srcset="{narrow}">{image}</picture>'
