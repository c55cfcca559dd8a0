"""The one positional argument of every model, and what a chain gives back."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
from jax import Array


class Completed(NamedTuple):
    """One imputation: the codes with their gaps filled, and the scores of any amounts."""

    codes: Any
    scores: Any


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
    """

    codes: Array
    shares: Array
    levels: tuple[int, ...] = field(metadata={"static": True})
    bounds: Array
    quantiles: Array
    pilot: Array | bool = False
    chosen: tuple[tuple[str, int], ...] = field(default=(), metadata={"static": True})

    @property
    def num_rows(self) -> int:
        """The number of rows."""
        return self.codes.shape[0]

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

    def num_classes(self, site: str, at_least: int) -> int:
        """Leave the number of classes of ``site`` to the library.

        `mixmi.impute` raises it from ``at_least`` as far as a pilot run shows to be needed.
        Under any other sampler it is ``at_least``.
        """
        return max(dict(self.chosen).get(site, 0), at_least)
