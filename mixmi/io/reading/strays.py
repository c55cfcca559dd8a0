"""Rows at either end of a table that seem to be no respondents. The user must say what they are.

A table is each column's distinct ``cells``, the ``codes`` that point to them by column and row,
and the rows' ``lines`` in the file.
"""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixmi.io.marks import NA_WORDS

NUMBER = re.compile(r"[+-]?[\d.,]*\d")
MOST_NOTES, FEWEST_ROWS = 10, 8
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt)\b.{0,12}", re.IGNORECASE)


def refuse_notes(cells: list[list[str]], codes: NDArray[Any], lines: Any, filled: Any) -> None:
    """Look at the last rows for a total, or for sparse rows with text that no other row holds."""
    start, sizes = None, filled.sum(0)
    used = np.flatnonzero(sizes)
    among_numbers = [
        NUMBER.fullmatch(column[at].strip())
        for column, at in zip(cells, codes[:, used[0]], strict=True)
    ]
    for row in used[:1:-1][:MOST_NOTES]:
        texts = {j: cells[j][codes[j, row]].strip() for j in np.flatnonzero(filled[:, row])}
        lone = [j for j in texts if (codes[j] == codes[j, row]).sum() == 1]
        words = [j for j in lone if not NUMBER.fullmatch(texts[j])]
        total = min(texts) in words and _TOTAL.fullmatch(texts[min(texts)])
        if not total and (2 * sizes[row] > np.median(sizes[used]) or len(words) < len(texts)):
            break
        if total or start is not None or any(" " in texts[j] or among_numbers[j] for j in words):
            start = row
    if start is not None:
        raise ValueError(
            f"Line {lines[start]} looks like a note or a total under the table. If so, pass "
            f"rows={start}; if it holds answers, pass rows={len(lines)}."
        )


def refuse_second_header(cells: list[list[str]], codes: NDArray[Any], lines: Any) -> None:
    """Look at the first row for units or the questions' wording, which survey programs export."""
    if len(lines) < FEWEST_ROWS:
        return
    firsts = [distinct[at].strip() for distinct, at in zip(cells, codes[:, 0], strict=True)]
    numeric, worded = [], []
    for first, distinct, column in zip(firsts, cells, codes, strict=True):
        later = [distinct[code].strip() for code in np.unique(column[2:])]
        new = bool(re.search(r"[^\W\d]", first)) and first not in (*later, *NA_WORDS)
        numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in later)
        if numbers and sum(map(bool, later)) - numbers <= 1:
            numeric.append(new)
        elif 4 * len(later) < len(lines):
            worded.append(new)
    over_numbers = sum(numeric) > max(len(numeric) / 2, 1)
    over_answers = len(worded) > 1 and all(worded)
    if over_numbers or over_answers or set(firsts) - {""} == {"-"}:
        raise ValueError(
            f"Line {lines[0]} looks like a second header, of units or of the questions' wording. "
            "If so, pass skip=1, or the number of such lines; if it holds answers, pass skip=0."
        )
