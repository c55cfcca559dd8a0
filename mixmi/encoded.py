"""The one positional argument of every model, and what a chain gives back."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from mixmi.kernels.truncation import Possible


class Completed(NamedTuple):
    """One imputation: the codes with their gaps filled, and the scores of any amounts.

    With refreshment samples, ``staying`` is each row's chance of responding at each later wave.
    """

    codes: Any
    scores: Any
    groups: "Completed | None" = None
    staying: Any = None


_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Completions:
    """Every way to fill the gaps of every distinct row.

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
        Whether each item has no gaps.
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
    """

    stayed: Array
    asked: Array
    waves: tuple[int, ...] = field(metadata=_STATIC)
    earlier: tuple[int, ...] = field(metadata=_STATIC)
    refreshed: tuple[bool, ...] = field(metadata=_STATIC)
    complete: tuple[bool, ...] = field(metadata=_STATIC)
    most_leaver_answers: int = field(metadata=_STATIC)
    amounts: tuple[int, ...] = field(metadata=_STATIC, default=())
    asked_again: bool = field(metadata=_STATIC, default=False)
    followed_up: bool = field(metadata=_STATIC, default=False)
    assumed: Array | None = None
    completions: Completions | None = None

    @property
    def num_waves(self) -> int:
        """The number of waves."""
        return self.stayed.shape[1] + 1


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Encoded:
    """A survey as arrays, made by `mixmi.encode`.

    Attributes
    ----------
    codes : (rows, items) integer array
        Each answer's position among its item's levels, and -1 for a gap.
    shares : (num_levels,) array
        Each level's share of its item's answers, with half an answer added to every level.
    levels : tuple of int
        The number of levels of each item.
    bounds : (2, rows, amounts) array
        The interval of normal scores that each value of a continuous column stands for, and the
        whole line for a gap.
    quantiles : (rows, amounts) array
        Evenly spaced quantiles of each continuous column, standardised.
    pilot : boolean scalar
        True during the pilot run that chooses the number of classes.
    groups : Encoded or None
        Under a design, the columns that are constant within a group or person, one row for each.
    membership : (rows,) integer array or None
        Each row's group. A panel has none: its arrays have two axes, (people, waves), for the rows.
    enumerable : bool
        True as `mixmi.encode` gives it, for samplers that enumerate the classes. Grouped rows then
        lie on two axes, (members, groups), padded with gaps. `mixmi.impute` needs no padding.
    samples : Samples or None
        Under a `Refreshment` design, the waves of the items and the responses of the rows.
    possible
        The combinations of answers that the rules allow, for `Items`. Empty if all are.
    fitted : bool
        True for new rows, which take the numbers of classes of the run that was fitted.
    real_rows : integer scalar or None
        Set if `mixmi.impute` has added rows of gaps. Use `sample_size`.
    """

    codes: Array
    shares: Array
    levels: tuple[int, ...] = field(metadata=_STATIC)
    bounds: Array
    quantiles: Array
    pilot: Array | bool = False
    chosen: tuple[tuple[str, int], ...] = field(metadata=_STATIC, default=())
    groups: "Encoded | None" = None
    membership: Array | None = None
    enumerable: bool = field(metadata=_STATIC, default=False)
    samples: Samples | None = None
    possible: Possible = field(metadata=_STATIC, default=())
    fitted: bool = field(metadata=_STATIC, default=False)
    real_rows: Array | None = None

    @property
    def sample_size(self) -> Array | int:
        """The number of rows, for a prior. Files of nearby sizes can then share compiled code."""
        return self.num_rows if self.real_rows is None else self.real_rows

    @property
    def num_rows(self) -> int:
        """The number of rows. A panel has one for every person and wave."""
        return math.prod(
            self.codes.shape[:-1] if self.membership is None else self.membership.shape
        )

    @property
    def num_waves(self) -> int:
        """The number of waves of a panel, and 0 for any other design."""
        return self.codes.shape[1] if self.groups and self.membership is None else 0

    @property
    def num_items(self) -> int:
        """The number of categorical items."""
        return len(self.levels)

    @property
    def num_levels(self) -> int:
        """The number of levels of all items together: the width of a table."""
        return sum(self.levels)

    @property
    def num_amounts(self) -> int:
        """The number of continuous columns."""
        return self.bounds.shape[-1]

    @property
    def num_parameters(self) -> int:
        """The free parameters of one class: a table for the items, and a normal for each amount."""
        return self.num_levels - self.num_items + 2 * self.num_amounts

    def refreshment(self, most_waves: int | None = None) -> Samples:
        """Return ``samples``, or refuse data of another design."""
        if self.samples is None:
            raise ValueError("This model needs design=mixmi.Refreshment(waves=..., entry=...).")
        if most_waves and self.samples.num_waves > most_waves:
            raise ValueError(
                f"This model takes at most {most_waves} waves, not {self.samples.num_waves}. Use "
                "selection_dpmpm."
            )
        return self.samples

    def num_classes(self, site: str, at_least: int, first: int = 1, at_most: int = 200) -> int:
        """Leave the number of classes of ``site`` to the library.

        `mixmi.impute` runs a pilot with ``first`` classes, or ``at_least`` if that is more, and
        takes as many as it shows to be needed. Any other sampler gets the pilot's first number.
        """
        if self.fitted:
            return dict(self.chosen)[site]
        return max(min(dict(self.chosen).get(site, first), at_most), at_least)

    @staticmethod
    def class_sizes(num_classes: Any, num_sites: int) -> list[int]:
        """Return a number of classes for each of several sites, from one number or one for each."""
        sizes = np.asarray(num_classes)
        if sizes.dtype.kind not in "iu" or sizes.shape not in [(), (num_sites,)] or sizes.min() < 1:
            raise ValueError(
                f"num_classes must be 1 or {num_sites} positive whole numbers, not {num_classes!r}."
            )
        return np.broadcast_to(sizes, num_sites).tolist()
