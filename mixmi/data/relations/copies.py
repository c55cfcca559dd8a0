"""Columns that follow from one other: copies, recodings, and repeats of a first wave."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.columns.column import MAX_LEVELS, MAX_NUMERIC_LEVELS, holds_numbers, mostly_unique
from mixmi.data.designs.constants import by_group
from mixmi.data.designs.layout import Layout
from mixmi.data.relations.columns import LEAST_EVIDENCE, Table
from mixmi.data.relations.relations import Copy

# Two columns that are seldom seen together may differ wherever they are not.
LEAST_OVERLAP = 0.2
# The rows times the squared columns that a search may cost, and the evidence a pair needs there.
BUDGET, LEAST_IN_A_SAMPLE = 1e8, 4


def _evidence(codes: NDArray[Any], free: int = 0) -> float:
    """Return in how many of these rows an independent column would differ, but for some free."""
    shares = np.bincount(codes) / max(len(codes), 1)
    return float((len(codes) - free) * (1 - (shares**2).sum()))


def _is_item(name: Hashable, codes: NDArray[Any], values: pd.Index, table: Table) -> bool:
    numbers = holds_numbers(values) and table.frame[name].dtype != "category"
    kind = table.declared.get(name) or (
        "continuous" if numbers and len(values) > MAX_NUMERIC_LEVELS else ""
    )
    return (
        kind != "continuous"
        and len(values) <= MAX_LEVELS
        and not mostly_unique(np.bincount(codes[codes >= 0]))
    )


def candidates(names: Sequence[Hashable], table: Table) -> Iterator[tuple[Hashable, Hashable]]:
    """Yield each column that, in a sample, follows from a source. Those of most levels come first.

    It follows from an item if it never differs within a level, and from a continuous column if the
    two rise and fall together.
    """
    rows = table.sample[: int(BUDGET / max(len(names), 1) ** 2)]
    read = [table.codes(name, rows) for name in names]
    codes = np.array([own for own, _ in read], np.int16).reshape(len(names), len(rows))
    varied = np.array([_evidence(own[own >= 0]) >= LEAST_IN_A_SAMPLE for own in codes], bool)
    for at in sorted(np.flatnonzero(varied).tolist(), key=lambda at: -len(read[at][1])):
        order = np.argsort(codes[at], kind="stable")[np.count_nonzero(codes[at] < 0) :]
        ordered = codes[:, order]
        steps, seen = np.sign(np.diff(ordered)), (ordered[:, 1:] >= 0) & (ordered[:, :-1] >= 0)
        if _is_item(names[at], *read[at], table):
            seen &= steps[at] == 0
        following = (
            varied & ~(seen & (steps != steps[at])).any(1) & (seen.sum(1) > LEAST_IN_A_SAMPLE)
        )
        yield from (
            (names[other], names[at]) for other in np.flatnonzero(following).tolist() if other != at
        )


def copy_of(name: Hashable, source: Hashable, table: Table) -> Copy | None:
    """Return the copy, if the columns are equal numbers, or each level of an item has one value."""
    (codes, labels), (source_codes, levels) = table.codes(name), table.codes(source)
    both = (codes >= 0) & (source_codes >= 0)
    if both.sum() < LEAST_OVERLAP * max((codes >= 0).sum(), (source_codes >= 0).sum(), 1):
        return None
    units = table.units([name, source], both)
    numeric = table.numeric(name) and table.numeric(source)
    if numeric and (table.numbers(name) == table.numbers(source))[both].all():
        return Copy(name, source) if _evidence(codes[units]) >= LEAST_EVIDENCE else None
    pairs = np.divmod(np.unique(source_codes[both] * len(labels) + codes[both]), len(labels))
    if not np.array_equal(pairs[0], np.arange(len(levels))) or len(np.unique(pairs[1])) < len(
        labels
    ):
        return None
    if (
        not _is_item(source, source_codes, levels, table)
        or _evidence(codes[units], len(levels)) < LEAST_EVIDENCE
    ):
        return None
    return Copy(name, source, tuple(zip(levels, labels[pairs[1]], strict=True)))


def first_rows(layout: Layout, rows: str) -> NDArray[np.bool_]:
    """Return each person's row at the first wave, or each one's earliest."""
    assert layout.wave is not None
    earliest = pd.Series(layout.wave).groupby(layout.group).transform("min").to_numpy()
    return layout.wave == (earliest if rows == "first row" else 0)


def first_waves(names: Sequence[Hashable], table: Table) -> Iterator[Copy]:
    """Yield the columns whose first wave a constant column repeats."""
    if not (layout := table.layout) or layout.wave is None:
        return
    read, people = {name: table.codes(name) for name in names}, layout.levels[-1]
    by_person = {name: by_group(codes, people) for name, (codes, _) in read.items()}
    constants = [name for name in names if not len(by_person[name][1])]
    firsts = {
        rows: np.flatnonzero(first_rows(layout, rows)) for rows in ("first row", "first wave")
    }
    if np.array_equal(firsts["first row"], firsts["first wave"]):
        del firsts["first row"]
    for name in (name for name in names if name not in constants):
        codes, labels = read[name]
        for source, rows in ((source, rows) for source in constants for rows in firsts):
            own, repeated = codes[firsts[rows]], by_person[source][0][people.group[firsts[rows]]]
            both = (own >= 0) & (repeated >= 0)
            if both.all() or not both.any():
                continue
            sides = labels[own[both]], read[source][1][repeated[both]]
            if sides[0].equals(sides[1]) and _evidence(own[both]) >= LEAST_EVIDENCE:
                constants.remove(source)
                yield Copy(name, source, rows=rows)
                break
