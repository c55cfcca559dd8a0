"""Cells of text as missing values, numbers and categories. Each distinct cell is looked at once."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mixmi.data.arguments import listed
from mixmi.data.columns.column import MAX_NUMERIC_LEVELS
from mixmi.data.columns.ranges import SIGN
from mixmi.data.survey.long import LONG_COLUMNS
from mixmi.io.marks import NA_MARKS
from mixmi.io.reading.grid import Grid

# A workbook's cell that holds an empty text. It is all white space, so as a rule it is missing.
EMPTY_TEXT = "\x1c\x1f"
# These may be answers among words, but are missing values among numbers.
_NA_AMONG_NUMBERS = re.compile(r"\.[a-z_]|n/?a|n\.a\.|null|-+|–|—|\?|#[a-z/0]+[!?]", re.IGNORECASE)  # noqa: RUF001
_SIGN = re.compile(rf"^({SIGN}) ?")
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF0B, 0xFF1A)}  # Full-width digits and signs.
# A leading zero marks a code, not a number.
_NUMBERS = {
    mark: re.compile(
        rf"[+\-−]?(((0|[1-9][0-9]*|[1-9][0-9]{{0,2}}([{other}' \u00a0\u202f][0-9]{{3}})+)"  # noqa: RUF001
        rf"([{mark}][0-9]*)?|[{mark}][0-9]+)([eE][+-]?[0-9]+)?|[Ii]nf)"
    )
    for mark, other in [(".", ","), (",", ".")]
}


@dataclass
class Table:
    """A file's ``values``, with notes on how they were read, and any labels by column.

    For a text file, ``text`` holds the cells as they were typed. ``stata_dates`` has the
    unit of Stata's weekly to yearly dates, so that they are written back in it.
    """

    values: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    text: pd.DataFrame | None = None
    variable_labels: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, list[list[Any]]] = field(default_factory=dict)
    stata_dates: dict[str, str] = field(default_factory=dict)


def read_cells(grid: Grid, na: Sequence[str] | None, decimal: str | None, separator: str) -> Table:
    """Return the grid's columns. ``na`` replaces the default marks for missing values."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if na is None and decimal is None and separator != ";" and (used := _long_layout_mark(grid)):
        return _read_verbatim(grid, used.pop())
    marks = {"", *(NA_MARKS if na is None else na)}
    plain = [
        [None if (c := cell.strip()) in marks else c for cell in column] for column in grid.cells
    ]
    readings = []
    for column in plain:
        rest = [
            None if c is None or (na is None and _NA_AMONG_NUMBERS.fullmatch(c)) else c
            for c in column
        ]
        numeric = any(rest) or not any(column)
        readings.append(
            {mark: read for mark in ".," if numeric and (read := _numbers(rest, mark)) is not None}
        )
    mark = decimal or _decimal_mark(grid, readings, separator)

    text, values, taken, rewritten = {}, {}, Counter[str](), []
    for name, cells, codes, answers, reading in zip(
        grid.names, grid.cells, grid.codes, plain, readings, strict=True
    ):
        numbers = reading.get(mark, None if decimal else next(iter(reading.values()), None))
        if numbers is not None:
            if any(n != a for n, a in zip(numbers, answers, strict=True) if n):
                rewritten.append(name)
            answers = numbers
        elif len(set(filter(None, answers))) < sum(map(bool, answers)):
            # Trimming would merge answers, which is for the user to decide.
            answers = [answer and cell for answer, cell in zip(answers, cells, strict=True)]
        for cell, answer, count in zip(
            cells, answers, np.bincount(codes, minlength=len(cells)), strict=True
        ):
            if answer is None and count:
                taken[cell.strip()] += int(count)
        text[name] = _categories(answers, codes)
        values[name] = _words(text[name]) if numbers is None else _numeric_column(numbers, codes)

    notes = list(grid.notes)
    if taken:
        each = (f"{repr(cell) if cell else 'empty'} ({count:,})" for cell, count in taken.items())
        notes.append(
            f"Cells of the file that were read as missing values: {', '.join(each)}. na=[...] "
            "sets other marks."
        )
    if rewritten:
        notes.append(
            f"Numbers with decimal commas or other local marks were read in {listed(rewritten)}."
        )
    return Table(pd.DataFrame(values), notes, pd.DataFrame(text))


