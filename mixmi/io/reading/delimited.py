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
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import IO, Any

from mixmi.io.limits import check_size
from mixmi.io.reading.code_pages import foreign_words, guess_code_page

SEPARATORS, MOST_A_LINE = ",;\t|", 2**24
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ": lzma.open}
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
Rows = Generator[tuple[int, list[str]], None, None]


def _open(path: Path) -> IO[bytes]:
    with path.open("rb") as raw:
        magic = raw.read(8)
    return next((opener for start, opener in _OPENERS.items() if magic.startswith(start)), open)(
        path, "rb"
    )


def _chunks(path: Path) -> Iterator[bytes]:
    """Yield the unpacked bytes, cut at the ends of lines where there are any."""
    with _open(path) as source:
        try:
            while chunk := source.read(2**22):
                yield chunk + source.readline(MOST_A_LINE)
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f"The compressed file is damaged ({error}).") from error


def _measure(path: Path) -> tuple[bytes, int, bool]:
    """Return the first unpacked bytes, the number of lines, and whether all is UTF-8."""
    head, size, lines, utf8 = b"", 0, 0, True
    decoder = codecs.getincrementaldecoder("utf-8")()
    for chunk in itertools.chain(_chunks(path), [b""]):
        head, size, lines = head or chunk[:4096], size + len(chunk), lines + chunk.count(b"\n")
        check_size(size)
        try:
            utf8 = utf8 and decoder.decode(chunk, final=not chunk) is not None
        except UnicodeError:
            utf8 = False
    return head, lines, utf8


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


def csv_rows(
    path: Path, separator: str | None, encoding: str | None, notes: list[str]
) -> tuple[Rows, str, int]:
    """Return the numbered rows, the separator and the number of lines. Note a guessed encoding."""
    separator = "\t" if separator in ("\\t", "tab") else separator
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise ValueError(f"sep={separator!r} must be one character.")
    head, size, utf8 = _measure(path)
    codec = _encoding(head, encoding)
    if codec == "utf-8" and not (utf8 or encoding):
        codec, note = guess_code_page(foreign_words(_chunks(path)))
        notes += filter(None, [note])
    lines = _lines(path, codec)
    first = list(itertools.islice(lines, 50))
    if first and (hint := re.fullmatch(r'"?sep=([^"\r\n])"?\s*', first[0])):
        separator, first[0] = separator or hint[1], "\n"
    if first and (long := re.match(r"\.imp([,\t])\.id\1", first[0])):
        separator = separator or long[1]
    separator = separator or _guess_separator(first)
    # Spaces before an opening quote. A closing one has an odd number of quotes before it.
    padded = any(part.endswith(f"{separator} ") for part in "".join(first).split('"')[:-1:2])

    def rows() -> Rows:
        options: Any = {"delimiter": separator, "strict": True, "skipinitialspace": padded}
        reader, last = csv.reader(itertools.chain(first, lines), **options), 0
        limit = csv.field_size_limit(MOST_A_LINE)
        try:
            for row in reader:
                yield last + 1, row
                last = reader.line_num
        except csv.Error as error:
            raise ValueError(
                f"Line {last + 1} is not valid CSV: {error}. Check its quotes."
            ) from None
        finally:
            csv.field_size_limit(limit)

    return rows(), separator, size
