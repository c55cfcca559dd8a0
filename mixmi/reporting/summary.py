"""The text that describes a run: the columns, the model, a methods paragraph, and convergence."""

import functools
import re
import textwrap
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from mixmi.data.arguments import listed
from mixmi.data.columns.column import Column, shown
from mixmi.data.columns.times import Clock
from mixmi.data.relations.relations import Relations
from mixmi.data.survey.survey import Survey
from mixmi.inference.runtime.runs import Run
from mixmi.reporting.convergence import Verdict
from mixmi.reporting.data_methods import derived_columns, imputed_rows, num_impossible, num_left
from mixmi.reporting.design_summary import describe_design
from mixmi.reporting.methods import methods
from mixmi.reporting.sources import departures, paper_of
from mixmi.storage.result import Result

WIDTH = 100


class Summary(str):
    """Text that a notebook or prompt shows as it is, without quotes."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def model_name(model: Callable[..., Any]) -> str:
    """Return the model as the user would write it. The name is for display alone."""
    if isinstance(model, functools.partial):
        arguments = (f"{k}={_cut(_argument(v), 30)}" for k, v in model.keywords.items())
        return f"{model_name(model.func)}({', '.join(arguments)})"
    return getattr(model, "__name__", type(model).__name__)


def _argument(value: Any) -> str:
    """Return a model's argument as text. A function has its name, as its address would vary."""
    if callable(value):
        return model_name(value)
    return re.sub(r"<function (?:\S+\.)?(\S+) at 0x\w+>", r"\1", repr(value))


def summarise(
    result: Result, verdict: Verdict, most_columns: int | None, panel_alone: bool
) -> Summary:
    """Describe a run, listing at most ``most_columns`` of the modelled columns and the strata."""
    survey, run = result.survey, result.run
    paragraph, references = methods(result, verdict)
    sections = [
        [headline(result), *map(_wrapped, describe_design(survey, run, panel_alone))],
        list(_columns(survey, most_columns)),
        list(map(_wrapped, describe_rules(survey))),
        list(map(_wrapped, describe_terms(survey))),
        [_wrapped(f"Note: {note}") for note in survey.notes],
        list(_strata(result, most_columns) if result.strata else _model(result)),
        list(map(_wrapped, describe_source(result))),
        ["Methods, for a paper:", _wrapped(paragraph, "")],
        list(map(_wrapped, references)),
        [*([] if result.strata else [_wrapped(describe_chains(run))]), *_verdict(verdict)],
    ]
    return Summary("\n\n".join("\n".join(lines) for lines in sections if lines))


def headline(result: Result) -> str:
    """Return the size of the run."""
    survey, run = result.survey, result.run
    filled, added = (
        sum(map(len, imputed_rows(survey).values())),
        (survey.relations or Relations()).added,
    )
    return (
        f"{len(run.imputed)} imputations of {filled:,} missing values in {len(survey.frame):,} "
        f"rows and {sum(c.name not in added for c in survey.columns)} columns (seed {run.seed})"
    )


def _columns(survey: Survey, most: int | None) -> Iterator[str]:
    modelled = [at for at, column in enumerate(_listed(survey), 1) if column.modelled]
    hidden = modelled[most:] if most else []
    table = [
        (_cut(row[0], 60), *row[1:])
        for at, row in enumerate(column_table(survey))
        if at not in hidden
    ]
    yield from (_cut(line, WIDTH) for line in _aligned(table))
    if hidden:
        yield f"... and {len(hidden)} more modelled columns, which .summary() lists."


def _listed(survey: Survey) -> list[Column]:
    limits = survey.relations.range_limits if survey.relations else ()
    return [column for column in survey.columns if column.name not in limits]


