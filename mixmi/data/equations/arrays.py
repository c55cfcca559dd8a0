"""Taking the equations' outcomes out of a mixture's arrays."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from mixmi.data.columns.scores import standard_quantiles
from mixmi.data.equations.groupings import (
    by_row,
    covariates_at,
    group_means,
    previous_rows,
    time_variable,
)
from mixmi.data.equations.guessing import first_guess
from mixmi.data.equations.variables import MOST_BINS, Variable, variables_of
from mixmi.data.survey.survey import Codes, Survey
from mixmi.encoded import Encoded
from mixmi.encoded.equations import Incomplete, Regressions

Cells = NDArray[np.int16]
# Other files can then run the same program.
MEANS_ROUNDED_TO = 16


def with_regressions(data: Encoded, survey: Survey, codes: Codes) -> Encoded:
    """Return the arrays of the mixture's columns, with those of all columns as ``regressions``."""
    variables = variables_of(survey)
    continuous, constants = (
        [v for v in variables if v.continuous],
        [v for v in variables if v.level is not None],
    )
    levels = (*data.levels, *(len(v.starts) for v in constants if not v.continuous))
    cells = _cells(data, survey, codes, variables)
    edges = np.full((len(continuous), MOST_BINS + 1), np.inf)
    for at, variable in enumerate(continuous):
        edges[at, : len(variable.edges)] = variable.edges
    quantiles = np.array([standard_quantiles(v.column, data.num_rows) for v in continuous])

    outcomes = {at for equation in survey.equations for at in equation.outcomes}
    of_rows = {*range(data.num_items), *range(len(levels), len(levels) + data.num_amounts)}
    mixture = of_rows - outcomes if survey.mixture else set()
    sources = {at for e in survey.equations for at in e.sources[e.factors[e.factors > 0]].tolist()}
    needed = {*sources, *outcomes, *(variable.position for variable in constants)}
    first_rows = _first_rows(survey)
    start = _start(survey, [v for v in variables if v.position in needed], cells, first_rows)
    lacking = {at for at in needed if ((cells[at] < 0) & (start[at] >= 0)).any()}
    incomplete = Incomplete(
        items=any(at < len(levels) for at in lacking & mixture),
        scores=any(at >= len(levels) for at in lacking & mixture),
        outcomes=bool(lacking & outcomes & of_rows),
        constants=bool(lacking & outcomes - of_rows),
    )
    regressions = Regressions(
        survey.equations,
        cells,
        start,
        edges,
        quantiles.reshape(-1, data.num_rows).T,
        levels,
        incomplete,
        given=tuple(sorted({*range(len(cells))} - mixture - outcomes)),
        constants=tuple(variable.position for variable in constants),
        first_rows=first_rows,
        covariates=tuple(_covariates(survey, level) for level in range(len(first_rows))),
    )
    return _of_the_mixture(data, jax.device_put(regressions))


def _cells(data: Encoded, survey: Survey, codes: Codes, variables: Sequence[Variable]) -> Cells:
    """Return the cells of the columns, with the items that rules add, and then the design's."""
    rows, time, layout = by_row(survey, codes), time_variable(survey), survey.layout
    cells = dict(enumerate(np.asarray(data.codes).T))
    for variable in [*variables, time] if time else variables:
        cells.setdefault(variable.position, variable.cells(rows[variable.column.name]))
    by_name, means = {variable.column.name: variable for variable in variables}, []
    for mean in survey.means:
        assert layout
        variable = by_name[mean.column]
        means.append(group_means(layout, mean, variable, cells[variable.position]))
    means += [np.zeros(data.num_rows, np.int16)] * (-len(means) % MEANS_ROUNDED_TO)
    return np.array([*(cells[at] for at in range(len(cells))), *means], np.int16)


def _first_rows(survey: Survey) -> tuple[NDArray[np.int32], ...]:
    levels = survey.layout.levels if survey.layout else ()
    return tuple(np.unique(level.group, return_index=True)[1].astype(np.int32) for level in levels)


def _start(
    survey: Survey, needed: Sequence[Variable], cells: Cells, first_rows: Sequence[Any]
) -> Cells:
    """Guess the missing values of some columns, but for the outcomes that can be summed out."""
    start, positions = cells.copy(), [variable.position for variable in needed]
    start[positions] = first_guess(needed, cells[positions])
    for variable in needed:
        if survey.layout and variable.level is not None:
            rows = first_rows[variable.level][survey.layout.levels[variable.level].group]
            start[variable.position] = start[variable.position, rows]
    # An outcome is needed if a later one of its row is or, with a lag, the person's next one.
    held = np.zeros(cells.shape[1], bool)
    for equation in reversed([e for e in survey.equations if e.level is None]):
        for at in reversed(equation.outcomes):
            held |= cells[at] >= 0
            if equation.lagged and survey.layout:
                held = _with_earlier(held, previous_rows(survey.layout))
            start[at, ~held] = -1
    return start


def _with_earlier(rows: NDArray[np.bool_], previous: NDArray[np.int32]) -> NDArray[np.bool_]:
    """Add the same people's earlier rows."""
    rows, added = rows.copy(), np.flatnonzero(rows)
    while len(earlier := previous[added]):
        added = earlier[(earlier >= 0) & ~rows[earlier]].astype(np.intp)
        rows[added] = True
    return rows


def _covariates(survey: Survey, level: int) -> tuple[NDArray[np.float32], NDArray[np.int32]]:
    functions = [(v.position, f) for v, table in covariates_at(survey, level) for f in table.T]
    tables = np.zeros(
        (len(functions), max([MOST_BINS, *(len(f) for _, f in functions)])), np.float32
    )
    for row, (_, function) in zip(tables, functions, strict=True):
        row[: len(function)] = function
    return tables, np.array([position for position, _ in functions], np.int32)


def _of_the_mixture(data: Encoded, regressions: Regressions) -> Encoded:
    items, continuous = regressions.items, regressions.continuous - len(regressions.levels)
    of_items = np.isin(np.repeat(np.arange(data.num_items), data.levels), items)
    kept = {"codes": np.asarray(data.codes)[:, items], "shares": np.asarray(data.shares)[of_items]}
    for name in ("bounds", "quantiles", "values"):
        kept[name] = np.asarray(getattr(data, name))[..., continuous]
    return replace(
        data,
        levels=tuple(data.levels[at] for at in items),
        possible=tuple(
            (tuple(np.searchsorted(items, tied).tolist()), boxes) for tied, boxes in data.possible
        ),
        regressions=regressions,
        **jax.device_put(kept),
    )
