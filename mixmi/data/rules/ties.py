"""The rules that a model has to obey, as possible combinations of its items.

Two kinds of hidden item follow the columns' own. One says, where a filter is missing, whether its
follow-ups were answered. An answer shows that they were asked; if most who are asked do answer,
the absence of one suggests that they were not. The other says in which of the rules' ranges a
continuous value lies; its score is then its rank within that range. Under a design, the rows repeat
in the same way the ranges of their group's constant columns, and of the design's own columns.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import listed
from mixmi.data.columns.column import Column
from mixmi.data.columns.scores import codes_of, score_bounds
from mixmi.data.rules.boxes import Box, kinds_of, outside, tied_sets, within
from mixmi.data.rules.ruleset import ANSWERED, EMPTY, MARKED, Clue, RowCodes, Ruleset
from mixmi.encoded import Completed, Encoded
from mixmi.kernels.truncation import Possible

_STATES = ("empty", "answered", "not applicable")


@dataclass(frozen=True, eq=False)
class Ties:
    """The hidden items' ``codes`` by row, and all that is ``possible``.

    ``ranges`` gives the range of each value of a continuous column. Those in ``split`` have missing
    values, and so are scored within their ranges. ``flags`` are the follow-ups whose clue is an
    item. ``names`` has a name for every item, and ``incomplete`` the constant columns among them
    that some groups lack.
    """

    ranges: dict[Hashable, NDArray[np.intp]]
    split: tuple[Hashable, ...]
    flags: tuple[Hashable, ...]
    codes: NDArray[Any]
    possible: Possible
    names: tuple[Hashable, ...] = ()
    incomplete: tuple[Hashable, ...] = ()

    @property
    def labels(self) -> list[str]:
        """The hidden items' levels."""
        ranges = [
            f"{n} in range {r}"
            for n, range_of in self.ranges.items()
            for r in range(range_of.max() + 1)
        ]
        return ranges + [f"{name} {how}" for name in self.flags for how in _STATES]


def read_ties(
    rules: Ruleset,
    df: pd.DataFrame,
    columns: Sequence[Column],
    codes: RowCodes,
    clues: dict[Hashable, Clue],
    sparing: bool,
    like: Ties | None = None,
    silent: Any = False,
) -> Ties | None:
    """Return the ties, if there are any. New rows get those of the fitted ones, ``like``.

    With ``sparing``, a clue becomes an item only if it restricts a filter that is still missing.
    In the ``silent`` rows, such as a missed wave's, an empty follow-up is no clue.
    """
    banned = [box for boxes in rules.impossible.values() for box in boxes]
    modelled = {column.name for column in columns if column.modelled}

    def useful(name: Hashable) -> bool:
        seen = all(set(box) <= modelled for box in rules.asked[name])
        return clues[name].needed or (seen and not sparing and bool((clues[name].states > 0).any()))

    flags, hidden = (
        tuple(dict.fromkeys([*(like.flags if like else ()), *filter(useful, clues)])),
        {},
    )
    for name in flags:
        states, key = np.arange(len(_STATES)), ("clue", name)
        banned += [{**box, key: states == MARKED} for box in rules.asked[name]]
        banned += [{**box, key: states == ANSWERED} for box in outside(rules.asked[name])]
        hidden[key] = np.where(silent & (clues[name].states == EMPTY), -1, clues[name].states)
    if not banned:
        return None
    by_name, named = {c.name: c for c in columns}, {n: None for box in banned for n in box}
    used = [by_name[name] for name in named if name not in hidden]
    if unseen := [
        column.name for column in used if not (column.modelled or column.kind == "design")
    ]:
        raise ValueError(f"The model has to obey a rule on {listed(unseen)}, so do not exclude it.")
    ranges = {
        c.name: kinds_of([box[c.name] for box in banned if c.name in box])
        for c in used
        if c.constant or c.kind != "categorical"
    }
    items = [
        *(c.name for c in columns if c.kind == "categorical" and not c.constant),
        *ranges,
        *hidden,
    ]
    possible = []
    for tied in tied_sets(banned):
        names, boxes = sorted({n for box in tied for n in box}, key=items.index), outside(tied)
        if not np.all(fits := within(boxes, codes | hidden, True)):  # type: ignore[operator]
            raise ValueError(
                f"The rows {listed(df.index[~np.broadcast_to(fits, len(df))], 20)} break a rule "
                f"on {listed(n for n in names if n in by_name)} however their missing values are "
                "imputed, from the answers that occur. Correct the rules, or correct or delete "
                "those answers."
            )
        sizes = {name: len(mask) for box in tied for name, mask in box.items()}
        sides = tuple(tuple(_levels(box, n, sizes[n], ranges) for n in names) for box in boxes)
        possible.append((tuple(map(items.index, names)), sides))
    range_codes = [np.append(range_of, -1)[codes[name]] for name, range_of in ranges.items()]
    table = np.array([*range_codes, *hidden.values()], np.int16).reshape(-1, len(df)).T
    lacking = [c for c in used if c.name in ranges and (codes[c.name] < 0).any()]
    split = like.split if like else tuple(c.name for c in lacking if not c.constant)
    incomplete = tuple(c.name for c in lacking if c.constant and (codes[c.name][c.gaps] < 0).any())
    return Ties(ranges, split, flags, table, tuple(possible), tuple(items), incomplete)


