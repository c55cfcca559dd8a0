"""Three scores of imputations against the complete file. docs/benchmarks.md defines them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats


def banded(frame: pd.DataFrame, complete: pd.DataFrame) -> pd.DataFrame:
    """Return categories, with numeric columns cut at the complete file's quintiles."""
    columns = {}
    for name, truth in complete.items():
        if pd.api.types.is_numeric_dtype(truth):
            cuts = np.unique(truth.quantile([0.2, 0.4, 0.6, 0.8]))
            bands = np.searchsorted(cuts, frame[name].to_numpy(float))
            columns[name] = pd.Categorical(bands, range(len(cuts) + 1))
        else:
            columns[name] = pd.Categorical(frame[name], sorted(truth.unique()))
    return pd.DataFrame(columns)


def two_way_cells(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of every cell of every two-way table, and its excess over independence."""
    item = np.repeat(np.arange(frame.shape[1]), [len(c.cat.categories) for _, c in frame.items()])
    pairs = item[:, None] < item
    dummies = pd.get_dummies(frame).to_numpy(float)
    shares, margins = dummies.T @ dummies / len(frame), dummies.mean(0)
    return shares[pairs], (shares - np.outer(margins, margins))[pairs]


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
    n, m = len(complete), len(imputations)
    truth, association = two_way_cells(banded(complete, complete))
    cells = [two_way_cells(banded(frame, complete)) for frame in imputations]
    shares, associations = (np.array(part) for part in zip(*cells, strict=True))
    used = np.round(np.minimum(truth, 1 - truth) * n) >= 10
    error = (shares.mean(0) - truth)[used]
    margin = stats.t.ppf(0.975, m - 1) * np.sqrt((1 + 1 / m) * shares.var(0, ddof=1))[used]
    return {
        "error": float(np.mean(error**2 / (truth * (1 - truth) / n)[used])),
        "coverage": float(np.mean(np.abs(error) <= margin + 1e-12)),
        "association": float(associations.mean(0) @ association / (association @ association)),
        "heap": heap_error(complete, imputations),
    }


def _between_members(frame: pd.DataFrame, group: pd.Series) -> np.ndarray:
    """Return the covariances of all level indicators between two members of one group."""
    centred = pd.get_dummies(frame).astype(float)
    centred -= centred.mean()
    totals = centred.groupby(group.to_numpy()).sum().to_numpy()
    return (totals.T @ totals - centred.T.to_numpy() @ centred.to_numpy()).ravel()


def clustering(
    complete: pd.DataFrame, imputations: Sequence[pd.DataFrame], group: pd.Series
) -> float:
    """Return the clustering kept. Columns that are constant within groups would flatter it."""
    complete = complete.loc[:, complete.groupby(group).nunique().max() > 1]
    truth = _between_members(banded(complete, complete), group)
    found = np.mean([_between_members(banded(frame, complete), group) for frame in imputations], 0)
    return float(found @ truth / (truth @ truth))


def changes(complete: pd.DataFrame, imputations: Sequence[pd.DataFrame], unit: pd.Series) -> float:
    """Return the changes of answer over the complete file's. Rows go by person, and then wave."""
    same_person = unit.to_numpy()[1:] == unit.to_numpy()[:-1]

    def count(frame: pd.DataFrame) -> int:
        codes = banded(frame, complete).apply(lambda column: column.cat.codes).to_numpy()
        return int((codes[1:] != codes[:-1])[same_person].sum())

    return float(np.mean([count(frame) for frame in imputations]) / count(complete))
