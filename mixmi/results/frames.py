"""The completed frames as the package reads them, and as the user's functions get them."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from mixmi.data.frames import as_given, without_schema
from mixmi.data.frames.cells import Schema
from mixmi.data.survey.spilling import Cells
from mixmi.data.survey.survey import Survey


class Frames(Sequence[pd.DataFrame]):
    """Some ``rows`` of each imputation, in pandas whatever the user's frame was."""

    def __init__(self, survey: Survey, imputed: Sequence[Cells], rows: Any) -> None:
        self._survey, self._imputed, self._rows = survey, imputed, rows

    def __len__(self) -> int:
        return len(self._imputed)

    def __getitem__(self, at: Any) -> Any:
        if not -len(self) <= at < len(self):
            raise IndexError(f"There are {len(self)} imputations, numbered from 0; not {at}.")
        return self._survey.completed(self._imputed[at]).iloc[self._rows]


class OnEitherKind:
    """An analysis of a run whose frame was not of pandas. It is called with a pandas frame.

    Most model libraries take only pandas, while the analyst's own code is likely to be written for
    the frame's library. So the first call tries both kinds, and later ones keep to what served.
    Polars comes first: some of its calls, such as ``filter``, run on pandas with another meaning.
    An Arrow table comes second, because patsy takes one, and misreads its categories.
    """

    def __init__(self, analysis: Callable[[Any], Any], schema: Schema) -> None:
        self._analysis, self._schema = analysis, schema
        self._kinds = [schema.library, "pandas"][:: 1 if schema.library == "polars" else -1]

    def _on(self, kind: str, frame: pd.DataFrame) -> Any:
        if kind == "pandas":
            return self._analysis(without_schema(frame))
        # A Categorical's first row would be the reference level, and may differ by imputation.
        as_enums = dict.fromkeys(self._schema.categoricals)
        return self._analysis(as_given(frame, self._schema, as_enums))

    def __call__(self, frame: pd.DataFrame) -> Any:
        first, *others = self._kinds
        try:
            result, self._kinds = self._on(first, frame), [first]
        except Exception as error:
            if not others:
                raise
            try:
                result, self._kinds = self._on(others[0], frame), others
            except Exception as second:
                error.add_note(f"That was with a frame of {first}. With {others[0]}: {second!r}")
                raise error from error.__cause__
        return result
