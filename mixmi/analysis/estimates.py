"""Weighted means and shares, with design-based variances by Taylor linearisation.

Clusters count as drawn with replacement, as in R's ``survey`` without ``fpc``. A subgroup is a
domain: the clusters that hold none of it still count.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from mixmi.data.arguments import listed
from mixmi.data.columns import factorize
from mixmi.data.derived import Voids, numbers_of
from mixmi.data.sampling import Sampling, read_sampling

MOST_CELLS = 10_000


class Sample:
    """A frame's weights, clusters and strata. ``df`` is its clusters less its strata."""

    def __init__(self, frame: pd.DataFrame, sampling: Sampling) -> None:
        self.weights, self.cluster, strata = read_sampling(frame, sampling)
        self.stratum, self.lonely = strata.codes, sampling.lonely
        self.sizes = np.bincount(self.stratum)
        self.df = max(len(strata) - len(self.sizes), 1)
        alone = strata.categories[self.sizes == 1]
        if len(alone) == len(self.sizes) or (len(alone) and self.lonely == "fail"):
            raise ValueError(
                f"The strata {listed(alone)} have only one cluster, so their variance cannot be "
                "estimated. Merge each with a similar stratum, or choose lonely='adjust' "
                "(cautious), 'average' (like the other strata) or 'certainty' (the cluster was "
                "sure to be drawn)."
            )

    def ratios(self, values: Any, cell: Any, domain_of: NDArray[np.intp]) -> tuple[Any, Any]:
        """Return each cell's weighted total of ``values`` over its domain's weight, and variance.

        Rows with the cell -1 are in no domain.
        """
        rows, size = np.flatnonzero(cell >= 0), len(domain_of)

        def by_cluster(terms: Any, column: Any) -> Any:
            return sparse.csr_array(
                (terms, (self.cluster[rows], column)), (len(self.stratum), size)
            )

        tops = by_cluster((self.weights * values)[rows], cell[rows])
        bottoms = by_cluster(self.weights[rows], domain_of[cell[rows]])[:, domain_of]
        total = bottoms.sum(0)
        total = np.where(total > 0, total, np.nan)
        ratios = tops.sum(0) / total
        scores = sparse.csr_array(tops - bottoms * np.nan_to_num(ratios))
        size, ones = len(self.stratum), np.ones(len(self.stratum))
        by_stratum = sparse.csr_array((ones, (self.stratum, np.arange(size))))
        sums, squares = ((by_stratum @ own).toarray() for own in (scores, scores * scores))
        n, several = self.sizes[:, None], self.sizes > 1
        variance = ((n * squares - sums**2) / np.maximum(n - 1, 1))[several].sum(0).clip(0)
        if self.lonely == "adjust":
            variance += squares[~several].sum(0)
        elif self.lonely == "average":
            variance /= several.mean()
        return ratios, variance / total**2


def _cells(frame: pd.DataFrame, names: Sequence[Hashable], voids: Voids) -> tuple[Any, list[Any]]:
    """Return each row's combination of answers, or -1 with a gap, and each column's answers."""
    cell, levels = np.zeros(len(frame), np.int64), []
    for name in names:
        codes, values = factorize(name, frame[name], voids.get(name, ()))
        cell = np.where((cell < 0) | (codes < 0), -1, cell * len(values) + codes)
        levels.append(values.tolist())
        if np.prod([len(own) for own in levels]) > MOST_CELLS:
            raise ValueError(f"{listed(names)} make over {MOST_CELLS:,} cells. Merge their values.")
    return cell, levels


def means(
    frame: pd.DataFrame, sample: Sample, columns: list[Any], by: list[Any], voids: Voids
) -> pd.DataFrame:
    """Return the columns' ``estimate`` and ``variance`` in every subgroup."""
    (cell, levels), found = _cells(frame, by, voids), []
    domains = np.arange(np.prod([len(own) for own in levels], dtype=int))
    for name in columns:
        values = numbers_of(frame, name, voids, "mean")
        found.append(sample.ratios(values, np.where(np.isnan(values), -1, cell), domains))
    return _table(
        np.transpose(found, (1, 2, 0)).reshape(2, -1), [*levels, columns], [*by, "column"]
    )


def shares(
    frame: pd.DataFrame, sample: Sample, columns: list[Any], by: list[Any], voids: Voids
) -> pd.DataFrame:
    """Return the same for the share of each combination of the columns' answers."""
    cell, levels = _cells(frame, [*by, *columns], voids)
    sizes = [len(own) for own in levels]
    domain_of = np.arange(np.prod(sizes)) // np.prod(sizes[len(by) :])
    return _table(sample.ratios(1.0, cell, domain_of), levels, [*by, *columns])


def _table(found: Any, levels: list[Any], names: list[Any]) -> pd.DataFrame:
    index: pd.Index = pd.MultiIndex.from_product(levels, names=names)
    index = index if len(names) > 1 else index.get_level_values(0)
    return pd.DataFrame({"estimate": found[0], "variance": found[1]}, index)


def in_all(tables: Iterable[pd.DataFrame]) -> tuple[list[pd.Series], list[pd.Series]]:
    """Return the estimates and the variances of the subgroups that occur in every imputation."""
    found = [table.dropna() for table in tables]
    kept = found[0].index[np.all([found[0].index.isin(table.index) for table in found], 0)]
    if not len(kept):
        raise ValueError("No subgroup has an answer in every imputation.")
    return [t.estimate[kept] for t in found], [t.variance[kept] for t in found]
