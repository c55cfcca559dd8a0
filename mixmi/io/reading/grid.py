"""Finding the table among a file's rows of text: its header, its end, and its empty rows."""

import itertools
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import listed
from mixmi.data.survey.long import LONG_COLUMNS
from mixmi.io.limits import check_size
from mixmi.io.reading.delimited import Rows
from mixmi.io.reading.strays import NUMBER, refuse_notes, refuse_second_header

LOOKED_AT, CELLS_A_CHUNK = 30, 500_000


@dataclass
class Grid:
    """Each column's distinct ``cells``, and by column and row the ``codes`` that point to them."""

    names: list[str]
    cells: list[list[str]]
    codes: NDArray[np.int32]
    lines: NDArray[np.intp]
    notes: list[str]


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _header_at(first: list[tuple[int, list[str]]], given: int | None) -> int:
    """Return the position of the header: the first row that is about as full as any."""
    sizes = [_filled(row) for _, row in first]
    if given is not None:
        positions = [i for i, (line, _) in enumerate(first) if line == given and sizes[i]]
        if not positions:
            raise ValueError(f"header={given} is no line with column names.")
        return positions[0]
    if not any(sizes):
        raise ValueError("The file has no rows of data.")
    widths = Counter(len(row) for _, row in first if _filled(row))
    full = min(max(sizes), widths.most_common(1)[0][0])

    def whole(at: int) -> bool:
        named = "".join("x" if cell.strip() else " " for cell in first[at][1])
        return " " not in named.strip() and sizes[at] >= max(full - 1, full // 2 + 1)

    filled = [at for at, size in enumerate(sizes) if size]
    at = next(filter(whole, filled), filled[0])
    # A header with an unnamed column is no title, and a row with numbers no header.
    above = max((sizes[position] for position in filled if position < at), default=0)
    numbers = any(NUMBER.fullmatch(cell.strip()) for cell in first[at][1])
    return filled[0] if numbers and 2 * above > sizes[at] else at


def read_grid(
    rows: Rows,
    ragged: bool,
    header: int | None,
    skip: int | None,
    most: int | None,
    empty_rows: str | None,
    size: int = 0,
) -> Grid:
    """Read the table. ``ragged`` rows may omit their last empty cells; ``size`` counts lines."""
    first = list(itertools.islice(rows, max(LOOKED_AT, header or 0)))
    at = _header_at(first, header)
    line, names = first[at][0], [" ".join(name.split("\n")).strip() for name in first[at][1]]
    check_size(rows=size if most is None else min(size, most), columns=len(names))
    titled = any(_filled(row) for _, row in first[:at])
    notes = [f"The header is line {line}; the text above it was skipped."] if titled else []
    seen: list[dict[str, int]] = [{} for _ in names]
    chunks, lines = [np.empty((len(names), 0), np.int32)], list[int]()
    rest = itertools.islice(itertools.chain(first[at + 1 :], rows), skip, None)
    body = itertools.islice(_fitted(rest, len(names), ragged, lines), most)
    while chunk := list(itertools.islice(body, 1 + CELLS_A_CHUNK // len(names))):
        check_size(rows=len(lines), columns=len(names))
        codes = np.empty((len(names), len(chunk)), np.int32)
        for j, column in enumerate(np.array(chunk, object).T):
            chunk_codes, cells = pd.factorize(column)
            recode = np.array([seen[j].setdefault(cell, len(seen[j])) for cell in cells])
            codes[j] = recode[chunk_codes]
        chunks.append(codes)
    grid = Grid(
        names,
        [list(distinct) for distinct in seen],
        np.hstack(chunks),
        np.array(lines, np.intp),
        notes,
    )
    _trim(grid, empty_rows, most is None)
    _name(grid, header is None)
    if skip is None and tuple(grid.names[:2]) != LONG_COLUMNS:
        refuse_second_header(grid.cells, grid.codes, grid.lines)
    return grid


def _fitted(
    rows: Iterable[tuple[int, list[str]]], width: int, ragged: bool, lines: list[int]
) -> Any:
    """Yield the rows at the header's width, and note their ``lines``."""
    for line, row in rows:
        if len(row) != width:
            if not _filled(row) and width > 1:
                continue
            if _filled(row[width:]) or (0 < len(row) < width and not ragged):
                raise ValueError(
                    f"Line {line} has {len(row)} fields, but the header has {width}. If the table "
                    f"ends before it, pass rows={len(lines)}; otherwise check the line, or pass "
                    "sep or header."
                )
            row = row[:width] + [""] * (width - len(row))
        lines.append(line)
        yield row


def _trim(grid: Grid, empty_rows: str | None, look_for_notes: bool) -> None:
    """Drop padding, and refuse what looks like notes under the table."""
    if empty_rows not in (None, "keep", "drop"):
        raise ValueError(f"empty_rows must be 'keep' or 'drop', not {empty_rows!r}.")
    filled = np.array(
        [
            np.array([bool(c.strip()) for c in cells], bool)[codes]
            for cells, codes in zip(grid.cells, grid.codes, strict=True)
        ]
    )
    used: Any = filled.any(0)
    if not used.any():
        raise ValueError("The file has no rows of data.")
    if look_for_notes:
        refuse_notes(grid.cells, grid.codes, grid.lines, filled)
    # Someone who gave no answer has an empty row only in a file where no column is complete.
    keep, positions = used.copy(), np.flatnonzero(used)
    if empty_rows == "keep" or (empty_rows is None and not filled[:, used].all(1).any()):
        keep[0 : len(used) if empty_rows or positions[-1] == len(used) - 2 else positions[-1]] = (
            True
        )
    elif len(grid.names) == 1 and empty_rows is None:
        keep[: positions[-1]] = True
    if kept := int((keep & ~used).sum()):
        grid.notes.append(
            f"Empty rows, kept as people who gave no answer: {kept:,}. empty_rows='drop' drops "
            "them."
        )
    if dropped := int((~keep).sum()):
        grid.notes.append(f"Empty rows, dropped: {dropped:,}. empty_rows='keep' keeps them.")
        grid.codes, grid.lines = grid.codes[:, keep], grid.lines[keep]


def _name(grid: Grid, doubt: bool) -> None:
    """Drop nameless empty columns, and refuse other columns without a distinct name."""
    kept = [j for j, name in enumerate(grid.names) if name or "".join(grid.cells[j]).strip()]
    grid.names, grid.cells = [grid.names[j] for j in kept], [grid.cells[j] for j in kept]
    grid.codes = grid.codes[kept]
    grid.names[0] = grid.names[0] or "row"  # R and pandas leave the column of row names unnamed.
    if "" in grid.names:
        raise ValueError(
            f"Column {kept[grid.names.index('')] + 1} has no name. Name it or, if the header is "
            "further down, pass its line as header."
        )
    repeated = [n for n, cells in zip(grid.names, grid.cells, strict=True) if n in cells]
    if doubt and 2 * len(repeated) > len(kept) > 1:
        raise ValueError(
            f"The column names {listed(repeated, 3)} also occur as answers. Add a header row, or "
            "delete its repeats; if all is right, pass header=1."
        )
    if twice := [name for name, count in Counter(grid.names).items() if count > 1]:
        raise ValueError(f"The header has duplicate column names: {listed(twice)}.")