def _long_layout_mark(grid: Grid) -> set[str]:
    """Return the one mark that the imputations fill in, if the grid is in the long layout."""
    if tuple(grid.names[:2]) != LONG_COLUMNS or "0" not in grid.cells[0]:
        return set()
    original, marks = grid.codes[0] == grid.cells[0].index("0"), set()
    for cells, codes in zip(grid.cells, grid.codes, strict=True):
        for mark in {"", *NA_MARKS}.intersection(cells):
            marked = codes == cells.index(mark)
            if not original.all() and marked[original].mean() > marked[~original].mean():
                marks.add(mark)
    return marks if len(marks) == 1 else set()


def _read_verbatim(grid: Grid, mark: str) -> Table:
    """Read a program's output, in which any cell but the ``mark`` is an answer as it stands."""
    text, values = {}, {}
    for name, cells, codes in zip(grid.names, grid.cells, grid.codes, strict=True):
        answers = [None if c == mark else "" if c == EMPTY_TEXT else c for c in cells]
        text[name] = _categories(answers, codes)
        numeric = _numbers(answers, ".") == answers
        values[name] = _numeric_column(answers, codes) if numeric else _words(text[name])
    note = f"The file holds imputations, and marks missing values by {mark or 'empty cells'} only."
    return Table(pd.DataFrame(values), [*grid.notes, note], pd.DataFrame(text))


def _numbers(cells: list[str | None], mark: str) -> list[str | None] | None:
    """Return the cells as Python writes numbers, if all are numbers with this decimal mark.

    Among many numbers, some may be ranges such as <0,5. A few may as well be labels.
    """
    cells = [cell and cell.translate(_NARROW) for cell in cells]
    bare = [cell and _SIGN.sub("", cell) for cell in cells]
    if not all(cell is None or _NUMBERS[mark].fullmatch(cell) for cell in bare):
        return None
    if (
        bare != cells
        and sum(bool(a) and a == b for a, b in zip(bare, cells, strict=True)) <= MAX_NUMERIC_LEVELS
    ):
        return None
    dropped = dict.fromkeys(map(ord, ".,' \u00a0\u202f"))
    return [c and c.translate(dropped | {ord(mark): ".", 0x2212: "-"}) for c in cells]


def _decimal_mark(grid: Grid, readings: list[dict[str, Any]], separator: str) -> str:
    """Return the mark that the clear columns use, or refuse numbers that can be read both ways."""
    clear = {mark for reading in readings if len(reading) == 1 for mark in reading}
    unclear = [
        j
        for j, reading in enumerate(readings)
        if len(reading) == 2 and reading["."] != reading[","]
    ]
    examples = (c for j in unclear for c in grid.cells[j] if re.search(r"\d[.,]\d", c))
    if len(clear) == 1 and (clear == {"."} or separator != ","):
        return clear.pop()
    commas = [j for j, reading in enumerate(readings) if list(reading) == [","]]
    if commas and separator == ",":  # Such as "1,3" for two ticked boxes.
        unclear, examples = commas, (c for c in grid.cells[commas[0]] if "," in c)
    elif not unclear or (
        separator != ";" and not any("," in c for j in unclear for c in grid.cells[j])
    ):
        return "."
    raise ValueError(
        f"Column {grid.names[unclear[0]]!r} holds {next(examples, '').strip()!r}, which can be "
        "read in two ways. Name the decimal mark: decimal=',' or decimal='.'."
    )


def _categories(answers: list[str | None], codes: Any) -> pd.Series:
    used = np.bincount(codes, minlength=len(answers)) > 0
    level_of, levels = pd.factorize(np.where(used, np.array(answers, object), None), sort=True)  # type: ignore[call-overload]
    return pd.Series(pd.Categorical.from_codes(level_of[codes], pd.Index(levels)))


def _words(text: pd.Series) -> pd.Series:
    """Return repeated answers as categories, and identifiers or free text as they are."""
    return (
        text
        if 2 * len(text.cat.categories) <= text.count()
        else text.astype(object).infer_objects()
    )


def _numeric_column(numbers: list[str | None], codes: Any) -> pd.Series:
    if any(number and _SIGN.match(number) for number in numbers):
        return _categories(numbers, codes).astype(object).infer_objects()
    if any(numbers) and all(n is None or n.lstrip("+-").isdigit() for n in numbers):
        whole = [None if n is None else int(n[:400]) for n in numbers]
        largest = max(abs(n or 0) for n in whole)
        if largest >= 2**63:  # Identifiers, which a float would merge.
            return _words(_categories(numbers, codes))
        series = pd.Series(pd.array(whole, "Int64").take(codes))
        return (
            series.astype(np.int64)
            if not series.hasnans
            else series
            if largest > 2**53
            else series.astype(float)
        )
    return pd.Series(np.array([np.nan if n is None else float(n) for n in numbers])[codes])
