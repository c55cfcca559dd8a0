"""From several formulas to one equation for each outcome, in an order with no circle."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

from mixmi.data.formulas.reading import Factor, Formula

Product = tuple[Factor, ...]


@dataclass(eq=False)
class Named:
    """An outcome, or a time and its event, with all the terms that formulas name for it."""

    outcomes: tuple[Hashable, ...]
    terms: list[Product]
    slopes: list[tuple[int, Product]]

    @property
    def predictors(self) -> list[Hashable]:
        """The columns of the terms."""
        return list(dict.fromkeys(factor.column for term in self.terms for factor in term))


def in_order(formulas: Sequence[Formula], plain: Callable[[Hashable], Factor]) -> list[Named]:
    """Merge the formulas of each outcome, and put each equation after those of its predictors.

    No order suits ``y ~ x * w`` with ``x ~ y * v``. The earlier formula then goes last, and takes
    the other's term turned round, as ``y ~ x:v``: both say that x, y and v interact. ``plain``
    gives a column as a factor.
    """
    equations: list[Named] = []
    for formula in sorted(formulas, key=lambda formula: -len(formula.outcomes)):
        same = next((e for e in equations if {*e.outcomes} & {*formula.outcomes}), None)
        if same is None:
            equations.append(same := Named(formula.outcomes, [], []))
        same.slopes.extend(formula.slopes)
        without = (
            tuple(f for f in term if f.column not in same.outcomes) for term in formula.terms
        )
        same.terms.extend(filter(None, without))
    ordered: list[Named] = []
    while equations:
        used = {name for equation in equations for name in equation.predictors}
        last = next((e for e in equations if not used & {*e.outcomes}), equations[0])
        equations = [e for e in equations if e is not last]
        for other in equations:
            for term in [t for t in other.terms if any(f.column in last.outcomes for f in t)]:
                other.terms.remove(term)
                rest = tuple(factor for factor in term if factor.column not in last.outcomes)
                last.terms.extend((*rest, plain(name)) for name in other.outcomes)
        ordered.insert(0, last)
    return ordered


def turned_round(named: Named, predictor: Hashable, outcome: Factor) -> Named:
    """Return the equation of a predictor, with the outcome in its place in every term.

    Between two items an odds ratio is the same both ways (Chen 2007), so the terms are kept.
    """
    terms = [tuple(outcome if f.column == predictor else f for f in term) for term in named.terms]
    return Named((predictor,), [tuple({f.label: f for f in term}.values()) for term in terms], [])
