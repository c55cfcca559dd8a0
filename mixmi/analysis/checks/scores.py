"""Scores of imputations against the answers that were hidden from them.

Cells that the ``truth`` lacks too are left out, pair by pair. docs/analysis.md defines the scores.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from mixmi.analysis.checks.tables import Levels

LEAST_ROWS = 10


def _codes(levels: Levels, truth: pd.DataFrame, frames: Sequence[pd.DataFrame]) -> tuple[Any, Any]:
    known = levels.codes(truth)
    return known, (np.where(known < 0, -1, levels.codes(frame)) for frame in frames)


def table_scores(
    levels: Levels, truth: pd.DataFrame, frames: Sequence[pd.DataFrame]
) -> dict[str, float]:
    """Return the table error, the coverage and the association kept."""
    pairs, m = levels.item[:, None] < levels.item, len(frames)

    def cells(codes: Any) -> Any:
        shares, margins, rows = levels.shares(levels.counts(codes))
        return np.array([shares[pairs], (shares - margins * margins.T)[pairs], rows[pairs]])

    known, completed = _codes(levels, truth, frames)
    (true, association, n), by_imputation = (
        cells(known),
        np.array([cells(codes)[:2] for codes in completed]),
    )
    used = np.round(np.minimum(true, 1 - true) * n) >= LEAST_ROWS
    if not used.any():
        raise ValueError(
            f"No two-way table has a cell of {LEAST_ROWS} rows, so nothing can be scored."
        )
    shares, true = by_imputation[:, 0, used], true[used]
    error = shares.mean(0) - true
    margin = scipy.stats.t.ppf(0.975, m - 1) * np.sqrt((1 + 1 / m) * shares.var(0, ddof=1))
    return {
        "table_error": float(np.mean(error**2 * n[used] / (true * (1 - true)))),
        "coverage": float(np.mean(np.abs(error) <= margin + 1e-12)),
        "association_kept": _slope(by_imputation[:, 1].mean(0), association),
    }


def _slope(estimated: Any, true: Any) -> float:
    return float(estimated @ true / (true @ true)) if true.any() else np.nan


def clustering_kept(
    levels: Levels, truth: pd.DataFrame, frames: Sequence[pd.DataFrame], group: Any
) -> float:
    """Return the slope of the imputed on the true covariances between two members of a group."""

    def between_members(codes: Any) -> Any:
        answered, centred = codes[:, levels.item] >= 0, levels.indicators(codes).astype(float)
        centred -= answered * centred.sum(0) / np.maximum(answered.sum(0), 1)
        totals = pd.DataFrame(centred).groupby(np.asarray(group)).sum().to_numpy()
        return (totals.T @ totals - centred.T @ centred).ravel()

    known, completed = _codes(levels, truth, frames)
    return _slope(
        np.mean([between_members(imputed) for imputed in completed], 0), between_members(known)
    )


def changes(
    levels: Levels, truth: pd.DataFrame, frames: Sequence[pd.DataFrame], unit: Any, wave: Any
) -> float:
    """Return the changes of answer from a person's row to their next, over the truth's."""
    order = np.lexsort([np.asarray(wave), np.asarray(unit)])
    same_person = np.asarray(unit)[order][1:] == np.asarray(unit)[order][:-1]

    def count(codes: Any) -> int:
        current, previous = codes[order][1:], codes[order][:-1]
        return int(((current != previous) & (current >= 0) & (previous >= 0))[same_person].sum())

    known, completed = _codes(levels, truth, frames)
    return float(np.mean([count(imputed) for imputed in completed]) / (count(known) or np.nan))
