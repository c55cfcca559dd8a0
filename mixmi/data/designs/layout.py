"""Where a design puts each row of a frame: in which group, and at which wave."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import column_names, listed
from mixmi.data.designs.declared import Longitudinal, Multilevel
from mixmi.data.designs.waves import order_waves

Rows = NDArray[np.intp]
# A panel costs as much as if everyone came to every wave.
MOST_CELLS_A_ROW, MANY_WAVES = 20, 30
_FLAGS = {"true": True, "yes": True, "1": True, "1.0": True}
_FLAGS |= {"false": False, "no": False, "0": False, "0.0": False}


class Level(NamedTuple):
    """A design's column, and each row's position among the ``labels`` of its groups."""

    name: Hashable
    group: Rows
    labels: pd.Index


@dataclass(frozen=True, eq=False)
class Layout:
    """Each row's group or person and, in a panel, its wave, as positions among the labels.

    Only ``eligible`` rows are filled. The last ``num_added`` rows were not in the user's frame.
    ``group`` is the innermost level, and ``outer`` has any others, outermost first.
    """

    design: Multilevel | Longitudinal
    group: Rows
    labels: pd.Index
    eligible: NDArray[np.bool_]
    wave: Rows | None = None
    waves: pd.Index | None = None
    num_added: int = 0
    outer: tuple[Level, ...] = ()

    @cached_property
    def levels(self) -> tuple[Level, ...]:
        """All levels, outermost first. A constant `Column` has its position among these."""
        name = self.design.group if isinstance(self.design, Multilevel) else self.design.unit
        return (*self.outer, Level(name, self.group, self.labels))

    @property
    def times(self) -> NDArray[np.float64]:
        """The time of each wave: its number or its date, or else its position."""
        assert self.waves is not None
        if pd.api.types.is_numeric_dtype(self.waves) and self.waves.is_monotonic_increasing:
            return self.waves.to_numpy(float)
        return np.arange(len(self.waves), dtype=float)

    @property
    def noun(self) -> str:
        """What a group is called in messages."""
        return "group" if self.waves is None else "person"

    @property
    def roles(self) -> dict[Hashable, str]:
        """The columns that state the design, with what each says."""
        if isinstance(self.design, Multilevel):
            return {self.design.group: "group"}
        roles = {self.design.unit: "person", self.design.time: "wave"}
        return roles if self.design.eligible is None else roles | {self.design.eligible: "eligible"}

    def extend(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Append the added rows to a frame like the user's: empty, but for their labels."""
        if not self.num_added:
            return frame
        assert self.wave is not None
        size, positions = len(frame), {"person": self.group, "wave": self.wave}
        columns = []
        for name, series in frame.items():
            donors, role = np.full(self.num_added, -1), self.roles.get(name)
            if role in positions:
                donors = np.unique(positions[role][:size], return_index=True)[1][
                    positions[role][size:]
                ]
            elif role:
                donors[:] = self.eligible.argmax()
            elif isinstance(series.dtype, np.dtype) and series.dtype.kind in "iub":
                series = series.convert_dtypes()
            columns.append(series.reset_index(drop=True).reindex(np.r_[np.arange(size), donors]))
        extended = pd.concat([column.reset_index(drop=True) for column in columns], axis=1)
        extended.columns = frame.columns
        return extended.set_axis(_longer(frame.index, self.num_added))


def _longer(index: pd.Index, more: int) -> pd.Index:
    """Number the added rows on from an index of whole numbers; in any other they have no label."""
    if pd.api.types.is_integer_dtype(index.dtype):
        return index.append(pd.RangeIndex(index.max() + 1, index.max() + 1 + more)).rename(
            index.name
        )
    return index.append(index.take(np.full(more, -1), allow_fill=True, fill_value=np.nan))


