"""The one positional argument of every model."""

from dataclasses import dataclass, field

import jax
from jax import Array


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
    pilot : boolean scalar
        True during the pilot run that chooses the number of classes.
    """

    codes: Array
    shares: Array
    levels: tuple[int, ...] = field(metadata={"static": True})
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

    def num_classes(self, site: str, at_least: int) -> int:
        """Leave the number of classes of ``site`` to the library.

        `mixmi.impute` raises it from ``at_least`` as far as a pilot run shows to be needed.
        Under any other sampler it is ``at_least``.
        """
        return max(dict(self.chosen).get(site, 0), at_least)
