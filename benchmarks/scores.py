"""The scores of `mixmi.holdout` against a complete file, with every numeric column in quintiles."""

from collections.abc import Sequence

import pandas as pd

from mixmi.analysis.checks.scores import table_scores
from mixmi.analysis.checks.tables import Levels


def levels_of(complete: pd.DataFrame) -> Levels:
    """Return the levels that are scored."""
    return Levels(complete, list(complete.select_dtypes("number")))


def heap_error(complete: pd.DataFrame, imputations: Sequence[pd.DataFrame]) -> float:
    """Return the largest error in the share of any one value of a numeric column."""
    errors = [0.0]
    for name, truth in complete.select_dtypes("number").items():
        pooled = pd.concat([frame[name].astype(float) for frame in imputations])
        shares = (column.value_counts(normalize=True) for column in (pooled, truth.astype(float)))
        errors.append(next(shares).sub(next(shares), fill_value=0).abs().max())
    return float(max(errors))


def score(complete: pd.DataFrame, imputations: Sequence[pd.DataFrame]) -> dict[str, float]:
    """Return the table error, the coverage, the association kept and the worst heap."""
    found = table_scores(levels_of(complete), complete, imputations)
    return found | {"heap": heap_error(complete, imputations)}
