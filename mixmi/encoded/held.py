"""The missing cells that relations tie, as arrays. The model sees each as observed."""

from dataclasses import dataclass, field
from typing import Any

import jax

from mixmi.encoded.refreshment import STATIC
from mixmi.kernels.regions import Region

# The logistic distribution of this many times a score is within 0.01 of the normal.
LOGISTIC = 1.7


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Held:
    """The tied cells, by ``(columns, rows)``. Those are only the rows with any, and some padding.

    Attributes
    ----------
    region : Region
    start : (2, columns, rows) integer array
        The first points, and their segments.
    rows : (rows,) integer array
        Each one's place among the data's rows, which in a panel go person by person.
    places : (columns, all rows) integer array
        For each of the data's cells, its place among the flattened tied ones, or -1.
    seen : (columns, segments) integer array
        The level or the bin that the model sees of each segment.
    log_shares : (columns, segments) array
        Its log probability under the region's margin.
    bounds : (2, columns, segments) array
        The interval of scores. There the margin is that of a logistic score.
    num_offers : integer scalar
        The offers that a sweep makes to each row.
    items, scores, cells : tuple of int
        Each column's place among the codes, the scores and the regressions' cells, or -1.
    people : (all rows,) integer array or None
        Each row's person, if a tied cell enters the density of that person's other rows.
    turns : (2, rows) integer array or None
        Each row's place among such a person's rows that can move, and their number.
    """

    region: Region
    start: Any
    rows: Any
    places: Any
    seen: Any
    log_shares: Any
    bounds: Any
    num_offers: Any
    items: tuple[int, ...] = field(metadata=STATIC)
    scores: tuple[int, ...] = field(metadata=STATIC)
    cells: tuple[int, ...] = field(metadata=STATIC)
    people: Any = None
    turns: Any = None
