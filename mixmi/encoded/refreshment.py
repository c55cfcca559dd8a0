"""The arrays that a panel with refreshment samples adds."""

from dataclasses import dataclass, field

import jax
from jax import Array

from mixmi.kernels.truncation import Possible

STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Completions:
    """Every way to complete every distinct row.

    ``codes`` (the items, then the responses) and the standardised ``amounts`` hold the distinct
    complete rows. Way e fills the distinct row ``pattern[e]`` to give ``cell[e]``. A distinct row
    occurs ``counts`` times, its ways begin at ``first``, and ``of_row`` finds it for a row.
    """

    codes: Array
    amounts: Array
    cell: Array
    pattern: Array
    first: Array
    counts: Array
    of_row: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Samples:
    """Who was asked and who responded, in a panel with refreshment samples.

    Attributes
    ----------
    stayed : (rows, waves - 1) integer array
        1 for a response at each later wave, 0 for none, and -1 for a row that was not asked.
    asked : integer array
        The rows that were asked at any later wave.
    waves : tuple of int
        Each item's wave, counted from 1. An item that is constant over time has 0.
    earlier : tuple of int
        For each item, the same question at an earlier wave, or -1.
    refreshed : tuple of bool
        Whether each item was answered by a refreshment sample drawn at its wave.
    complete : tuple of bool
        Whether each item is fully observed.
    most_leaver_answers : int
        A bound on the answers that leavers can have given after the first wave or for all waves.
    amounts : tuple of int
        The items that are continuous columns cut into ranges.
    asked_again, followed_up : bool
        Whether leavers came back, and whether a refreshment sample was interviewed again.
    assumed : (waves - 1, 2, num_levels) array or None
        In a sensitivity analysis, two scores whose product is added to the log odds of responding.
    completions : Completions or None
        None if there would be too many.
    possible
        The combinations that the rules allow, of the items and then the ``conditions``.
    conditions : (rows, number) integer array or None
        What else the rules speak of, which no model sees. With any, ``data.possible`` is empty.
    """

    stayed: Array
    asked: Array
    waves: tuple[int, ...] = field(metadata=STATIC)
    earlier: tuple[int, ...] = field(metadata=STATIC)
    refreshed: tuple[bool, ...] = field(metadata=STATIC)
    complete: tuple[bool, ...] = field(metadata=STATIC)
    most_leaver_answers: int = field(metadata=STATIC)
    amounts: tuple[int, ...] = field(metadata=STATIC, default=())
    asked_again: bool = field(metadata=STATIC, default=False)
    followed_up: bool = field(metadata=STATIC, default=False)
    assumed: Array | None = None
    completions: Completions | None = None
    possible: Possible = field(metadata=STATIC, default=())
    conditions: Array | None = None

    @property
    def num_waves(self) -> int:
        """The number of waves."""
        return self.stayed.shape[1] + 1