def _levels(box: Box, name: Hashable, size: int, ranges: dict[Hashable, Any]) -> tuple[int, ...]:
    allowed = np.flatnonzero(box.get(name, np.ones(size)))
    return tuple((np.unique(ranges[name][allowed]) if name in ranges else allowed).tolist())


def _ranges(column: Column, range_of: NDArray[np.intp]) -> list[tuple[NDArray[np.intp], Column]]:
    """Return the codes in each range, and the column as if it held only those."""
    by_range = [np.flatnonzero(range_of == at) for at in range(range_of.max() + 1)]
    return [
        (c, replace(column, values=column.values[c], counts=column.counts[c])) for c in by_range
    ]


def with_ties(
    data: Encoded,
    ties: Ties,
    continuous: Sequence[Column],
    codes: RowCodes,
    cells: Any = None,
    is_series: bool = False,
) -> Encoded:
    """Add the hidden items to the data, and score the split columns within their ranges.

    ``cells`` has the positions of the frame's rows, if the arrays have two axes for them.
    """
    cells = cells or (np.arange(len(ties.codes)),)
    sizes = [int(range_of.max()) + 1 for range_of in ties.ranges.values()]
    sizes += [len(_STATES)] * len(ties.flags)
    counts = [
        np.bincount(item_codes + 1, minlength=d + 1)[1:] + 0.5
        for item_codes, d in zip(ties.codes.T, sizes, strict=True)
    ]
    bounds = np.array(data.bounds)
    for v, column in enumerate(continuous):
        for members, part in (
            _ranges(column, ties.ranges[column.name]) if column.name in ties.split else ()
        ):
            rows = np.isin(codes[column.name], members)
            bounds[:, *(at[rows] for at in cells), v] = score_bounds(
                part, np.searchsorted(members, codes[column.name][rows])
            )
    shape = (*data.codes.shape[:-1], len(sizes))
    hidden = np.full(shape, -1, np.min_scalar_type(-max(sizes, default=0) - 1))
    hidden[cells] = ties.codes
    if is_series:  # Its density knows nothing of the rules, so an imputed clue would only mislead.
        hidden[..., len(ties.ranges) :] = np.maximum(hidden[..., len(ties.ranges) :], EMPTY)
    arrays = {
        "codes": np.concatenate([data.codes, hidden], -1),
        "shares": np.concatenate(
            [data.shares, *(item_counts / item_counts.sum() for item_counts in counts)]
        ),
        "bounds": bounds,
    }
    levels = (*data.levels, *sizes)
    return replace(data, levels=levels, possible=ties.possible, **jax.device_put(arrays))


def split_codes(
    ties: Ties, column: Column, position: int, completed: Completed, cells: Any = None
) -> NDArray[Any]:
    """Return the imputed codes of a split column, from their ranges and their scores."""
    item = list(ties.ranges).index(column.name) - ties.codes.shape[1]
    cells = cells or (column.gaps,)
    ranges, scores = completed.codes[*cells, item], completed.scores[*cells, position]
    codes = np.empty(len(ranges), column.code_type)
    for at, (members, part) in enumerate(_ranges(column, ties.ranges[column.name])):
        codes[ranges == at] = members[codes_of(part, scores[ranges == at])]
    return codes
