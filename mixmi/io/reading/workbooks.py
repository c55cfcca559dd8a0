"""A sheet of an Excel workbook as rows of text."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mixmi.data.arguments import listed
from mixmi.io.limits import check_size
from mixmi.io.reading.cells import EMPTY_TEXT
from mixmi.io.reading.delimited import Rows
from mixmi.io.reading.sheets import data_sheet

ROWS_LOOKED_AT = 100
# How a workbook stores control characters, and an underscore that would start such an escape.
_ESCAPE = re.compile("_x(00[01][0-9A-F]|005F|FFF[EF])_")


def _text(value: Any) -> str:
    if isinstance(value, str):
        escaped = "_x" in value
        return _ESCAPE.sub(lambda c: chr(int(c[1], 16)), value) if escaped else value or EMPTY_TEXT
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else str(value)


def sheet_rows(path: Path, sheet: str | None, notes: list[str]) -> Rows:
    """Yield the rows of the named sheet, or of the only one with data, which is noted."""
    import openpyxl

    with path.open("rb") as source:
        try:
            with zipfile.ZipFile(source) as archive:
                size = sum(member.file_size for member in archive.infolist())
        except zipfile.BadZipFile as error:
            raise ValueError(f"The workbook is damaged ({error}).") from error
        check_size(size)
        with _parsing(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles and the like.
            book, filled = openpyxl.load_workbook(source, read_only=True, data_only=True), {}
            for worksheet in book.worksheets:
                worksheet.reset_dimensions()  # Some programs state them wrongly.
                first = worksheet.iter_rows(max_row=ROWS_LOOKED_AT, values_only=True)
                rows = [list(map(_text, row)) for row in first]
                if any(cell.strip() for row in rows for cell in row):
                    filled[worksheet.title] = rows
        if sheet is None:
            sheet = data_sheet(filled, {t for t in filled if book[t].sheet_state != "visible"})
            if others := [title for title in filled if title != sheet]:
                notes.append(
                    f"The data are from the sheet {sheet!r}, and not from {listed(others)}. "
                    f"sheet={others[0]!r} would read that one."
                )
        elif sheet not in filled:
            raise ValueError(f"sheet={sheet!r} is none of the filled sheets: {listed(filled)}.")
        with _parsing():
            for number, row in enumerate(book[sheet].iter_rows(values_only=True), 1):
                yield number, list(map(_text, row))


@contextmanager
def _parsing() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise ValueError(
            f"The file is a damaged workbook, or a zip file of another kind ({error}). Unpack "
            "it, or save it as .xlsx."
        ) from error
