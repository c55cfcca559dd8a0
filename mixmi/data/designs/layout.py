"""Where a design puts each row of a frame: in which group, and at which wave."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import column_names, listed
from mixmi.data.columns.column import Column
from mixmi.data.designs.declared import Longitudinal, Multilevel
from mixmi.data.designs.waves import times_of

Rows = NDArray[np.intp]
# Outside the long form, a panel costs as much as if everyone came to every wave.
MOST_CELLS_A_ROW, MANY_WAVES = 20, 30


class Level(NamedTuple):
    """A design's column, and each row's position among the ``labels`` of its groups."""

    name: Hashable
    group: Rows
    labels: pd.Index


@dataclass(frozen=True, eq=False)
class Layout:
    """Each row's group or person and, in a panel, its wave, as positions among the labels.

    Only ``eligible`` rows are filled. The last ``num_added`` rows were not in the user's frame.
    ``group`` is the innermost level, and ``outer`` has any others, outermost first. In a panel
    those may cross the people, and ``carried`` has the row whose label each row takes, for the
    columns of groups that had missing values. The people's labels start anew in each group of the
    first ``people_within`` of those columns.
    """

    design: Multilevel | Longitudinal
    group: Rows
    labels: pd.Index
    eligible: NDArray[np.bool_]
    wave: Rows | None = None
    waves: pd.Index | None = None
    num_added: int = 0
    outer: tuple[Level, ...] = ()
    name: Hashable = None
    carried: dict[Hashable, Rows] = field(default_factory=dict)
    people_within: int = 0
    notes: tuple[str, ...] = ()

    @cached_property
    def levels(self) -> tuple[Level, ...]:
        """All levels, outermost first. A constant `Column` has its position among these."""
        if isinstance(self.design, Longitudinal):
            name = self.design.unit
        else:
            name = self.group_names[-1] if self.name is None else self.name
        return (*self.outer, Level(name, self.group, self.labels))

    def positions(self, column: Column) -> Rows:
        """Return each row's position in a column's codes: its own, or its group's."""
        return self.levels[column.level].group if column.constant else np.arange(len(self.group))

    @property
    def times(self) -> NDArray[np.float64]:
        """The time of each wave: its number or its date, or else its position."""
        assert self.waves is not None
        return times_of(self.waves)

    @property
    def noun(self) -> str:
        """What an innermost group is called in messages."""
        return self.nouns[-1]

    @property
    def nouns(self) -> list[str]:
        """What a group of each level is called in messages."""
        nouns = [str(level.name) for level in self.levels] if self.outer else ["group"]
        return nouns if self.waves is None else [*nouns[:-1], "person"]

    @property
    def group_names(self) -> list[Any]:
        """The columns that the design names as groups, whether or not each became a level."""
        group = self.design.group
        if group is None and isinstance(self.design, Longitudinal):
            return []
        return group if isinstance(group, list) else [group]

    @property
    def roles(self) -> dict[Hashable, str]:
        """The columns that state the design, with what each says."""
        roles: dict[Hashable, str] = dict.fromkeys(self.group_names, "group")
        if isinstance(self.design, Multilevel):
            return roles
        roles |= {self.design.unit: "person", self.design.time: "wave"}
        return roles if self.design.eligible is None else roles | {self.design.eligible: "eligible"}

    def extend(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Give a frame like the user's the carried labels, and added rows with nothing else."""
        if not (self.num_added or self.carried):
            return frame
        assert self.wave is not None
        size, positions = len(frame), {"person": self.group, "wave": self.wave}
        extended = with_empty_rows(frame, self.num_added)
        for at, (name, series) in enumerate(frame.items()):
            donors, role = np.arange(len(self.group)), self.roles.get(name)
            if name in self.carried:
                donors = self.carried[name]
            elif role in positions:
                labels, first = np.unique(positions[role][:size], return_index=True)
                donors[size:] = first[np.searchsorted(labels, positions[role][size:])]
            elif role:
                donors[size:] = self.eligible.argmax()
            else:
                continue
            extended.isetitem(at, series.take(donors).set_axis(extended.index))  # type: ignore[arg-type]
        return extended


def with_empty_rows(frame: pd.DataFrame, more: int) -> pd.DataFrame:
    """Return a longer frame. NumPy's integers and booleans turn nullable."""
    if not more:
        return frame.copy()
    columns = []
    for _, series in frame.reset_index(drop=True).items():
        plain = isinstance(series.dtype, np.dtype) and series.dtype.kind in "iub"
        columns.append(
            (series.convert_dtypes() if plain else series).reindex(range(len(frame) + more))
        )
    extended = pd.concat(columns, axis=1)
    extended.columns = frame.columns
    return extended.set_axis(_longer(frame.index, more))


def _longer(index: pd.Index, more: int) -> pd.Index:
    """Number the added rows on from an index of whole numbers; in any other they have no label."""
    if pd.api.types.is_integer_dtype(index.dtype):
        return index.append(pd.RangeIndex(index.max() + 1, index.max() + 1 + more)).rename(
            index.name
        )
    return index.append(index.take(np.full(more, -1), allow_fill=True, fill_value=np.nan))


def scattered_times(layout: Layout) -> str:
    """Say so if the people have times of their own, too many for a row at each of them."""
    if layout.waves is None or not isinstance(layout.design, Longitudinal):
        return ""
    num_people, num_waves, num_rows = len(layout.labels), len(layout.waves), len(layout.group)
    if num_waves <= MANY_WAVES or num_people * num_waves <= MOST_CELLS_A_ROW * num_rows:
        return ""
    return (
        f"Column {layout.design.time!r} holds {num_waves:,} different times, of which a person "
        f"has {num_rows / num_people:.1f} on average."
    )


def check_one_level(layout: Layout) -> None:
    """Refuse a design that only the long form can hold."""
    if layout.outer:
        raise ValueError(
            f"The design has the levels {listed(level.name for level in layout.levels)}, and the "
            "model that was named takes one. Name no model: the default takes them all. Or keep "
            "one level."
        )
    if scattered := scattered_times(layout):
        raise ValueError(
            f"{scattered} The model that was named needs waves that people share. Name no model: "
            "the default takes any times. Or give time a column that numbers the waves."
        )


def design_values(df: pd.DataFrame, name: Any, argument: str, gaps: bool = False) -> pd.Series:
    """Return a column or a level of the index, with missing values only if ``gaps`` allows."""
    if not isinstance(name, Hashable):
        raise ValueError(
            f"{argument} must be one column name, not {name!r}. Combine them into one."
        )
    if name is not None and name not in df.columns and name in df.index.names:
        series = pd.Series(
            df.index.get_level_values(df.index.names.index(name)), df.index, name=name
        )
    else:
        series = df[column_names(df, [name], argument)[0]]
    if not gaps and series.isna().any():
        raise ValueError(
            f"Column {name!r} states the design, so it cannot be imputed, but it is missing in the "
            f"rows {listed(df.index[series.isna().to_numpy()])}. Fill it in, or drop those rows."
        )
    return series
