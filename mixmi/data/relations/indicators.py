"""Categories that a file spreads over columns of 0 and 1."""

import re
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.relations.columns import LEAST_EVIDENCE, Table
from mixmi.data.relations.relations import Indicator

LEAST_COMPLETE = 10


def indicator(name: Hashable, table: Table, rows: Any = slice(None)) -> Indicator | None:
    """Return the column as an indicator, if it holds 0 and 1, or false and true."""
    labels = table.codes(name, rows)[1].tolist()
    words = [str(label).lower().removesuffix(".0") for label in labels]
    if len(labels) != 2 or sorted(words) not in (["0", "1"], ["false", "true"]):
        return None
    return Indicator(name, *(labels if words[0] < words[1] else labels[::-1]))


def marked(members: Sequence[Indicator], frame: pd.DataFrame) -> NDArray[np.float64]:
    """Return the ``(columns, rows)`` ones and zeros of some indicators, and NaN for no answer."""
    sides = [[frame[m.name].astype(object).isin([x]) for x in (m.no, m.yes)] for m in members]
    return np.array([np.select(pair, [0.0, 1.0], np.nan) for pair in sides])


def indicator_sets(names: Sequence[Hashable], table: Table) -> Iterator[tuple[Indicator, ...]]:
    """Yield the runs of indicators of which no row has two.

    Every complete row must have one, unless their names start alike: then a level was left out.
    """
    rows = table.sample
    binary = (name for name in names if len(table.codes(name, rows)[1]) <= 2)
    members = [member for name in binary if (member := indicator(name, table))]
    ones, start = marked(members, table.frame), 0
    while start < len(members) - 1:
        count, end = np.nan_to_num(ones[start]), start + 1
        while end < len(members) and (count := count + np.nan_to_num(ones[end])).max() <= 1:
            end += 1
        ends = (
            e for e in range(end, start + 1, -1) if is_set(members[start:e], ones[start:e], table)
        )
        if (end := next(ends, start + 1)) > start + 1:
            yield tuple(members[start:end])
        start = end


def is_set(members: Sequence[Indicator], ones: NDArray[np.float64], table: Table) -> bool:
    """Whether the file shows that these indicators, of which no row has two, mark one category."""
    names = [member.name for member in members]
    ones = ones[:, table.units(names, np.asarray(~np.isnan(ones).all(0)))]
    seen, complete = ~np.isnan(ones), ~np.isnan(ones).any(0)
    shares = np.nansum(ones, 1) / seen.sum(1).clip(1)
    chances = seen * shares[:, None]
    evidence = (chances.sum(0) ** 2 - (chances**2).sum(0)).sum() / 2
    exhaustive = complete.sum() >= LEAST_COMPLETE and (ones[:, complete].sum(0) == 1).all()
    evidence += exhaustive * complete.sum() * np.prod(1 - shares)
    stem = re.match(r".+?[_.:= ]", str(names[0]))
    alike = stem and all(str(name).startswith(stem[0]) for name in names)
    return bool(
        evidence >= LEAST_EVIDENCE and (alike or (exhaustive and ones[:, complete].any(1).all()))
    )
