"""Posterior predictive checks: a statistic on completed data, and on replicated data."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import scipy

from mixmi.analysis.checks.tables import Levels
from mixmi.analysis.pooling.readers import read_fit
from mixmi.data.frames import as_pandas, library_of

Pairs = Iterable[tuple[pd.DataFrame, pd.DataFrame]]
FALSE_ALARMS = 0.05


def check_tables(levels: Levels, pairs: Pairs, replicated: Collection[Hashable]) -> pd.DataFrame:
    """Return the worst cell of each margin and two-way table that holds a ``replicated`` column.

    A few pairs cannot show probabilities as small as thousands of cells need. So the differences,
    on the variance-stabilising arcsine scale, are taken to be normal.
    """
    first, second = np.triu_indices(len(levels.item))
    drawn = np.array([name in replicated for name in levels.names])[levels.item]
    cells = (levels.item[first] != levels.item[second]) | (first == second)
    kept = cells & (drawn[first] | drawn[second])
    first, second = first[kept], second[kept]
    sums, size = np.zeros((6, len(first))), 0
    for pair in pairs:
        tables = [levels.shares(levels.counts(levels.codes(frame))) for frame in pair]
        shares, rows = (
            np.array([table[part][first, second] for table in tables]) for part in (0, 2)
        )
        angles = np.arcsin(np.sqrt((shares * rows + 3 / 8) / (rows + 3 / 4)))
        difference = np.where(rows.min(0) > 0, angles[0] - angles[1], 0)
        sums += [*shares, shares[1] ** 2, difference, difference**2, rows.min(0)]
        size += 1
    completed, replica, squares, mean, mean_square, rows = sums / size
    # A few pairs may understate the variance, so the replicate's sampling variance is its floor.
    variance = np.maximum((mean_square - mean**2) * size / (size - 1), 1 / (4 * rows + 2))
    z = mean / np.sqrt(variance * (1 + 1 / size))
    table = levels.item[first] * len(levels.names) + levels.item[second]
    order = np.argsort(-np.abs(z), kind="stable")
    worst = order[np.sort(np.unique(table[order], return_index=True)[1])]

    def joined(names: Any, at: Any, other: Any) -> list[str]:
        return [
            f"{names[a]}" if a == b else f"{names[a]} & {names[b]}"
            for a, b in zip(at, other, strict=True)
        ]

    columns = {
        "cell": joined(levels.labels, first[worst], second[worst]),
        "completed": completed[worst],
        "replicated": replica[worst],
        "replicated_sd": np.sqrt((squares - replica**2).clip(0))[worst],
        "p_value": 2 * scipy.stats.norm.sf(np.abs(z[worst])),
        "z": z[worst],
    }
    index = pd.Index(joined(levels.names, levels.item[first[worst]], levels.item[second[worst]]))
    checks = pd.DataFrame(columns, index.rename("table"))
    return checks.assign(flagged=checks.p_value < FALSE_ALARMS / len(z))


def check_statistic(statistic: Callable[[pd.DataFrame], Any], pairs: Pairs) -> pd.DataFrame:
    """Return the two-sided probability of each element of a statistic (Si 2012, equation 2.18)."""

    def values(frame: pd.DataFrame) -> pd.Series:
        result = statistic(frame)
        if library_of(result):
            result = as_pandas(result).squeeze(axis=0)
        if type(result) not in (tuple, list):  # Here two numbers are two statistics.
            with suppress(TypeError):  # A statistic needs no standard error.
                fit = read_fit(result)
                return fit.estimates.where(fit.variances.notna())
        result = getattr(result, "params", result)
        try:
            if isinstance(result, pd.DataFrame):
                result = pd.concat(dict(result.items()))
            return pd.Series(
                result if isinstance(result, pd.Series | Mapping) else np.ravel(result)
            ).astype(float)
        except (TypeError, ValueError):
            raise TypeError(
                f"statistic must return numbers or a fit, not {type(result).__name__}."
            ) from None

    both = [(values(completed), values(replicated)) for completed, replicated in pairs]
    completed = pd.DataFrame([observed for observed, _ in both]).reset_index(drop=True)
    replicated = (
        pd.DataFrame([replica for _, replica in both])
        .reindex(columns=completed.columns)
        .reset_index(drop=True)
    )
    difference = completed - replicated
    ties = (difference == 0).sum()
    fewer = np.minimum((difference > 0).sum(), (difference < 0).sum()) + ties
    checks = pd.DataFrame({"completed": completed.mean(), "replicated": replicated.mean()})
    checks["replicated_sd"] = replicated.std()
    checks["p_value"] = (2 * fewer / difference.count()).clip(upper=1)
    checks["z"] = difference.mean() / difference.std().where(lambda sd: sd > 0)
    checks["flagged"] = checks.p_value < FALSE_ALARMS
    return checks.iloc[np.lexsort([-checks.z.abs().fillna(0), checks.p_value])]
