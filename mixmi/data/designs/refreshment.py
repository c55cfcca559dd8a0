"""A panel with refreshment samples as arrays, and imputed arrays as its cells."""

import zlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import listed
from mixmi.data.columns.column import Column, passed_through
from mixmi.data.designs.cohorts import Cohorts, read_cohorts
from mixmi.data.designs.completions import list_completions
from mixmi.data.designs.declared import Refreshment
from mixmi.data.designs.questions import Item, read_items
from mixmi.encoded import Completed, Encoded, Samples
from mixmi.kernels.truncation import Possible

# The key, beside an imputation's columns, of the shares of the refreshments that would have stayed.
WOULD_STAY = ("mixmi", "would stay")


@dataclass(frozen=True, eq=False)
class Panel:
    """The rows' cohorts and the items of a `Refreshment` design."""

    cohorts: Cohorts
    items: tuple[Item, ...]


def read_panel(
    df: pd.DataFrame,
    design: Refreshment,
    columns: Sequence[Column],
    codes: dict[Hashable, Any],
    ranges: Mapping[Hashable, Any],
) -> tuple[Panel, list[Column], list[str]]:
    """Return the panel, the columns with only their eligible missing cells, and notes.

    The rules' ``ranges`` of a continuous column's values are kept apart.
    """
    cohorts, notes = read_cohorts(
        df, design, {name: column_codes >= 0 for name, column_codes in codes.items()}
    )
    placed, redundant = [], []
    for column in columns:
        if column.modelled and column.name in cohorts.wave_of:
            eligible = cohorts.eligible[:, cohorts.wave_of[column.name]]
            column = replace(column, gaps=column.gaps[eligible[column.gaps]])
        elif column.modelled and _restates(codes[column.name], cohorts):
            redundant.append(column.name)
            column = passed_through(column.name, df[column.name], "design")
        placed.append(column)
    if redundant:
        notes.append(
            f"{listed(redundant)} only restate who entered when or who responded, and so are not "
            "modelled. A column that also tells who died or became ineligible belongs in status."
        )
    items = read_items([c for c in placed if c.modelled], cohorts.wave_of, cohorts.labels, ranges)
    return Panel(cohorts, items), placed, notes


def _restates(codes: NDArray[Any], cohorts: Cohorts) -> bool:
    """Whether a constant column tells the samples, or stayers and leavers, wholly apart."""
    for known in [np.minimum(cohorts.entry, 1), *cohorts.stayed.T]:
        ones, others = (codes[(known == side) & (codes >= 0)] for side in (0, 1))
        kinds = len(np.unique(np.r_[ones, others]))
        if min(len(ones), len(others)) >= 20 >= kinds and not np.isin(ones, others).any():
            return True
    return False