def column_table(survey: Survey) -> list[tuple[str, str, str, str]]:
    """Return how each column was read, under a heading."""
    table = [("Column", "Read as", "Missing", "Values")]
    clocks = survey.relations.clocks if survey.relations else {}
    for column in _listed(survey):
        share = (count := len(survey.missing(column))) / len(survey.frame)
        percent = "<1%" if share < 0.005 else f"{share:.0%}"
        missing = f"{count:,} ({percent})" if share else "0"
        kind, values = str(column.kind), _values(column, clocks.get(column.name))
        if survey.layout and column.constant:
            kind += f", one a {survey.layout.nouns[column.level]}"
        if survey.panel and column.kind == "continuous":
            panel_item = next(item for item in survey.panel.items if item.column is column)
            kind += f", in {panel_item.num_levels} ranges"
        if survey.layout and column.name in survey.layout.roles:
            values = f"the {survey.layout.roles[column.name]}".replace(
                "the eligible", "eligibility"
            )
        table.append((str(column.name), kind, missing, values))
    return table


def describe_rules(survey: Survey) -> Iterator[str]:
    """Yield a line for each kind of rule."""
    relations = survey.relations or Relations()
    if count := num_impossible(survey):
        yield f"Impossible combinations, which no imputed row has: {count}."
    if survey.rules and survey.rules.asked:
        yield f"Imputed only where they were asked: {listed(survey.rules.asked, 20)}."
    yield from relations.lines
    for derived in derived_columns(survey):
        yield f"Computed in each imputation: {derived.name} = {derived.formula}"
    if holding := survey.holding:
        names = listed((support.name for support in holding.supports), 20)
        yield f"Drawn within what their rows allow: {holding.tied.sum():,} values of {names}."
    if left := num_left(survey):
        yield f"Missing values outside where, which stay: {left:,}."


def describe_terms(survey: Survey) -> Iterator[str]:
    """Yield the formulas that the run kept, each on a line, and what else it regressed."""
    for formula in survey.formulas:
        yield f"Formula given: {formula}"
    for formula in survey.found:
        yield f"Formula found: {formula}"
    if survey.equations:
        names = [equation.name for equation in survey.equations]
        others = "the columns of the mixture model" if survey.mixture else "the other columns"
        yield (
            f"Regressed on {others}, and each on the ones before it: {listed(names)}. Beside any "
            "formula's terms, each regression has main effects, and interactions and nonlinear "
            "terms that are shrunk towards zero."
        )
    if survey.equations and survey.layout:
        levels = listed(level.name for level in survey.layout.levels)
        trends = " Each person has a trend of their own." if survey.layout.wave is not None else ""
        yield f"They take group means, and random intercepts and slopes by {levels}.{trends}"
    if lagged := [equation.name for equation in survey.equations if equation.lagged]:
        yield f"Also regressed on the same person's last answer: {listed(lagged)}."


def _values(column: Column, clock: Clock | None) -> str:
    def label(value: Any) -> str:
        text = str(clock.values(np.array([value]))[0]) if clock else shown(value)
        return text.removesuffix(" 00:00:00") if clock else text

    if column.kind == "derived":
        return "not modelled; computed"
    if not column.modelled:
        return "not modelled; returned as given"
    column = column.observed()
    size = len(column.values)
    if column.kind == "categorical":
        return f"{size}: {' | '.join(map(label, column.values[:40]))}"
    shares = column.counts / column.counts.sum()
    heavy = (shares > max(0.05, 3 / size)) & (column.counts >= 5)
    heaps = [
        f"{label(v)} ({s:.0%})" for v, s in zip(column.values[heavy], shares[heavy], strict=True)
    ]
    ends = f"{size:,} from {label(column.values[0])} to {label(column.values[-1])}"
    return f"{ends}; heaped at {', '.join(heaps)}" if heaps else ends


def describe_source(result: Result) -> Iterator[str]:
    """Cite the model's paper, if it has one, and list how the run departs from it."""
    listing: dict[str, dict[str, None]] = {}
    for fit in [stratum.result for stratum in result.strata] or [result]:
        if paper := paper_of(fit):
            clauses = listing.setdefault(f"{paper.source}, {paper.place}", {})
            clauses |= dict.fromkeys(departures(fit, paper))
            clauses |= dict.fromkeys(["each stratum is fitted apart"] * bool(result.strata))
    for source, clauses in listing.items():
        yield f"Source: {source}. This run {'departs from it:' if clauses else 'follows it.'}"
        yield from (f"- {clause}." for clause in clauses)


