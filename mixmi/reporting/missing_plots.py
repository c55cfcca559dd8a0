"""Plots of the missing-data pattern, and of the imputed values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mixmi.data.columns.column import Column, shown
from mixmi.reporting.plots import BLUE, GREY, ORANGE, axes, label_rows, plain

MOST_STRIPES, MOST_LEVELS, MOST_GROUPS = 600, 12, 24


def plot_pattern(missing: pd.DataFrame, ax: Any) -> Any:
    """Plot which cells are missing, with the rows sorted by their pattern."""
    shares = missing.mean().to_numpy()
    order = np.argsort(-shares, kind="stable")
    cells = missing.to_numpy(bool)[:, order]
    cells = cells[np.lexsort(~cells.T[::-1])]
    stripes = np.array(
        [block.mean(0) for block in np.array_split(cells, min(len(cells), MOST_STRIPES))]
    )
    from matplotlib.colors import LinearSegmentedColormap

    colours = LinearSegmentedColormap.from_list("missing", ["#EAF2F8", ORANGE])
    ax = axes(ax, 8, 1.2 + 0.17 * len(order))
    box = 0, len(cells), len(order) - 0.5, -0.5
    ax.imshow(stripes.T, colours, aspect="auto", interpolation="none", vmin=0, vmax=1, extent=box)
    percent = ["<1%" if 0 < share < 0.005 else f"{share:.0%}" for share in shares[order]]
    label_rows(ax, missing.columns[order])
    right = ax.secondary_yaxis("right")
    right.set_yticks(range(len(order)), percent, fontsize=8)
    right.tick_params(length=0)
    ax.set_xlabel("Rows, sorted by their pattern. Missing values are dark")
    return ax


def plot_values(ax: Any, column: Column, observed: Any, imputed: Sequence[Any]) -> None:
    """Plot a column's observed codes beside those of each imputation."""
    size = len(column.values)
    counts = np.array(
        [np.bincount(codes[codes >= 0], minlength=size) for codes in [observed, *imputed]]
    )
    shares = counts / np.maximum(counts.sum(1, keepdims=True), 1)
    if column.kind == "continuous":
        taken = counts[:21].any(0) | (column.counts > 0)
        values, cumulative = column.values.to_numpy(float)[taken], shares.cumsum(1)[:, taken]
        size = len(values)
        kept = np.unique(np.linspace(0, size - 1, 300).astype(int))
        for at, cdf in enumerate(cumulative[1:21]):
            style = {"color": ORANGE, "lw": 0.7, "alpha": 0.6, "label": None if at else "Imputed"}
            ax.step(values[kept], cdf[kept], where="post", **style)
        ax.step(
            values[kept], cumulative[0, kept], where="post", color=BLUE, lw=2.5, label="Observed"
        )
        low, high = values[np.searchsorted(cumulative[0], [0.002, 0.998]).clip(max=size - 1)]
        if 0 < 2 * (high - low) < np.ptp(values):  # A few outliers would squeeze all the rest.
            ax.set_xlim(low - (high - low) / 20, high + (high - low) / 20)
        ax.set(ylabel="Share up to the value", ylim=(0, 1.02))
        return
    kept = np.sort(np.argsort(-counts[0], kind="stable")[:MOST_LEVELS])
    rows = np.arange(len(kept))
    ax.barh(rows, shares[0, kept], 0.7, color=BLUE, alpha=0.35, label="Observed")
    style = {"ls": "", "marker": "|", "ms": 8, "color": ORANGE, "alpha": 0.7, "label": "Imputed"}
    ax.plot(shares[1:, kept].ravel(), np.tile(rows, len(imputed)), **style)
    label_rows(ax, [shown(value) for value in column.values[kept]], 22)
    ax.set_xlabel("Share" if size <= MOST_LEVELS else f"Share, for {len(kept)} of {size} levels")


def plot_by_group(ax: Any, column: Column, codes: Any, groups: Any, labels: Sequence[Any]) -> None:
    """Plot a mean or the commonest answer's share in each group, as observed and as imputed.

    ``codes`` and ``groups`` hold the observed cells first, and then each imputation's.
    """
    common = int(column.counts.argmax())
    continuous = column.kind == "continuous"
    values = (
        column.values.to_numpy(float) if continuous else np.arange(len(column.values)) == common
    )
    what = "mean" if continuous else f"share of {plain(shown(column.values[common]), 20)}"
    means = np.full((len(codes), len(labels)), np.nan)
    for cell_codes, group, group_means in zip(codes, groups, means, strict=True):
        used = (cell_codes >= 0) & (group >= 0)
        sizes, totals = (
            np.bincount(group[used], w, len(labels)) for w in (None, values[cell_codes[used]])
        )
        np.divide(totals, sizes, out=group_means, where=sizes > 0)
    if len(labels) > MOST_GROUPS:
        imputed = pd.DataFrame(means[1:]).mean().to_numpy()
        ax.plot(means[0], imputed, "o", ms=3, color=ORANGE, alpha=0.7, label="A group")
        ax.axline((np.nanmean(means[0]),) * 2, slope=1, color=GREY, lw=1, label="Equal")
        ax.set(xlabel=f"Observed {what}", ylabel=f"Imputed {what}")
        return
    at = np.arange(len(labels))
    style = {"ls": "", "marker": "_", "ms": 9, "color": ORANGE, "alpha": 0.7, "label": "Imputed"}
    ax.plot(np.tile(at, len(means) - 1), means[1:].ravel(), **style)
    ax.plot(at, means[0], "o", color=BLUE, label="Observed")
    texts = [plain(shown(label).removesuffix(" 00:00:00"), 14) for label in labels]
    slanted = (
        {"rotation": 60, "ha": "right", "rotation_mode": "anchor"}
        if sum(map(len, texts)) > 30
        else {}
    )
    ax.set_xticks(at, texts, fontsize=8, **slanted)
    ax.set_ylabel(what[0].upper() + what[1:])
