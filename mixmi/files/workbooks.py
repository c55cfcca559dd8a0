"""Excel workbooks: a sheet as rows of text, and frames as a sheet."""

import datetime
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from mixmi.data.arguments import listed
from mixmi.files.delimited import Rows
from mixmi.files.limits import check_size

MOST_ROWS, MOST_COLUMNS = 1_048_576, 16_384


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else str(value)


def sheet_rows(path: Path, sheet: str | None) -> Rows:
    """Yield the rows of the named sheet, or of the only one that holds anything."""
    import openpyxl

    with path.open("rb") as source:
        try:
            with zipfile.ZipFile(source) as archive:
                size = sum(member.file_size for member in archive.infolist())
        except zipfile.BadZipFile as error:
            raise ValueError(f"The workbook is damaged ({error}).") from error
        check_size(size)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")  # About styles and the like.
                sheets = openpyxl.load_workbook(source, read_only=True, data_only=True).worksheets
                for own in sheets:
                    own.reset_dimensions()  # Some programs state them wrongly.
                filled = {
                    s.title: s
                    for s in sheets
                    if any(any(row) for row in s.iter_rows(max_row=100, values_only=True))
                }
            if chosen := filled.get(sheet or "") or (
                sheet is None and len(filled) == 1 and next(iter(filled.values()))
            ):
                for number, row in enumerate(chosen.iter_rows(values_only=True), 1):
                    yield number, list(map(_text, row))
                return
        except Exception as error:  # openpyxl passes on whatever its parsers raise.
            raise ValueError(
                f"The file is a damaged workbook, or a zip file of another kind ({error}). Unpack "
                "it, or save it as .xlsx."
            ) from error
    if not filled:
        raise ValueError("The workbook is empty.")
    raise ValueError(
        f"The workbook has the sheets {listed(filled)}. Name one: sheet={next(iter(filled))!r}."
    )


def check_sheet_size(rows: int, columns: int) -> None:
    """Refuse more than a sheet can hold."""
    if rows >= MOST_ROWS or columns > MOST_COLUMNS:
        raise ValueError(
            f"A sheet holds {MOST_ROWS:,} rows of {MOST_COLUMNS:,} columns, and this needs "
            f"{rows:,} of {columns:,}. Write .csv or .parquet."
        )


def write_sheet(frames: Iterable[pd.DataFrame], path: Path) -> None:
    """Write the frames under one header. Text stays text, also if it looks like a formula."""
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("imputations")

    def cell(value: Any) -> Any:
        zoned = getattr(value, "tzinfo", None) is not None
        if isinstance(value, int | float | datetime.date | datetime.time | None) and not zoned:
            return value
        text = ILLEGAL_CHARACTERS_RE.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
        if not text.startswith(("=", "#")):
            return text
        found = WriteOnlyCell(sheet, text)
        found.data_type = "s"
        return found

    for number, frame in enumerate(frames):
        if number == 0:
            sheet.append([cell(str(name)) for name in frame.columns])
        for row in frame.astype(object).where(frame.notna(), None).to_numpy().tolist():
            sheet.append(list(map(cell, row)))
    book.save(path)