def site_table(result: Result) -> list[tuple[str, str, str]]:
    """Return each site's distribution and step. What all regressions share is listed once."""
    run, prefixes = result.run, [f"{equation.name}/" for equation in result.survey.equations]

    def general(row: tuple[str, str, str]) -> tuple[str, str, str]:
        prefix = max(
            (prefix for prefix in prefixes if row[0].startswith(prefix)), key=len, default=""
        )
        return (
            (row[0].replace(prefix, "*/", 1), row[1].replace(prefix, "*/"), row[2])
            if prefix
            else row
        )

    rows = [(site, prior, run.methods.get(site, "observed")) for site, prior in run.priors.items()]
    counts = Counter(map(general, rows))
    shared = (general(row) if counts[general(row)] == len(prefixes) > 1 else row for row in rows)
    return list(dict.fromkeys(shared))


def _model(result: Result) -> Iterator[str]:
    run, table, lines = (
        result.run,
        site_table(result),
        [("  Parameter", "  Distribution", "Update")],
    )
    yield _wrapped(f"Model: {result.model}")
    for site, prior, step in table:
        first, *more = textwrap.wrap(f"~ {prior}", 48, subsequent_indent="    ")
        lines += [(f"  {site}", first, step), *(("", line, "") for line in more)]
    yield from _aligned(lines)
    if any(site.startswith("*/") for site, _, _ in table):
        yield "  (* stands for each regression's outcome.)"
    for site, classes in run.classes.items():
        if not run.num_chains:
            yield f"Classes of {site}: {classes.number}."
            continue
        occupied = run.draws["posterior"][classes.record]
        least, most = occupied.min(), occupied.max()
        used = f"{least}" if least == most else f"{least} to {most}"
        pilot = classes.pilot_occupied
        origin = "" if pilot is None else f" (set after a pilot run that occupied {pilot})"
        yield f"Classes of {site}: {classes.number}{origin}, with {used} occupied."


def _strata(result: Result, most: int | None) -> Iterator[str]:
    yield _wrapped(f"Model: {result.model}. .strata has each stratum's own summary.")
    table = strata_table(result)
    yield from (_cut(f"  {line}", WIDTH) for line in _aligned(table[: most and most + 1]))
    if most and len(result.strata) > most:
        yield f"... and {len(result.strata) - most} more strata, which .summary() lists."


def strata_table(result: Result) -> list[tuple[str, ...]]:
    """Return how each stratum was imputed, under a heading."""
    table: list[tuple[str, ...]] = [("Stratum", "Rows", "Model", "Chains", "Warm-up", "Sampling")]
    for label, rows, stratum in result.strata:
        sizes = stratum.run.num_chains, stratum.run.num_warmup, stratum.run.num_samples
        name = stratum.model.partition(", because")[0]
        table.append((_cut(shown(label), 30), f"{len(rows):,}", name, *map(str, sizes)))
    return table


def describe_chains(run: Run) -> str:
    """Say how long the chains ran."""
    if run.num_chains:
        lengths = f"{run.num_warmup} warm-up and {run.num_samples} sampling iterations"
        first = f" They first warmed up on a subsample of {run.subsample_rows:,} rows."
        return f"Chains: {run.num_chains}, of {lengths}." + first * bool(run.subsample_rows)
    return "The model was fitted by EM, so there are no chains to diagnose."


def _verdict(verdict: Verdict) -> Iterator[str]:
    if not verdict.problems:
        yield _wrapped(
            f"Verdict: OK. {verdict.evidence} This verdict is on convergence only, and does not "
            "say that the model suits your analysis."
        )
    for problem in verdict.problems:
        yield _wrapped(f"WARNING: {problem}")


def _aligned(table: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, cells)) for cells in zip(*table, strict=True)]
    for row in table:
        yield "  ".join(cell.ljust(w) for cell, w in zip(row, widths, strict=True)).rstrip()


def _cut(text: str, width: int) -> str:
    text = "".join(c if c.isprintable() else " " for c in text)
    return text if len(text) <= width else text[: width - 3] + "..."


def _wrapped(text: str, indent: str = "  ") -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent=indent, break_on_hyphens=False)
