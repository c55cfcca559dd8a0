"""Replicate weights, and the factor by which each one's squared deviation enters a variance."""

import warnings
from collections import Counter
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import listed
from mixmi.data.designs.declared import Sampling
from mixmi.data.designs.layout import design_values

KINDS = ("JK1", "JKn", "JK2", "jackknife", "BRR", "Fay", "bootstrap", "SDR")
_SPELLINGS = {kind.lower(): kind for kind in KINDS} | {"acs": "SDR", "successive-difference": "SDR"}
# Raking moves a row's variance ratio a little from 1. The wrong kind halves or doubles it, or more.
PLAUSIBLE_RATIOS = (0.6, 1.7)
Floats = NDArray[np.float64]


class ReplicateWeights(NamedTuple):
    """Whole weights, as (replicates, rows), and each replicate's factor."""

    weights: Floats
    scales: Floats


def read_replicates(
    df: pd.DataFrame, sampling: Sampling, weights: Floats
) -> ReplicateWeights | None:
    """Check and read the replicate weights, if there are any, given the full sample's."""
    if sampling.replicates is None:
        if given := [n for n in ("kind", "rho", "scale") if getattr(sampling, n) is not None]:
            raise ValueError(f"{given[0]} describes replicate weights. Name them in replicates.")
        return None
    kind = _checked_kind(sampling)
    table = np.array([_numbers(df, name) for name in sampling.replicates])
    _check_combined(table, weights, sampling)
    table = table if sampling.combined else table * weights
    if sampling.scale is not None:
        return ReplicateWeights(table, _stated_scales(sampling.scale, len(table)))

    factors, count = table[:, weights > 0] / weights[weights > 0], len(table)
    if kind in ("JKn", "jackknife"):
        stratified = kind == "JKn" and sampling.strata is not None
        strata = design_values(df, sampling.strata, "strata")[weights > 0] if stratified else None
        scales = _jackknife_scales(factors, strata, kind)
    else:
        by_kind = {"JK1": 1 - 1 / count, "JK2": 1, "bootstrap": 1 / (count - 1), "SDR": 4 / count}
        scales = np.full(count, by_kind.get(kind, 1 / count / (1 - (sampling.rho or 0)) ** 2))
    # Under every kind, the variance of a total to which one row adds 1 is about 1.
    ratio = np.median(scales @ (factors / factors.mean() - 1) ** 2)
    if not PLAUSIBLE_RATIOS[0] < ratio < PLAUSIBLE_RATIOS[1]:
        warnings.warn(
            f"The replicate weights do not look like kind={sampling.kind!r}: they vary about the "
            f"weight {ratio**0.5:.2g} times as much as that kind does, and standard errors may be "
            "off by that factor. Check weight, kind and rho against the survey's documentation, "
            "or state its factor as scale.",
            stacklevel=5,
        )
    return ReplicateWeights(table, scales)


def _checked_kind(sampling: Sampling) -> str:
    names, rho = sampling.replicates, sampling.rho
    if (
        not isinstance(names, tuple)
        or len(names) < 2
        or not all(map(pd.api.types.is_hashable, names))
    ):
        raise ValueError(
            "replicates must be a list of two or more column names, as in "
            f"Sampling(weight='w', replicates=['r1', 'r2', ...], kind='JK1'), not {names!r:.80}."
        )
    if twice := [name for name, n in Counter([*names, sampling.weight]).items() if n > 1]:
        raise ValueError(f"{listed(twice)} is named twice among weight and replicates.")
    if (kind := _SPELLINGS.get(str(sampling.kind).lower())) is None:
        raise ValueError(
            f"replicates need kind= one of {listed(KINDS)}, not {sampling.kind!r}. The survey's "
            "documentation says how they were made."
        )
    if kind != "Fay" and rho is not None:
        raise ValueError(f"rho goes with kind='Fay', not {sampling.kind!r}.")
    if kind == "Fay" and not (isinstance(rho, Real) and 0 <= float(rho) < 1):
        raise ValueError(f"kind='Fay' needs rho, at least 0 and under 1 (often 0.5), not {rho!r}.")
    for name in ("mse", "combined"):
        if not isinstance(given := getattr(sampling, name), bool | np.bool_):
            raise ValueError(f"{name} must be True or False, not {given!r}.")
    return kind


