"""Deleting values on purpose, for experiments."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray
from scipy.special import expit

from mixmi.data.arguments import Names, check_frame, column_names, listed, whole_number
from mixmi.data.frames import Frame, as_given, as_pandas, schema_in
from mixmi.data.survey.survey import with_missing


def ampute(
    df: Frame,
    prop: float = 0.3,
    *,
    columns: Names | None = None,
    given: Names = (),
    strength: float = 1.0,
    seed: int | None = None,
) -> Frame:
    """Return a copy of ``df`` with cells deleted at random.

    Parameters
    ----------
    df : DataFrame
        The data, of pandas, Polars or Arrow. NumPy integer and boolean columns that may lose cells
        become nullable.
    prop : float
        The expected share of the cells of ``columns`` to delete. (mice's counts rows.)
    columns : column names, optional
        The columns that lose cells. By default, all but those in ``given``.
    given : column names
        Without any, cells are missing completely at random. With some, they are missing at
        random: rows that rank higher on these columns, which stay whole, lose more.
    strength : float
        The change in the log odds of deletion for one standard deviation of the mean rank on
        ``given``. A negative value makes the lower ranks lose more.
    seed : int, optional
        Makes the result repeatable.

    Returns
    -------
    DataFrame
        Of the same kind as ``df``.

    Examples
    --------
    >>> df = pd.DataFrame({"age": range(1000), "vote": ["yes", "no"] * 500})
    >>> missing = ampute(df, 0.3, given="age", seed=1)["vote"].isna()
    >>> bool(missing[:500].mean() < 0.3 < missing[500:].mean())
    True
    """
    check_frame(df := as_pandas(df))
    if not isinstance(prop, Real) or not 0 <= prop < 1:
        raise ValueError(f"prop must be a share from 0 to below 1, not {prop!r}.")
    if not isinstance(strength, Real) or not np.isfinite(strength):
        raise ValueError(f"strength must be a finite number, not {strength!r}.")
    causes = column_names(df, given, "given")
    targets = column_names(df, columns, "columns")
    if columns is None:
        targets = [name for name in df.columns if name not in causes]
    if both := [name for name in causes if name in targets]:
        raise ValueError(f"{listed(both)} cannot be in both columns and given.")

    chance = np.full(len(df), float(prop))
    if causes and prop > 0:
        score = strength * _standardised(sum(_ranks(df[name]) for name in causes))
        reach = 50 + np.abs(score).max()
        chance = expit(
            score + scipy.optimize.brentq(lambda a: expit(score + a).mean() - prop, -reach, reach)
        )
    seed = None if seed is None else whole_number(seed, "seed", 0)
    # A separate stream, so that deletion is independent of data simulated with the same seed.
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0x6D6978,)))
    result = df.copy()
    for position, (name, series) in enumerate(df.items()):
        if name in targets:
            rows = np.flatnonzero(rng.random(len(df)) < chance)
            result.isetitem(position, with_missing(series, rows))  # type: ignore[arg-type]
    return as_given(result, schema_in(df.attrs))


def _ranks(series: pd.Series) -> NDArray[np.float64]:
    if series.isna().any():
        raise ValueError(
            f"given names {series.name!r}, which has missing values. Deleting by it would not be "
            "at random."
        )
    return _standardised(pd.Series(pd.factorize(series, sort=True)[0]).rank().to_numpy())


def _standardised(values: Any) -> NDArray[np.float64]:
    centred: NDArray[np.float64] = np.asarray(values - np.mean(values))
    return centred / (centred.std() or 1.0)
