"""The sentences of the methods paragraph on the data: what was missing, the design, the rules."""

from collections.abc import Hashable, Iterator

import numpy as np
from numpy.typing import NDArray

from mixmi.data.columns.column import shown
from mixmi.data.relations.relations import Relations
from mixmi.data.rules.derived import Derived
from mixmi.data.survey.survey import Survey
from mixmi.reporting.sources import arguments_of, library_name
from mixmi.reporting.words import counted, joined, percent
from mixmi.storage.result import Result

_ADDITIVE = (
    "to depend on both the earlier and the unobserved answers, but not on their interaction "
    "(Hirano et al. 2001)"
)
_ATTRITION = {
    "additive": f"allowed {_ADDITIVE}",
    "mar": "assumed to be at random given the earlier answers",
    "hausman_wise": "allowed to depend on the unobserved answers, but not on the earlier ones",
    "both": "allowed to depend on the latent class and, within a class, on the time-constant "
    "variables and the later waves' answers, but not on the first wave's",
    "later": "allowed to depend on the latent class and, within a class, on the later waves' "
    "answers alone",
    "none": "allowed to depend on the latent class alone",
}


def imputed_rows(survey: Survey) -> dict[Hashable, NDArray[np.intp]]:
    """Return, for each of the user's columns that the run can fill, the rows that it filled."""
    relations, rows = survey.relations or Relations(), {}
    for column in (c for c in survey.columns if c.name not in relations.added):
        if column.modelled or column.name in relations.computed:
            missing = survey.missing(column)
            if column.name in survey.unwanted:
                missing = missing[~survey.unwanted[column.name][missing]]
            elif not survey.unwanted and column.name in survey.left:
                missing = np.setdiff1d(missing, column.gaps[survey.left[column.name]])
            rows[column.name] = missing
    return rows


def num_left(survey: Survey) -> int:
    """Return the number of missing values that ``where`` left out."""
    rows = imputed_rows(survey)
    return sum(len(survey.missing(c)) - len(rows[c.name]) for c in survey.columns if c.name in rows)


def missingness(survey: Survey) -> Iterator[str]:
    """Say how much was imputed."""
    rows, size = imputed_rows(survey), len(survey.frame)
    cells, worst = sum(map(len, rows.values())), max(rows, key=lambda name: len(rows[name]))
    noun = "row" if survey.source is None else "new row"
    yield f"The imputation covered {counted(len(rows), 'variable')} in {counted(size, noun)}."
    if not cells:
        yield "No value was imputed."
    else:
        incomplete = len(np.unique(np.concatenate(list(rows.values()))))
        yield (
            f"We imputed {counted(cells, 'missing value')} ({percent(cells / size / len(rows))} of "
            f"all values), in {percent(incomplete / size)} of the rows; {worst} had the most "
            f"({percent(len(rows[worst]) / size)})."
        )
    if left := num_left(survey):
        yield f"We chose to leave {counted(left, 'missing value')} unimputed."


def design(result: Result) -> Iterator[str]:
    """Describe the groups, waves or samples, and what the model saw of a complex sample."""
    survey = result.survey
    if layout := survey.layout:
        levels = [f"{counted(len(v.labels), 'group')} by {v.name}" for v in layout.levels]
        if layout.waves is None:
            yield f"The rows were nested in {joined(levels)}."
        else:
            people = counted(len(layout.labels), "person", "people")
            within = f", in {joined(levels[:-1])}" if layout.outer else ""
            yield f"The data were a panel of {people} at {len(layout.waves)} waves{within}."
        if layout.num_added:
            yield f"The counts include {counted(layout.num_added, 'row')} added for missed waves."
        if not layout.eligible.all():
            yield "Rows that were not eligible were not imputed."
    if panel := survey.panel:
        sizes = np.bincount(panel.cohorts.entry, minlength=len(panel.cohorts.labels))
        waves = zip(sizes[1:], panel.cohorts.labels[1:], strict=True)
        if fresh := [f"{size:,} at wave {shown(wave)}" for size, wave in waves if size]:
            yield (
                f"The rows were a panel of {sizes[0]:,} and a refreshment of {joined(fresh)}, "
                "whose answers at the waves that they were not asked count as missing."
            )
        if not panel.cohorts.eligible.all():
            yield "Waves at which a person was no longer eligible were not imputed."
        if result.rows is not None:
            yield "Only the original panel's rows were kept for analysis."
    if sampling := survey.sampling:
        named = sampling.weight, sampling.strata, sampling.cluster
        used = [c.name for c in survey.columns if c.modelled and c.name in named]
        if used:
            yield f"Of the sample design's variables, the model included {joined(used)}."
        if sampling.weight is not None and sampling.weight not in used:
            yield "The sampling weights were not used in the imputation."


