"""Variances by Taylor linearisation or by replicate weights, and their degrees of freedom.

A subgroup is a domain: the clusters that hold none of it still count in its variance, but not in
its degrees of freedom.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mixmi.analysis.survey.glm import Fit, Floats
from mixmi.analysis.survey.refitting import refitted
from mixmi.analysis.survey.stack import Rows
from mixmi.data.arguments import listed
from mixmi.data.designs.declared import Sampling
from mixmi.data.designs.replicate_weights import ReplicateWeights, read_replicates
from mixmi.data.designs.sample import Units, read_sampling


class Design(ABC):
    """A frame's sample. ``problems`` collects what the user should be told."""

    def __init__(self, weights: Floats, sampling: Sampling) -> None:
        self.weights, self.sampling, self.problems = weights, sampling, list[str]()
        self._counts: dict[int, int] = {}

    def df(self, rows: Rows, terms: int = 1) -> float:
        """Return the degrees of freedom of a domain's mean, or of a regression with more terms."""
        count, stated = self._cached_count(rows), self.sampling.df
        if stated is None:
            return count + 1 - terms
        whole = self._cached_count(np.arange(len(self.weights)))
        return stated if count >= whole else min(stated, count)

    def _cached_count(self, rows: Rows) -> int:
        if (key := hash(rows.tobytes())) not in self._counts:
            self._counts[key] = self._count(rows) if len(rows) else 0
        return self._counts[key]

    @abstractmethod
    def _count(self, rows: Rows) -> int:
        """Return the design's degrees of freedom within some rows."""

    @abstractmethod
    def ratios(self, values: Any, cell: Rows, domain_of: Rows) -> tuple[Floats, Floats]:
        """Return each cell's weighted total of ``values`` over its domain's weight, and variance.

        Rows with the cell -1 are in no domain. An empty domain gives NaN.
        """

    @abstractmethod
    def variances(self, fit: Fit, rows: Rows) -> Floats:
        """Return the variances of the coefficients of a regression on some rows."""


class Linearised(Design):
    """Clusters drawn within strata."""

    def __init__(self, units: Units, sampling: Sampling) -> None:
        super().__init__(units.weights, sampling)
        self.cluster, self.stratum = units.cluster, units.strata.codes
        self.sizes, self.unsampled = np.bincount(self.stratum), 1 - units.fraction
        self.lonely = (self.sizes == 1) & (self.unsampled > 1e-7)
        if self.lonely.all() or (self.lonely.any() and sampling.lonely == "fail"):
            raise ValueError(
                f"The strata {listed(units.strata.categories[self.lonely])} have only one "
                "cluster, so their variance cannot be estimated. Merge each with a similar "
                "stratum, or choose lonely='adjust' (cautious), 'average' (like the other strata) "
                "or 'certainty' (the cluster was sure to be drawn)."
            )
        self.by_stratum = _summing(1.0, self.stratum, len(self.sizes))

    def _count(self, rows: Rows) -> int:
        clusters = pd.unique(self.cluster[rows[self.weights[rows] > 0]])
        return len(clusters) - len(pd.unique(self.stratum[clusters]))

    def ratios(self, values: Any, cell: Rows, domain_of: Rows) -> tuple[Floats, Floats]:
        by_cluster = _summing(1.0, self.cluster, len(self.stratum))
        domain, size = np.append(domain_of, -1)[cell], len(domain_of)
        numerators = by_cluster @ _summing(self.weights * values, cell, size).T
        denominators = (by_cluster @ _summing(self.weights, domain, size).T)[:, domain_of]
        total = np.where((total := denominators.sum(0)) > 0, total, np.nan)
        ratios = numerators.sum(0) / total
        scores = sparse.csr_array(numerators - denominators * np.nan_to_num(ratios))
        return ratios, self._of_totals(scores, (self.by_stratum @ denominators) > 0) / total**2

    def variances(self, fit: Fit, rows: Rows) -> Floats:
        totals = _summing(1.0, self.cluster[rows], len(self.stratum)) @ fit.influence()
        present = np.bincount(self.stratum[self.cluster[rows]], minlength=len(self.sizes)) > 0
        return self._of_totals(sparse.csr_array(totals), sparse.csr_array(present[:, None]))

    def _of_totals(self, scores: Any, present: Any) -> Floats:
        """Return the variances of the sums of (clusters, k) scores, in the strata ``present``."""
        sums, squares = self.by_stratum @ scores, self.by_stratum @ (scores * scores)
        factor = self.unsampled * (self.sizes > 1) / np.maximum(self.sizes - 1, 1)
        variance = ((factor * self.sizes) @ squares - factor @ (sums * sums)).clip(0)
        if self.sampling.lonely == "adjust":
            variance += (self.unsampled * self.lonely) @ squares
        elif self.sampling.lonely == "average":
            others = (1.0 - self.lonely) @ present
            variance *= present.sum(0) / np.where(others > 0, others, np.nan)
        return variance


