"""A paragraph for a paper's methods section, with its references."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mixmi.inference.runtime.em import METHODS
from mixmi.reporting import data_methods
from mixmi.reporting.convergence import Verdict
from mixmi.reporting.sources import (
    REFERENCES,
    changed_arguments,
    kind_of,
    library_name,
    paper_of,
    scale_of,
)
from mixmi.reporting.words import counted, joined
from mixmi.storage.archive import versions
from mixmi.storage.result import Result

MOST_WARNINGS = 3
# What the library's models call their classes, in the singular.
_CLASSES = {
    "z": "latent class",
    "w": "higher-level class",
    "states": "latent state",
    "hx": "categorical component",
    "hy": "continuous component",
}


class Methods(NamedTuple):
    """The paragraph, and the works that it cites."""

    paragraph: str
    references: list[str]


def methods(result: Result, verdict: Verdict) -> Methods:
    """Describe a run. Each sentence must hold for whatever run gets it."""
    fits, used = [stratum.result for stratum in result.strata] or [result], result.versions
    sentences = [
        *data_methods.missingness(result.survey),
        *data_methods.design(result),
        *data_methods.assumption(result, fits[0]),
        *_model(result, fits),
        *_regressions(fits),
        *data_methods.rules(result.survey),
        *_fitting(fits),
        _convergence(verdict, fits),
        f"We used mixmi {used['mixmi']} with NumPyro {used['numpyro']} (Phan et al. 2019) and JAX "
        f"{used['jax']}, and the seed {result.run.seed}.",
    ]
    paragraph = " ".join(sentences)
    return Methods(paragraph, [work for key, work in REFERENCES.items() if key in paragraph])


def versions_since(result: Result) -> dict[str, str]:
    """Return the versions for a run that goes on now: those so far, and today's if they differ."""
    today = versions()
    return {
        name: " and ".join(dict.fromkeys([*used.split(" and "), today.get(name, used)]))
        for name, used in result.versions.items()
    }


def _model(result: Result, fits: Sequence[Result]) -> Iterator[str]:
    run, alike = result.run, {library_name(fit) + kind_of(fit): fit for fit in fits}
    described = (
        _described([fit for fit in fits if library_name(fit) + kind_of(fit) == key])
        for key in alike
    )
    law = "the posterior predictive distribution of " if fits[0].run.num_chains else ""
    yield (
        f"We drew {counted(len(run.imputed), 'imputation')} (Rubin 1987) from {law}"
        f"{joined(described, 'or')}."
    )
    if run.per_draw > 1:
        draws = counted(len(run.imputed) // run.per_draw, "draw")
        yield f"They were nested, {run.per_draw} within each of {draws} of the parameters."
    if result.strata:
        strata = counted(len(fits), "stratum", "strata")
        yield f"The model was fitted separately within {strata} of {joined(result.by)}."
    if (source := result.survey.source) is not None:
        yield f"It had been fitted to {len(source):,} rows, and was not updated with the new ones."
    for fit in alike.values():
        if paper := paper_of(fit):
            changes = [*changed_arguments(fit, paper), *filter(None, [paper.caveat])]
            but = f", except that {'; '.join(changes)}" if changes else ""
            yield f"The settings of {library_name(fit)} follow that source{but}."
    if scales := joined(filter(None, map(scale_of, fits)), "or"):
        yield f"Continuous variables entered the mixture {scales}."
    if (panel := result.survey.panel) and any(i.column.kind == "continuous" for i in panel.items):
        yield "Continuous variables were cut into ranges, and imputed with observed values."
    if (layout := result.survey.layout) and all(fit.survey.long for fit in fits):
        yield f"The model had random effects by {joined(level.name for level in layout.levels)}."


def _described(fits: Sequence[Result]) -> str:
    """Name one kind of model, with its source and its numbers of classes."""
    first, sizes = fits[0], []
    name, paper = library_name(first), paper_of(first)
    if not name:
        return f"{kind_of(first)} ({first.model.partition('(')[0]})"
    for site, noun in _CLASSES.items():
        found = [fit.run.classes[site] for fit in fits if site in fit.run.classes]
        if found and (site == "z" or max(classes.number for classes in found) > 1):
            plural = noun + ("es" if noun.endswith("s") else "s")
            size = counted([classes.number for classes in found], noun, plural)
            sizes.append("at most " * found[0].truncated + size)
    origin = f"{name}; {paper.source}, {paper.place}" if paper else f"mixmi's {name}"
    return f"{kind_of(first)} ({origin})" + f", with {joined(sizes)}" * bool(sizes)


def _regressions(fits: Sequence[Result]) -> Iterator[str]:
    surveys = [fit.survey for fit in fits]
    if outcomes := [equation.name for survey in surveys for equation in survey.equations]:
        differ = len({frozenset(e.name for e in survey.equations) for survey in surveys}) > 1
        yield (
            f"Within the joint model, {joined(outcomes)} had {'in some strata ' * differ}"
            f"{'a regression' if len({*outcomes}) == 1 else 'regressions'} on the other variables."
        )
    if given := dict.fromkeys(formula for survey in surveys for formula in survey.formulas):
        yield f"The model included the terms of the planned analyses: {'; '.join(given)}."
    if found := dict.fromkeys(formula for survey in surveys for formula in survey.found):
        where = " in at least one stratum" * (len(fits) > 1)
        yield f"Terms selected from the data were included{where}: {'; '.join(found)}."
    if not any(survey.mixture for survey in surveys):
        yield "The remaining variables served only as predictors."
    if any(
        fit.survey.source is not None
        and fit.survey.mixture
        and library_name(fit) == "with_terms"
        and not fit.run.classes
        for fit in fits
    ):
        yield (
            "Because new rows lacked predictors, they were imputed from a second fit that added a "
            "mixture model for those; the diagnostics below are of the first fit."
        )


def _fitting(fits: Sequence[Result]) -> Iterator[str]:
    runs = [fit.run for fit in fits]
    if METHODS["divisive"] in runs[0].methods.values():
        yield (
            "It was fitted by EM only once, so the imputations omit its parameters' uncertainty "
            "and pooled intervals are too narrow."
        )
    elif not runs[0].num_chains:
        yield "For each imputation it was fitted by EM to a bootstrap sample."
    else:
        chains = counted([run.num_chains for run in runs], "Markov chain")
        warmup = counted([run.num_warmup for run in runs], "warm-up iteration")
        draws = counted([run.num_samples for run in runs], "sampling iteration")
        yield f"We ran {chains}{' in each stratum' * (len(runs) > 1)}, of {warmup} and {draws}."
        if any(run.subsample_rows for run in runs):
            yield "Chains on large files first warmed up on subsamples."


def _convergence(verdict: Verdict, fits: Sequence[Result]) -> str:
    if verdict.problems:
        # A problem's first sentence is the finding, and the rest its remedy.
        findings = [re.split(r"(?<=\.) (?=[A-Z])", text)[0] for text in verdict.problems]
        quoted = " ".join(f'"{finding}"' for finding in findings[:MOST_WARNINGS])
        count = counted(len(findings), "warning") + ", including" * (len(findings) > MOST_WARNINGS)
        return f"The imputations may be unreliable, as the diagnostics gave {count}: {quoted}"
    if not fits[0].run.num_chains:
        return "EM converged."
    if not verdict.r_hats:
        return "The convergence diagnostics gave no warning in any stratum."
    return (
        "The log-likelihood showed no clear trend, and the split R-hat of the variables' marginal "
        f"summaries was {verdict.r_hats[0]:.2f} at the median and {verdict.r_hats[1]:.2f} at most."
    )
