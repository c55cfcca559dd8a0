"""A survey as the arrays that a model takes, and a sampler's arrays as imputed codes."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from mixmi.data.arguments import Names, listed
from mixmi.data.survey import Codes, MissingCodes, Survey, read_survey
from mixmi.encoded import Encoded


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
    if amounts := [column.name for column in survey.of_kind("continuous")]:
        raise ValueError(
            f"{listed(amounts)} read as continuous, and the models take categorical columns only. "
            "Cut them into bands, or name them in exclude or in categorical."
        )
    items = survey.of_kind("categorical")
    shares = [(column.counts + 0.5) / (column.counts + 0.5).sum() for column in items]
    data = Encoded(
        codes=np.stack([codes[column.name] for column in items], 1),  # type: ignore[arg-type]
        shares=np.concatenate(shares),  # type: ignore[arg-type]
        levels=tuple(len(column.values) for column in items),
        pilot=np.False_,  # type: ignore[arg-type]
    )
    on_device: Encoded = jax.device_put(data)
    return on_device


def imputed_cells(survey: Survey, completed: Any) -> Codes:
    """Keep the codes of the gaps alone from one completed data set."""
    items = enumerate(survey.of_kind("categorical"))
    return {column.name: completed[column.gaps, j] for j, column in items if len(column.gaps)}
