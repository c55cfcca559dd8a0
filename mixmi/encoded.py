"""The one positional argument of every model, and what a chain gives back."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array


class Completed(NamedTuple):
    """One imputation: the codes with their gaps filled, and the scores of any amounts."""

    codes: Any
    scores: Any
    groups: "Completed | None" = None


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
    """

    codes: Array
    shares: Array
    levels: tuple[int, ...] = field(metadata={"static": True})
    bounds: Array
    quantiles: Array
    pilot: Array | bool = False
    chosen: tuple[tuple[str, int], ...] = field(default=(), metadata={"static": True})
    groups: "Encoded | None" = None
    membership: Array | None = None
    enumerable: bool = field(default=False, metadata={"static": True})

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

    def num_classes(self, site: str, at_least: int, first: int = 1, at_most: int = 200) -> int:
        """Leave the number of classes of ``site`` to the library.

        `mixmi.impute` runs a pilot with ``first`` classes, or ``at_least`` if that is more, and
        takes as many as it shows to be needed. Any other sampler gets the pilot's first number.
        """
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
