"""A design in long form: its groupings of rows, and the predictors that it adds to the columns."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.columns.column import MAX_NUMERIC_LEVELS, Column, Kind, holds_numbers
from mixmi.data.designs.layout import Layout
from mixmi.data.equations.variables import MOST_BINS, Floats, Variable, first_codes, variables_of
from mixmi.data.survey.survey import Codes, GroupMean, Survey
from mixmi.encoded.groupings import Grouping

# With one function fewer than waves, a person's effects can have any covariance over time.
MOST_FUNCTIONS_OF_TIME, MOST_WAVE_EFFECTS = 6, 12
# A group's mean is rounded to one of these, in standard deviations of its column.
MEANS = np.linspace(-4, 4, MOST_BINS)


def time_basis(times: Floats, size: int | None = None) -> Floats:
    """Return ``(functions, waves)``: 1, a line in time, and cosines of the waves' ranks."""
    size = size or min(max(len(times) - 1, 1), MOST_FUNCTIONS_OF_TIME)
    ranks = (np.arange(len(times)) + 0.5) / len(times)
    cosines = np.cos(np.pi * ranks[:, None] * np.arange(2, max(size, 2)))
    orthogonal, triangle = np.linalg.qr(np.c_[np.ones(len(times)), times - times.mean(), cosines])
    return (orthogonal * np.sign(np.diagonal(triangle)) * len(times) ** 0.5).T[:size]


def time_column(layout: Layout | None) -> Column | None:
    """Return a panel's time as a complete column, whose codes are the waves."""
    if not layout or layout.waves is None or layout.wave is None:
        return None
    name = next(name for name, role in layout.roles.items() if role == "wave")
    many, none = len(layout.waves) > MAX_NUMERIC_LEVELS, np.empty(0, np.intp)
    numbers = holds_numbers(layout.waves) and layout.waves.is_monotonic_increasing
    values = pd.Index(layout.times) if many and not numbers else layout.waves
    counts = np.bincount(layout.wave, minlength=len(values)).clip(1)
    kind: Kind = "continuous" if many else "categorical"
    return Column(name, kind, none, values, np.zeros(len(values), np.intp), counts)


def columns_in_formulas(survey: Survey) -> list[Column]:
    """Return the survey's columns, with a panel's time as one that a formula may use."""
    if not (time := time_column(survey.layout)):
        return list(survey.columns)
    return [*(column for column in survey.columns if column.name != time.name), time]


def time_variable(survey: Survey) -> Variable | None:
    """Return a panel's time. Its cells follow those of the modelled columns."""
    if not (column := time_column(survey.layout)):
        return None
    starts = survey.bins[column.name] if column.name in survey.bins else first_codes(column)
    return Variable(column, _num_modelled(survey), starts, True)


def mean_variable(survey: Survey, number: int, of: Variable) -> Variable:
    """Return what stands for the group means that come so manyth in ``survey.means``."""
    first = _num_modelled(survey) + bool(time_column(survey.layout))
    column = replace(of.column, kind="continuous", counts=np.ones(len(MEANS), np.intp))
    return Variable(column, first + number, np.arange(len(MEANS)), True)


def _num_modelled(survey: Survey) -> int:
    return sum(c.modelled for c in survey.columns) + (
        survey.ties.codes.shape[1] if survey.ties else 0
    )


def by_row(survey: Survey, codes: Codes) -> Codes:
    """Return the codes of every row: a group's repeated for its members, and a panel's waves."""
    if not (layout := survey.layout):
        return codes
    rows = {c.name: codes[c.name][layout.positions(c)] for c in survey.columns if c.modelled}
    time = time_column(layout)
    return rows | ({time.name: layout.wave} if time and layout.wave is not None else {})


def describe_mean(
    layout: Layout, level: int, variable: Variable, cells: NDArray[np.int16], function: int
) -> GroupMean:
    """Return how to average a function of a column within the groups of a level.

    People are seen at different waves, and a few visits tell little of a person's level. So in a
    panel the mean is taken around the waves' means, and a person's is shrunk by its reliability.
    """
    mean = GroupMean(level, variable.column.name, function)
    if layout.wave is None or variable.level is not None:
        return mean
    seen = cells >= 0
    values, group = variable.lines[cells[seen], function], layout.levels[level].group[seen]
    basis = time_basis(layout.times, min(len(layout.times), MOST_WAVE_EFFECTS)).T
    trend = basis @ np.linalg.lstsq(basis[layout.wave[seen]], values)[0]
    values, sizes = values - trend[layout.wave[seen]], np.bincount(group)
    # The covariance of two visits of one person, and the variance that is left.
    pairs = (np.bincount(group, values) ** 2).sum() - values @ values
    between = max(pairs / max(sizes @ (sizes - 1), 1), 0.05 * values.var(), 1e-9)
    noise = max(values.var() / between - 1, 0.0) if level == len(layout.levels) - 1 else 0.0
    return mean._replace(trend=np.array([layout.times, trend]), noise=float(noise))


def group_means(
    layout: Layout, mean: GroupMean, variable: Variable, cells: NDArray[np.int16]
) -> NDArray[np.int16]:
    """Return each row's place in `MEANS`, by the observed values in its group."""
    group, seen = layout.levels[mean.level].group, cells >= 0
    values = variable.lines[cells, mean.function]
    if mean.trend is not None:
        values = values - np.interp(layout.times, *mean.trend)[layout.wave]
    means = np.bincount(group, seen * values) / (np.bincount(group, seen) + mean.noise).clip(1)
    return np.searchsorted((MEANS[1:] + MEANS[:-1]) / 2, means)[group].astype(np.int16)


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
    if (time := time_column(layout)) and layout.wave is not None:
        ones, trends = np.ones((1, len(layout.wave))), time_basis(layout.times)[1:].T
        waves, previous = layout.wave.astype(np.int32), previous_rows(layout)
        groupings.append(Grouping(_plate(time.name), waves, ones, trends, True, previous))
    return tuple(groupings)


def _plate(name: Hashable) -> str:
    """Return a plate's name that no site of a model has, whatever the column is called."""
    return f"by {name}"


def previous_rows(layout: Layout) -> NDArray[np.int32]:
    """Return each person's last row before this one, or -1."""
    assert layout.wave is not None
    order, previous = (
        np.lexsort([layout.wave, layout.group]),
        np.full(len(layout.group), -1, np.int32),
    )
    previous[order[1:]] = np.where(np.diff(layout.group[order]) == 0, order[:-1], -1)
    return previous


def _basis(layout: Layout) -> Floats:
    if layout.wave is None:
        return np.ones((1, len(layout.group)))
    return time_basis(layout.times)[:, layout.wave]
