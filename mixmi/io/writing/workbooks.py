"""Writing Excel workbooks. What a cell cannot keep as a number or a date is written as text."""

import datetime
import re
import sys
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixmi.io.dates import DAY, is_zoned, milliseconds, zone_warnings
from mixmi.io.values import as_texts, distinct_values, fits_a_double, header_of, kind_of, refuse

MOST_ROWS, MOST_COLUMNS, MOST_CHARACTERS = 1_048_576, 16_384, 32_767
_LARGEST_INTEGER = 10**15 - 1  # Excel shows 15 digits, and zeros after them.
# What XML cannot hold is written as _xHHHH_, and so is the underscore of text that looks like that.
_ESCAPED = re.compile("[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")
_DATES = {"date": "yyyy-mm-dd", "datetime": "yyyy-mm-dd h:mm:ss", "time": "h:mm:ss"}


class _Exact(NamedTuple):
    """A cell whose content and type openpyxl must not choose."""

    content: str
    data_type: str
    number_format: str | None = None


def check_sheet_size(rows: int, columns: int) -> None:
    """Refuse more than a sheet can hold."""
    if rows >= MOST_ROWS or columns > MOST_COLUMNS:
        raise ValueError(
            f"A sheet holds {MOST_ROWS:,} rows of {MOST_COLUMNS:,} columns, and this needs "
            f"{rows:,} of {columns:,}. Write .csv or .parquet."
        )


def write_sheet(frames: Iterable[pd.DataFrame], path: Path) -> list[str]:
    """Write the frames under one header, and return warnings."""
    import openpyxl
    from openpyxl.cell.cell import WriteOnlyCell
    from openpyxl.cell.rich_text import CellRichText

    book, zoned = openpyxl.Workbook(write_only=True), list[Hashable]()
    sheet = book.create_sheet("imputations")

    def cell(exact: _Exact) -> Any:
        # Plain text would be cut at the limit after its escapes are counted, or dropped if empty.
        plain = 0 < len(exact.content) <= MOST_CHARACTERS
        written = WriteOnlyCell(sheet, exact.content if plain else CellRichText([exact.content]))
        written.data_type = exact.data_type
        if exact.number_format:
            written.number_format = exact.number_format
        return written

    try:
        for number, frame in enumerate(frames):
            rows: Any = zip(*(_column(*item, zoned) for item in frame.items()), strict=True)
            header = [[_text(name, name) for name in header_of(frame)]] if number == 0 else []
            for part in (header, rows):
                for row in part:
                    sheet.append([cell(value) if type(value) is _Exact else value for value in row])
    except ValueError:
        book.save(path)  # Only this closes and removes openpyxl's own temporary file.
        raise
    book.save(path)
    return zone_warnings(zoned, "Excel")


def _column(name: Hashable, series: pd.Series, zoned: list[Hashable]) -> Any:
    codes, values = distinct_values(series)
    what, cells = kind_of(values), np.full(len(values) + 1, None)
    native = _native(values, what)
    if native is not None and what in _DATES and is_zoned(values):
        zoned.append(name)
    texts = as_texts(name, values, nul=True) if native is None else []
    for at, value in enumerate(values):
        # In a mixed column, each number stays a number.
        if native is not None:
            cells[at] = native[at]
        elif what == "other" and isinstance(value, int | float) and _native([value], "number"):
            cells[at] = _number(value)
        else:
            cells[at] = _text(name, texts[at])
    return cells[codes]


def _native(values: list[Any], what: str) -> list[Any] | None:
    """Return the cells as numbers or dates, if Excel keeps them all."""
    if what == "number" and all(fits_a_double(value, _LARGEST_INTEGER) for value in values):
        return list(map(_number, values))
    times = milliseconds(values, "xlsx") if what in _DATES else None
    if what == "duration" and all(map(_is_plain_duration, values)):
        times = np.array([round(value.total_seconds() * 1000) for value in values], float)
    if times is None:
        return None
    display = _DATES.get(what, "[h]:mm:ss") + (".000" if (times % 1000).any() else "")
    return [_Exact(repr(days), "n", display) for days in (times / DAY).tolist()]


def _is_plain_duration(value: datetime.timedelta) -> bool:
    finer = value.microseconds % 1000 or getattr(value, "nanoseconds", 0)
    return 0 <= value.days < 100_000 and not finer


def _number(value: Any) -> Any:
    if isinstance(value, int):
        return value
    if (value := float(value)) and not sys.float_info.min <= abs(value) <= sys.float_info.max:
        return repr(value)  # Excel has no infinity, and reads the smallest doubles as zero.
    # openpyxl writes 16 digits, and some doubles need 17.
    return value if float(f"{value:.16g}") == value else _Exact(repr(value), "n")


def _text(name: Hashable, text: str) -> Any:
    if len(text.encode("utf-16-le")) > 2 * MOST_CHARACTERS:
        refuse(name, f"text of more than the {MOST_CHARACTERS:,} characters that a cell keeps")
    text = _ESCAPED.sub(lambda match: f"_x{ord(match[0]):04X}_", text)
    # openpyxl would take "=1+1" for a formula, and "#N/A" for an error.
    return _Exact(text, "s") if text[:1] in "=#" or len(text) > MOST_CHARACTERS else text
