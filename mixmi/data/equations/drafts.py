"""The equations of a survey while they are being chosen, from the last one to the first."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

from mixmi.data.equations.blocks import Block, named_blocks
from mixmi.data.equations.building import build_equation
from mixmi.data.equations.lags import is_lagged, lag_blocks
from mixmi.data.equations.levels import OTHER_SLOPE, SLOPE, Levels, Slope
from mixmi.data.equations.ordering import Named
from mixmi.data.equations.sample import Sample
from mixmi.data.equations.search import formula_of, likely_products, more_terms
from mixmi.data.equations.terms import Term
from mixmi.data.equations.variables import Floats, Variable
from mixmi.encoded.equations import Equation


class Draft(NamedTuple):
    """An equation's outcomes, named terms, predictors' main effects, and slopes that vary."""

    outcomes: Sequence[Variable]
    blocks: list[Block]
    mains: Mapping[Variable, Floats]
    slopes: list[Slope]


class Drafts:
    """Each new equation goes before the others, and takes its predictors from those ``left``."""

    def __init__(
        self, sample: Sample, usable: Sequence[Variable], levels: Levels | None, searching: bool
    ) -> None:
        self.sample, self.left, self.levels, self.searching = (
            sample,
            list(usable),
            levels,
            searching,
        )
        self.drafts: list[Draft] = []
        self.found: list[str] = []

    def add_named(self, named: Named, by_name: Mapping[Hashable, Variable]) -> None:
        """Add the equation of some formulas."""
        outcomes = [by_name[name] for name in named.outcomes]
        allowed = {variable.column.name for variable in self._predictors(outcomes)}
        terms = [term for term in named.terms if {f.column for f in term} <= allowed]
        slopes = [
            Slope(level, named_blocks([term], by_name)[-1]._replace(role=SLOPE))
            for level, term in named.slopes
            if term in terms
        ]
        self.add(outcomes, named_blocks(terms, by_name), slopes)

    def add(
        self,
        outcomes: Sequence[Variable],
        named: Sequence[Block] = (),
        named_slopes: Sequence[Slope] = (),
        terms: Iterable[Term] | None = None,
    ) -> None:
        """Add an equation. Without ``terms``, look for some beside the named ones."""
        sample, among, of_rows = self.sample, self._predictors(outcomes), outcomes[0].level is None
        mains, blocks, slopes = sample.main_effects(outcomes, among), [*named], [*named_slopes]
        if terms is None:
            terms = more_terms(sample, outcomes, mains, named) if self.searching and of_rows else []
        had = {(level, block.variables) for level, block in slopes}
        terms = [term for term in terms if (term.level, term.variables) not in had]
        terms = self.levels.with_room(terms) if self.levels else terms
        # A hazard is worth stating even with no product or curve.
        stated = list(mains)[:3] if len(outcomes) == 2 and not named else []
        if (clear := [term for term in terms if term.text]) or stated:
            self.found.append(formula_of(outcomes, clear, stated))
        for term in terms:
            if term.level is None:
                blocks += term.blocks
            else:
                role = SLOPE if term.text else OTHER_SLOPE
                slopes += [Slope(term.level, block._replace(role=role)) for block in term.blocks]
        if of_rows and len(outcomes) == 1:
            blocks += likely_products(sample, outcomes[0], among, blocks)
        self.drafts.insert(0, Draft(outcomes, blocks, mains, slopes))
        self.left = [variable for variable in self.left if variable not in outcomes]

    def _predictors(self, outcomes: Sequence[Variable]) -> list[Variable]:
        levels = self.levels
        return [v for v in self.left if not levels or levels.may_predict(v, outcomes[0])]

    def equations(self, mixture: bool) -> tuple[Equation, ...]:
        """Build the equations. Without a ``mixture``, the columns that are left are given."""
        return tuple(self._built(draft, mixture) for draft in self.drafts)

    def _built(self, draft: Draft, mixture: bool) -> Equation:
        outcomes, blocks, mains, slopes = draft
        if not (levels := self.levels):
            return build_equation(outcomes, blocks, mains)
        # An earlier outcome's group mean comes in through the groups' correlated intercepts. A
        # group's own column may predict a mixture's columns, and so cannot be predicted by them.
        first, among = outcomes[0], [variable for variable in mains if variable in self.left]
        if first.level is not None:
            among = [] if mixture else list(self.sample.main_effects(outcomes, [*self.left, first]))
        had = [{*block.variables} for block in blocks]
        across = [b for b in levels.across(first, list(mains)) if {*b.variables} not in had]
        blocks = [*blocks, *across, *levels.trends(first, [*mains]), *levels.contexts(first, among)]
        if lagged := is_lagged(levels.layout, outcomes):
            blocks += lag_blocks(levels.layout, first, [v for v in mains if v is not levels.time])
        return build_equation(outcomes, blocks, mains, levels.varying(first, slopes, lagged))
