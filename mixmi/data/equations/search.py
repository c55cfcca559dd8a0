"""Which columns the default regresses on the others, and on which terms.

A mixture keeps a product or a curve only if it is worth a class, and it extrapolates badly. So a
column gets an equation if the data support such terms for it, or if its missing values lie in rows
unlike those that have it. The column that gains most goes last, and the search goes on among the
rest.
"""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from mixmi.data.equations.blocks import MAIN, Block
from mixmi.data.equations.sample import Regressed, Sample
from mixmi.data.equations.slopes import varying_slopes
from mixmi.data.equations.survival import left_side, survival_pairs
from mixmi.data.equations.terms import MOST_PREDICTORS, Term, supported_terms
from mixmi.data.equations.variables import Floats, Variable
from mixmi.data.formulas.reading import name_in_formula

# Each equation adds to the time, so only the first few are given for their terms.
MOST_EQUATIONS, MOST_FOR_TERMS, FEWEST_ROWS = 4, 2, 100
# An unordered outcome has a linear predictor for each level.
MOST_LEVELS = 6
# The chance that a file with no terms at all is given one.
FALSE_ALARMS = 0.05
# A term is worth an equation if losing it in the incomplete rows would shift its estimate by so
# many standard errors. The mixture alone keeps about half of it.
NEGLIGIBLE_SHIFT = 0.8
# Rows with and without a column differ clearly at so many standard errors.
CLEARLY_UNLIKE = 4.0
# A mixture takes back about a tenth of a mean's move, which is in standard errors.
SMALLEST_MOVE, MUCH_MISSING = 3.0, 0.1
# Of a wide file's columns, so many are fitted as outcomes.
MOST_EXAMINED = 20
LIKELY_PREDICTORS, MOST_LIKELY = 2, 4


def may_be_found(variable: Variable) -> bool:
    """Whether a column's regression is cheap enough to be given one unasked."""
    return variable.ordered or len(variable.starts) <= MOST_LEVELS


class Search:
    """A search among the ``variables``, of which those in ``left`` are still the mixture's.

    The ``fixed`` ones must stay there, or are only predictors. So many equations are ``taken``.
    """

    def __init__(
        self,
        sample: Sample,
        variables: Sequence[Variable],
        left: Sequence[Variable],
        fixed: Collection[Variable],
        taken: int,
    ) -> None:
        self.sample, self.variables, self.left = sample, tuple(variables), list(left)
        self.false_alarms, self.taken = FALSE_ALARMS / max(len(left), 1), taken
        # Each column that may be an outcome, with the most that its first term can matter.
        self.shifts = {
            v: np.inf
            for v in left
            if v not in fixed and may_be_found(v) and sample.observed[v].sum() >= FEWEST_ROWS / 2
        }

    def __iter__(self) -> Iterator[tuple[tuple[Variable, ...], list[Term]]]:
        """Yield each equation's outcome, or time and event, with its terms; the last one first."""
        sample, left = self.sample, self.left
        if sample.size < FEWEST_ROWS:
            return
        if _shift(sample, self.variables, sample.size) < NEGLIGIBLE_SHIFT:
            return
        lifetimes = len(left) > 2 and not sample.time  # A panel's rows are visits.
        pairs = list(survival_pairs(sample, left, list(self.shifts))) if lifetimes else []
        for variable in sorted(self.shifts, key=self._promise, reverse=True)[MOST_EXAMINED:]:
            self.shifts[variable] = 0.0
        for turn in range(self.taken, MOST_EQUATIONS):
            outcomes: tuple[Variable, ...] = ()
            if pairs and len(left) > 2:
                outcomes = pairs.pop(0)
            elif len(left) > 1:
                outcomes = (turn < MOST_FOR_TERMS and self._leader()) or self._incomplete()
            if not outcomes:
                return
            yield outcomes, list(self._terms(outcomes))
            for variable in outcomes:
                left.remove(variable)
                del self.shifts[variable]

    def _promise(self, outcome: Variable) -> float:
        """Return about the largest shift of a product or a square, by the linear residuals."""
        sample, regressed = self.sample, self.sample.among(tuple(self.left))[outcome]
        if not (strongest := regressed.predictors[:MOST_PREDICTORS]):
            return 0.0
        seen = np.array([sample.observed[v] & sample.observed[outcome] for v in strongest], float)
        lines = seen * [sample.at(v, v.lines)[:, 0] for v in strongest]
        residuals = regressed.residuals[0]
        statistics = ((lines * residuals) @ lines.T) ** 2 / (
            (lines * residuals) ** 2 @ lines.T**2 + 1
        )
        return float(((1 - seen @ seen.T / sample.size) * np.sqrt(statistics)).max())

    def _terms(self, outcomes: Sequence[Variable]) -> Iterator[Term]:
        mains = self.sample.main_effects(outcomes, self.left)
        given = self.sample, outcomes, mains, self.false_alarms
        return itertools.chain(varying_slopes(*given), supported_terms(*given))

    def _shift_of(self, outcomes: Sequence[Variable], term: Term) -> float:
        return _shift(self.sample, [*outcomes, *term.variables], term.statistic)

    def _leader(self) -> tuple[Variable, ...]:
        """Return the column whose first term matters most, if any has one.

        Fewer predictors seldom bring a new term, so only a leader's is worked out again.
        """
        shifts, fresh = self.shifts, set()
        while (best := max(shifts, key=shifts.__getitem__, default=None)) and shifts[best]:
            if best in fresh:
                return (best,)
            each = (self._shift_of([best], term) for term in self._terms([best]))
            shifts[best] = next((shift for shift in each if shift > NEGLIGIBLE_SHIFT), 0.0)
            fresh.add(best)
        return ()

    def _incomplete(self) -> tuple[Variable, ...]:
        """Return the column whose mean the imputations would move most, if that is clear.

        Failing that, return a column that holds much of what is missing in the mixture: a term
        too weak to be found would still shift, and one regression is cheap.
        """
        sample, regressed = self.sample, self.sample.among(self.variables)
        moves = {v: _move(sample, v, regressed[v]) for v in self.shifts}
        lost = {v: 1 - sample.observed[v].mean() for v in self.left}
        if moves and moves[best := max(moves, key=moves.__getitem__)] > SMALLEST_MOVE:
            return (best,)
        if moves:
            best = max(moves, key=lost.__getitem__)
            return (best,) * bool(lost[best] > max(MUCH_MISSING, sum(lost.values()) / 3))
        return ()


