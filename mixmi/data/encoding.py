"""A survey as the arrays that a model takes, and a sampler's arrays as imputed codes."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from mixmi.data.arguments import Names
from mixmi.data.columns.column import Column
from mixmi.data.columns.scores import codes_of, score_bounds, standard_quantiles
from mixmi.data.designs.declared import Design
from mixmi.data.designs.layout import check_one_level
from mixmi.data.designs.refreshment import panel_arrays, panel_cells
from mixmi.data.equations.arrays import with_regressions
from mixmi.data.equations.choosing import with_equations
from mixmi.data.equations.groupings import groupings_of
from mixmi.data.rules.declared import Rules
from mixmi.data.rules.designs import panel_ties, tied_constants
from mixmi.data.rules.ruleset import skip_unasked
from mixmi.data.rules.ties import split_codes, with_ties
from mixmi.data.survey.preparing import MissingCodes, read_survey
from mixmi.data.survey.spilling import Cells, spilled
from mixmi.data.survey.survey import Codes, Survey
from mixmi.encoded import Completed, Encoded


def encode(
    df: pd.DataFrame,
    *,
    design: Design | None = None,
    rules: Rules | None = None,
    formulas: str | Sequence[str] | None = None,
    exclude: Names = (),
    categorical: Names = (),
    continuous: Names = (),
    missing_codes: MissingCodes = None,
    long: bool = False,
) -> Encoded:
    """Return the one positional argument of a model, to run it under plain NumPyro.

    The arguments are those of `impute`. Items keep the frame's order. An item's levels are its
    observed values, sorted, or in the order of its categories. Under a `Refreshment` design the
    first wave's items come first, then the constant ones, then each later wave's. The outcomes of
    ``formulas`` are set apart for `mixmi.models.with_terms`; no other terms are searched for.
    Under a design, `mixmi.models.factor_mixture` takes the ``long`` form, and so do formulas.

    Examples
    --------
    >>> data = encode(pd.DataFrame({"vote": ["yes", None, "no"], "party": [1, 2, 5]}))
    >>> data.levels, data.codes.tolist()
    ((2, 3), [[1, 0], [-1, 1], [0, 2]])
    """
    survey, codes = read_survey(df, exclude, categorical, continuous, missing_codes, design, rules)
    survey = replace(survey, long=bool(survey.layout and (long or formulas)))
    return to_arrays(with_equations(survey, codes, formulas, False), codes, enumerable=True)


def to_arrays(survey: Survey, codes: Codes, enumerable: bool = False) -> Encoded:
    """Put the survey's codes on JAX's default device. `Encoded` explains ``enumerable``."""
    layout, size = survey.layout, len(survey.frame)
    if survey.panel:
        ties = survey.ties and panel_ties(survey.ties, survey.panel.items, survey.known)
        return panel_arrays(survey.panel, codes, *(ties or ()))
    if layout is None or survey.long:
        data = _encoded(survey, codes, False, (size,), size)
        continuous = survey.of_kind("continuous")
        data = with_ties(data, survey.ties, continuous, codes) if survey.ties else data
        if layout:
            groupings = jax.device_put(groupings_of(survey, codes))
            data = replace(data, groupings=groupings, enumerable=enumerable)
        if not survey.equations:
            return data
        return replace(with_regressions(data, survey, codes), enumerable=enumerable)
    check_one_level(layout)
    num_groups, group = len(layout.labels), layout.group
    groups = _encoded(survey, codes, True, (num_groups,), num_groups)
    if layout.waves is not None:
        shape = num_groups, len(layout.waves)
        rows = _encoded(survey, codes, False, shape, shape[0] * shape[1], (group, layout.wave))
        rows = _under_rules(rows, survey, codes, (group, layout.wave))
        return replace(rows, groups=groups, enumerable=enumerable)
    if enumerable:
        seat = pd.Series(group).groupby(group).cumcount().to_numpy()
        rows = _encoded(survey, codes, False, (seat.max() + 1, num_groups), size, (seat, group))
        rows = _under_rules(rows, survey, codes, (seat, group))
    else:
        rows = _under_rules(_encoded(survey, codes, False, (size,), size), survey, codes)
    membership = jax.device_put(group.astype(np.int32))
    return replace(rows, groups=groups, membership=membership, enumerable=enumerable)


def _under_rules(rows: Encoded, survey: Survey, codes: Codes, cells: Any = None) -> Encoded:
    """Add any ties to the arrays of a design with one level."""
    if not (survey.ties and survey.layout):
        return rows
    series = survey.layout.waves is not None
    constants = tied_constants(survey.ties, survey.layout, survey.columns, survey.known)
    rows = with_ties(rows, survey.ties, survey.of_kind("continuous"), codes, cells, series)
    return replace(rows, tied_constants=jax.device_put(constants))


def _encoded(
    survey: Survey,
    codes: Codes,
    constant: bool,
    shape: tuple[int, ...],
    size: int,
    cells: Any = ...,
) -> Encoded:
    """Encode the constant columns or the others, at ``cells`` of an otherwise missing grid."""
    items, continuous = (
        survey.of_kind("categorical", constant),
        survey.of_kind("continuous", constant),
    )

    def placed(column: Column) -> Any:
        grid = np.full(shape, -1, column.code_type)
        grid[cells] = codes[column.name]
        return grid

    def numbers(column: Column) -> Any:
        return np.append(column.values.to_numpy(float), np.nan)[placed(column)]

    bounds = [score_bounds(c, placed(c).ravel()).reshape(2, *shape) for c in continuous]
    shares = [(item.counts + 0.5) / (item.counts + 0.5).sum() for item in items]
    arrays = {
        "codes": _side_by_side([placed(item) for item in items], shape, np.int8),
        "shares": np.concatenate([[], *shares]),
        "bounds": _side_by_side(bounds, (2, *shape)),
        "quantiles": _side_by_side([standard_quantiles(c, size) for c in continuous], (size,)),
        "values": _side_by_side([numbers(c) for c in continuous], shape),
        "pilot": np.False_,
    }
    with np.errstate(over="ignore"):  # Values beyond float32 matter only to a model that uses them.
        return Encoded(levels=tuple(len(item.values) for item in items), **jax.device_put(arrays))


def _side_by_side(arrays: list[Any], shape: tuple[int, ...], dtype: type = float) -> Any:
    return np.stack(arrays, -1) if arrays else np.empty((*shape, 0), dtype)


def keeper(survey: Survey) -> Callable[[Completed], Cells]:
    """Return what picks the cells to store. It can go to a cluster, and so holds no frame."""
    bare = replace(survey, frame=pd.DataFrame(), source=None, attrs={})
    return functools.partial(_kept, replace(bare, known=survey.known | _settled(survey)))


def _settled(survey: Survey) -> Codes:
    """Return by row the constant columns that need no model, as each group has a value."""
    if not (survey.long and survey.layout) or survey.equations:
        return {}
    settled = {}
    for column in (c for c in survey.columns if c.modelled and c.constant and len(c.gaps)):
        codes = (
            survey.known[column.name] if column.name in survey.known else survey.codes_of(column)
        )
        by_row = pd.Series(codes).groupby(survey.layout.positions(column)).transform("max")
        settled[column.name] = by_row.clip(0).to_numpy(column.code_type)
    return settled


def _kept(survey: Survey, completed: Completed) -> Cells:
    return spilled(imputed_cells(survey, completed))


def imputed_cells(survey: Survey, completed: Completed) -> Codes:
    """Keep only the imputed codes from one completed data set."""
    cells = panel_cells(survey.panel, completed) if survey.panel else _cells(survey, completed)
    return (
        skip_unasked(survey.rules, survey.columns, survey.known, cells) if survey.rules else cells
    )


def _cells(survey: Survey, completed: Completed) -> Codes:
    if survey.long or not survey.layout:
        return _cells_by_row(survey, completed)
    layout, cells = survey.layout, {}

    def missing_cells(column: Column) -> tuple[Any, ...]:
        if column.constant:
            return (layout.group[column.gaps],)
        if layout.wave is not None:
            return layout.group[column.gaps], layout.wave[column.gaps]
        return (column.gaps,)

    for constant, part in [(False, completed), (True, completed.groups)]:
        if part is not None:
            for j, item in enumerate(survey.of_kind("categorical", constant)):
                cells[item.name] = part.codes[*missing_cells(item), j]
            for v, variable in enumerate(survey.of_kind("continuous", constant)):
                cells[variable.name] = codes_of(variable, part.scores[*missing_cells(variable), v])
                if survey.ties and variable.name in survey.ties.split:
                    at = missing_cells(variable)
                    cells[variable.name] = split_codes(survey.ties, variable, v, part, at)
    return {name: codes for name, codes in cells.items() if len(codes)}


def _cells_by_row(survey: Survey, completed: Completed) -> Codes:
    """Read the imputed codes where each row has all columns, the groups' last among their kind."""
    items, continuous = (
        [*survey.of_kind(kind), *survey.of_kind(kind, True)]
        for kind in ("categorical", "continuous")
    )
    cells, added = {}, survey.ties.codes.shape[1] if survey.ties else 0
    settled = _settled(survey)
    for j, item in enumerate(items):
        if item.name in settled:
            cells[item.name] = settled[item.name][item.gaps]
        elif len(item.gaps) and len(item.values) > 1:
            cells[item.name] = completed.codes[item.gaps, j + added * item.constant]
        elif len(item.gaps):
            cells[item.name] = np.zeros(len(item.gaps), item.code_type)
    for v, column in enumerate(continuous):
        if column.name in settled:
            cells[column.name] = settled[column.name][column.gaps]
        if column.name in settled or not len(rows := column.gaps):
            continue
        if survey.layout and column.constant:  # A score is drawn within its bin, row by row.
            group = survey.layout.positions(column)
            rows = np.unique(group, return_index=True)[1][group[rows]]
        cells[column.name] = codes_of(column, completed.scores[rows, v])
        if survey.ties and column.name in survey.ties.split:
            cells[column.name] = split_codes(survey.ties, column, v, completed)
    return cells
