"""Time zones as plain data: the library that made one, and its name or its offset there."""

import datetime
import importlib
import os
import re
import zoneinfo
from typing import Any

import pandas as pd
from dateutil import tz  # type: ignore[import-untyped]

_NAME = re.compile(r"[\w+-]+(/[\w+-]+)*")


class UnknownZoneError(LookupError):
    """This machine's database of time zones lacks one."""


def describe_zone(zone: Any) -> list[Any] | None:
    """Return what `build_zone` takes, or None for a zone that has no name and no fixed offset."""
    if isinstance(zone, tz.tzutc):
        return ["dateutil utc"]
    if isinstance(zone, tz.tzlocal):
        return ["dateutil local"]
    if isinstance(zone, tz.tzstr):
        return ["dateutil rule", zone._s]
    if isinstance(zone, tz.tzoffset):
        return ["dateutil offset", zone.tzname(None), zone.utcoffset(None).total_seconds()]
    if isinstance(zone, tz.tzfile):
        return _named("dateutil", zone._filename) or _named(
            "dateutil", os.path.realpath(zone._filename)
        )
    if isinstance(zone, zoneinfo.ZoneInfo):
        return _named("zoneinfo", zone.key or "")
    if type(zone).__module__.partition(".")[0] == "pytz":
        return _named("pytz", zone.zone) if zone.zone else ["pytz offset", _seconds(zone)]
    if isinstance(zone, datetime.timezone):
        unnamed = zone.tzname(None) == datetime.timezone(zone.utcoffset(None)).tzname(None)
        return ["offset", _seconds(zone), *([] if unnamed else [zone.tzname(None)])]
    return None


def _seconds(zone: Any) -> float:
    return zone.utcoffset(None).total_seconds()


def _named(library: str, path: str) -> list[Any] | None:
    name = path.replace("\\", "/").rpartition("zoneinfo/")[2]
    return [library, name] if _NAME.fullmatch(name) else None


def build_zone(library: str, *parts: Any) -> Any:
    """Undo `describe_zone`. Without pytz, its zones become those of the standard library."""
    try:
        pytz = importlib.import_module("pytz") if library.startswith("pytz") else None
    except ImportError:
        pytz = None
    match library, parts:
        case "dateutil utc", ():
            return tz.tzutc()
        case "dateutil local", ():
            return tz.tzlocal()
        case "dateutil rule", (rule,):
            return tz.tzstr(rule)
        case "dateutil offset", (name, seconds):
            return tz.tzoffset(name, seconds)
        case "pytz offset", (seconds,) if pytz:
            return pytz.FixedOffset(int(seconds // 60))
        case "offset" | "pytz offset", (seconds, *name):
            return datetime.timezone(datetime.timedelta(seconds=seconds), *name)
        case "pytz", ("UTC",) if not pytz:
            return datetime.UTC
        case "dateutil" | "pytz" | "zoneinfo", (name,) if _NAME.fullmatch(name):
            find = pytz.timezone if pytz else zoneinfo.ZoneInfo
            try:
                return (library == "dateutil" and _dateutil_zone(name)) or find(name)
            except LookupError:
                raise UnknownZoneError(name) from None
    raise ValueError(f"{library!r} with {parts!r} is no time zone")


def _dateutil_zone(name: str) -> Any:
    """Return dateutil's zone, or None if it has none that this pandas can use."""
    try:
        list(pd.DatetimeIndex([0], tz="UTC").tz_convert(zone := tz.gettz(name)))
    except AttributeError:  # Pandas 2.2 reads what dateutil 4 no longer has.
        return None
    return zone


def zone_from_text(text: str) -> Any:
    """Return the zone that a dtype printed so, as release 0.1.0 stored it; or None if unclear."""
    if match := re.fullmatch(r"tzfile\('(.*)'\)", text):
        named = _named("dateutil", match[1].replace("\\\\", "/"))
        return named and build_zone(*named)
    if match := re.fullmatch(r"tzoffset\((?:None|'(.*)'), (-?\d+)\)", text):
        return build_zone("dateutil offset", match[1], int(match[2]))
    if match := re.fullmatch(r"pytz\.FixedOffset\((-?\d+)\)", text):
        return build_zone("pytz offset", 60 * int(match[1]))
    if match := re.fullmatch(r"tzstr\('(.*)'\)", text):
        return build_zone("dateutil rule", match[1])
    library = {"tzutc()": "dateutil utc", "tzlocal()": "dateutil local"}.get(text)
    return library and build_zone(library)
