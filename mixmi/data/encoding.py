"""A survey as the arrays that a model takes, and a sampler's arrays as imputed codes."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from mixmi.data.amounts import codes_of, score_bounds, standard_quantiles
from mixmi.data.arguments import Names
from mixmi.data.survey import Codes, MissingCodes, Survey, read_survey
from mixmi.encoded import Completed, Encoded


def encode(
    df: pd.DataFrame,
    *,
    exclude: Names = (),
    categorical: Names = (),
    continuous: Names = (),
    missing_codes: MissingCodes = None,
) -> Encoded:
    """Return the one positional argument of a model, to run it under plain NumPyro.

    The arguments are those of `impute`. Items keep the frame's order. An item's levels are its
    observed values, sorted, or in the order of its categories.

    Examples
    --------
    >>> data = encode(pd.DataFrame({"vote": ["yes", None, "no"], "party": [1, 2, 5]}))
    >>> data.levels, data.codes.tolist()
    ((2, 3), [[1, 0], [-1, 1], [0, 2]])
    """
    return to_arrays(*read_survey(df, exclude, categorical, continuous, missing_codes))


def to_arrays(survey: Survey, codes: Codes) -> Encoded:
    """Put the survey's codes on JAX's default device."""
    items, amounts = survey.of_kind("categorical"), survey.of_kind("continuous")
    num_rows = len(survey.frame)
    shares = [(item.counts + 0.5) / (item.counts + 0.5).sum() for item in items]
    arrays = {
        "codes": _side_by_side([codes[item.name] for item in items], (num_rows,), np.int8),
        "shares": np.concatenate([[], *shares]),
        "bounds": _side_by_side([score_bounds(c, codes[c.name]) for c in amounts], (2, num_rows)),
        "quantiles": _side_by_side([standard_quantiles(c, num_rows) for c in amounts], (num_rows,)),
        "pilot": np.False_,
    }
    return Encoded(levels=tuple(len(item.values) for item in items), **jax.device_put(arrays))


def _side_by_side(arrays: list[Any], shape: tuple[int, ...], dtype: type = float) -> Any:
    return np.stack(arrays, -1) if arrays else np.empty((*shape, 0), dtype)


def imputed_cells(survey: Survey, completed: Completed) -> Codes:
    """Keep the codes of the gaps alone from one completed data set."""
    items, amounts = survey.of_kind("categorical"), survey.of_kind("continuous")
    cells = {item.name: completed.codes[item.gaps, j] for j, item in enumerate(items)}
    cells |= {c.name: codes_of(c, completed.scores[c.gaps, v]) for v, c in enumerate(amounts)}
    return {name: codes for name, codes in cells.items() if len(codes)}
