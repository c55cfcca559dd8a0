"""A survey's equations: those of its formulas, those that the search finds, and a design's."""

import warnings
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mixmi.data.equations.drafts import Drafts
from mixmi.data.equations.groupings import by_row, columns_in_formulas, time_variable
from mixmi.data.equations.levels import Levels
from mixmi.data.equations.ordering import Named, in_order, turned_round
from mixmi.data.equations.sample import Sample
from mixmi.data.equations.search import MOST_EQUATIONS, Search, may_be_found
from mixmi.data.equations.variables import Variable, variables_of
from mixmi.data.formulas.reading import Factor, Formula, name_in_formula, read_formulas
from mixmi.data.survey.survey import Codes, Survey

# A regression holds its whole model matrix. Those that nobody asked for may have so many rows times
# terms, with which a run on two cores stays under 3 GB.
MOST_UNASKED = 64_000_000


def formulas_of(survey: Survey, formulas: Any) -> tuple[Formula, ...]:
    """Read formulas about the survey's columns."""
    derived = {formula.name: formula.formula for formula in survey.derived}
    levels = [level.name for level in survey.layout.levels] if survey.layout else []
    columns, dtypes = columns_in_formulas(survey), dict(survey.frame.dtypes)
    read = read_formulas(formulas, columns, derived, dtypes, levels)
    if read and survey.panel:
        raise ValueError(
            "formulas do not go with a Refreshment design. Leave out the design or the formulas."
        )
    return read


def with_equations(survey: Survey, codes: Codes, formulas: Any, searching: bool) -> Survey:
    """Return the survey with the equations of the formulas and, if ``searching``, any others.

    A search also finds out whether a mixture is needed beside them. If what it finds would take
    too much memory, that is left to the user.
    """
    found = _with_equations(survey, codes, formulas, searching, unasked=True)
    if not searching or _size(found) <= MOST_UNASKED:
        return found
    asked = _with_equations(survey, codes, formulas, searching, unasked=False)
    if _size(found) - _size(asked) <= MOST_UNASKED:
        return found
    note = (
        "The file is too large for regressions that were not asked for, so analyses that need them "
        "may be biased. If memory allows, give these formulas: "
        f"{'; '.join(_left_out(found, asked))}."
    )
    warnings.warn(note, stacklevel=2)
    return replace(asked, notes=(*asked.notes, note))


def _size(survey: Survey) -> int:
    return len(survey.frame) * sum(equation.factors.shape[1] for equation in survey.equations)


def _left_out(found: Survey, asked: Survey) -> list[str]:
    """Return formulas that would give ``asked`` the regressions that only ``found`` has."""
    texts = [text for text in found.found if text not in asked.found]
    had = {str(name) for formula in formulas_of(found, texts) for name in formula.outcomes}
    had |= {equation.name for equation in asked.equations}
    plain = [e.name for e in found.equations if e.name not in had]
    return [*texts, *(f"{name_in_formula(name)} ~ 1" for name in plain)]


def _with_equations(
    survey: Survey, codes: Codes, formulas: Any, searching: bool, unasked: bool
) -> Survey:
    """Without ``unasked``, the search adds terms and predictors' equations, but no outcome."""
    told = formulas_of(survey, formulas)
    if told and survey.layout and not survey.long:
        raise ValueError(
            "Under a design, formulas need a model with effects by group, such as factor_mixture. "
            "Name no model, or leave out the formulas."
        )
    if (
        survey.panel
        or (survey.layout and not survey.long)
        or not (told or searching or survey.long)
    ):
        return survey
    survey, time = replace(survey, formulas=tuple(f.text for f in told)), time_variable(survey)
    variables, rows = [*variables_of(survey), *filter(None, [time])], by_row(survey, codes)
    by_name = {variable.column.name: variable for variable in variables}
    tied, split = _under_rules(survey, variables)
    told = tuple(f for f in told if all(len(by_name[name].starts) > 1 for name in f.outcomes))
    named = [
        equation
        for of_groups in (True, False)
        for equation in in_order(
            [f for f in told if by_name[f.outcomes[0]].column.constant == of_groups],
            lambda name: _plain(by_name[name]),
        )
    ]
    for equation in named:
        _refuse_outcomes([by_name[name] for name in equation.outcomes], time)
        _refuse_ruled([by_name[name] for name in equation.outcomes], tied, "an outcome")
        _refuse_ruled([by_name[name] for name in equation.predictors], split, "a predictor")
    if searching and not survey.layout:
        named = [_directly(equation, named, by_name, tied) for equation in named]
    usable = [v for v in variables if v not in split and len(v.starts) > 1]
    # Without a design, the first equation needs a predictor.
    while named and not (
        survey.long or {*usable} - {by_name[n] for e in named for n in e.outcomes}
    ):
        del named[0]
    eligible = survey.layout.eligible if survey.layout else True
    lacking = {v: int(((rows[v.column.name] < 0) & eligible).sum()) for v in variables}
    # The fewest missing values come first in the order of the equations, and so are added last.
    incomplete = sorted(filter(lacking.get, usable), key=lacking.__getitem__, reverse=True)
    if not (named or incomplete):
        return survey

    levels = Levels(survey, rows, time) if survey.layout else None
    sample = Sample(usable, rows, survey.layout.levels if survey.layout else (), time)
    drafts = Drafts(sample, usable, levels, searching)
    of_groups = {by_name[e.outcomes[0]]: e for e in named if by_name[e.outcomes[0]].column.constant}
    for equation in (e for e in reversed(named) if e not in of_groups.values()):
        drafts.add_named(equation, by_name)
    if searching:
        # A follow-up question is missing for a whole kind of row, which needs no imputing.
        asked = {v for v in usable if survey.rules and v.column.name in survey.rules.asked}
        fixed = tied | asked | {v for v in usable if v.level is not None or v is time}
        told_of = {by_name[name] for equation in named for name in equation.predictors}
        _search(drafts, usable, fixed, incomplete, told_of, unasked)
    constants = dict.fromkeys([*reversed(of_groups), *(v for v in incomplete if v.column.constant)])
    for variable in sorted(constants, key=lambda v: v.level or 0, reverse=True):
        if variable in of_groups:
            drafts.add_named(of_groups[variable], by_name)
        elif variable in drafts.left:
            drafts.add([variable])
    if not drafts.drafts:
        return survey

    held = {variable for draft in drafts.drafts for variable in draft.outcomes}
    needed = any(lacking[v] for v in variables if v.level is None and v not in held)
    mixture = needed or not searching or survey.ties is not None
    equations = drafts.equations(mixture)
    means = tuple(mean for mean, _ in levels.means.values()) if levels else ()
    bins = {v.column.name: v.starts for v in variables if v.continuous}
    found = tuple(drafts.found)
    return replace(
        survey, found=found, equations=equations, bins=bins, means=means, mixture=mixture
    )


