"""How a survey's rows were sampled: weights, strata, clusters and population sizes."""

from collections.abc import Hashable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import listed
from mixmi.data.columns.column import Kind
from mixmi.data.designs.declared import Sampling
from mixmi.data.designs.layout import design_values
from mixmi.data.designs.replicate_weights import read_replicates

LONELY = ("fail", "adjust", "average", "certainty")


class Units(NamedTuple):
    """Each row's weight and cluster, each cluster's stratum, and each stratum's sampled share."""

    weights: NDArray[np.float64]
    cluster: NDArray[np.intp]
    strata: Any
    fraction: NDArray[np.float64]


def sampling_kinds(df: pd.DataFrame, sampling: Sampling) -> dict[Hashable, Kind]:
    """Check the sample's columns, and return how each is read."""
    read_replicates(df, sampling, read_sampling(df, sampling).weights)
    unseen = [sampling.cluster, sampling.population, *(sampling.replicates or ())]
    kinds: dict[Hashable, Kind] = dict.fromkeys(unseen, "design")
    kinds[sampling.strata] = "categorical" if sampling.inform else "design"
    kinds[sampling.weight] = "continuous" if sampling.inform else "design"
    return {name: kind for name, kind in kinds.items() if name is not None}


def read_sampling(df: pd.DataFrame, sampling: Sampling) -> Units:
    """Check and read the weights, clusters, strata and population sizes."""
    if not isinstance(sampling, Sampling):
        raise TypeError(f"sampling must be a mixmi.Sampling, not {sampling!r}.")
    if sampling.lonely not in LONELY:
        raise ValueError(f"lonely must be one of {LONELY}, not {sampling.lonely!r}.")
    if sampling.df is not None and not (isinstance(sampling.df, Real) and sampling.df > 0):
        raise ValueError(f"df must be a positive number or None, not {sampling.df!r}.")
    if sampling.population is not None and sampling.replicates is not None:
        raise ValueError(
            "population does not go with replicates. Leave it out; if they lack the finite "
            "population correction, multiply scale by it."
        )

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
    strata, fraction = pd.Categorical.from_codes(units // len(df), names), np.zeros(len(labels))
    if sampling.population is not None:
        fraction = _fractions(column("population", None), sampling.population, stratum, strata)
        if sampling.weight is None and fraction.any():
            if not fraction.all():
                raise ValueError(f"{sampling.population!r} gives infinite weights. Name a weight.")
            weights = 1 / fraction[stratum]
    return Units(weights, cluster, strata, fraction)


def _fractions(given: Any, name: Hashable, stratum: Any, strata: Any) -> NDArray[np.float64]:
    """Return the share of each stratum's clusters that was sampled."""
    values = pd.to_numeric(pd.Series(given), errors="coerce").to_numpy(float)
    if (bad := ~(values >= 0)).any():
        raise ValueError(
            f"population must be counts or fractions, but {name!r} holds {listed(given[bad], 3)}."
        )

    def place(chosen: Any) -> str:
        several = len(strata.categories) > 1
        return f"the strata {listed(strata.categories[chosen])}" if several else "the sample"

    sizes, sampled = values[np.unique(stratum, return_index=True)[1]], np.bincount(strata.codes)
    if (varies := ~np.isclose(values, sizes[stratum], rtol=1e-6, atol=0)).any():
        raise ValueError(
            f"population must be the same in all rows of a stratum, but {name!r} varies within "
            f"{place(np.unique(stratum[varies]))}."
        )
    if sizes.max() <= 1:
        return sizes
    if (short := sizes < sampled).any():
        raise ValueError(
            f"population {name!r} is {listed(sizes[short], 3)} in {place(short)}, fewer than the "
            f"{listed(sampled[short], 3)} clusters (or rows) sampled. Give the population's count "
            "in every stratum, or the sampled fraction in every stratum."
        )
    return sampled / sizes
