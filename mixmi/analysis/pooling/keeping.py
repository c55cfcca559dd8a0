"""Which of a formula's products, curves, varying slopes and hazard a run kept."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import starmap

from mixmi.data.equations.groupings import columns_in_formulas
from mixmi.data.equations.variables import variables_of
from mixmi.data.formulas.reading import Factor, Formula, read_formulas
from mixmi.data.survey.survey import Survey

Product = Sequence[Factor]


class Kept:
    """What one run kept for the analyses of one ``left`` side."""

    def __init__(self, left: str, survey: Survey) -> None:
        self._left, self._survey, layout = left, survey, survey.layout
        self.levels = [level.name for level in layout.levels] if layout else []
        self._columns = {column.name: column for column in columns_in_formulas(survey)}
        roles = layout.roles if layout else {}
        self._time = {name for name, role in roles.items() if role == "wave"}
        modelled = (column for column in survey.columns if column.modelled)
        self._imputed = {c.name for c in modelled if len(c.gaps[survey.filled(c)])}
        self.outcomes = empty.outcomes if (empty := self.read("1")) else ()
        self._all = list(filter(None, map(self._formula, [*survey.formulas, *survey.found])))
        # Survival formulas go by their time, since its event may be written in several ways.
        key = (self.outcomes[:1], len(self.outcomes))
        self._same = [f for f in self._all if (f.outcomes[:1], len(f.outcomes)) == key]
        cells = {cell for equation in survey.equations for cell in equation.outcomes}
        self._trends = survey.long and any(
            v.position in cells and v.column.name in self.outcomes for v in variables_of(survey)
        )

    def read(self, right: str) -> Formula | None:
        """Return the formula with this right side, or None if it cannot be read."""
        return self._formula(f"{self._left} ~ {right}")

    def _formula(self, text: str) -> Formula | None:
        derived = {column.name: column.formula for column in self._survey.derived}
        columns, dtypes = list(self._columns.values()), self._survey.frame.dtypes.to_dict()
        try:
            return read_formulas(text, columns, derived, dtypes, self.levels)[0]
        except ValueError:
            return None

    def terms(self, formula: Formula) -> bool:
        """Whether the formula's terms and varying slopes are safe from the imputations."""
        return all(map(self._term, formula.terms)) and all(starmap(self._slope, formula.slopes))

    def involves_imputed(self, products: Iterable[Product]) -> bool:
        """Whether the outcome or a column of the products has imputed cells."""
        return bool(self._imputed & {*self.outcomes}.union(*map(_columns, products)))

    def hazard(self) -> bool:
        """Whether the outcome is no survival time, or has a regression as one."""
        return len(self.outcomes) != 2 or bool(self._same)

    def _term(self, product: Product) -> bool:
        kept = self._product(product) and self._curves(product)
        return kept or not self.involves_imputed([product])

    def _slope(self, level: int, product: Product) -> bool:
        columns = _columns(product)
        if self._trends and columns == self._time and level == len(self.levels) - 1:
            return True
        stated = (other for f in self._same for at, other in f.slopes if at == level)
        return any(columns == _columns(x) for x in stated) or not self.involves_imputed([product])

    def _product(self, product: Product) -> bool:
        columns = _columns(product)
        if len(columns) == 1 or any(columns <= _columns(x) for f in self._same for x in f.terms):
            return True
        others = [self._columns[name] for name in columns - self._time]
        if self._trends and len(others) == 1 and others[0].constant:
            return True
        # An association of three columns is the same whichever of them is the outcome.
        three = {*self.outcomes, *columns}
        return len(three) == 3 and any(
            len(other) == 2 and {*f.outcomes, *_columns(other)} == three
            for f in self._all
            for other in f.terms
        )

    def _curves(self, product: Product) -> bool:
        """The indicators of a column's values follow any curve of it, as the waves' effects do."""
        factors = (factor for formula in self._same for term in formula.terms for factor in term)
        flexible = _columns(f for f in factors if f.curved or f.table.shape[1] > 1) | self._time
        return _columns(factor for factor in product if factor.curved) <= flexible


def _columns(product: Iterable[Factor]) -> set[Hashable]:
    return {factor.column for factor in product}