def read_layout(df: pd.DataFrame, design: Multilevel | Longitudinal) -> Layout:
    """Place every row, or say why the frame does not fit the design."""
    if not isinstance(design, Multilevel | Longitudinal):
        raise TypeError(
            f"design must be a mixmi.Multilevel, Longitudinal or Refreshment, not {design!r}."
        )
    argument, name = (
        ("group", design.group) if isinstance(design, Multilevel) else ("unit", design.unit)
    )
    group, labels = _sorted_labels(design_values(df, name, argument))
    layout = Layout(design, group, labels, np.ones(len(df), bool))
    if len(labels) < 2:
        raise ValueError(f"Column {name!r} names only one {layout.noun}. Leave the design out.")
    return layout if isinstance(design, Multilevel) else _with_waves(df, design, layout)


def design_values(df: pd.DataFrame, name: Any, argument: str) -> pd.Series:
    """Return a column or a level of the index, which must have no missing values."""
    if not isinstance(name, Hashable):
        raise ValueError(
            f"{argument} must be one column name, not {name!r}. Combine them into one."
        )
    if name is not None and name not in df.columns and name in df.index.names:
        series = pd.Series(df.index.get_level_values(df.index.names.index(name)), df.index)
    else:
        series = df[column_names(df, [name], argument)[0]]
    if series.isna().any():
        raise ValueError(
            f"Column {name!r} states the design, so it cannot be imputed, but it is missing in the "
            f"rows {listed(df.index[series.isna().to_numpy()])}. Fill it in, or drop those rows."
        )
    return series


def _sorted_labels(series: pd.Series) -> tuple[Rows, pd.Index]:
    codes, uniques = pd.factorize(series)
    try:
        order = np.asarray(uniques.argsort())
    except TypeError:
        order = np.argsort([str(label) for label in uniques], kind="stable")
    return np.argsort(order)[codes], uniques[order]


def _with_waves(df: pd.DataFrame, design: Longitudinal, layout: Layout) -> Layout:
    wave, waves = order_waves(design.time, design_values(df, design.time, "time"), design.waves)
    person, shape = layout.group, (len(layout.labels), len(waves))
    if len(waves) < 2:
        raise ValueError(f"Column {design.time!r} holds only one wave. Leave the design out.")
    twice = np.flatnonzero(pd.Index(person * len(waves) + wave).duplicated())
    if len(twice):
        pairs = zip(layout.labels[person[twice]].tolist(), waves[wave[twice]].tolist(), strict=True)
        raise ValueError(
            f"A person may have only one row a wave, but these values of {design.unit!r} and "
            f"{design.time!r} have several: {listed(dict.fromkeys(pairs))}."
        )
    if len(waves) > MANY_WAVES and shape[0] * shape[1] > MOST_CELLS_A_ROW * len(df):
        raise ValueError(
            f"Column {design.time!r} holds {len(waves):,} different times, of which a person has "
            f"{len(df) / shape[0]:.1f} on average. Give time a column that numbers the waves."
        )
    eligible = layout.eligible if design.eligible is None else _flags(df, design.eligible)
    layout = replace(layout, wave=wave, waves=waves, eligible=eligible)
    if not design.add_rows:
        return layout
    if outside := [name for name in layout.roles if name not in df.columns]:
        raise ValueError(f"add_rows needs {listed(outside)} as columns. Call df.reset_index().")

    # A missed wave is eligible unless the person's last row before it was not.
    state = np.full(shape, np.nan)
    state[person, wave] = eligible
    wanted = np.isnan(state) & (pd.DataFrame(state).ffill(axis=1).to_numpy() != 0)
    people, missed = np.nonzero(wanted)
    return replace(
        layout,
        group=np.r_[person, people],
        wave=np.r_[wave, missed],
        eligible=np.r_[eligible, np.ones(len(people), bool)],
        num_added=len(people),
    )


def _flags(df: pd.DataFrame, name: Hashable) -> NDArray[np.bool_]:
    series = design_values(df, name, "eligible")
    flags = series.astype(str).str.strip().str.lower().map(_FLAGS)
    if flags.isna().any():
        odd = series[flags.isna().to_numpy()].unique()
        raise ValueError(f"eligible names {name!r}, which holds {listed(odd)}, not true or false.")
    if not flags.any():
        raise ValueError(f"eligible names {name!r}, which is false in every row.")
    return flags.to_numpy(bool)
