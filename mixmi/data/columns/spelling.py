"""Dates and durations as text: reading them, and writing others in the same way."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

EPOCH, MICROSECOND = datetime(1970, 1, 1), timedelta(microseconds=1)
MONTHS = "January February March April May June July August September October November December"
_NAMES = MONTHS.split()
_NUMBER_OF = {name[:k].lower(): at for at, name in enumerate(_NAMES, 1) for k in (3, 4, 9)}
# Years of two digits end before this one.
LATEST_YEAR = 2040

_CLOCK = r"(?P<H>\d{1,4}):(?P<M>[0-5]\d)(:(?P<S>[0-5]\d)([.,](?P<f>\d{1,9}))?)?( ?(?P<p>[ap]m))?"
_TIME = rf"(([ T]|, ){_CLOCK}( ?(?P<z>Z|UTC|[+-]\d\d(:?\d\d)?))?)?"
_YEAR, _MONTH, _DAY = r"(?P<Y>\d{4}|\d\d)", r"(?P<m>\d\d?)", r"(?P<d>\d\d?)"
_NAME = r"(?P<b>[a-z]{3,9})\.?"
ORDERS = {
    name: re.compile(pattern, re.IGNORECASE | re.ASCII)
    for name, pattern in {
        "year first": f"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}{_TIME}",
        "day first": f"{_DAY}[-/.]{_MONTH}[-/.]{_YEAR}{_TIME}",
        "month first": f"{_MONTH}[-/]{_DAY}[-/]{_YEAR}{_TIME}",
        "day and name": rf"{_DAY}\.?[-/ ]?{_NAME}[-/ ]?{_YEAR}{_TIME}",
        "name and day": rf"{_NAME} {_DAY},? (?P<Y>\d{{4}}){_TIME}",
        "month": r"(?P<Y>\d{4})[-/](?P<m>\d\d)",
        "named month": rf"{_NAME}[- ](?P<Y>\d{{4}})",
        "days": rf"(?P<D>-?\d{{1,6}}) days?(,? \+?{_CLOCK})?",
        "hours": _CLOCK,
    }.items()
}
DURATIONS = ("days", "hours")


class Spelling(NamedTuple):
    """One of the `ORDERS`, its fullest ``example``, and the fields that take no leading zero.

    A year of two digits lies in the century that starts with ``first_year``.
    """

    order: str
    example: str
    unpadded: str = ""
    first_year: int = LATEST_YEAR - 100

    def read(self, text: str) -> int | None:
        """Return the microseconds of a duration, or since 1970, or None if the text does not fit.

        A text with an offset is read in UTC.
        """
        if not (match := ORDERS[self.order].fullmatch(text.strip())):
            return None
        fields = {name: found for name, found in match.groupdict().items() if found}
        hours, minutes, seconds, days = (int(fields.get(name, 0)) for name in "HMSD")
        if "p" in fields:
            hours = hours % 12 + 12 * (fields["p"].lower() == "pm")
        fraction = int(fields.get("f", "").ljust(6, "0")[:6])
        elapsed = timedelta(days, seconds, fraction, 0, minutes, hours)
        if self.order in DURATIONS:
            return elapsed // MICROSECOND
        year = int(fields["Y"])
        year = self.first_year + (year - self.first_year) % 100 if len(fields["Y"]) == 2 else year
        month = _NUMBER_OF.get(fields["b"].lower(), 0) if "b" in fields else int(fields["m"])
        try:
            elapsed += datetime(year, month, int(fields.get("d", 1))) - EPOCH
        except ValueError:
            return None
        return (elapsed - _offset(fields.get("z", ""))) // MICROSECOND

    @property
    def _match(self) -> re.Match[str]:
        if not (match := ORDERS[self.order].fullmatch(self.example)):
            raise ValueError(f"{self.example!r} is not a date or a duration.")
        return match

    def write(self, microseconds: int) -> str:
        """Return the example, with each field replaced."""
        match, elapsed = self._match, timedelta(microseconds=microseconds)
        has = {name: found for name, found in match.groupdict().items() if found and name != "z"}
        moment = EPOCH + elapsed + _offset(match.groupdict().get("z") or "")
        hours = moment.hour + 24 * elapsed.days * (self.order == "hours")
        numbers = {"m": moment.month, "d": moment.day, "M": moment.minute, "S": moment.second}
        numbers["H"] = (hours - 1) % 12 + 1 if "p" in has else hours
        fields = {k: f"{x:0{1 if k in self.unpadded else 2}}" for k, x in numbers.items()}
        fields |= {"D": str(elapsed.days), "Y": f"{moment.year:04}"[-len(has.get("Y", "")) :]}
        fields["f"] = f"{moment.microsecond:06}000"[: len(has.get("f", ""))]
        name = _NAMES[moment.month - 1][: 9 if has.get("b", "").title() in _NAMES else 3]
        for field, word in [("b", name), ("p", "PM" if moment.hour >= 12 else "AM")]:
            like = has.get(field, "")
            fields[field] = (
                word.upper() if like.isupper() else word.lower() if like.islower() else word
            )
        text = self.example
        for field in sorted(has, key=match.start, reverse=True):
            text = text[: match.start(field)] + fields[field] + text[match.end(field) :]
        return text


def _offset(zone: str) -> timedelta:
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:]))
    return -offset if zone.startswith("-") else offset


def spellings(texts: Sequence[str]) -> list[Spelling]:
    """Return the ways in which all these texts read as dates or durations."""
    found, years = [], []
    for order, pattern in ORDERS.items():
        if not all(pattern.fullmatch(text.strip()) for text in texts):
            continue
        fields = [pattern.fullmatch(text.strip()).groupdict("") for text in texts]  # type: ignore[union-attr]
        # "May" does not show whether the names are short.
        fullness = [(sum(map(bool, f.values())), f.get("b", "").lower() != "may") for f in fields]
        example = max(zip(fullness, map(len, texts), texts, strict=True))[2].strip()
        unpadded = "".join(k for k in "mdH" if any(len(f.get(k, "")) == 1 for f in fields))
        written = {f.get("Y", "") for f in fields}
        spelling = Spelling(order, example, unpadded, _first_year(written))
        if all(spelling.read(text) is not None for text in texts):
            found.append(spelling)
            years.append(len(written))
    # In 24-03-15, the year is the end that varies less. At a tie it is the last.
    if len(found) > 1 and found[0].order == "year first":
        return found[:1] if years[0] < years[1] else found[1:]
    return found


def _first_year(written: set[str]) -> int:
    """Return the start of a century around the years of two digits, which are one stretch."""
    if not len(years := np.unique([int(year) for year in written if len(year) == 2])):
        return LATEST_YEAR - 100
    gaps = np.diff(np.r_[years, years[0] + 100])
    last = LATEST_YEAR - 1 - (LATEST_YEAR - 1 - years[gaps.argmax()]) % 100
    return int(last + gaps.max() // 2 - 99)


def days_in(text: str) -> float | None:
    """Return a rule's constant, such as '2024-03-01' or '36:00', in days."""
    ways = spellings([text])
    microseconds = ways[0].read(text) if len(ways) == 1 else None
    return None if microseconds is None else microseconds / 86_400e6
