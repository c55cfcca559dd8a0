"""The long layout: the original rows, and under them each imputation's."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixmi.data.arguments import listed
from mixmi.data.columns.filling import with_values
from mixmi.data.columns.precision import written_like
from mixmi.data.relations.relations import Relations
from mixmi.data.survey.new_values import NUM_EXAMPLES, numbers_key
from mixmi.data.survey.survey import Codes, Survey, with_missing

LONG_COLUMNS = (".imp", ".id")


def check_long_names(frame: pd.DataFrame) -> None:
    """Refuse a frame that already has the long layout's columns."""
    if taken := [name for name in LONG_COLUMNS if name in set(frame.columns)]:
        raise ValueError(f"The long layout needs the column names {listed(taken)}. Rename yours.")


def with_keys(frame: pd.DataFrame, number: int) -> pd.DataFrame:
    """Return the frame behind the columns that number its imputation and its rows."""
    keys = pd.DataFrame({".imp": number, ".id": np.arange(1, len(frame) + 1)})
    return pd.concat([keys, frame.reset_index(drop=True)], axis=1)


def long_blocks(
    survey: Survey,
    imputed: Sequence[Codes],
    numbers: Iterable[int],
    rows: Any,
    text: pd.DataFrame | None = None,
) -> Iterator[pd.DataFrame]:
    """Yield some ``rows`` of one imputation at a time. The original has the number 0.

    Given the cells' ``text`` in a file, that is filled, so that answers come back as typed.
    """
    check_long_names(survey.frame)
    survey = replace(survey, attrs={})
    if text is not None:
        text = survey.layout.extend(text) if survey.layout else text
    for number in numbers:
        cells = imputed[number - 1] if number else None
        if text is None:
            frame = survey.incomplete() if cells is None else survey.completed(cells)
        else:
            frame = _as_text(survey, cells, text)
        yield with_keys(frame, number).iloc[rows]


def _as_text(survey: Survey, cells: Codes | None, text: pd.DataFrame) -> pd.DataFrame:
    """Fill a file's text: from the rows that hold each value, or else in the style of those."""
    relations = survey.relations or Relations()
    written = {*relations.computed, *(copy.name for copy in relations.copies), *relations.kept}
    written |= {*([] if survey.given is None else survey.given)}
    written |= {name for name in text if numbers_key(name) in (cells or ())}
    plain: Any = {"derived": (), "relations": None, "given": None, "unwanted": {}}
    typed = replace(survey, frame=text.reindex(columns=survey.frame.columns), **plain)
    if cells is None:
        frame = typed.incomplete()
    else:
        frame = typed.completed({n: cells[n] for n in text if n in cells and n not in written})
    if not (written or survey.derived):
        return frame
    values = survey.incomplete() if cells is None else survey.completed(cells)
    for column in (column for column in survey.columns if column.name in values):
        if (name := column.name) in written and name in text:
            rows = survey.missing(column)
            frame[name] = _rewritten(text[name], rows, values[name].iloc[rows], cells is None)
        elif column.kind == "derived":
            frame[name] = values[name]
    return frame


def _rewritten(text: pd.Series, rows: Any, values: pd.Series, emptied: bool) -> pd.Series:
    """Return a column's text with these values in those rows."""
    filled = values.notna().to_numpy()
    text = with_missing(text, rows if emptied else rows[filled])
    words = values[filled].tolist()
    if pd.api.types.is_numeric_dtype(values):
        words = written_like(pd.Index(words), text.dropna()[:NUM_EXAMPLES].tolist() or ["0"])
    return with_values(text, rows[filled], words)