def more_terms(
    sample: Sample,
    outcomes: Sequence[Variable],
    mains: Mapping[Variable, Floats],
    named: Sequence[Block],
) -> list[Term]:
    """Return the terms that the data support beside those of a formula."""
    if sample.complete(outcomes).sum() < max(FEWEST_ROWS, 5 * sum(block.size for block in named)):
        return []
    given = sample, outcomes, mains, FALSE_ALARMS
    return [*varying_slopes(*given), *supported_terms(*given, named)]


def likely_products(
    sample: Sample, outcome: Variable, among: Sequence[Variable], kept: Sequence[Block]
) -> list[Block]:
    """Return the products that an analysis of another column would most likely need.

    If x and v are among the strongest predictors of u, then ``u ~ x * v`` is a likely analysis. In
    the equation of x it is the product of u and v, however little either tells of x alone.
    """
    regressed, had = sample.among(tuple(among)), [{*block.variables} for block in kept]
    pairs: list[tuple[Variable, Variable]] = []
    for u in regressed[outcome].predictors[:MOST_PREDICTORS] if len(outcome.column.gaps) else ():
        if outcome in (strongest := regressed[u].predictors[:LIKELY_PREDICTORS]):
            pairs += [(u, v) for v in strongest if v is not outcome and (v, u) not in pairs]
    blocks = [Block(MAIN, ((u, u.lines), (v, v.lines))) for u, v in pairs if {u, v} not in had]
    return [block for block in blocks if block.size <= 3][:MOST_LIKELY]


def formula_of(
    outcomes: Sequence[Variable], terms: Sequence[Term], mains: Sequence[Variable] = ()
) -> str:
    """Write the terms, with their main effects, as a formula."""
    columns = [*mains, *(v for term in terms if term.text[:2] != "C(" for v in term.variables)]
    right = dict.fromkeys(
        [name_in_formula(v.column.name) for v in columns] + [t.text for t in terms]
    )
    left = left_side(*outcomes) if outcomes[1:] else name_in_formula(outcomes[0].column.name)
    return f"{left} ~ {' + '.join(right)}"


def _shift(sample: Sample, variables: Sequence[Variable], statistic: float) -> float:
    """Return a term's shift in standard errors, if the rows that lack a variable lost it."""
    lost = 1 - sample.complete(variables).mean()
    return float(lost * np.sqrt(max(statistic, 0) * sample.scale))


def _move(sample: Sample, variable: Variable, regressed: Regressed) -> float:
    """Return by how many standard errors imputing moves a column's mean, or 0 if unclear."""
    has, (_, fitted, _, spreads) = sample.observed[variable], regressed
    if not ((lost := 1 - has.mean()) and fitted.size):
        return 0.0
    gaps = np.abs(fitted[:, ~has].mean(1) - fitted[:, has].mean(1))
    clear = gaps > CLEARLY_UNLIKE * fitted.std(1) / np.sqrt(sample.size * lost * (1 - lost))
    return float((clear * gaps / spreads).max() * lost * np.sqrt(sample.size * sample.scale))
