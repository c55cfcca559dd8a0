"""The sizes and prior counts that the models take unless they are given others.

These formulas are ours, and not the papers'. docs/models.md says what each was chosen on.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mixmi.encoded.groupings import Grouping


class Defaults(NamedTuple):
    """What a model reaches as ``data.defaults``. The fields are those of `Encoded`."""

    shares: Array
    levels: tuple[int, ...]
    num_rows: int
    sample_size: Array | int
    num_amounts: int
    num_parameters: int
    pilot: Array | bool
    groups: Any

    def level_counts(self, most: Any, num_classes: int) -> Array:
        """Dirichlet counts of ``most``, or less where all classes' would add over 5% to a level."""
        return jnp.minimum(most, 0.05 * self.shares * self.sample_size / num_classes)

    def level_counts_by_size(self, num_classes: int) -> Array:
        """`level_counts` of 0.05 up to 1,000 rows, rising to 0.15 at 3,000.

        A pilot run has three times as much: on wide data, a class that fits its few rows closely
        would otherwise outlast it.
        """
        counts = self.level_counts(jnp.clip(self.sample_size / 20_000, 0.05, 0.15), num_classes)
        return jnp.where(self.pilot, 3 * counts, counts)

    def level_counts_by_share(self) -> Any:
        """Dirichlet counts of 0.25 on average, in proportion to each level's share."""
        return 0.25 * np.repeat(self.levels, self.levels) * self.shares

    def class_counts(self, count: Any, num_classes: int) -> Array:
        """Dirichlet counts of classes. A pilot run's are sparse, to empty the spare ones."""
        counts = jnp.where(self.pilot, 1 / num_classes, count)
        return jnp.broadcast_to(counts, (*counts.shape[:-1], num_classes)).astype(float)

    def continuous_factors(self) -> int:
        """One factor fewer than there are continuous columns, and at most 5."""
        return min(max(self.num_amounts - 1, 0), 5)

    def shared_factors(self) -> int:
        """A factor for each column up to 16, and one for every three columns from there to 40.

        Without items, `continuous_factors` suffice.
        """
        if not self.levels:
            return self.continuous_factors()
        columns = len(self.levels) + self.num_amounts
        return min(columns, max(16, columns // 3), 40)

    def curves(self) -> int:
        """Five cosines of each continuous column's rank, and at most 25 in all."""
        return min(25 // max(self.num_amounts, 1), 5)

    def functions(self, grouping: Grouping) -> int:
        """The functions of the basis that vary by group: all, or on a wide file the first three."""
        return min(len(grouping.basis), 3) if self.num_parameters > 12 else len(grouping.basis)

    def member_classes(self) -> int:
        """Classes of grouped rows: one for 60 rows and at most 8 a parameter, from 10 to 100."""
        return int(np.clip(min(self.num_rows // 60, 8 * self.num_parameters), 10, 100))

    def group_classes(self, shared: bool) -> tuple[int, int]:
        """Classes of groups, and of rows. If each group class has its own, a fifth as many."""
        return min(self.groups.num_rows, 30), self.member_classes() // (1 if shared else 5)

    def panel_classes(self) -> tuple[int, int]:
        """Classes of people, one for 30 of them and from 2 to 24; and their states, up to 8."""
        people, size = self.groups, self.num_parameters
        classes = min(people.num_rows // 30, 4 + size + 2 * people.num_parameters)
        return min(max(classes, 2), 24), min(2 + size // 4, 8)

    def refreshment_classes(self) -> int:
        """Classes of a wide panel: one for 100 rows and at most 3 a parameter, from 5 to 50."""
        return int(np.clip(min(self.num_rows // 100, 3 * self.num_parameters), 5, 50))

    def coupled_classes(self, even: bool) -> dict[str, int]:
        """The least truncations of the three class sites of `hcmm_ld`."""
        items = min(max(self.num_rows // 75, 20), 100) if even else 90
        sizes = {"z": 24, "hx": items, "hy": 60 if self.num_amounts < 5 else 36}
        return {site: min(size, self.num_rows + 1) for site, size in sizes.items()}

    def coupled_level_counts(self, num_classes: int) -> Array:
        """Its Dirichlet counts: 0.2, or less where all classes' would add over 10% to a level."""
        return jnp.minimum(0.2, self.shares * max(0.1 * self.num_rows / num_classes, 1.0))

    def filling_count(self) -> float:
        """A Dirichlet count that keeps classes filled. The more one has to learn, the larger."""
        return min(max((sum(self.levels) - len(self.levels)) / 5, 0.5), 10.0)
