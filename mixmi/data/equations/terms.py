"""The products and curves that an outcome's data support."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from mixmi.data.columns.column import holds_numbers
from mixmi.data.equations.blocks import FORMULA, MAIN, Block
from mixmi.data.equations.fits import Fit, fit_hazards, fit_ordinal, logit, probit, score_statistic
from mixmi.data.equations.sample import Sample
from mixmi.data.equations.variables import Floats, Integers, Variable
from mixmi.data.formulas.reading import name_in_formula

# The search looks among an outcome's strongest predictors, and tests the likeliest terms in full.
MOST_PREDICTORS, MOST_FUNCTIONS, MOST_TESTED, MOST_FOUND = 12, 36, 4, 5
# A continuous outcome is cut into so many ranges. An unordered one has so many levels tried.
RANGES, LEVELS_TRIED = 16, 3
# A square that has this share of a curve's statistic describes it.
ENOUGH_FOR_A_SQUARE = 0.85
# A product with more columns than this is kept for the commonest levels alone.
WIDEST_PRODUCT = 12
# A term with a p-value under this is no finding, but an equation that is fitted anyway spares it.
SUGGESTIVE = 0.03
# Tests keep to the rows with all fitted terms observed, if they are over this share. Not so
# for an item: gaps that depend on it take most rows of one level, and with them all power.
LEAST_KNOWN = 0.4


class Term(NamedTuple):
    """A product of two columns or a curve in one, with its test's chi-squared ``statistic``.

    One that is merely suggestive has no ``text``, and as a rule a statistic of 0. A slope that
    varies by group has its ``level``.
    """

    variables: tuple[Variable, ...]
    text: str
    blocks: list[Block]
    statistic: float
    level: int | None = None


def ranges_of(cells: Integers, most: int = RANGES) -> Integers:
    """Cut cells into ranges, numbered from 0. Those at the ends hold half as many rows."""
    counts = np.bincount(cells)
    ranks = (counts.cumsum() - counts / 2) / len(cells)
    merged = np.round(ranks * (most - 1)) if (counts > 0).sum() > most else ranks
    return np.unique(merged[cells], return_inverse=True)[1]


def null_design(sample: Sample, mains: Mapping[Variable, Floats]) -> tuple[list[Variable], Floats]:
    """Return as many of the first predictors as a quick fit takes, and their model matrix."""
    widths = np.cumsum([table.shape[1] for table in mains.values()])[:MOST_PREDICTORS]
    most = min(MOST_FUNCTIONS, sample.size // 10)
    taken = list(mains)[: max(int((widths <= most).sum()), 1)]
    return taken, np.hstack([sample.at(v, mains[v]) for v in taken])


def null_fits(sample: Sample, outcomes: Sequence[Variable], design: Floats) -> list[Fit]:
    """Fit the rows that have the outcome: once or, for unordered levels, once for each."""
    rows, first = sample.complete(outcomes), outcomes[0]
    cells = sample.cells[first][rows]
    if len(np.unique(cells)) < 2:
        return []
    if len(outcomes) == 2:
        return fit_hazards(design, ranges_of(cells), sample.cells[outcomes[1]][rows])
    if first.ordered or len(first.starts) == 2:
        return [fit_ordinal(design, ranges_of(cells), probit if first.continuous else logit)]
    levels = np.argsort(-np.bincount(cells), kind="stable")[:LEVELS_TRIED]
    return [fit_ordinal(design, (cells == k) * 1, logit) for k in levels if (cells == k).any()]


def supported_terms(
    sample: Sample,
    outcomes: Sequence[Variable],
    mains: Mapping[Variable, Floats],
    false_alarms: float,
    named: Sequence[Block] = (),
) -> Iterator[Term]:
    """Yield terms one by one, each tested in a fit that has those before it, and those ``named``.

    A test uses the rows in which the term and the outcome are observed. The chance of any false
    alarm is shared out among the candidates, with the most for those of the strongest predictors.
    """
    if not mains:
        return
    rows = sample.complete(outcomes)
    predictors, design = null_design(sample, mains)
    design = np.c_[design, sample.matrix(named)][rows]
    clusters = [*sample.groups.values()][-1][rows] if sample.groups else None
    rank = {variable: at for at, variable in enumerate(predictors, 1)}
    shares: dict[tuple[Variable, ...], float] = {
        pair: 1 / (rank[pair[0]] * rank[pair[1]]) for pair in itertools.combinations(predictors, 2)
    }
    shares |= {(v,): 1 / rank[v] ** 2 for v in predictors if v.curves.size}
    levels = {key: false_alarms * share / sum(shares.values()) for key, share in shares.items()}
    columns = {key: _columns(sample, key)[rows] for key in levels}
    seen = {key: sample.complete(key)[rows] for key in levels}
    keys, fitted = [key for key in levels if columns[key].size], [b.variables for b in named]

    for _ in range(MOST_FOUND):
        # The first guesses are linear. Where they stand in a fitted term, another would mend them.
        known = sample.complete([*outcomes, *(v for key in fitted for v in key)])[rows]
        if outcomes[0].continuous and known.mean() > LEAST_KNOWN:
            seen = {key: seen[key] & known for key in keys}
        keys = [key for key in keys if seen[key].sum() > 2 * design.shape[1]]
        if not keys or not (fits := null_fits(sample, outcomes, design)):
            return
        residuals = np.array([fit.residuals for fit in fits])
        rough = np.array([_roughly(residuals[:, seen[k]], columns[k][seen[k]]) for k in keys])
        freedom = np.array([len(fits) * columns[key].shape[1] for key in keys])
        bounds = chdtri(freedom, [levels[key] for key in keys])

        def statistic(key: tuple[Variable, ...], width: int | None = None) -> float:
            term = columns[key][:, :width]
            return sum(score_statistic(fit, design, term, seen[key], clusters) for fit in fits)  # noqa: B023

        likeliest = [np.argsort(x)[:MOST_TESTED] for x in (bounds - rough, chdtrc(freedom, rough))]
        tested = {at: statistic(keys[at]) for at in np.union1d(*likeliest)}
        best = max(tested, key=lambda at: tested[at] - bounds[at])
        if tested[best] < bounds[best]:
            for at in (at for at in tested if chdtrc(freedom[at], tested[at]) < SUGGESTIVE):
                yield Term(keys[at], "", _suggested(keys[at]), 0.0)
            return
        key = keys.pop(best)
        square = len(key) == 1 and statistic(key, 1) > ENOUGH_FOR_A_SQUARE * tested[best]
        yield Term(key, *_described(key, square), tested[best] - freedom[best] + 1)
        design, fitted = np.c_[design, columns[key]], [*fitted, key]


def _described(variables: Sequence[Variable], square: bool) -> tuple[str, list[Block]]:
    """Return a term as a formula would have it, and as its equation does."""
    first, name = variables[0], ":".join(name_in_formula(v.column.name) for v in variables)
    if len(variables) == 2:
        full = Block(FORMULA, tuple((v, v.main_effects) for v in variables))
        short = Block(FORMULA, tuple((v, v.lines) for v in variables))
        return name, [full if full.size <= WIDEST_PRODUCT else short]
    if square and holds_numbers(first.column.values):
        return f"I({name} ** 2)", [Block(FORMULA, ((first, _square(first)),))]
    # Unlike a spline's, these functions stay moderate where the column is seldom observed.
    blocks = [Block(MAIN, ((first, table),)) for table in (first.curves, first.skew)]
    return f"cr({name}, df=4)" if first.continuous else f"C({name})", blocks


def _suggested(variables: Sequence[Variable]) -> list[Block]:
    if len(variables) == 1:
        return _described(variables, False)[1]
    return [Block(MAIN, tuple((v, v.lines) for v in variables))]


def _square(variable: Variable) -> Floats:
    return variable.standardised(variable.standardised(variable.numbers) ** 2)


def _columns(sample: Sample, variables: Sequence[Variable]) -> Floats:
    """Return a product's columns; or a curve's, of which the first is the square."""
    first = variables[0]
    if len(variables) == 1:
        return sample.at(first, np.c_[_square(first), first.curves[:, 1:2], first.skew])
    return sample.matrix([Block(FORMULA, tuple((v, v.lines) for v in variables))])


def _roughly(residuals: Floats, term: Floats) -> float:
    """Return the score statistic as if the term were orthogonal to the main effects."""
    term = term - term.mean(0)
    return float(((residuals @ term) ** 2 / (residuals**2 @ term**2 + 0.5)).sum())
