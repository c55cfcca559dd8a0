"""What every reader returns, and the steps that readers share."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray


@dataclass(frozen=True)
class Fit:
    """What pooling needs of one analysis. A term that it could not estimate has a NaN variance."""

    estimates: pd.Series
    variances: pd.Series
    dfcom: float | None = None
    # In the order of the estimates.
    covariance: NDArray[np.float64] | None = None
    # Whether the terms are told apart by more than their position.
    named: bool = True
    # Whether they come from a model's coefficients. Those never have a variance of zero by chance.
    regression: bool = True
    # The values that the p-values test, and on which side.
    null: Any = 0.0
    alternative: str = "two-sided"
    rows: float | None = None
    r_squared: float | None = None
    # The levels that each categorical predictor's coefficients are measured from.
    references: Mapping[str, Hashable] = field(default_factory=dict)
    # The coefficients behind each term that is not one itself.
    rests_on: Mapping[Hashable, list[Any]] = field(default_factory=dict)
    # Terms that the library left out as collinear, and so merged into others.
    dropped: frozenset[str] = frozenset()


def from_errors(
    estimates: Any, errors: Any, terms: Any = None, covariance: Any = None, **details: Any
) -> Fit:
    """Return a fit from its standard errors. Matrices are laid out column by column."""
    q, u = (np.ravel(np.asarray(values, float), order="F") for values in (estimates, errors))
    if len(q) != len(u):
        raise ValueError(f"The result has {len(q)} estimates but {len(u)} standard errors.")
    u = u**2
    if covariance is not None:
        # Some fits report robust errors, but keep the model-based matrix.
        covariance = np.asarray(covariance, float)
        square, known = covariance.shape == (len(q),) * 2, np.isfinite(u)
        if not (square and np.allclose(np.diag(covariance)[known], u[known], 1e-6, 0)):
            covariance = None
    details.setdefault("named", terms is not None)
    return Fit(pd.Series(q, terms), pd.Series(u, terms), covariance=covariance, **details)


def is_a(thing: Any, *names: str) -> bool:
    """Whether the thing is of a class with one of these names."""
    return any(kind.__name__ in names for kind in type(thing).__mro__)


def has(thing: Any, *attributes: str) -> bool:
    """Whether the thing has all these attributes."""
    return all(hasattr(thing, attribute) for attribute in attributes)


def fewest(*counts: Any) -> float | None:
    """Return the least of the known degrees of freedom, and at least 1 as in mice."""
    known = [float(count) for count in counts if count is not None and np.isfinite(count)]
    return max(min(known), 1.0) if known else None


def cluster_df(clusters: Any) -> float | None:
    """Return the number of clusters less one. Of several columns, the coarsest counts."""
    if clusters is None:
        return None
    return float(pd.DataFrame(np.asarray(clusters)).nunique().min() - 1)


def tested_value(estimates: Any, errors: Any, statistics: Any) -> NDArray[np.float64]:
    """Recover the null value from t = (estimate - null) / error, as results do not keep it."""
    q, se, t = (np.ravel(np.asarray(x, float), order="F") for x in (estimates, errors, statistics))
    with np.errstate(invalid="ignore"):
        null = q - t * se
    return np.where((se > 0) & (np.abs(null) > 1e-12 * np.abs(q)), null, 0.0)
