"""Telling a workbook's sheet of data from the notes and the codebook beside it."""

import re
from collections.abc import Mapping

from mixmi.data.arguments import listed
from mixmi.io.reading.strays import NUMBER

Cells = list[list[str]]
_ABOUT_DATA = re.compile(
    r"\b(notes?|read ?me|about|code ?book|(data )?dictionary|meta ?data|legend|instructions|"
    r"documentation|variable (list|labels|view)|value labels|cover|contents|codebuch|hinweise|"
    r"notizen|legende|dictionnaire|notas|diccionario)\b|^(variables|labels|codes|info|key)$"
)


def data_sheet(sheets: Mapping[str, Cells], hidden: set[str]) -> str:
    """Return the title of the only sheet of data, given the first rows of each filled sheet."""
    if not sheets:
        raise ValueError("The workbook is empty.")
    shown = [title for title in sheets if title not in hidden] or list(sheets)
    if len(sheets) == 1:
        return shown[0]
    tables = {title: _table(rows) for title, rows in sheets.items()}
    candidates = [title for title in sheets if not _is_documentation(title, tables)]
    candidates = [title for title in candidates if title in shown] or candidates
    if len(candidates) == 1:
        return candidates[0]
    example = (candidates or shown)[0]
    raise ValueError(f"The workbook has the sheets {listed(sheets)}. Name one: sheet={example!r}.")


def _table(rows: Cells) -> Cells:
    """Return the filled cells from the header on, which is the first row about as full as any."""
    rows = [filled for row in rows if (filled := [c.strip() for c in row if c.strip()])]
    width = max(map(len, rows))
    return rows[next(at for at, row in enumerate(rows) if 2 * len(row) > width) :]


def _is_documentation(title: str, tables: Mapping[str, Cells]) -> bool:
    rows, others = tables[title], [table for name, table in tables.items() if name != title]
    header = {cell.casefold() for cell in rows[0]}
    headers = [{cell.casefold() for cell in other[0]} for other in others]
    if len(rows) > 1 and any(2 * len(header & names) > len(header) > 1 for names in headers):
        return False  # Another wave or site.
    # A codebook lists another sheet's column names downwards.
    firsts = {cell.casefold() for row in rows for cell in row[:2]} - header
    for names in headers:
        names = {name for name in names if not NUMBER.fullmatch(name)}
        if len(firsts & names) >= max(2, min(len(names), len(rows)) / 2):
            return True
    if len(rows) < 2 or len(header) < 2:
        return True
    # A mere name or a small size counts only against a sheet that has few numbers.
    cells = [cell for row in rows[1:] for cell in row]
    mostly_text = 2 * sum(bool(NUMBER.fullmatch(cell)) for cell in cells) <= len(cells)
    larger = max(sum(map(len, other[1:])) for other in others) / len(cells)
    if _ABOUT_DATA.search(title.casefold().replace("_", " ").strip()):
        return mostly_text or larger > 1
    return mostly_text and len(rows) <= 12 and larger >= 3 and len(set(cells)) == len(cells)
