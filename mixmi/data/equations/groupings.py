"""A design's levels and waves, as the groupings of rows in long form."""

from collections.abc import Hashable

import numpy as np
from scipy.stats import rankdata

from mixmi.data.designs.layout import Layout
from mixmi.data.equations.variables import Floats, Variable, variables_of
from mixmi.data.survey.survey import Codes, Survey
from mixmi.encoded.groupings import Grouping

# With one function fewer than waves, a person's effects can have any covariance over time.
MOST_FUNCTIONS_OF_TIME = 6


def time_basis(times: Floats) -> Floats:
    """Return ``(functions, waves)``: 1, a line in time, and cosines of the waves' ranks."""
    size = min(max(len(times) - 1, 1), MOST_FUNCTIONS_OF_TIME)
    ranks = (rankdata(times) - 0.5) / len(times)
    cosines = np.cos(np.pi * ranks[:, None] * np.arange(2, max(size, 2)))
    orthogonal, triangle = np.linalg.qr(np.c_[np.ones(len(times)), times - times.mean(), cosines])
    return (orthogonal * np.sign(np.diagonal(triangle)) * len(times) ** 0.5).T[:size]


def covariates_at(survey: Survey, level: int) -> list[tuple[Variable, Floats]]:
    """Return the columns of a level, each with the functions that stand for it."""
    return [(v, v.main_effects) for v in variables_of(survey) if v.level == level]


def groupings_of(survey: Survey, codes: Codes) -> tuple[Grouping, ...]:
    """Return the levels, outermost first, and then any waves."""
    layout = survey.layout
    assert layout
    groupings = []
    for at, level in enumerate(layout.levels):
        covariates = [np.empty((len(level.labels), 0))]
        for variable, table in covariates_at(survey, at):
            cells = variable.cells(codes[variable.column.name])
            covariates.append(np.where(cells[:, None] < 0, 0.0, table[cells]))
        basis = _basis(layout) if level is layout.levels[-1] else np.ones((1, len(level.group)))
        membership = level.group.astype(np.int32)
        groupings.append(Grouping(_plate(level.name), membership, basis, np.hstack(covariates)))
    if layout.wave is not None:
        name = next(name for name, role in layout.roles.items() if role == "wave")
        ones, trends = np.ones((1, len(layout.wave))), time_basis(layout.times)[1:].T
        groupings.append(Grouping(_plate(name), layout.wave.astype(np.int32), ones, trends, True))
    return tuple(groupings)


def _plate(name: Hashable) -> str:
    """Return a plate's name that no site of a model has, whatever the column is called."""
    return f"by {name}"


def _basis(layout: Layout) -> Floats:
    if layout.wave is None:
        return np.ones((1, len(layout.group)))
    return time_basis(layout.times)[:, layout.wave]
