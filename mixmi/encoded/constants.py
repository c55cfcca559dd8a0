"""Constant columns that a rule names and some groups lack."""

from dataclasses import dataclass, field
from typing import Any

import jax

from mixmi.encoded.refreshment import STATIC


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class TiedConstants:
    """Some of the groups' items, which rules tie to each other or to the rows' items.

    Attributes
    ----------
    items : tuple of int
        Their positions in ``data.groups.codes``.
    ranges : tuple of tuple of int
        For each, the range of every level. The rules treat the levels of one range alike.
    copies : tuple of int
        The rows' hidden items that repeat those ranges.
    feasible : (combinations, groups) boolean array
        Whether all members' answers allow each combination of ranges, in row-major order.
    """

    items: tuple[int, ...] = field(metadata=STATIC)
    ranges: tuple[tuple[int, ...], ...] = field(metadata=STATIC)
    copies: tuple[int, ...] = field(metadata=STATIC)
    feasible: Any
