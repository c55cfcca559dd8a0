"""A survey as arrays, with its missing values or with them filled."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from mixmi.encoded.constants import TiedConstants
from mixmi.encoded.defaults import Defaults
from mixmi.encoded.equations import Regressions
from mixmi.encoded.groupings import Grouping
from mixmi.encoded.held import Held
from mixmi.encoded.refreshment import STATIC, Samples
from mixmi.kernels.truncation import Possible


class Completed(NamedTuple):
    """One imputation: the completed codes, and the scores of any continuous columns.

    With refreshment samples, ``staying`` is each row's chance of responding at each later wave.
    ``held`` has the points of any cells that relations tie.
    """

    codes: Any
    scores: Any
    groups: "Completed | None" = None
    staying: Any = None
    held: Any = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Encoded:
    """A survey as arrays, made by `mixmi.encode`.

    Attributes
    ----------
    codes : (rows, items) integer array
        Each answer's position among its item's levels, and -1 for a missing value.
    shares : (num_levels,) array
        Each level's share of its item's answers, with half an answer added to every level.
    levels : tuple of int
        The number of levels of each item.
    bounds : (2, rows, num_amounts) array
        The interval of normal scores that each value of a continuous column stands for, and the
        whole line for a missing value.
    quantiles : (rows, num_amounts) array
        Evenly spaced quantiles of each continuous column, standardised.
    pilot : boolean scalar
        True during the pilot run that chooses the number of classes.
    groups : Encoded or None
        Under a design, the columns that are constant within a group or person, one row for each.
    membership : (rows,) integer array or None
        Each row's group. A panel has none: its arrays have two axes, (people, waves), for the rows.
    enumerable : bool
        True as `mixmi.encode` gives it, for samplers that enumerate the classes. Grouped rows then
        lie on two axes, (members, groups), padded with empty rows. `mixmi.impute` needs no padding.
    samples : Samples or None
        Under a `Refreshment` design, the waves of the items and the responses of the rows.
    possible
        The combinations of answers that the rules allow, for `Items`. Empty if all are.
    tied_constants : tuple of TiedConstants
        The groups' items that those rules name, and that some groups lack.
    fitted : bool
        True for new rows, which take the numbers of classes of the run that was fitted.
    real_rows : integer scalar or None
        Set if `mixmi.impute` has added empty rows. Use `sample_size`.
    values : (rows, num_amounts) array
        The continuous columns in their own units, with NaN for a missing value. A `Refreshment`
        design has none, because it cuts those columns into ranges.
    regressions : Regressions or None
        The equations of any formulas. Their outcomes are then in none of the arrays above.
    groupings : tuple of Grouping
        A design in *long form*, which has no ``groups``: its levels, outermost first, and then any
        waves. The arrays above then hold the frame's rows, and the columns that vary among them.
    held : Held or None
        The missing cells that totals, bounds or ranges tie. The arrays above have them as observed.
    """

    codes: Array
    shares: Array
    levels: tuple[int, ...] = field(metadata=STATIC)
    bounds: Array
    quantiles: Array
    pilot: Array | bool = False
    chosen: tuple[tuple[str, int], ...] = field(metadata=STATIC, default=())
    groups: "Encoded | None" = None
    membership: Array | None = None
    enumerable: bool = field(metadata=STATIC, default=False)
    samples: Samples | None = None
    possible: Possible = field(metadata=STATIC, default=())
    fitted: bool = field(metadata=STATIC, default=False)
    real_rows: Array | None = None
    values: Array | None = None
    regressions: Regressions | None = None
    groupings: tuple[Grouping, ...] = ()
    tied_constants: tuple[TiedConstants, ...] = ()
    held: Held | None = None

    @property
    def sample_size(self) -> Array | int:
        """The number of rows, for a prior. Files of nearby sizes can then share compiled code."""
        return self.num_rows if self.real_rows is None else self.real_rows

    @property
    def only_regressions(self) -> bool:
        """Whether there are regressions, and they leave no column to a mixture."""
        return self.regressions is not None and not (self.num_items or self.num_amounts)

    @property
    def units(self) -> "list[Encoded]":
        """The data of each unit of analysis: the rows and, under a design, the groups or people."""
        return [self, self.groups] if self.groups else [self]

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
        """The free parameters of one class: its table, and a normal for each continuous column."""
        return self.num_levels - self.num_items + 2 * self.num_amounts

    @property
    def defaults(self) -> Defaults:
        """The numbers of classes and factors, and the prior counts, that suit a file like this."""
        return Defaults(*(getattr(self, name) for name in Defaults._fields))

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
