"""The long layout: the original rows, and under them each imputation's."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixmi.data.arguments import listed
from mixmi.data.survey.survey import Codes, Survey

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
    typed = survey = replace(survey, attrs={})
    if text is not None:
        text = survey.layout.extend(text) if survey.layout else text
        typed = replace(survey, frame=text.reindex(columns=survey.frame.columns), derived=())
    for number in numbers:
        frame = typed.completed(imputed[number - 1]) if number else typed.incomplete()
        if text is not None and survey.derived:
            values = survey.completed(imputed[number - 1]) if number else survey.incomplete()
            frame = frame.assign(
                **{str(derived.name): values[derived.name] for derived in survey.derived}
            )
        yield with_keys(frame, number).iloc[rows]
