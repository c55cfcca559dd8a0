"""`read`: a survey's file as a frame."""

import contextlib
import re
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from mixmi.data.arguments import as_list, whole_number
from mixmi.io.parquet import read_parquet
from mixmi.io.reading.cells import Table, read_cells
from mixmi.io.reading.delimited import csv_rows
from mixmi.io.reading.grid import read_grid
from mixmi.io.reading.labelled import read_labelled
from mixmi.io.reading.workbooks import sheet_rows

_MAGIC = {b"PK\x03\x04": "xlsx", b"PAR1": "parquet", b"$FL2": "sav", b"$FL3": "sav"}
_MAGIC |= {b"<stata_dta>": "dta", b"HEADER RECORD*******LIB": "xport", b"\xd0\xcf\x11\xe0": "xls"}
_SUFFIXES = {".sav": "sav", ".zsav": "sav", ".por": "por", ".dta": "dta", ".xpt": "xport"}
_SUFFIXES |= {f".{kind}": kind for kind in ("sas7bdat", "sas7bcat", "parquet")}
_TABLE_OPTIONS = {"na", "decimal", "header", "skip", "rows", "empty_rows"}
_OPTIONS = {"csv": {"sep", "encoding", *_TABLE_OPTIONS}, "xlsx": {"sheet", *_TABLE_OPTIONS}}
_OPTIONS |= {"parquet": set(), "sas7bdat": {"encoding", "catalog"}}
_REFUSED = {
    "xls": "The workbook is in the old .xls format, or has a password. Save it as plain .xlsx.",
    "sas7bcat": "A .sas7bcat file holds only labels. Read the .sas7bdat, and pass this as catalog.",
}


def read(
    path: str | PathLike[str],
    *,
    sep: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    na: str | Iterable[str] | None = None,
    header: int | None = None,
    skip: int | None = None,
    rows: int | None = None,
    empty_rows: str | None = None,
    sheet: str | None = None,
    catalog: str | PathLike[str] | None = None,
) -> pd.DataFrame:
    """Read a CSV, Excel, Parquet, SPSS, Stata or SAS file.

    Value labels become categories, and declared missing codes become missing values. The options
    are detected from the file; where it is ambiguous, the error names the one that settles it.

    Parameters
    ----------
    path : path
        CSV may be compressed with gzip, bzip2 or xz.
    sep, encoding, decimal : str, optional
        The separator of fields; the text encoding, such as ``"cp1252"``; ``"."`` or ``","``.
    na : str or several, optional
        The marks for a missing value beside the empty cell, in place of ``NA``, ``.`` and the like.
    header, skip, rows : int, optional
        The line that holds the column names, counted from 1; how many lines under it to skip; how
        many rows to read after those.
    empty_rows : "keep" or "drop", optional
        Whether rows of empty cells are people who gave no answer.
    sheet : str, optional
        The sheet of a workbook that has several with data.
    catalog : path, optional
        The ``.sas7bcat`` file with a SAS file's labels.

    Returns
    -------
    DataFrame
        Its ``attrs`` hold ``mixmi_notes`` on how it was read, which `impute` repeats in its
        summary, and any ``variable_labels`` and ``value_labels``, which `Imputations.write` keeps.
        Numbers among ``na`` are in ``mixmi_missing_codes``, so that no imputation is one of them.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "survey.csv")
    ...     _ = path.write_text("Wave 1\\nmood;pay\\nNone;1,5\\nNA;2\\n")
    ...     read(path).to_dict("list")
    {'mood': ['None', nan], 'pay': [1.5, 2.0]}
    """
    options = {"sep": sep, "encoding": encoding, "decimal": decimal, "na": na, "header": header}
    options |= {"skip": skip, "rows": rows, "empty_rows": empty_rows, "sheet": sheet}
    return read_table(Path(path), **options, catalog=catalog).values


def read_table(path: Path, **options: Any) -> Table:
    """Do as `read` does, and keep the text of a CSV file."""
    with path.open("rb") as source:
        head = source.read(32)
    kind = next((kind for magic, kind in _MAGIC.items() if head.startswith(magic)), None)
    kind = kind or _SUFFIXES.get(path.suffix.lower(), "csv")
    if kind in _REFUSED:
        raise ValueError(_REFUSED[kind])
    given = {name: value for name, value in options.items() if value is not None}
    for name in sorted(set(given) - _OPTIONS.get(kind, {"encoding"})):
        raise ValueError(f"{name}={given[name]!r} does not apply to a .{kind} file.")
    if kind == "parquet":
        table = Table(read_parquet(path))
    elif kind in ("csv", "xlsx"):
        table = _from_text(path, kind, given)
    else:
        catalog = Path(given["catalog"]) if "catalog" in given else None
        table = read_labelled(path, kind, given.get("encoding"), catalog)
    metadata = {
        key: getattr(table, key) for key in ("variable_labels", "value_labels", "stata_dates")
    }
    table.values.attrs |= {name: by_column for name, by_column in metadata.items() if by_column} | {
        "mixmi_notes": table.notes
    }
    return table


def _from_text(path: Path, kind: str, given: dict[str, Any]) -> Table:
    least = {"header": 1, "skip": 0, "rows": 1}
    header, skip, most = (
        whole_number(given[n], n, least[n]) if n in given else None for n in least
    )
    notes: list[str] = []
    if kind == "csv":
        rows, separator, size = csv_rows(path, given.get("sep"), given.get("encoding"), notes)
    else:
        rows, separator, size = sheet_rows(path, given.get("sheet"), notes), "", 0
    with contextlib.closing(rows):
        grid = read_grid(rows, kind == "xlsx", header, skip, most, given.get("empty_rows"), size)
    grid.notes[:0] = notes
    marks = [str(mark) for mark in as_list(given["na"])] if "na" in given else None
    table = read_cells(grid, marks, given.get("decimal"), separator)
    numeric = (mark for mark in marks or () if re.fullmatch(r"[+-]?\d+([.,]\d*)?", mark))
    if codes := [float(mark.replace(",", ".")) for mark in numeric]:
        table.values.attrs["mixmi_missing_codes"] = codes
    return table
