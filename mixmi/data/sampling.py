"""How a survey's rows were sampled: weights, strata and clusters."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import listed
from mixmi.data.columns import Kind
from mixmi.data.layout import design_values

LONELY = ("fail", "adjust", "average", "certainty")


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """The columns of a complex sample. They are never imputed, and so may have no gaps.

    Parameters
    ----------
    weight, strata, cluster : column names, optional
        Clusters are the first-stage units, and may be numbered anew within each stratum.
    lonely : "fail", "adjust", "average" or "certainty"
        What a stratum with one cluster adds to the variance: an error; its distance from the
        overall mean; what the other strata add on average; or nothing.
    inform : bool
        Let the imputation model see the weight, as an amount, and the strata.

    Examples
    --------
    >>> Sampling(weight="wt", strata="stratum", cluster="psu").lonely
    'fail'
    """

    weight: Hashable | None = None
    strata: Hashable | None = None
    cluster: Hashable | None = None
    lonely: str = "fail"
    inform: bool = False


def sampling_kinds(df: pd.DataFrame, sampling: Sampling) -> dict[Hashable, Kind]:
    """Check the sample's columns, and return how each is read."""
    read_sampling(df, sampling)
    kinds: dict[Hashable, Kind] = {sampling.cluster: "design"}
    kinds[sampling.strata] = "categorical" if sampling.inform else "design"
    kinds[sampling.weight] = "continuous" if sampling.inform else "design"
    return {name: kind for name, kind in kinds.items() if name is not None}


def read_sampling(df: pd.DataFrame, sampling: Sampling) -> tuple[NDArray[Any], NDArray[Any], Any]:
    """Return each row's weight and cluster, and each cluster's stratum."""
    if not isinstance(sampling, Sampling):
        raise TypeError(f"sampling must be a mixmi.Sampling, not {sampling!r}.")
    if sampling.lonely not in LONELY:
        raise ValueError(f"lonely must be one of {LONELY}, not {sampling.lonely!r}.")

    def column(argument: str, otherwise: Any) -> Any:
        name = getattr(sampling, argument)
        return otherwise if name is None else design_values(df, name, argument).to_numpy()

    given = pd.Series(column("weight", np.ones(len(df))))
    weights = pd.to_numeric(given, errors="coerce").to_numpy(float)
    if (bad := ~(np.isfinite(weights) & (weights >= 0))).any() or not weights.any():
        raise ValueError(
            f"Weights must be numbers, none negative and not all 0, but {sampling.weight!r} holds "
            f"{listed(given[bad] if bad.any() else [0], 3)} in the rows "
            f"{listed(df.index[bad] if bad.any() else df.index)}."
        )
    stratum, labels = pd.factorize(column("strata", np.zeros(len(df), int)))
    within = pd.factorize(column("cluster", np.arange(len(df))))[0]
    units, cluster = np.unique(stratum * len(df) + within, return_inverse=True)
    names: Any = pd.Index(labels)
    return weights, cluster, pd.Categorical.from_codes(units // len(df), names)