class Replicated(Design):
    """Every estimate is made again under each set of replicate weights."""

    def __init__(self, weights: Floats, replicates: ReplicateWeights, sampling: Sampling) -> None:
        super().__init__(weights, sampling)
        self.replicates, self.scales = np.ascontiguousarray(replicates.weights.T), replicates.scales

    def _count(self, rows: Rows) -> int:
        """Return the rank of the replicate weights, less 1."""
        table = self.replicates[rows]
        table = table / np.where((norms := np.linalg.norm(table, axis=0)) > 0, norms, 1)
        products = table.T @ table if len(rows) > len(norms) else table @ table.T
        return int((np.linalg.eigvalsh(products) > 1e-10).sum()) - 1

    def ratios(self, values: Any, cell: Rows, domain_of: Rows) -> tuple[Floats, Floats]:
        numerators = _summing(values, cell, len(domain_of))
        denominators = _summing(1.0, np.append(domain_of, -1)[cell], len(domain_of))

        def under(weights: Floats) -> Floats:
            total = (denominators @ weights)[domain_of]
            return (numerators @ weights) / np.where(total != 0, total, np.nan)

        ratios = under(self.weights)
        return ratios, self._spread(ratios, under(self.replicates).T)

    def variances(self, fit: Fit, rows: Rows) -> Floats:
        return self._spread(fit.coefficients, refitted(fit, self.replicates[rows]))

    def _spread(self, estimates: Floats, replicated: Floats) -> Floats:
        """Return the variances from (replicates, k) estimates. Those that are NaN are left out."""
        scales = self.scales[:, None] * ~np.isnan(replicated)
        if (np.isnan(replicated) & np.isfinite(estimates)).any():
            self.problems.append(
                "Some replicates give no estimate, as when they drop all the rows of a subgroup "
                "or of a level. They were left out, so its standard error may be too small."
            )
        with np.errstate(invalid="ignore"):
            values, used = np.where(scales > 0, replicated, 0), (scales > 0).sum(0)
            centre = estimates if self.sampling.mse else values.sum(0) / used
            return np.where(used > 0, (scales * (values - centre) ** 2).sum(0), np.nan)


def read_design(frame: pd.DataFrame, sampling: Sampling) -> Design:
    """Return the design that ``sampling`` describes."""
    units = read_sampling(frame, sampling)
    if (replicates := read_replicates(frame, sampling, units.weights)) is None:
        return Linearised(units, sampling)
    return Replicated(units.weights, replicates, sampling)


def _summing(values: Any, group: Any, size: int) -> Any:
    """Return the (groups, rows) matrix with each row's value in its group. -1 is no group."""
    rows = np.flatnonzero(group >= 0)
    entries = np.broadcast_to(values, len(group))[rows]
    return sparse.csr_array((entries, (group[rows], rows)), (size, len(group)))
