"""Plots of estimates and checks, and what all plots share. matplotlib is imported only to draw."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd

# From Okabe and Ito's palette, which colour-blind readers can tell apart. Shapes differ as well.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#666666"
_OFF_SCREEN = ContextVar("off_screen", default=False)


@contextmanager
def off_screen() -> Iterator[None]:
    """Make figures that pyplot does not know of, and so neither shows nor keeps."""
    token = _OFF_SCREEN.set(True)
    try:
        yield
    finally:
        _OFF_SCREEN.reset(token)


def _figure(width: float, height: float) -> Any:
    if _OFF_SCREEN.get():
        from matplotlib.figure import Figure

        return Figure(figsize=(width, height), layout="constrained")
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="constrained")


def axes(ax: Any, width: float = 6.4, height: float = 4.0) -> Any:
    """Return ``ax``, or the axes of a new figure."""
    return _figure(width, height).subplots() if ax is None else ax


def panels(ax: Any, count: int) -> Any:
    """Return an array of so many axes: those given, or those of a new figure."""
    if ax is not None:
        if np.size(ax) != count:
            raise ValueError(f"ax must hold {count} axes, one for each column.")
        return np.ravel(ax)
    across = 2 if count == 4 else min(count, 3)
    figure = _figure(max(3.6 * across, 5), 0.5 + 2.6 * -(-count // across))
    return np.array(
        [figure.add_subplot(-(-count // across), across, at + 1) for at in range(count)]
    )


def one_legend(subplots: Any, outside: bool) -> None:
    """Give several axes one legend: above their figure if it is ours."""
    entries: dict[Any, Any] = {}
    for ax in subplots:
        handles, labels = ax.get_legend_handles_labels()
        entries |= {
            (label, type(h), getattr(h, "get_marker", str)()): h
            for h, label in zip(handles, labels, strict=True)
        }
    keys = sorted(entries, key=lambda key: key[0] != "Observed")
    given = [entries[key] for key in keys], [key[0] for key in keys]
    if outside:
        subplots[0].figure.legend(
            *given, loc="outside upper center", ncols=len(keys), frameon=False
        )
    else:
        subplots[0].legend(*given, fontsize=8)


def label_rows(ax: Any, labels: Iterable[Any], width: int = 40) -> None:
    """Label the lines 0, 1, ... from the top down."""
    texts = [plain(label, width) for label in labels]
    ax.set_yticks(range(len(texts)), texts, fontsize=8)
    ax.set_ylim(len(texts) - 0.5, -0.5)


def plain(text: Any, width: int = 40) -> str:
    """Return a user's label as text that matplotlib neither typesets nor lets run on."""
    text = " ".join((": ".join(map(str, text)) if isinstance(text, tuple) else str(text)).split())
    if len(text) > width:
        text = f"{text[: width // 2]}…{text[-(width // 2 - 1) :]}"
    return text.replace("$", r"\$")


def plot_tipping(
    rows: pd.DataFrame, label: str, null: float, points: Sequence[float], assumed: str, ax: Any
) -> Any:
    """Plot pooled intervals against what is ``assumed``."""
    ax = axes(ax)
    ax.fill_between(rows.index, rows.ci_low, rows.ci_high, color=BLUE, alpha=0.2, lw=0)
    ax.plot(rows.index, rows.estimate, "o-", color=BLUE, label="Estimate and 95% interval")
    ax.axhline(null, color=GREY, lw=1)
    for point in points:
        ax.axvline(
            point, color=ORANGE, ls="--", label=f"Tips at {point:,.{2 * (abs(point) < 100)}f}"
        )
    ax.set_xlabel(plain(assumed, 100))
    ax.set_ylabel(plain(label))
    ax.legend(frameon=False, title=None if points else "No tipping point in this range")
    return ax


def plot_classes(sites: Mapping[str, tuple[Any, int]], ax: Any) -> Any:
    """Plot each site's occupied classes by chain and draw, and its number of classes."""
    ax = axes(ax, 6.4, 3.4)
    for at, (site, (occupied, limit)) in enumerate(sites.items()):
        colour, draws = [BLUE, ORANGE, GREEN, GREY][at % 4], np.arange(occupied.shape[1])
        ax.fill_between(draws, occupied.min(0), occupied.max(0), color=colour, alpha=0.2, lw=0)
        style = {"color": colour, "marker": "os^D"[at % 4], "markevery": 0.15, "ms": 5}
        ax.plot(occupied.mean(0), label=f"{plain(site)}, of {limit}", **style)
        ax.axhline(limit, color=colour, ls=":", lw=1)
    ax.set(xlabel="Draw; mean and range over the chains", ylabel="Occupied classes")
    ax.set_ylim(0, 1.08 * max(limit for _, limit in sites.values()))
    ax.locator_params(axis="y", integer=True)
    _legend_above(ax)
    return ax


def _legend_above(ax: Any) -> None:
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize=9)


def plot_checks(checks: pd.DataFrame, ax: Any) -> Any:
    """Plot each completed value against the range of its replicates."""
    rows, tables = np.arange(len(checks)), "cell" in checks
    ax = axes(ax, 8, 1.3 + (0.34 if tables else 0.25) * len(checks))
    ax.errorbar(
        checks.replicated,
        rows,
        xerr=1.96 * checks.replicated_sd,
        fmt="|",
        color=BLUE,
        label="Replicated, 95%",
    )
    for flagged, marker, label in [(False, "o", "Completed"), (True, "X", "Completed, flagged")]:
        if (chosen := checks.flagged.to_numpy() == flagged).any():
            ax.plot(checks.completed[chosen], rows[chosen], marker, ms=7, color=ORANGE, label=label)
    label_rows(ax, checks.index)
    if tables:
        both = zip(checks.index, checks.cell, strict=True)
        ax.set_yticks(
            rows, [f"{plain(table, 56)}\n{plain(cell, 56)}" for table, cell in both], fontsize=8
        )
    ax.set_xlabel("Share of the rows in the cell" if tables else "Statistic")
    ax.grid(axis="y", color="#EEEEEE")
    _legend_above(ax)
    return ax


def plot_intervals(pooled: pd.DataFrame, cases: pd.DataFrame, size: int, ax: Any) -> Any:
    """Plot the pooled intervals, and those of the complete cases."""
    if len(pooled) > 1:  # An intercept's scale would dwarf the rest.
        pooled = pooled.drop(
            index=[term for term in pooled.index if term in ("Intercept", "const")]
        )
    ax, rows = axes(ax, 7.5, 1.3 + 0.32 * len(pooled)), np.arange(len(pooled))
    kinds = [
        (pooled, -0.15, "o", BLUE, "Pooled"),
        (cases, 0.15, "s", ORANGE, f"{size:,} complete cases"),
    ]
    for table, shift, marker, colour, label in kinds:
        table = table.reindex(pooled.index)
        ax.hlines(rows + shift, table.ci_low, table.ci_high, colour)
        ax.plot(table.estimate, rows + shift, marker, ms=4, color=colour, label=label)
    if pooled.ci_low.min() < 0 or len(pooled) > 1:
        ax.axvline(0, color=GREY, lw=1)
    label_rows(ax, pooled.index)
    ax.set_xlabel("Estimate and 95% interval")
    _legend_above(ax)
    return ax
