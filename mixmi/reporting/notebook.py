"""A run as a notebook shows it."""

from mixmi.reporting import markup
from mixmi.reporting.convergence import Verdict
from mixmi.reporting.design_summary import describe_design
from mixmi.reporting.methods import methods
from mixmi.reporting.summary import (
    column_table,
    describe_chains,
    describe_rules,
    describe_source,
    describe_terms,
    headline,
)
from mixmi.storage.result import Result

MOST_COLUMNS = 40
# Text keeps the theme's colour, and the tints are translucent, so dark themes need nothing more.
_BOX = 'style="padding: .4em .8em; border-left: 4px solid {0}; background: {0}1f"'
_OK, _WARNING = _BOX.format("#0072B2"), _BOX.format("#D55E00")
_LEFT = 'style="text-align: left; padding-right: 1em"'
# Without these classes, MathJax would typeset what lies between two dollar signs.
_OPENING = '<div class="tex2jax_ignore mathjax_ignore" style="max-width: 60em">'


def as_html(result: Result, verdict: Verdict) -> str:
    """Return the size of the run, its model, notes and warnings. The rest is folded away."""
    survey, run = result.survey, result.run
    parts = [f"<p>{markup.text(headline(result), tag='strong')}</p>"]
    parts += [markup.text(f"Model: {result.model}")]
    parts += [markup.text(f"Warning: {problem}", _WARNING) for problem in verdict.problems]
    if not verdict.problems:
        chains = "" if result.strata else f"{describe_chains(run)} "
        parts += [markup.text(f"Convergence: OK. {chains}{verdict.evidence}", _OK)]
    parts += [markup.text(f"Note: {note}") for note in survey.notes]

    heading, *columns = column_table(survey)
    table = markup.table([heading, *columns[:MOST_COLUMNS]], _LEFT)
    if len(columns) > MOST_COLUMNS:
        table += markup.text(f"And {len(columns) - MOST_COLUMNS:,} more, which .summary() lists.")
    parts += [markup.folded("How the columns were read", table)]
    details = [*describe_design(survey, run, result.rows is not None), *describe_rules(survey)]
    if details := [*details, *describe_terms(survey), *describe_source(result)]:
        parts += [markup.folded("More on the model", "".join(map(markup.text, details)))]
    paragraph, references = methods(result, verdict)
    parts += [
        markup.folded("Methods paragraph", markup.text(paragraph) + markup.bullets(references))
    ]
    return "\n".join([_OPENING, *parts, "</div>"])