def assumption(result: Result, fit: Result) -> Iterator[str]:
    """State what was assumed about the missing values. ``fit`` is the run, or a stratum's."""
    survey = result.survey
    shifts = [note.removeprefix("S") for note in survey.notes if note.startswith("Shift ")]
    what = "Skipped items" if survey.panel else "Values"
    yield f"{what} were assumed to be missing at random given the variables in the model."
    for shift in shifts:
        yield f"The imputations then departed from that by a pattern mixture (s{shift[:-1]})."
    if survey.panel:
        yield from _attrition(fit)


def _attrition(result: Result) -> Iterator[str]:
    assert result.survey.panel
    name, arguments, cohorts = (
        library_name(result),
        arguments_of(result),
        result.survey.panel.cohorts,
    )
    kind = arguments.get("mechanism") or arguments.get("depends")
    kind = "additive" if name == "additive_pattern_mixture" else kind
    if not name or arguments.get("equations"):
        yield "Attrition was treated as the model's own equations specify."
        return
    if kind not in _ATTRITION:
        yield "Attrition was assumed to be at random too."
        return
    if interaction := cohorts.design.interaction:
        yield (
            f"Attrition was {_ATTRITION[kind].partition(', but')[0]}, and an interaction of "
            f"{joined(interaction[0])} in its equation was fixed at {interaction[1]:g}."
        )
    else:
        yield f"Attrition was {_ATTRITION[kind]}."
    if kind != "mar":
        yield "Refreshment samples were assumed to come from the panel's population."
    lacking = [shown(w) for at, w in enumerate(cohorts.labels) if at and at not in cohorts.entry]
    if lacking and kind != "mar" and result.survey.source is None:
        yield f"Wave {joined(lacking)} had no refreshment, so its attrition was taken as random."


def num_impossible(survey: Survey) -> int:
    """Return the number of declared impossible combinations."""
    moved = survey.relations.moved if survey.relations else ()
    return len(survey.rules.impossible if survey.rules else ()) + len(moved)


def derived_columns(survey: Survey) -> list[Derived]:
    """Return the columns that follow from a formula, but for a category's 0/1 indicators."""
    sets = survey.relations.sets.values() if survey.relations else ()
    indicators = {member.name for members in sets for member in members}
    return [derived for derived in survey.derived if derived.name not in indicators]


def rules(survey: Survey) -> Iterator[str]:
    """Say what the imputations had to obey."""
    relations = survey.relations or Relations()
    if count := num_impossible(survey):
        yield f"The imputations obeyed {counted(count, 'rule')} on impossible combinations."
    if survey.rules and survey.rules.asked:
        yield f"We imputed {joined(survey.rules.asked)} only where the question applied."
    if relations.censored:
        yield f"Values of {joined(relations.censored)} known only as a range counted as censored."
    if relations.found:
        yield "Structural relations that mixmi detected among the variables were preserved."
    if derived := [column.name for column in derived_columns(survey)]:
        yield f"In each imputation, {joined(derived)} followed from other variables by formula."
