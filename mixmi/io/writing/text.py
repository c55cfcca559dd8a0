"""Writing CSV and TSV. Formatting each distinct cell once is many times faster than ``to_csv``."""

import bz2
import gzip
import lzma
import re
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixmi.data.arguments import listed
from mixmi.io.marks import NA_MARKS
from mixmi.io.values import as_texts, distinct_values, header_of, refuse

OPENERS: dict[str, Any] = {"gz": gzip.open, "bz2": bz2.open, "xz": lzma.open}
CELLS_A_CHUNK = 2**20
# What a spreadsheet would run: a sign starts a formula too, unless the rest is a number.
_FORMULA = re.compile(r"\s*([=@]|[+-](?!([\d.,]*([eE][+-]?\d+)?|inf)$))")


def write_text(
    frames: Iterable[pd.DataFrame],
    sample: list[pd.DataFrame],
    path: Path,
    separator: str,
    compression: str,
    mark: str,
    escape: bool,
) -> list[str]:
    """Write the frames with ``mark`` for missing values unless it is an answer; return warnings."""
    answers = _notable_answers(sample, {"", mark, *NA_MARKS})
    free = next((m for m in [mark, "NA", "", *NA_MARKS] if m not in answers), mark)
    header = _quoted(_escaped(header_of(sample[0]), escape), separator)
    with OPENERS.get(compression, open)(path, "wt", encoding="utf-8", newline="") as out:
        out.write(separator.join(header) + "\n")
        for frame in frames:
            step = 1 + CELLS_A_CHUNK // frame.shape[1]
            for start in range(0, len(frame), step):
                chunk = frame.iloc[start : start + step]
                columns = [_cells(*column, separator, free, escape) for column in chunk.items()]
                out.write("\n".join(map(separator.join, zip(*columns, strict=True))) + "\n")
    warnings = []
    if free != mark:
        warnings.append(
            f"{mark!r} is an answer in {listed(answers[mark])}, so missing values were written as "
            f'{repr(free) if free else "empty cells"}. Read the file with na.strings = "{free}" '
            f'in R, or with keep_default_na=False, na_values=["{free}"] in pandas.'
        )
    if "=" in answers and separator == "," and not (compression or escape):
        warnings.append(
            f"Answers in {listed(answers['='])} start with '=', which a spreadsheet runs as a "
            "formula. They were written unchanged. For a spreadsheet, write .xlsx, or pass "
            "escape_formulas=True to put an apostrophe before them, which R would read too."
        )
    return warnings


def _notable_answers(sample: list[pd.DataFrame], marks: set[str]) -> dict[str, list[Hashable]]:
    """Return the columns where each mark is an answer, and under "=" those with formulas."""
    by_mark: dict[str, list[Hashable]] = {}
    for frame in sample:
        for name, series in frame.items():
            if series.dtype.kind not in "iufbMm":
                texts = [v for v in distinct_values(series)[1] if isinstance(v, str)]
                notable = {t if t in marks else "=" for t in texts if t in marks or t[0] == "="}
                for text in notable:
                    if name not in (columns := by_mark.setdefault(text, [])):
                        columns.append(name)
    return by_mark


def _escaped(texts: list[str], escape: bool) -> list[str]:
    return [f"'{text}" if _FORMULA.match(text) else text for text in texts] if escape else texts


def _quoted(cells: list[str], separator: str) -> list[str]:
    special = re.compile(f'[{separator}"\r\n]')
    if not special.search("".join(cells)):
        return cells
    return ['"' + c.replace('"', '""') + '"' if special.search(c) else c for c in cells]


def _cells(name: Hashable, series: pd.Series, separator: str, mark: str, escape: bool) -> list[str]:
    codes, values = distinct_values(series)
    if str(series.dtype) in ("float32", "Float32"):  # 0.1, not 0.10000000149011612.
        values = list(np.array(values, np.float32))
    texts = as_texts(name, values)
    if series.dtype.kind not in "iuf" and mark in texts:
        refuse(name, f"the answer {mark!r}, which marks the missing values")
    return np.array(_quoted([*_escaped(texts, escape), mark], separator), object)[codes].tolist()
