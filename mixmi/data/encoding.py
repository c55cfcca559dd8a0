"""A survey as the arrays that a model takes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from mixmi.data.arguments import Names, listed
from mixmi.data.columns.column import Column
from mixmi.data.columns.scores import score_bounds, standard_quantiles
from mixmi.data.designs.declared import Design
from mixmi.data.designs.layout import check_one_level
from mixmi.data.designs.refreshment import panel_arrays
from mixmi.data.equations.arrays import with_regressions
from mixmi.data.equations.choosing import with_equations
from mixmi.data.equations.groupings import groupings_of
from mixmi.data.frames import Frame, as_pandas
from mixmi.data.rules.declared import Rules
from mixmi.data.rules.designs import panel_ties, tied_constants
from mixmi.data.rules.ties import with_ties
from mixmi.data.survey.preparing import MissingCodes, read_survey
from mixmi.data.survey.standardising import standardised
from mixmi.data.survey.survey import Codes, Survey
from mixmi.data.tied_arrays import held_of, started
from mixmi.encoded import Encoded


def encode(
    df: Frame,
    *,
    design: Design | None = None,
    rules: Rules | None = None,
    formulas: str | Sequence[str] | None = None,
    exclude: Names = (),
    categorical: Names = (),
    continuous: Names = (),
    missing_codes: MissingCodes = None,
    long: bool = False,
    standardise: bool = False,
) -> Encoded:
    """Return the one positional argument of a model, to run it under plain NumPyro.

    Parameters
    ----------
    df, design, rules, exclude, categorical, continuous, missing_codes
        As for `impute`. Bounds and ranges that tie missing values are refused.
    formulas : text or list of texts, optional
        Their outcomes are set apart for `mixmi.models.with_terms`. No other terms are searched for.
    long : bool
        Under a design, lay the rows out as in a flat file. `mixmi.models.factor_mixture` takes
        that form, and so do formulas.
    standardise : bool
        Give continuous columns standardised, and not as normal scores. `impute` does so for a
        model that asks for it, as ``published("hcmm_ld")`` does.

    Returns
    -------
    Encoded
        Items keep the frame's order. An item's levels are its observed values, sorted, or in the
        order of its categories. Under a `Refreshment` design the first wave's items come first,
        then the constant ones, then each later wave's.

    Examples
    --------
    >>> data = encode(pd.DataFrame({"vote": ["yes", None, "no"], "party": [1, 2, 5]}))
    >>> data.levels, data.codes.tolist()
    ((2, 3), [[1, 0], [-1, 1], [0, 2]])
    """
    df = as_pandas(df)
    survey, codes = read_survey(df, exclude, categorical, continuous, missing_codes, design, rules)
    if (
        survey.holding
        and survey.relations
        and (survey.relations.moved or survey.relations.censored)
    ):
        raise ValueError(
            f"Missing values of {listed(support.name for support in survey.holding.supports)} must "
            "keep to a bound or a range, which a plain sampler cannot do. Use "
            "mixmi.impute, or leave out those rules and ranges."
        )
    # A derived column is not modelled, so the model may leave its observed values unused.
    survey = replace(survey, long=bool(survey.layout and (long or formulas)), holding=None)
    survey = with_equations(survey, codes, formulas, False)
    return to_arrays(standardised(survey) if standardise else survey, codes, enumerable=True)


def to_arrays(survey: Survey, codes: Codes, enumerable: bool = False) -> Encoded:
    """Put the survey's codes on JAX's default device. `Encoded` explains ``enumerable``."""
    data = _arrays(survey, started(survey, codes), enumerable)
    if survey.holding and data.samples:
        # Which equations a model has follows from the answers. Tied cells cannot be enumerated.
        given = _arrays(survey, codes, enumerable).refreshment()
        samples = replace(
            data.samples, refreshed=given.refreshed, complete=given.complete, completions=None
        )
        data = replace(data, samples=samples)
    return replace(data, held=held_of(survey, data))


def _arrays(survey: Survey, codes: Codes, enumerable: bool) -> Encoded:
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
