"""Columns that only tell where another lies: a flag, a bracket, or the ends of one.

Such a column follows from the value, so the model must not take it as a predictor: it would then
learn nothing about the rows under a detection limit, none of which has a value.
"""

from collections.abc import Collection, Hashable, Iterator, Sequence

import numpy as np

from mixmi.data.columns.filling import with_values
from mixmi.data.relations.clauses import Atom, Clause, breaking
from mixmi.data.relations.columns import Table
from mixmi.data.relations.relations import Flag
from mixmi.data.rules.expressions import ORDERINGS, Comparison, Sum, named_in

MOST_BRACKETS = 100


def _bounded(atom: Atom, table: Table) -> list[Hashable]:
    """Return the continuous columns with missing values that a comparison orders."""
    names = named_in(atom) if atom.relation in ORDERINGS else []
    numeric = (name for name in names if table.free(name) and table.numeric(name))
    return [name for name in numeric if table.lacking(name).any() and not table.few_valued(name)]


def find_flags(clauses: Sequence[Clause], table: Table) -> Iterator[Flag]:
    """Yield the columns whose levels the rules tie to separate ranges of one other column."""
    compared = (a.column for c in clauses for a in c.atoms if isinstance(a, Comparison))
    for name in (n for n in dict.fromkeys(compared) if n not in table.pinned):
        own = [clause for clause in clauses if name in clause.names]
        if table.declared.get(name) in ("design", "derived"):
            continue
        each = [[x for a in c.atoms for x in _bounded(a, table) if x != name] for c in own]
        codes, levels = table.codes(name)
        if not 0 < len(levels) <= MOST_BRACKETS:
            continue
        for source in (x for x in dict.fromkeys(each[0]) if all(x in others for others in each)):
            if _separates(name, source, own, codes, levels.tolist(), table):
                yield Flag(name, source, tuple(levels))
                break


def _separates(
    name: Hashable,
    source: Hashable,
    clauses: Sequence[Clause],
    codes: np.ndarray,
    levels: list[object],
    table: Table,
) -> bool:
    """Whether each level that the rules bound could hold no value that is seen at another."""
    closed = {"<": "<=", ">": ">="}  # Neighbouring brackets may share an end.
    clauses = [
        c._replace(
            atoms=tuple(
                a._replace(relation=closed.get(a.relation, a.relation))
                if source in named_in(a)
                else a
                for a in c.atoms
            )
        )
        for c in clauses
    ]
    names = list(dict.fromkeys(n for clause in clauses for n in clause.names))
    seen = (codes >= 0) & ~table.lacking(source) & ~np.isnan(table.numbers(source))
    known = np.flatnonzero(np.all([seen, *(~table.lacking(n) for n in names)], 0))
    frame, bounded = table.frame[names].iloc[known], False
    for at, level in enumerate(levels):
        others = frame[codes[known] != at].copy()
        others[name] = with_values(others[name], np.arange(len(others)), [level] * len(others))
        broken = breaking(clauses, others, table.voids)
        if broken.any() and not broken.all():
            return False
        # With no other level's values to try, a level that is never seen with one tells of it.
        bounded |= broken.any() or not (len(others) or (codes[seen] == at).any())
    return bounded


def find_limits(
    clauses: Sequence[Clause], table: Table, inputs: Collection[Hashable]
) -> dict[Hashable, Hashable]:
    """Return the columns that only hold an end of another's range, each with that other.

    None of them is in an equality or a longer sum, or among the derived columns' ``inputs``.
    """
    sums = {atom: named_in(atom) for c in clauses for atom in c.atoms if isinstance(atom, Sum)}
    opposite = {"<": ">", ">": "<"}
    equal = {
        a
        for a in sums
        if a.relation == "==" or a._replace(relation=opposite.get(a.relation, "")) in sums
    }
    pairs = {
        frozenset(names): names for a, names in sums.items() if len(names) == 2 and a not in equal
    }
    taken = {
        *table.pinned,
        *inputs,
        *(n for a, names in sums.items() if a in equal or len(names) > 2 for n in names),
    }

    def rank(name: Hashable) -> tuple[bool, int, int]:
        return table.free(name), sum(name in pair for pair in pairs), len(table.values(name))

    limits = {}
    for pair in pairs.values():
        limit, source = sorted(pair, key=rank)
        if not table.free(source) or table.declared.get(limit) in ("design", "derived"):
            continue
        if not table.free(limit) or (limit not in taken and _follows(limit, source, table)):
            limits[limit] = source
    return limits


def _follows(limit: Hashable, source: Hashable, table: Table) -> bool:
    """Whether a column is never seen with another, equals it, or rises with it in a few steps."""
    ends, values = table.numbers(limit), table.numbers(source)
    if np.isinf(ends).any():
        return True
    both = ~np.isnan(ends + values)
    always = both.sum() == np.isfinite(values).sum()
    ends, values = ends[both], values[both]
    steps = np.diff(ends[np.lexsort([ends, values])])
    rising = (steps >= 0).all() and (steps > 0).sum() < len(ends) / 5
    return bool(
        not both.any()
        or (always and (ends == values).all())
        or (rising and not table.few_valued(source))
    )
