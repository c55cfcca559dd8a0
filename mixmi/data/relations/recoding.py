"""Finding the columns of dates, durations and ranges, and turning them into numbers."""

from collections.abc import Collection, Hashable, Mapping

import pandas as pd

from mixmi.data.arguments import listed
from mixmi.data.columns.column import MAX_NUMERIC_LEVELS, Kind
from mixmi.data.columns.ranges import has_ranges, split_ranges
from mixmi.data.columns.times import Clock, clocks_of, distinct, in_utc
from mixmi.data.relations.clauses import OPPOSITE, Clause
from mixmi.data.relations.relations import Relations, limit_name
from mixmi.data.rules.derived import Voids
from mixmi.data.rules.expressions import Sum


def find_recodings(
    df: pd.DataFrame, declared: Mapping[Hashable, Kind], voids: Voids, ordered: Collection[Hashable]
) -> tuple[Relations, list[str]]:
    """Return the clocks and the ranges, and notes. The rules need the ``ordered`` as numbers."""
    ways, ranged = {}, {}
    for name, series in df.items():
        kind, own = declared.get(name), tuple(voids.get(name, ()))
        if kind in ("categorical", "design") or (kind == "excluded" and name not in ordered):
            continue
        wanted = kind == "continuous" or name in ordered
        if clocks := clocks_of(series, own):
            codes, values = distinct(series, own)
            # A few texts that repeat, such as the waves' dates, serve as well as labels.
            few = len(values) <= min(MAX_NUMERIC_LEVELS, (codes >= 0).sum() / 2)
            if wanted or not (few and clocks[0].spelling):
                gaps = bool((codes < 0).any()) and not few
                ways[name] = clocks, wanted or gaps
            elif len(clocks) > 1:
                ways[name] = clocks, False
        elif kind != "excluded" and df.columns.nlevels == 1 and has_ranges(series, own, wanted):
            ranged[name] = own
    clocks_by_name, notes = _one_way_each(ways)
    timed = [n for n, c in clocks_by_name.items() if n in ordered and c.zone and not c.local]
    for name in (n for n, c in clocks_by_name.items() if timed and n in ordered and c.local):
        clocks_by_name[name] = in_utc(clocks_by_name[name], df[name])

    lines = [f"Dates or durations, modelled in days: {listed(clocks_by_name, 20)}."]
    lines, clauses = lines * bool(clocks_by_name), []
    for name, own in ranged.items():
        limits = {sign: x for sign, x in split_ranges(df[name], own).items() if sign}
        marks = pd.Series([f"{sign}{x:g}" for sign, row in limits.items() for x in row[row == row]])
        lines.append(
            f"Known only as a range, and imputed within it: {len(marks):,} values of {name!r} "
            f"({listed(marks.value_counts().index, 4)}). They are modelled as censored."
        )
        for sign in limits:
            terms = (name, 1.0), (limit_name(name, sign), -1.0)
            clauses.append(Clause(f"the ranges in {name}", (Sum(terms, OPPOSITE[sign], 0.0),)))
    relations = Relations(
        clocks_by_name,
        ranged,
        per_day={name: clock.per_day for name, clock in clocks_by_name.items()},
        censored=tuple(ranged),
        clauses=tuple(clauses),
        lines=tuple(lines),
    )
    return relations, notes


def _one_way_each(
    ways: Mapping[Hashable, tuple[list[Clock], bool]],
) -> tuple[dict[Hashable, Clock], list[str]]:
    """Let the other columns say whether the day or the month is first. If needed, one must."""
    clear = {c[0].spelling.order for c, _ in ways.values() if len(c) == 1 and c[0].spelling}
    chosen, notes = {}, []
    for name, (clocks, needed) in ways.items():
        if len(like := [c for c in clocks if c.spelling and c.spelling.order in clear]) == 1:
            clocks = like
        if len(clocks) == 1:
            chosen[name] = clocks[0]
            continue
        problem = (
            f"Column {name!r} holds dates such as {clocks[0].example.iloc[0, 0]!r}, in which day "
            "and month are ambiguous"
        )
        remedy = "Write them like 2024-03-31, or convert them with pandas.to_datetime and a format."
        if needed:
            raise ValueError(f"{problem}. {remedy} Or leave it out with exclude=[{name!r}].")
        notes.append(f"{problem}, so it was not read as dates. {remedy}")
    return chosen, notes


def recoded(df: pd.DataFrame, relations: Relations) -> pd.DataFrame:
    """Return the frame with numbers in those columns, and with the ranges' limits appended."""
    df = df.copy(deep=False)
    for name, clock in ((n, clock) for n, clock in relations.clocks.items() if n in df):
        # A column of objects takes no new values, and a month's neighbours are no months.
        df[name] = pd.Series(clock.days(df[name]), df.index, float if clock.per_day else object)
    for name, voids in relations.ranged.items():
        for sign, numbers in split_ranges(df[name], voids).items():
            df[limit_name(name, sign) if sign else name] = numbers
    return df
