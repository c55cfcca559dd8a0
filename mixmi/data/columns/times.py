"""Dates and durations as days, and days as the same kind of value again."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.columns.spelling import DURATIONS, Spelling, spellings

TIMES = {"datetime", "datetime64", "date", "time", "timedelta", "timedelta64", "period"}
DAY = 86_400_000_000
# Days, hours, minutes, seconds and milliseconds. Days as floats hold nothing much finer.
PER_DAY = (1, 24, 1440, 86_400, 86_400_000)


@dataclass(frozen=True, eq=False)
class Clock:
    """How a column's dates or durations become days, since 1970 for dates, and back.

    ``example`` holds one of its cells. Its values are multiples of a day over ``per_day``; that is
    0 for months and longer periods. ``voids`` mean no answer. Dates with a zone are read in UTC or,
    if ``local``, on their own calendar.
    """

    example: pd.DataFrame
    per_day: int = 1
    voids: tuple[Any, ...] = ()
    spelling: Spelling | None = None
    local: bool = False

    @property
    def _cell(self) -> Any:
        return self.example.iloc[:, 0].tolist()[0]

    @property
    def is_duration(self) -> bool:
        """Whether the values are lengths of time, or times of day, and not dates."""
        kinds = datetime.timedelta | np.timedelta64 | datetime.time
        return self.spelling.order in DURATIONS if self.spelling else isinstance(self._cell, kinds)

    @property
    def zone(self) -> Any:
        """The time zone, if the values have one."""
        return getattr(self._cell, "tzinfo", None)

    def _microseconds(self, series: pd.Series) -> NDArray[np.float64]:
        codes, values = distinct(series, self.voids)
        if not len(values):
            return np.full(len(series), np.nan)
        kind, ticks = pd.api.types.infer_dtype(values), None
        if kind == "string":
            ways = [self.spelling] if self.spelling else spellings(values.tolist())[:2]
            ticks = [ways[0].read(text) for text in values] if len(ways) == 1 else None
        elif kind in TIMES:
            ticks = _stamps(values, kind, self.local).as_unit("us").asi8.tolist()
        if ticks is None or None in ticks:
            raise ValueError(
                f"Column {series.name!r} holds {values[ticks.index(None) if ticks else 0]!r}, "
                f"which is not written like {self._cell!r}. Correct it, or declare it in "
                "missing_codes."
            )
        return np.append(np.array(ticks, float), np.nan)[codes]

    def days(self, series: pd.Series) -> NDArray[np.float64]:
        """Return the column as numbers, with NaN where it has no answer."""
        return self._microseconds(series) / DAY

    def values(self, days: NDArray[np.float64]) -> list[Any]:
        """Return the nearest values like the example."""
        per_day, cell = self.per_day or 1, self._cell
        ticks = np.round(days * per_day).astype(np.int64) * (DAY // per_day)
        if self.spelling:
            return [self.spelling.write(tick) for tick in ticks.tolist()]
        if isinstance(cell, datetime.timedelta | np.timedelta64):
            spans = pd.TimedeltaIndex(ticks.astype("m8[us]"))
            return list(spans.to_pytimedelta() if type(cell) is datetime.timedelta else spans)
        stamps = pd.DatetimeIndex(ticks.astype("M8[us]"))
        if isinstance(cell, pd.Period):
            return list(stamps.to_period(cell.freq))  # type: ignore[arg-type]
        if isinstance(cell, datetime.time):
            return list(stamps.time)
        if type(cell) is datetime.date:
            return list(stamps.date)
        if self.zone and self.local:
            stamps = stamps.tz_localize(self.zone, np.ones(len(days), bool), "shift_forward")
        elif self.zone:
            stamps = stamps.tz_localize("UTC").tz_convert(self.zone)
        return list(stamps.to_pydatetime() if type(cell) is datetime.datetime else stamps)


def distinct(series: pd.Series, voids: Sequence[Any]) -> tuple[NDArray[np.intp], pd.Index]:
    """Return each row's position among the answers, or -1, and those in no order."""
    try:
        codes, uniques = pd.factorize(series)
    except NotImplementedError as error:  # Arrow's containers are refused as Python's are.
        raise TypeError(str(error)) from error
    if not isinstance(uniques, pd.DatetimeIndex | pd.TimedeltaIndex):
        uniques = pd.Index(uniques.tolist(), dtype=object, tupleize_cols=False)
    kept = ~np.asarray(uniques.astype(object).isin(voids) if len(voids) else uniques.isna())
    return np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[codes], uniques[kept]


def _stamps(values: Any, kind: str, local: bool) -> Any:
    if kind == "time":
        return pd.to_timedelta([time.replace(tzinfo=None).isoformat() for time in values])
    if kind.startswith("timedelta"):
        return pd.TimedeltaIndex(values)
    if kind == "period":
        return pd.PeriodIndex(values).to_timestamp()
    if not isinstance(values, pd.DatetimeIndex):
        values = [value.replace(tzinfo=None) for value in values] if local else list(values)
        return pd.to_datetime(values, utc=True)
    return values.tz_localize(None) if local else values


def clocks_of(series: pd.Series, voids: Sequence[Any] = ()) -> list[Clock]:
    """Return the ways to read a column as dates or durations: none, one or, for text, two."""
    if pd.api.types.is_numeric_dtype(series):
        return []
    try:
        codes, values = distinct(series, voids)
    except TypeError:  # It holds containers.
        return []
    kind = pd.api.types.infer_dtype(values)
    if not len(values) or kind not in (*TIMES, "string"):
        return []
    example = series.iloc[[int(np.argmax(codes >= 0))]].reset_index(drop=True).to_frame("example")
    clock = Clock(example, voids=tuple(voids))
    if kind == "string":
        return [_measured(replace(clock, spelling=way), series) for way in spellings(list(values))]
    if clock.zone and kind != "time":
        on_calendar = _measured(replace(clock, local=True), series)
        if on_calendar.per_day <= 1:
            return [on_calendar]
    return [_measured(clock, series)]


def in_utc(clock: Clock, series: pd.Series) -> Clock:
    """Return the clock for a column that is compared with times of day in some zone."""
    return _measured(replace(clock, local=False), series)


def _measured(clock: Clock, series: pd.Series) -> Clock:
    """Return the clock with the coarsest unit that holds the column's values."""
    ticks = clock._microseconds(series)
    ticks = np.unique(ticks[~np.isnan(ticks)]).astype(np.int64)
    months = ticks.astype("M8[us]").astype("M8[M]") == ticks.astype("M8[us]")
    if len(ticks) > 2 and months.all():
        return replace(clock, per_day=0)
    units = (per_day for per_day in PER_DAY if not (ticks % (DAY // per_day)).any())
    return replace(clock, per_day=next(units, PER_DAY[-1]))
