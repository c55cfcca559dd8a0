"""Whether the imputation model kept the products, curves and hazard of an analysis.

A term that it lacks is weaker in the imputed rows than in the observed ones, and so its pooled
estimate is biased towards zero.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence

from mixmi.analysis.pooling.specifications import Specification
from mixmi.data.formulas.reading import Factor, Formula, read_formulas
from mixmi.data.survey.survey import Survey

MOST_NAMED = 5
_HAZARD = "the hazard"


def incompatibility(specification: Specification, surveys: Sequence[Survey]) -> str | None:
    """Return a warning of what some stratum's run did not keep, or None. Skip unreadable terms."""
    left, terms, right = specification
    plain = all(term.isidentifier() for term in terms) and not surveys[0].derived
    if plain and not left.startswith("Surv("):
        return None

    def readable(right: str) -> bool:
        return all(_read([f"{left} ~ {right}"], survey) for survey in surveys)

    terms = tuple(filter(readable, terms))
    lost = list(dict.fromkeys(term for s in surveys for term in _not_kept(left, terms, s)))
    if not lost:
        return None
    more = f" and {len(lost) - MOST_NAMED} more" if len(lost) > MOST_NAMED else ""
    problem = (
        f"The imputation model has no term for {', '.join(lost[:MOST_NAMED])}{more} in this "
        f"analysis of {left}. Such terms may be shrunk towards zero by the imputed values."
    )
    if surveys[0].layout or surveys[0].panel:
        return f"{problem} Compare them with the estimates from the complete cases."
    right = next(filter(readable, filter(None, [right, " + ".join(terms) or "1"])), None)
    if right is None:
        return None
    formulas = [*surveys[0].formulas, f"{left} ~ {' '.join(right.splitlines())}"]
    argument = formulas if len(formulas) > 1 else formulas[0]
    return f"{problem} Impute again with formulas={argument!r}."


def _read(texts: Iterable[str], survey: Survey) -> list[Formula]:
    """Return those of the formulas that can be read."""
    derived = {column.name: column.formula for column in survey.derived}
    formulas: list[Formula] = []
    for text in texts:
        try:
            formulas += read_formulas(text, survey.columns, derived, survey.frame.dtypes.to_dict())
        except ValueError:
            continue
    return formulas


def _not_kept(left: str, terms: Sequence[str], survey: Survey) -> Iterator[str]:
    modelled = (column for column in survey.columns if column.modelled)
    imputed = {column.name for column in modelled if len(column.gaps[survey.filled(column)])}
    if not imputed or not (empty := _read([f"{left} ~ 1"], survey)):
        return
    outcomes, kept = empty[0].outcomes, _read([*survey.formulas, *survey.found], survey)
    # Survival formulas go by their time, since its event may be written in several ways.
    same = [f for f in kept if (f.outcomes[0], len(f.outcomes)) == (outcomes[0], len(outcomes))]
    fitted = _read((f"{left} ~ {term}" for term in terms), survey)
    predictors = {factor.column for f in fitted for product in f.terms for factor in product}
    if len(outcomes) == 2 and not same and imputed & {*outcomes, *predictors}:
        yield _HAZARD
    for term, formula in zip(terms, fitted, strict=True):
        for product in formula.terms:
            involved = imputed & {*outcomes, *_columns(product)}
            if involved and not (
                _product_kept(product, outcomes, same, kept) and _curves_kept(product, same)
            ):
                yield term


def _columns(product: Iterable[Factor]) -> set[Hashable]:
    return {factor.column for factor in product}


def _product_kept(
    product: Sequence[Factor],
    outcomes: tuple[Hashable, ...],
    same: Sequence[Formula],
    kept: Sequence[Formula],
) -> bool:
    columns = _columns(product)
    if len(columns) == 1 or any(columns <= _columns(other) for f in same for other in f.terms):
        return True
    # An association of three columns is the same whichever of them is the outcome.
    three = {*outcomes, *columns}
    return len(three) == 3 and any(
        len(other) == 2 and {*f.outcomes, *_columns(other)} == three
        for f in kept
        for other in f.terms
    )


def _curves_kept(product: Sequence[Factor], same: Sequence[Formula]) -> bool:
    """The indicators of a column's values follow any curve of it, too."""
    factors = (factor for formula in same for other in formula.terms for factor in other)
    flexible = _columns(f for f in factors if f.curved or f.table.shape[1] > 1)
    return _columns(factor for factor in product if factor.curved) <= flexible
