"""Dates and times as the numbers that Stata, SPSS and Excel keep, and back."""

import datetime
import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import listed

Numbers = NDArray[np.float64]
DAY = 86_400_000
# The days that each program counts from, and the first that it shows rightly.
ORIGINS = {"dta": "1960-01-01", "sav": "1582-10-14", "xlsx": "1899-12-30"}
_FIRST_DAYS = {"dta": (100, 1, 1), "sav": (1582, 10, 15), "xlsx": (1900, 3, 1)}
_STATA_ORIGIN = np.datetime64(ORIGINS["dta"], "ms")
_MONTHS = {"m": 1, "q": 3, "h": 6, "y": 12}
# The months that began right after a leap second, which Stata's %tC counts.
_LEAPS = [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006)]
_LEAPS += ["2009-01", "2017-01"]
_LEAPS += [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997)]
_LEAPS += ["2012-07", "2015-07"]
_SPSS_UNITS = {"[AEJS]?DATE|QYR|MOYR|WKYR": "d", "DATETIME|YMDHMS": "c", "[DM]?TIME": "time"}


def milliseconds(values: list[Any], kind: str) -> Numbers | None:
    """Return clock times since the program's origin, or None if it cannot keep them all."""
    origin, counts = datetime.date.fromisoformat(ORIGINS[kind]).toordinal(), []
    for value in values:
        count = 0
        if isinstance(value, datetime.date):
            if not _FIRST_DAYS[kind] <= (value.year, value.month, value.day) <= (9999, 12, 31):
                return None
            count = (value.toordinal() - origin) * DAY
        if isinstance(value, datetime.datetime | datetime.time):
            if value.microsecond % 1000 or getattr(value, "nanosecond", 0):
                return None
            seconds = (value.hour * 60 + value.minute) * 60 + value.second
            count += seconds * 1000 + value.microsecond // 1000
        counts.append(count)
    return np.array(counts, float)


def is_zoned(values: Iterable[Any]) -> bool:
    """Whether any of the times has a zone."""
    return any(value.tzinfo is not None for value in values if hasattr(value, "tzinfo"))


def zone_warnings(names: Iterable[Hashable], program: str) -> list[str]:
    """Return the warning for the columns whose zone was dropped, if there are any."""
    names = listed(dict.fromkeys(names))
    text = f"{program} has no time zones, so {names} got the local clock time. .parquet keeps them."
    return [text] if names else []


def date_unit(display: str, kind: str) -> str | None:
    """Return what a display format counts, by Stata's letter for it, or "time" for a clock."""
    if kind != "dta":
        name = display.upper().rstrip("0123456789.")
        return next((u for names, u in _SPSS_UNITS.items() if re.fullmatch(names, name)), None)
    if not (match := re.fullmatch(r"%-?(?:t([cCdwmqhy])|d)(.*)", display)):
        return None
    clock = re.fullmatch(r"([Hh][Hh]|[Mm][Mm]|[Ss][Ss]|[AaPp]\.?[Mm]|[s.:_ ])+", match[2])
    return "time" if match[1] == "c" and clock else match[1] or "d"


def stata_milliseconds(counts: Numbers, unit: str) -> Numbers:
    """Return when each of Stata's periods begins, in milliseconds since 1960."""
    if unit == "C":
        leaps = (np.sort(np.array(_LEAPS, "M8[ms]")) - _STATA_ORIGIN).astype(float)
        return counts - 1000 * np.searchsorted(
            leaps + 1000 * np.arange(len(leaps)), counts, "right"
        )
    if unit in ("c", "time", "d"):
        return np.floor(counts) * DAY if unit == "d" else counts
    whole = np.floor(counts.clip(-1e7, 1e7)).astype(np.int64) - (1960 if unit == "y" else 0)
    # A year has 52 weeks, of which the last is longer.
    months, days = (whole // 52 * 12, whole % 52 * 7) if unit == "w" else (whole * _MONTHS[unit], 0)
    starts = (np.datetime64("1960-01") + months.astype("m8[M]")).astype("M8[ms]")
    return (starts - _STATA_ORIGIN).astype(float) + days * DAY


def stata_counts(times: Numbers, unit: str) -> Numbers | None:
    """Return the periods that begin at these milliseconds, or None if one begins at another."""
    stamps = _STATA_ORIGIN + times.astype("m8[ms]")
    months = (stamps.astype("M8[M]") - np.datetime64("1960-01")).astype(float)
    if unit == "w":
        counts = months // 12 * 52 + (stamps - stamps.astype("M8[Y]")).astype(float) // (7 * DAY)
    else:
        counts = months // _MONTHS[unit] + (1960 if unit == "y" else 0)
    return counts if np.array_equal(stata_milliseconds(counts, unit), times) else None


def read_dates(series: pd.Series, unit: str, kind: str) -> pd.Series | None:
    """Return a program's numbers as dates, or None if some lie outside the years 1 to 9999."""
    codes, uniques = pd.factorize(series.to_numpy(float, na_value=np.nan))
    times = stata_milliseconds(uniques, unit) if kind == "dta" else uniques * 1000
    origin = np.datetime64(ORIGINS["dta" if kind == "dta" else "sav"], "ms")
    first, last = (np.array(["0001", "10000"], "M8[ms]") - origin).astype(float)
    if not ((first <= times) & (times < last)).all():
        return None
    # A double resolves about two microseconds of a date, so rounding errors are taken off.
    rounded = np.round(times)
    finer = np.where(abs(times - rounded) < 0.003, 0, np.round((times - rounded) * 1000))
    spans = rounded.astype("m8[ms]") + finer.astype("m8[us]")
    values: Any = origin + spans
    if unit == "time" and ((times >= 0) & (times < DAY)).all():
        values = np.array([stamp.time() for stamp in values.tolist()], object)
    elif unit == "time":
        values = values if kind == "dta" else spans
    elif unit not in "cC":
        values = values.astype("M8[D]").astype(object)
    return pd.Series(pd.api.extensions.take(values, codes, allow_fill=True))
