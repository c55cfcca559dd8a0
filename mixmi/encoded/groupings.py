"""One way in which a design's rows belong together: a school, a class, a person or a wave."""

from dataclasses import dataclass, field
from typing import Any

import jax

from mixmi.encoded.refreshment import STATIC

# How a panel's row lies to the same person's last one.
SPACINGS = FIRST_VISIT, NEXT_WAVE, LATER_WAVE = 0, 1, 2


def spacings(waves: Any, previous: Any) -> Any:
    """Return each row's place in `SPACINGS`."""
    return (previous >= 0) * (NEXT_WAVE + (waves - waves[previous] > 1))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Grouping:
    """What a model reaches in ``data.groupings``. Rows are independent given its effects.

    Attributes
    ----------
    name : str
        Such as ``"by school"``. Sites with a value for each group go in a plate of this name.
    membership : (rows,) integer array
        Each row's group.
    basis : (functions, rows) array
        The functions whose coefficients may vary by group. The first is the constant 1. A person
        also has a line in time and then ever finer bends, which are orthonormal over the waves.
    covariates : (groups, terms) array
        What is known of each group, standardised and with no constant: its own columns, or a
        wave's time.
    of_waves : bool
        Whether the groups are the waves of a panel.
    previous : (rows,) integer array or None
        For the waves, each person's last row before this one, or -1.
    """

    name: str = field(metadata=STATIC)
    membership: Any
    basis: Any
    covariates: Any
    of_waves: bool = field(metadata=STATIC, default=False)
    previous: Any = None

    @property
    def num_groups(self) -> int:
        """The number of groups."""
        return len(self.covariates)
