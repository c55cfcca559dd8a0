"""Continuous columns on their own scale, standardised, in place of normal scores."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mixmi.data.columns.column import Column
from mixmi.data.survey.survey import Survey


def standardised(survey: Survey) -> Survey:
    """Let each value stand for the standardised numbers that are nearest to it.

    Regressions, and rules on continuous columns, are built on normal scores. A survey with any of
    those stays as it is.
    """
    tied = (survey.ties and survey.ties.split) or (survey.relations and survey.relations.clauses)
    if survey.equations or survey.holding or tied:
        return survey
    edges = {column.name: _edges(column) for column in survey.of_kind("continuous")}
    usable = {name for name, own in edges.items() if (np.diff(own) > 0).all()}
    return survey.with_columns(
        replace(c, edges=edges[c.name]) if c.name in usable else c for c in survey.columns
    )


def is_standardised(column: Column) -> bool:
    """Whether `standardised` gave the column its scale."""
    return column.edges is not None and np.allclose(column.edges, _edges(column), 1e-9, 1e-12)


def _edges(column: Column) -> NDArray[np.float64]:
    values = column.values.to_numpy(float)
    values = values / (np.abs(values).max() or 1.0)  # Squares of any scale then stay finite.
    values = values - np.average(values, weights=column.counts)
    spread = np.sqrt(np.average(values**2, weights=column.counts)) or 1.0
    return np.r_[-np.inf, (values[1:] + values[:-1]) / 2 / spread, np.inf]
