"""Whether the imputation model kept the products, curves, hazard and groups of an analysis.

A term that it lacks is weaker in the imputed rows than in the observed ones, and so its pooled
estimate is biased towards zero.
"""

from collections.abc import Hashable, Iterator, Sequence

from mixmi.analysis.pooling.keeping import Kept
from mixmi.analysis.pooling.specifications import Specification
from mixmi.data.formulas.levels import design_for
from mixmi.data.formulas.reading import name_in_formula
from mixmi.data.survey.survey import Survey

MOST_NAMED = 5


def incompatibility(specification: Specification, surveys: Sequence[Survey]) -> str | None:
    """Return a warning of what some stratum's run did not keep, or None. Skip unreadable terms."""
    left, terms, right, groups, slopes = specification
    first = surveys[0]
    plain = all(term.isidentifier() for term in terms) and not first.derived
    if plain and not left.startswith("Surv(") and not groups:
        return None
    runs = [Kept(left, survey) for survey in surveys]

    def readable(right: str) -> bool:
        return all(run.read(right) for run in runs)

    if not readable("1"):
        return None
    # Runs by strata keep all differences between the strata.
    apart = [name for name in groups if all(s.frame[name].nunique() == 1 for s in surveys)]
    slopes = () if apart and apart[0] == groups[0] else tuple(filter(readable, slopes))
    terms, groups = tuple(filter(readable, terms)), tuple(g for g in groups if g not in apart)
    absent = [name for name in groups if not (first.layout and name in first.layout.roles)]
    losses = (_not_kept(run, terms, groups, slopes, absent) for run in runs)
    lost = list(dict.fromkeys(term for some in losses for term in some))
    if not lost:
        return None
    more = f" and {len(lost) - MOST_NAMED} more" if len(lost) > MOST_NAMED else ""
    problem = (
        f"The imputation model has no term for {', '.join(lost[:MOST_NAMED])}{more} in this "
        f"analysis of {left}. Such terms may be shrunk towards zero by the imputed values."
    )
    if first.panel:
        return f"{problem} Compare them with the estimates from the complete cases."
    advice = ["the default model"] if first.layout and not first.long else []
    if absent:
        others = [name for name in runs[0].levels if name not in groups]
        # A panel's people are its innermost level.
        panel = first.layout and first.layout.wave is not None
        advice.append(design_for([*groups, *others] if panel else [*others, *groups]))
    if {*lost} - {_bar("1", name) for name in absent}:
        right = next(filter(readable, filter(None, [right, " + ".join(terms), "1"])))
        right = " ".join(right.splitlines())
        bars = [_bar(" + ".join(["1", *slopes]), groups[0])] if slopes else []
        formulas = [*first.formulas, f"{left} ~ {' + '.join([right, *bars])}"]
        advice.append(f"formulas={formulas if len(formulas) > 1 else formulas[0]!r}")
    return f"{problem} Impute again with {', and '.join(advice)}."


def _bar(terms: str, group: Hashable) -> str:
    return f"({terms} | {name_in_formula(group)})"


def _not_kept(
    run: Kept,
    terms: Sequence[str],
    groups: Sequence[Hashable],
    slopes: Sequence[str],
    absent: Sequence[Hashable],
) -> Iterator[str]:
    read = {text: formula for text in (*terms, *slopes) if (formula := run.read(text))}
    if not run.involves_imputed(product for f in read.values() for product in f.terms):
        return
    if not run.hazard():
        yield "the hazard"
    yield from (term for term in terms if not run.terms(read[term]))
    yield from (_bar("1", name) for name in absent)
    for slope in slopes:
        # A bar cannot be read if its groups are no level of the design.
        varying = run.read(bar := _bar(f"0 + {slope}", groups[0]))
        safe = run.terms(varying) if varying else not run.involves_imputed(read[slope].terms)
        if not safe:
            yield bar