def panel_arrays(
    panel: Panel,
    codes: Mapping[Hashable, NDArray[Any]],
    possible: Possible = (),
    conditions: Any = None,
) -> Encoded:
    """Return what a model takes. Every column is an item. `Samples` explains the rules' part."""
    cohorts, items, size = panel.cohorts, panel.items, len(panel.cohorts.entry)
    answers = np.stack([item.levels(codes[item.column.name]) for item in items], 1)
    levels, waves = tuple(item.num_levels for item in items), np.array([i.wave for i in items])
    counts = [np.bincount(item.level_of, item.column.counts) + 0.5 for item in items]
    continuous, typical = [np.empty((size, 0))], {}
    for j, item in enumerate(items):
        if item.column.kind == "continuous":
            values, weights = item.column.values.to_numpy(float), item.column.counts
            values = (values - np.average(values, weights=weights)) / spread(item.column)
            continuous.append(np.r_[values, 0][codes[item.column.name]][:, None])
            typical[j] = np.bincount(item.level_of, values * weights) / (counts[j] - 0.5)
    both = np.hstack([answers, cohorts.stayed])
    all_levels = levels + (2,) * cohorts.stayed.shape[1]
    seen, may_leave = answers >= 0, cohorts.stayed[:, np.maximum(waves - 2, 0)] != 1
    refreshed: Any = (seen & (cohorts.entry[:, None] + 1 == waves)).any(0) & (waves > 1)
    given: Any = np.empty((size, 0)) if conditions is None else conditions
    numbers = np.hstack(continuous)
    samples = Samples(
        stayed=cohorts.stayed,  # type: ignore[arg-type]
        asked=np.flatnonzero((cohorts.stayed >= 0).any(1)).astype(np.int32),  # type: ignore[arg-type]
        waves=tuple(waves.tolist()),
        earlier=tuple(item.earlier for item in items),
        refreshed=tuple(refreshed.tolist()),
        complete=tuple(bool(observed.all()) for observed in seen.T),
        most_leaver_answers=int((seen & may_leave)[:, waves != 1].sum()),
        amounts=tuple(typical),
        asked_again=cohorts.asked_again,
        followed_up=cohorts.followed_up,
        assumed=_assumed(panel),
        completions=list_completions(
            both, all_levels, numbers, typical, possible, given, len(items)
        ),
        conditions=given if given.size else None,
        possible=possible,
    )
    shares = np.concatenate([item_counts / item_counts.sum() for item_counts in counts])
    arrays: Any = {"codes": answers, "shares": shares, "pilot": np.False_}
    arrays |= {"bounds": np.empty((2, size, 0)), "quantiles": np.empty((size, 0))}
    arrays["possible"] = () if given.size else possible
    return jax.device_put(Encoded(levels=levels, samples=samples, **arrays))


def spread(column: Column) -> float:
    """Return the standard deviation of a continuous column's observed values."""
    return float(np.repeat(column.values.to_numpy(float), column.counts).std())


def _assumed(panel: Panel) -> Any:
    """Return the two scores of the design's interaction, by later wave and level."""
    if panel.cohorts.design.interaction is None:
        return None
    between, strength = panel.cohorts.design.interaction
    chosen = (
        {name: [value] for name, value in between.items()} if isinstance(between, Mapping) else {}
    )
    names = [] if isinstance(between, str) else list(between)
    pair = [item for item in panel.items if item.column.name in names and item.wave]
    if len(names) != 2 or len(pair) != 2 or pair[0].wave == pair[1].wave:
        raise ValueError(
            f"between must name two modelled columns of different waves, not {between!r}."
        )
    starts = np.cumsum([0, *(item.num_levels for item in panel.items)])
    scores = np.zeros((len(panel.cohorts.labels) - 1, 2, starts[-1]))
    for side, item in enumerate(pair):
        column, level_scores = item.column, np.linspace(0, 1, item.num_levels)
        if column.name in chosen:
            if not (named := column.values.isin(chosen[column.name])).any():
                raise ValueError(
                    f"between gives {column.name!r} the answer {chosen[column.name][0]!r}, but it "
                    f"holds {listed(column.values)}."
                )
            level_scores = np.arange(item.num_levels) == item.level_of[named.argmax()]
        start = starts[panel.items.index(item)]
        scores[pair[1].wave - 2, side, start : start + len(level_scores)] = level_scores * (
            strength if side else 1
        )
    return scores


def panel_cells(panel: Panel, completed: Completed) -> dict[Hashable, NDArray[Any]]:
    """Keep the imputed codes from one completed data set, and `WOULD_STAY`."""
    # Seeded by the draw itself, so that the order in which the chains finish does not matter.
    rng = np.random.default_rng(zlib.crc32(np.ascontiguousarray(completed.codes).tobytes()))
    cells = {
        item.column.name: item.draw_codes(completed.codes[item.column.gaps, j], rng)
        for j, item in enumerate(panel.items)
        if len(item.column.gaps)
    }
    if completed.staying is not None:
        fresh = panel.cohorts.entry[:, None] == 1 + np.arange(completed.staying.shape[1])
        cells[WOULD_STAY] = (completed.staying * fresh).sum(0) / np.maximum(fresh.sum(0), 1)
    return cells
