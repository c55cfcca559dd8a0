"""Clauses laid over the rows: which are already decided, and which missing cells the others tie."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import listed
from mixmi.data.columns.column import Column
from mixmi.data.designs.layout import Layout
from mixmi.data.relations.clauses import Atom, Clause, as_sums, holds, may_hold, noise_of, products
from mixmi.data.relations.columns import sign_of
from mixmi.data.relations.relations import Relations
from mixmi.data.rules.conditions import satisfying
from mixmi.data.rules.derived import Voids, numbers_of
from mixmi.data.rules.expressions import Comparison, Sum, named_in

Rows = NDArray[np.bool_]
Floats = NDArray[np.float64]


class Laid(NamedTuple):
    """A clause, and the ``rows`` in which its missing cells could break it."""

    clause: Clause
    rows: Rows


class Cells:
    """The columns that some clauses name. A cell is ``open`` if the model will impute it."""

    def __init__(
        self,
        frame: pd.DataFrame,
        columns: Sequence[Column],
        codes: Mapping[Hashable, NDArray[Any]],
        voids: Voids,
        layout: Layout | None,
        relations: Relations,
    ) -> None:
        clauses, self.relations = relations.clauses, relations
        self.frame, self.voids, self.size = frame, voids, len(frame)
        names = {name for clause in clauses for name in clause.names}
        self.columns = {c.name: c for c in columns if c.name in names and c.modelled}
        self.codes, self.open, self._numbers = {}, {}, dict[Hashable, Floats]()
        for name, column in self.columns.items():
            self.codes[name] = codes[name][layout.positions(column)] if layout else codes[name]
            self.open[name] = np.zeros(self.size, bool)
            self.open[name][column.gaps] = self.codes[name][column.gaps] < 0
        self.clauses = [
            clause._replace(atoms=atoms)
            for clause in clauses
            if all(name in frame for name in clause.names)
            for atoms in products([self._alternatives(atom) for atom in clause.atoms])
        ]

    def _alternatives(self, atom: Atom) -> list[tuple[Atom, ...]]:
        """A continuous column may take any number, so it is compared as a sum."""
        column = self.columns.get(atom.column) if isinstance(atom, Comparison) else None
        if isinstance(atom, Sum) or not column or column.kind != "continuous":
            return [(atom,)]
        satisfying(atom, column.values[:1], None)  # It refuses to order by a text.
        numbers = pd.to_numeric(pd.Series(atom.values, dtype=object), errors="coerce")
        return as_sums(atom, numbers.dropna().astype(float).tolist())

    def numbers(self, name: Hashable) -> Floats:
        """Return what is known of a column, also from a group's other rows. NaN is the rest."""
        if name not in self._numbers:
            numbers = numbers_of(self.frame, name, self.voids, "A rule")
            if column := self.columns.get(name):
                known = np.append(column.values.to_numpy(float), np.nan)[self.codes[name]]
                numbers = np.where(np.isnan(numbers), known, numbers)
            self._numbers[name] = numbers
        return self._numbers[name]

    def sign(self, name: Hashable) -> tuple[float, float]:
        """Return the ends between which a modelled column keeps its sign."""
        values = self.columns[name].values.to_numpy(float)
        return sign_of(values, name in self.relations.unsigned)

    def is_open(self, name: Hashable) -> Rows:
        """Return the rows in which a column will be imputed."""
        return self.open.get(name, np.zeros(self.size, bool))

    def rest(self, total: Sum) -> tuple[Floats, Floats]:
        """Return the constant less the terms that are not open, and its rounding error."""
        rest, noise = np.full(self.size, total.constant), np.zeros(self.size)
        for name, coefficient in total.terms:
            term = np.where(self.is_open(name), 0.0, coefficient * self.numbers(name))
            with np.errstate(invalid="ignore"):
                rest = rest - term
            noise += noise_of(self.frame[name]) * np.nan_to_num(np.abs(term), posinf=0)
        return rest, noise + 5e-14 * abs(total.constant)

    def reach(self, total: Sum, held: Mapping[Hashable, Rows]) -> Floats:
        """Return the least and the greatest sum of the open terms. A ``held`` one may go far."""
        reach = np.zeros((2, self.size))
        for name, coefficient in (term for term in total.terms if self.is_open(term[0]).any()):
            values = self.columns[name].values.to_numpy(float)
            ends = np.array([[values.min()], [values.max()]])
            if name in held and self.columns[name].kind == "continuous":
                ends = np.where(held[name], np.array(self.sign(name))[:, None], ends)
            reach += np.where(self.open[name], np.sort(coefficient * ends, 0), 0.0)
        return reach

    def mask(self, comparison: Comparison) -> Rows:
        """Return which of an item's values satisfy a comparison."""
        name = comparison.column
        return satisfying(comparison, self.columns[name].values, self.frame[name].dtype)

    def possible(self, atom: Atom, held: Mapping[Hashable, Rows]) -> Rows:
        """Return the rows in which a comparison holds, or may hold once they are imputed."""
        if isinstance(atom, Sum):
            (rest, noise), (least, most) = self.rest(atom), self.reach(atom, held)
            with np.errstate(invalid="ignore"):
                return may_hold(atom.relation, least - rest, most - rest, noise)
        if atom.column not in self.columns:
            return holds(atom, self.frame, self.voids)
        mask = self.mask(atom)
        return np.where(
            self.open[atom.column], mask.any(), np.append(mask, False)[self.codes[atom.column]]
        )

    def lay(self) -> tuple[list[Laid], dict[Hashable, Rows]]:
        """Return the clauses that are undecided in some row, and the cells that they tie."""
        held: dict[Hashable, Rows] = {}
        while True:
            laid, tied = [], dict[Hashable, Rows]()
            for clause in self.clauses:
                rows = np.all([self.possible(atom, held) for atom in clause.atoms], 0)
                if clause.lacking:
                    rows &= np.any([np.isnan(self.numbers(name)) for name in clause.lacking], 0)
                opens = {name: rows & self.is_open(name) for name in clause.names}
                if (broken := rows & ~np.any([np.zeros(self.size), *opens.values()], 0)).any():
                    raise ValueError(
                        f"The rows {listed(self.frame.index[broken], 20)} have the impossible "
                        f"combination {clause.rule}. Correct the rule, or correct or delete those "
                        "answers."
                    )
                laid += [Laid(clause, rows)] if rows.any() else []
                tied |= {n: tied.get(n, False) | x for n, x in opens.items() if x.any()}
            if sum(map(np.sum, tied.values())) == sum(map(np.sum, held.values())):
                return laid, {name: held[name] for name in self.columns if name in held}
            held = tied

    def ranges(self, name: Hashable) -> Floats:
        """Return each missing value's range, by the clauses in which no other is open."""
        ends, size = np.array([[-np.inf], [np.inf]]).repeat(self.size, 1), self.size
        for clause in (clause for clause in self.clauses if name in clause.names):
            own, *more = (atom for atom in clause.atoms if name in named_in(atom))
            if more or not isinstance(own, Sum) or own.relation == "==" or clause.lacking:
                continue
            others = (self.possible(atom, {}) for atom in clause.atoms if atom is not own)
            closed = (~self.is_open(other) for other in clause.names if other != name)
            rows = np.all([np.ones(size), *others, *closed], 0)
            (rest, noise), coefficient = self.rest(own), dict(own.terms)[name]
            below = (own.relation[0] == "<") == (coefficient > 0)
            margin = (2 * noise + 1e-300) / abs(coefficient) * (1 if "=" in own.relation else -1)
            limit = np.where(rows, rest / coefficient + (margin if below else -margin), np.nan)
            ends[1 - below] = (np.fmax if below else np.fmin)(ends[1 - below], limit)
        return ends[:, self.open[name]]
