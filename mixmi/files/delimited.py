"""The lines of a CSV file as rows of text, read as a stream."""

import bz2
import codecs
import csv
import gzip
import io
import itertools
import lzma
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from mixmi.files.limits import check_size

SEPARATORS, MOST_A_LINE = ",;\t|", 2**24
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ": lzma.open}
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
Rows = Iterator[tuple[int, list[str]]]


def _open(path: Path) -> IO[bytes]:
    with path.open("rb") as raw:
        magic = raw.read(8)
    return next((own for start, own in _OPENERS.items() if magic.startswith(start)), open)(
        path, "rb"
    )


def _measure(path: Path) -> tuple[bytes, int]:
    """Return the first unpacked bytes and the number of lines, keeping nothing else."""
    head, size, lines = b"", 0, 0
    with _open(path) as source:
        try:
            while chunk := source.read(2**22):
                head, size, lines = (
                    head or chunk[:4096],
                    size + len(chunk),
                    lines + chunk.count(b"\n"),
                )
                check_size(size)
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f"The compressed file is damaged ({error}).") from error
    return head, lines


def _encoding(head: bytes, given: str | None) -> str:
    if marked := next((name for bom, name in _BOMS.items() if head.startswith(bom)), None):
        return marked
    if given:
        try:
            "a".encode(given)
        except LookupError:
            raise ValueError(f"encoding={given!r} is not a known text encoding.") from None
        return given
    if b"\0" not in head:
        return "utf-8"
    for name, high in {"utf-16-le": head[1::2], "utf-16-be": head[::2]}.items():
        if high.count(0) > 0.6 * len(high) and head.count(0) < 1.1 * high.count(0):
            return name
    raise ValueError(
        "The file holds NUL bytes, so it is not CSV text, nor Excel (.xlsx), Parquet, SPSS, "
        "Stata or SAS. Unpack it, or save it as one of those."
    )


def _lines(path: Path, encoding: str) -> Iterator[str]:
    with io.TextIOWrapper(_open(path), encoding, "surrogateescape", newline="") as source:  # type: ignore[type-var]
        number, undecoded = 0, re.compile("[\udc80-\udcff]")
        try:
            while line := source.readline(MOST_A_LINE):
                number += 1
                if len(line) == MOST_A_LINE:
                    raise ValueError(f"Line {number} is longer than the limit of {MOST_A_LINE:,}.")
                if not line.isascii() and undecoded.search(line):
                    raise UnicodeError
                yield line.lstrip("\ufeff") if number == 1 else line.removesuffix("\x1a")
        except UnicodeError:
            raise ValueError(
                f"Line {max(number, 1)} is not {encoding} text. Name the file's encoding, such as "
                "encoding='cp1252' for Western European Windows."
            ) from None


def _guess_separator(lines: list[str]) -> str:
    """Return the separator that cuts the first lines into equally many fields, and the most."""

    def merit(separator: str) -> tuple[float, int]:
        try:
            widths = [len(row) for row in csv.reader(lines, delimiter=separator) if row]
        except csv.Error:
            return 0.0, 0
        width, count = Counter([*widths, 0]).most_common(1)[0]
        return (count / len(widths), width) if width > 1 else (0.0, 0)

    return max(SEPARATORS, key=merit)


def csv_rows(path: Path, separator: str | None, encoding: str | None) -> tuple[Rows, str, int]:
    """Return the rows with their line numbers, the separator, and the number of lines."""
    separator = "\t" if separator in ("\\t", "tab") else separator
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise ValueError(f"sep={separator!r} must be one character.")
    head, size = _measure(path)
    lines = _lines(path, _encoding(head, encoding))
    first = list(itertools.islice(lines, 50))
    if first and (hint := re.fullmatch(r'"?sep=([^"\r\n])"?\s*', first[0])):
        separator, first[0] = separator or hint[1], "\n"
    separator = separator or _guess_separator(first)
    padded = any(f'{separator} "' in line for line in first)

    def rows() -> Rows:
        options: Any = {"delimiter": separator, "strict": True, "skipinitialspace": padded}
        reader, last = csv.reader(itertools.chain(first, lines), **options), 0
        try:
            for row in reader:
                yield last + 1, row
                last = reader.line_num
        except csv.Error as error:
            raise ValueError(
                f"Line {last + 1} is not valid CSV: {error}. Check its quotes."
            ) from None

    return rows(), separator, size
