"""Stayers, refreshment samples and the completed panel side by side."""

from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from mixmi.analysis.pooling.rubin import pool
from mixmi.data.arguments import listed
from mixmi.data.columns.column import Column, shown
from mixmi.data.designs.refreshment import Panel
from mixmi.data.survey.survey import Codes, Survey

# A difference is reported if its Bonferroni p-value is under the first, and its total variation
# distance is over the second.
FALSE_ALARMS, LEAST_DIFFERENCE = 0.001, 0.05
_Z = NormalDist().inv_cdf(0.975)


def attrition_table(survey: Survey, imputed: Sequence[Codes], per_draw: int) -> pd.DataFrame:
    """Return each later-wave share or mean with its interval, for the three kinds of rows."""
    assert survey.panel is not None
    cohorts, blocks = survey.panel.cohorts, {}
    for item in (item for item in survey.panel.items if item.wave > 1):
        column, wave = item.column, item.wave - 1
        codes, original = survey.codes_of(column), (cohorts.entry == 0) & cohorts.eligible[:, wave]
        parts = {"stayers": original, "refreshment": cohorts.entry == wave}
        table: dict[str, Any] = {}
        for name, rows in parts.items():
            table |= _named(name, _interval(column, codes[rows & (codes >= 0)]))
        estimates = []
        for cells in imputed:
            codes[column.gaps] = cells.get(column.name, ())
            estimates.append(_estimate(column, codes[original & (codes >= 0)]))
        bounds = estimates[0][0], *np.full((2, len(estimates[0][0])), np.nan)
        if len(estimates) > per_draw:
            pooled = pool(*zip(*estimates, strict=True), per_draw=per_draw)
            ends = pooled[["estimate", "ci_low", "ci_high"]].to_numpy().T
            bounds = tuple(ends if column.kind == "continuous" else ends.clip(0, 1))
        levels = ["mean"] if column.kind == "continuous" else list(map(shown, column.values))
        key = cohorts.labels[wave], column.name
        blocks[key] = pd.DataFrame(table | _named("completed", bounds), pd.Index(levels))
    return pd.concat(blocks, names=["wave", "column", "level"])


def _named(name: str, bounds: Sequence[Any]) -> dict[str, Any]:
    return dict(zip([name, f"{name}_low", f"{name}_high"], bounds, strict=True))


def _estimate(column: Column, codes: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    if column.kind == "continuous":
        values = column.values.to_numpy(float)[codes]
        return values.mean(keepdims=True), values.var(keepdims=True) / max(len(codes) - 1, 1)
    shares = np.bincount(codes, minlength=len(column.values)) / len(codes)
    return shares, shares * (1 - shares) / len(codes)


def _interval(column: Column, codes: NDArray[Any]) -> Sequence[Any]:
    """Return the estimate and its 95% bounds, which for a share are Wilson's."""
    if not len(codes):
        return [np.nan] * 3
    estimate, variance = _estimate(column, codes)
    shrinkage = 0.0 if column.kind == "continuous" else _Z**2 / len(codes)
    centre = (estimate + shrinkage / 2) / (1 + shrinkage)
    half_width = _Z * np.sqrt(variance + shrinkage / (4 * len(codes))) / (1 + shrinkage)
    return estimate, centre - half_width, centre + half_width


def unlike_the_panel(survey: Survey) -> Iterator[str]:
    """Yield a warning for each refreshment sample that seems to come from another population."""
    if (panel := survey.panel) is None:
        return
    for wave, label in enumerate(panel.cohorts.labels[1:], 1):
        if differing := _differences(survey, panel, wave):
            yield (
                f"The refreshment sample of {shown(label)} does not look like the panel's "
                f"population: it differs in {listed(differing, 5)} by more than chance or "
                "attrition can explain. The correction would take such differences for attrition. "
                "Drop the rows that the panel could not have included, such as those too young at "
                "its start, and check that the questions were the same."
            )


def _differences(survey: Survey, panel: Panel, wave: int) -> list[Any]:
    cohorts, distances = panel.cohorts, {}
    original, fresh = (cohorts.entry == 0) & cohorts.eligible[:, wave], cohorts.entry == wave
    items = [item for item in panel.items if item.wave in (0, wave + 1)]
    for item in items:
        levels = item.levels(survey.codes_of(item.column))
        panel_counts, fresh_counts = (
            np.bincount(levels[rows & (levels >= 0)], minlength=item.num_levels)
            for rows in (original, fresh)
        )
        num_panel, num_fresh = panel_counts.sum(), fresh_counts.sum()
        if not (num_panel and num_fresh):
            continue
        # However the leavers answer, a share is at least what the stayers alone contribute.
        stayers = (cohorts.stayed[original, wave - 1] == 1).mean() if item.wave else 1.0
        least, share = (
            stayers * panel_counts / num_panel,
            fresh_counts / num_fresh,
        )
        mean_share = (least + share) / 2
        error = np.sqrt(mean_share * (1 - mean_share) * (1 / num_panel + 1 / num_fresh) + 1e-12)
        difference = least - share if item.wave else np.abs(least - share)
        p_value = 2 * scipy.stats.norm.sf((difference / error).max()) * len(items) * item.num_levels
        if (
            p_value < FALSE_ALARMS
            and (size := np.maximum(least - share, 0).sum()) > LEAST_DIFFERENCE
        ):
            distances[item.column.name] = size
    return sorted(distances, key=lambda name: -distances[name])
