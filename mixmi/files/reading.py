"""Reading CSV, keeping each cell's text beside its value."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mixmi.data.arguments import listed

# What R, Stata, SPSS, pandas and spreadsheets write for a gap. "None" is an answer.
GAP_MARKS = ("", "NA", ".", "NaN", "nan", "#N/A", "#NULL!")
SEPARATORS = ",;\t|"
_UNPACK: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh91AY": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A leading zero marks a code, not a number.
_NUMBER = re.compile(r"[+-]?(((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?|[Ii]nf)")


@dataclass(frozen=True)
class Table:
    """A file's cells: as ``text`` to write back unchanged, and as ``values`` to model."""

    text: pd.DataFrame
    values: pd.DataFrame
    notes: tuple[str, ...]


def read_csv(
    path: Path,
    gap_marks: Sequence[str] = GAP_MARKS,
    separator: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read a CSV file with a header row. A ValueError names the cause if it is not one."""
    content = _decode(_unpack(path), encoding)
    if hint := re.match(r"sep=(.)\r?\n", content):
        separator, content = separator or hint[1], content[hint.end() :]
    separator = separator or _guess_separator(content)
    header, rows = _rows(content, separator)
    text, values, marks, commas = {}, {}, Counter[str](), []
    for j, name in enumerate(header):
        # Work on each distinct cell once: a survey column has few.
        codes, cells = pd.factorize(np.array([row[j] for row in rows], object))
        plain = [cell.strip() for cell in cells]
        for cell, count in zip(plain, np.bincount(codes), strict=True):
            if cell in gap_marks:
                marks[cell] += int(count)
        answers = [None if cell in gap_marks else cell for cell in plain]
        numbers = _numbers(answers)
        if numbers is None and (numbers := _comma_numbers(answers, separator)) is not None:
            cells = np.array([cell.replace(",", ".") for cell in plain], object)
            commas.append(name)
        kept = np.array(
            [None if a is None else c for a, c in zip(answers, cells, strict=True)], object
        )
        text[name] = pd.Series(kept[codes], dtype=object)
        values[name] = text[name] if numbers is None else pd.Series(numbers.take(codes))

    notes = []
    if marks:
        taken = (f"{repr(mark) if mark else 'empty'} ({count:,})" for mark, count in marks.items())
        notes.append(f"Cells read as gaps: {', '.join(taken)}. --na sets other marks.")
    if commas:
        notes.append(f"Decimal commas were read, and are written as points, in {listed(commas)}.")
    return Table(pd.DataFrame(text), pd.DataFrame(values), tuple(notes))


def _unpack(path: Path) -> bytes:
    raw = path.read_bytes()
    for magic, unpack in _UNPACK.items():
        if raw.startswith(magic):
            try:
                return unpack(raw)
            except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(f"The compressed file is damaged ({error}).") from error
    return raw


def _decode(raw: bytes, encoding: str | None) -> str:
    marked = next((name for bom, name in _BOMS.items() if raw.startswith(bom)), None)
    if not (marked or encoding) and b"\0" in raw[:4096]:
        raise ValueError(
            "The file is not CSV text. Save it as CSV, or, if it is UTF-16, pass --encoding "
            "utf-16-le."
        )
    try:
        return raw.decode(marked or encoding or "utf-8").lstrip("\ufeff")
    except LookupError:
        raise ValueError(f"--encoding {encoding} is not a known text encoding.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"Line {line} is not {error.encoding} text. Name the file's encoding, such as "
            "--encoding cp1252 for Western European Windows."
        ) from None


def _guess_separator(content: str) -> str:
    """Return the separator that cuts the first lines into equally many fields, and the most."""

    def merit(separator: str) -> tuple[float, int]:
        lines = csv.reader(io.StringIO(content[:100_000], newline=""), delimiter=separator)
        widths = [len(row) for row in lines if row][:50]
        if not widths or max(widths) == 1:
            return 0.0, 0
        width, count = Counter(widths).most_common(1)[0]
        return (count / len(widths), width) if width > 1 else (0.0, 0)

    return max(SEPARATORS, key=merit)


def _rows(content: str, separator: str) -> tuple[list[str], list[list[str]]]:
    reader = csv.reader(io.StringIO(content, newline=""), delimiter=separator, strict=True)
    header: list[str] = []
    rows: list[list[str]] = []
    pool: dict[str, str] = {}
    try:
        for row in reader:
            if not header:
                header = [name.strip() for name in row] if "".join(row).strip() else []
            elif len(row) == len(header) or (len(header) == 1 and not row):
                rows.append([pool.setdefault(cell, cell) for cell in row or [""]])
            elif "".join(row).strip():
                raise ValueError(
                    f"Line {reader.line_num} has {len(row)} fields, but the header has "
                    f"{len(header)}. Remove any title or notes around the table, or pass --sep."
                )
    except csv.Error as error:
        raise ValueError(f"Line {reader.line_num} is not valid CSV: {error}.") from None
    if not rows:
        raise ValueError("The file has no rows of data.")
    return _named(header, rows), rows


def _named(header: list[str], rows: list[list[str]]) -> list[str]:
    """Drop nameless empty columns at the end, and refuse other columns without a distinct name."""
    while not header[-1] and not any(row[len(header) - 1].strip() for row in rows):
        header = header[:-1]
    # R and pandas leave the column of row names unnamed.
    header = [header[0] or "row", *header[1:]]
    if "" in header:
        raise ValueError(
            f"Column {header.index('') + 1} has no name. The first line must be the header, with "
            "no title above it."
        )
    if twice := [name for name, count in Counter(header).items() if count > 1]:
        raise ValueError(f"The header has duplicate column names: {listed(twice)}.")
    return header


def _numbers(cells: list[str | None]) -> pd.api.extensions.ExtensionArray | None:
    if not all(cell is None or _NUMBER.fullmatch(cell) for cell in cells):
        return None
    if all(cell is None or (cell.lstrip("+-").isdigit() and len(cell) < 19) for cell in cells):
        return pd.array([None if cell is None else int(cell) for cell in cells], "Int64")
    return pd.array([None if cell is None else float(cell) for cell in cells], "Float64")


def _comma_numbers(
    cells: list[str | None], separator: str
) -> pd.api.extensions.ExtensionArray | None:
    """Read decimal commas, which go with another separator and never stand beside points."""
    if separator == "," or any("." in cell for cell in cells if cell):
        return None
    return _numbers([cell and cell.replace(",", ".") for cell in cells])