def _numbers(df: pd.DataFrame, name: Any) -> Floats:
    """Return one replicate. Some of the American Community Survey's weights are negative."""
    given = design_values(df, name, "replicates")
    values = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    if (bad := ~np.isfinite(values)).any():
        raise ValueError(
            f"Replicate weights must be numbers, but {name!r} holds {listed(given[bad], 3)} in "
            f"the rows {listed(df.index[bad])}."
        )
    if values.sum() <= 0:
        raise ValueError(f"The replicate weights in {name!r} do not have a positive sum.")
    return values


def _check_combined(table: Floats, weights: Floats, sampling: Sampling) -> None:
    """Over the replicates, a row's whole weights average near its weight, and factors near 1."""
    means = table.mean(0)
    rows = (means > 0) & (weights > 0)
    from_one, from_weight = np.log(means[rows]), np.log(means[rows] / weights[rows])
    if sampling.weight is None and abs(np.log(means.mean())) > 0.2:
        raise ValueError("replicates need the full sample's weight beside them. Name it in weight.")
    stated, other = (from_weight, from_one) if sampling.combined else (from_one, from_weight)
    if (other**2).mean() < 0.6 * (stated**2).mean() and other.std() < stated.std() + 1e-9:
        appearance = (
            "factors that multiply" if sampling.combined else "whole weights, which include"
        )
        raise ValueError(
            f"The replicates look like {appearance} the weight {sampling.weight!r}. If they "
            f"are, write combined={not sampling.combined}."
        )


def _stated_scales(scale: Any, count: int) -> Floats:
    scales = np.asarray(scale)
    numbers = scales.dtype.kind in "iuf" and scales.shape in ((), (count,))
    if not (numbers and np.isfinite(scales).all() and scales.min() >= 0 and scales.any()):
        raise ValueError(
            f"scale must be a positive number, or one for each of the {count} replicates, not "
            f"{scale!r:.80}."
        )
    return np.full(count, scales, float)


def _jackknife_scales(factors: Floats, strata: pd.Series | None, kind: str) -> Floats:
    """Return (n - 1) / n for each of a stratum's n replicates, or 1 for the only one of a pair.

    Without ``strata``, a replicate's stratum is the rows whose weights it changes.
    """
    dropped, changed = factors == 0, np.abs(factors - 1) > 1e-4
    if strata is None:
        keys = [np.packbits(rows).tobytes() for rows in changed]
    else:
        codes = pd.factorize(strata)[0]
        keys = [np.unique(codes[rows]).tobytes() for rows in dropped]
    counts = Counter(keys)
    n = np.array([counts[key] for key in keys])
    if strata is None:  # The clusters that stay are then weighted up by n / (n - 1).
        raised = np.broadcast_to((1 + 1 / np.maximum(n - 1, 1))[:, None], factors.shape)
        stay = changed & ~dropped
        proved = np.allclose(factors[stay], raised[stay], rtol=1e-3)
    else:
        proved = all(len(key) == codes.itemsize for key in keys)
    if not (proved and dropped.any(1).all()):
        raise ValueError(
            f"kind={kind!r} needs each replicate's stratum, and these weights do not show it. "
            "Write kind='JK1' (no strata) or 'JK2' (a replicate for each pair of clusters), or "
            "give kind='JKn' the strata, or a scale for each replicate: (n - 1) / n in a stratum "
            "of n clusters."
        )
    return np.where(n > 1, 1 - 1 / n, 1.0)
