"""Plots of estimates. matplotlib is imported only when one is drawn."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#666666"


def axes(ax: Any, width: float = 6.4, height: float = 4.0) -> Any:
    """Return ``ax``, or the axes of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(width, height), layout="constrained")[1]


def plain(text: Any, width: int = 40) -> str:
    """Return a user's label as text that matplotlib neither typesets nor lets run on."""
    text = " ".join(str(text).split())
    if len(text) > width:
        text = f"{text[: width // 2]}…{text[-(width // 2 - 1) :]}"
    return text.replace("$", r"\$")


def plot_tipping(
    rows: pd.DataFrame, label: str, null: float, points: Sequence[float], ax: Any
) -> Any:
    """Plot pooled intervals against the assumed interaction."""
    ax = axes(ax)
    ax.fill_between(rows.index, rows.ci_low, rows.ci_high, color=BLUE, alpha=0.2, lw=0)
    ax.plot(rows.index, rows.estimate, "o-", color=BLUE, label="Estimate and 95% interval")
    ax.axhline(null, color=GREY, lw=1)
    for point in points:
        ax.axvline(point, color=ORANGE, ls="--", label=f"Tips at {point:.2f}")
    ax.set_xlabel("Assumed interaction in the log odds of responding (the model takes 0)")
    ax.set_ylabel(plain(label))
    ax.legend(frameon=False, title=None if points else "No tipping point in this range")
    return ax
