"""A survey's equations: those of its formulas, and those that the search finds."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mixmi.data.equations.blocks import Block, named_blocks
from mixmi.data.equations.building import build_equation
from mixmi.data.equations.ordering import in_order
from mixmi.data.equations.sample import Sample
from mixmi.data.equations.search import Search, formula_of, likely_products, more_terms
from mixmi.data.equations.terms import Term
from mixmi.data.equations.variables import Variable, variables_of
from mixmi.data.formulas.reading import Factor, Formula, read_formulas
from mixmi.data.survey.survey import Codes, Survey
from mixmi.encoded.equations import Equation


def formulas_of(survey: Survey, formulas: Any) -> tuple[Formula, ...]:
    """Read formulas about the survey's columns."""
    derived = {formula.name: formula.formula for formula in survey.derived}
    read = read_formulas(formulas, survey.columns, derived, dict(survey.frame.dtypes))
    if read and (survey.layout or survey.panel):
        raise ValueError(
            "formulas do not go with a design. Leave out the design or the formulas; a group's "
            "means of the predictors, added as columns, keep some of the clustering."
        )
    return read


def with_equations(survey: Survey, codes: Codes, formulas: Any, searching: bool) -> Survey:
    """Return the survey with the equations of the formulas and, if ``searching``, any others."""
    told = formulas_of(survey, formulas)
    if survey.layout or survey.panel or not (told or searching):
        return survey
    survey, variables = replace(survey, formulas=tuple(f.text for f in told)), variables_of(survey)
    by_name = {variable.column.name: variable for variable in variables}
    tied, split = _under_rules(survey, variables)
    told = tuple(f for f in told if all(len(by_name[name].starts) > 1 for name in f.outcomes))
    named = in_order(told, lambda name: _plain(by_name[name]))
    for equation in named:
        _refuse_ruled([by_name[name] for name in equation.outcomes], tied, "an outcome")
        _refuse_ruled([by_name[name] for name in equation.predictors], split, "a predictor")
    usable = [v for v in variables if v not in split and len(v.starts) > 1]
    # The mixture needs a column, and the first equation a predictor.
    while named and not {*usable} - {by_name[name] for e in named for name in e.outcomes}:
        del named[0]
    if not (named or (searching and usable and any(len(v.column.gaps) for v in usable))):
        return survey

    sample, everything, found = Sample(usable, codes), tuple(usable), []
    equations: list[Equation] = []

    def add(outcomes: Sequence[Variable], blocks: list[Block], terms: list[Term] | None) -> None:
        """Put an equation before the others. Without ``terms``, look for some beside the blocks."""
        mains = sample.main_effects(outcomes, usable)
        if terms is None:
            terms = more_terms(sample, outcomes, mains, blocks) if searching else []
        # A hazard is worth stating even with no product or curve.
        stated = list(mains)[:3] if len(outcomes) == 2 and not blocks else []
        if (clear := [term for term in terms if term.text]) or stated:
            found.append(formula_of(outcomes, clear, stated))
        blocks = [*blocks, *(block for term in terms for block in term.blocks)]
        blocks += likely_products(sample, outcomes[0], usable, blocks) if len(outcomes) == 1 else []
        equations.insert(0, build_equation(outcomes, blocks, mains))
        usable[:] = [variable for variable in usable if variable not in outcomes]

    for equation in reversed(named):
        add([by_name[n] for n in equation.outcomes], named_blocks(equation.terms, by_name), None)
    # A follow-up question is missing for a whole kind of row, which needs no imputing.
    asked = {v for v in usable if survey.rules and v.column.name in survey.rules.asked}
    for outcomes, terms in Search(sample, everything, usable, tied | asked) if searching else ():
        add(outcomes, [], terms)
    if not equations:
        return survey
    bins = {v.column.name: v.starts for v in variables if v.continuous}
    return replace(survey, found=tuple(found), equations=tuple(equations), bins=bins)


def _plain(variable: Variable) -> Factor:
    table = variable.main_effects[variable.cells(np.arange(len(variable.column.values)))]
    name: Hashable = variable.column.name
    return Factor(
        name, f"column {variable.position}", table[:, : 1 if variable.ordered else None], False
    )


def _under_rules(survey: Survey, variables: Sequence[Variable]) -> tuple[set[Variable], ...]:
    """Return the columns that only the mixture can hold, and those whose scores rules have cut."""
    if not (ties := survey.ties):
        return set(), set()
    items = {position for tied, _ in ties.possible for position in tied}
    split = {v for v in variables if v.column.name in ties.split}
    return {v for v in variables if v.position in items} | split, split


def _refuse_ruled(variables: Sequence[Variable], ruled: set[Variable], role: str) -> None:
    for variable in (variable for variable in variables if variable in ruled):
        raise ValueError(
            f"Column {variable.column.name!r} cannot be {role} of a formula while the rules make "
            "some of its values impossible. Leave out that formula, or those rules."
        )