def _search(
    drafts: Drafts,
    usable: Sequence[Variable],
    fixed: Collection[Variable],
    incomplete: Sequence[Variable],
    told_of: Collection[Variable],
    unasked: bool,
) -> None:
    """Add the equations that the search finds.

    A regression keeps a group's effects better than a mixture does. So under a design the
    formulas' ``incomplete`` predictors get one too, and so do all such columns if they are few.
    So does the column that goes most with a group's incomplete one, as its slopes tell of that.
    """

    def add(variables: Iterable[Variable], most: float) -> None:
        for variable in variables:
            if variable in drafts.left and len(drafts.drafts) < most:
                drafts.add([variable])

    free = [v for v in incomplete if v not in fixed and may_be_found(v)] if drafts.levels else []
    add((variable for variable in free if variable in told_of), MOST_EQUATIONS)
    if not unasked:
        return
    taken = len(usable) - len(drafts.left)
    for outcomes, terms in Search(drafts.sample, usable, drafts.left, fixed, taken):
        drafts.add(outcomes, terms=terms)
    for constant in [v for v in incomplete if v.level is not None][: not drafts.drafts]:
        closest = drafts.sample.main_effects([constant], usable)
        add([v for v in closest if v not in fixed and may_be_found(v)][:1], MOST_EQUATIONS)
    if len(free) == sum(v.level is None for v in incomplete) <= MOST_EQUATIONS:
        add(free, np.inf)


def _directly(
    equation: Named,
    named: Sequence[Named],
    by_name: Mapping[Hashable, Variable],
    tied: Collection[Variable],
) -> Named:
    """Turn a logistic formula round, if one item among its predictors has all its missing values.

    Otherwise the rows that lack the item would help to fit the outcome's equation, and whatever
    that misses in the other columns would be taken up by the item's terms.
    """
    names = [*equation.outcomes, *equation.predictors]
    lacking = [name for name in names if len(by_name[name].column.gaps)]
    if len(equation.outcomes) > 1 or len(lacking) != 1 or lacking[0] in equation.outcomes:
        return equation
    outcome, item = by_name[names[0]], by_name[lacking[0]]
    shared = any(lacking[0] in (*e.outcomes, *e.predictors) for e in named if e is not equation)
    nominal = all(len(v.starts) == 2 or not (v.ordered or v.continuous) for v in (outcome, item))
    if shared or item in tied or not (nominal and may_be_found(item)):
        return equation
    return turned_round(equation, lacking[0], _plain(outcome))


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


def _refuse_outcomes(outcomes: Sequence[Variable], time: Variable | None) -> None:
    if time and time in outcomes:
        raise ValueError(
            f"Column {time.column.name!r} holds the waves, and so cannot be an outcome."
        )
    if len({variable.level for variable in outcomes}) > 1:
        names = " and ".join(repr(variable.column.name) for variable in outcomes)
        raise ValueError(
            f"The columns {names} are a time and its event, but belong to different levels of the "
            "design. Name both in varying."
        )
