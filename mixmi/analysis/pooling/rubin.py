"""Rubin's rules, with Barnard and Rubin's degrees of freedom."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from mixmi.data.arguments import listed, whole_number
from mixmi.data.frames import as_pandas, library_of

Table = NDArray[Any]


def pool(
    estimates: Any,
    variances: Any,
    dfcom: Any = None,
    *,
    per_draw: int = 1,
    all_rows: bool = False,
) -> pd.DataFrame:
    """Combine the estimates from m imputations into one inference.

    Parameters
    ----------
    estimates, variances
        One entry for each imputation: a number, a vector, or a Series or dict by term. A
        DataFrame has a row for each imputation. Named terms are matched by name. A variance is a
        squared standard error; a covariance matrix stands for its diagonal.
    dfcom : float, vector or Series, optional
        The degrees of freedom that the analysis would have on complete data: one number, or one
        for each term. Infinite by default.
    per_draw : int
        For two-stage imputation: so many entries in a row share one draw of the parameters. The
        rules are then Reiter's (2008), for an analysis that leaves out rows which informed the
        imputation. ``rubin_std_error`` is added, from the first entry of each draw.
    all_rows : bool
        The two-stage analysis left no rows out, and so takes the rules of nested imputation.

    Returns
    -------
    DataFrame
        A row for each term: ``estimate``, ``std_error``, ``df``, the 95% interval ``ci_low`` to
        ``ci_high``, the two-sided ``p_value`` against zero, and ``fmi``, the fraction of missing
        information. ``df`` and ``fmi`` are mice's, except that a term which is the same in every
        imputation keeps ``dfcom`` and has an ``fmi`` of 0.

    Examples
    --------
    >>> pool([13, 14, 15, 16, 17], [3, 4, 5, 6, 7])[["estimate", "df", "fmi"]].round(3)
       estimate      df    fmi
    0      15.0  28.444  0.415
    """
    table = by_term(estimates, "estimates", None)
    q, u = table.to_numpy(), by_term(variances, "variances", table.columns).to_numpy()
    m = len(q)
    if len(u) != m:
        raise ValueError(f"There are {m} estimates but {len(u)} variances.")
    if m % whole_number(per_draw, "per_draw", 1):
        raise ValueError(f"There are {m} estimates, which per_draw={per_draw} does not divide.")
    if m < 2 * per_draw:
        raise ValueError("Pooling needs the estimates of at least 2 imputations (m >= 2).")
    if negative := [term for term, low in zip(table.columns, u.min(0), strict=True) if low < 0]:
        raise ValueError(f"variances are negative for {listed(negative)}.")

    dfcom_by_term = complete_df(dfcom, table.columns)
    with np.errstate(divide="ignore", invalid="ignore"):
        rubin = _rubin(q[::per_draw], u[::per_draw], dfcom_by_term)
        total, df, fmi = (
            rubin if per_draw == 1 else _two_stage(q, u, dfcom_by_term, per_draw, all_rows)
        )
        estimate = q.mean(0)
        statistic = np.where(estimate == 0, 0.0, np.abs(estimate) / np.sqrt(total))
    margin = scipy.stats.t.ppf(0.975, df) * np.sqrt(total)
    columns = {
        "estimate": estimate,
        "std_error": np.sqrt(total),
        "df": df,
        "ci_low": estimate - margin,
        "ci_high": estimate + margin,
        "p_value": 2 * scipy.stats.t.sf(statistic, df),
        "fmi": fmi,
    }
    columns |= {"rubin_std_error": np.sqrt(rubin[0])} if per_draw > 1 else {}
    return pd.DataFrame(columns, index=table.columns)


def complete_df(dfcom: Any, terms: pd.Index) -> Table:
    """Return the complete-data degrees of freedom of each term."""
    if isinstance(dfcom, pd.Series | Mapping):
        if lacking := [term for term in terms if term not in dfcom]:
            raise ValueError(f"dfcom lacks the term {listed(lacking)}.")
        dfcom = [dfcom[term] for term in terms]
    values = np.asarray(np.inf if dfcom is None else dfcom)
    numbers = values.dtype.kind in "iuf" and values.shape in ((), (len(terms),))
    if not (numbers and (values > 0).all()):
        raise ValueError(
            f"dfcom must be a positive number, one for each term, or None, not {dfcom!r}."
        )
    return np.broadcast_to(values.astype(float), len(terms))


def _same(q: Table) -> Table:
    return np.ptp(q, axis=0) <= 1e-12 * np.abs(q.mean(0))


def _rubin(q: Table, u: Table, dfcom: Table) -> tuple[Table, Table, Table]:
    """Return the total variance, the degrees of freedom and the fraction of missing information."""
    m, same = len(q), _same(q)
    between = np.where(same, 0.0, (1 + 1 / m) * q.var(0, ddof=1))
    total = u.mean(0) + between
    # As in mice, except for the floor of 1e-4: with no within-imputation variance, df would be 0.
    missing = np.where(same, 0.0, between / total)
    df_observed = dfcom * (1 - 2 / (dfcom + 3)) * np.maximum(1 - missing, 1e-4)
    df = np.where(same, dfcom, 1 / (missing**2 / (m - 1) + 1 / df_observed))
    return total, df, np.where(same, 0.0, missing + (1 - missing) * 2 / (df + 3))


def _two_stage(
    q: Table, u: Table, dfcom: Table, n: int, all_rows: bool
) -> tuple[Table, Table, Table]:
    nests, same = q.reshape(-1, n, q.shape[1]), _same(q)
    m, spread = len(nests), nests.var(1, ddof=1).mean(0)
    between = (1 + 1 / m) * nests.mean(1).var(0, ddof=1)
    within = (1 - 1 / n) * spread if all_rows else -(1 + 1 / n) * spread
    total = u.mean(0) + between + within
    df = total**2 / (between**2 / (m - 1) + within**2 / (m * (n - 1)))
    # Reiter's variance is a difference. Where that is not positive, he keeps its second term.
    total, df = np.where(total > 0, total, between), np.where(total > 0, df, m - 1)
    fmi = np.clip(1 - u.mean(0) / total, 0, 1)
    return total, np.where(same, dfcom, np.minimum(df, dfcom)), np.where(same, 0.0, fmi)


def by_term(entries: Any, argument: str, terms: pd.Index | None) -> pd.DataFrame:
    """Return a float64 table of imputations by terms. ``terms`` is given for the variances."""
    if isinstance(entries := as_pandas(entries), pd.DataFrame):
        entries = [row for _, row in entries.iterrows()]
    if isinstance(entries, Mapping | str) or not np.iterable(entries):
        raise TypeError(f"{argument} must hold one entry for each imputation.")
    rows = [as_series(entry, argument, terms) for entry in entries]
    if not rows:
        raise ValueError(f"{argument} is empty.")
    terms = rows[0].index if terms is None else terms
    for number, row in enumerate(rows, 1):
        if row.index.has_duplicates:
            raise ValueError(f"{argument} name {listed(row.index[row.index.duplicated()])} twice.")
        if odd := [t for t in terms if t not in row.index] + [
            t for t in row.index if t not in terms
        ]:
            raise ValueError(
                f"Term {listed(odd)} is not in every fit: the {argument} of imputation {number} "
                "differ from the first estimates. If a rare level comes and goes, merge it."
            )
    values = np.array([row.reindex(terms).to_numpy() for row in rows])
    if not np.isfinite(values).all():
        bad = ~np.isfinite(values)
        raise ValueError(
            f"{argument} are missing or infinite for term {listed(terms[bad.any(0)])}, first in "
            f"imputation {bad.any(1).argmax() + 1}. Look at that fit."
        )
    return pd.DataFrame(values, columns=terms)


def as_series(entry: Any, argument: str, terms: pd.Index | None) -> pd.Series:
    """Return one imputation's entry by term. A covariance matrix stands for its diagonal."""
    if library_of(entry) and len(entry) == 1:  # Such a frame is the only vector with names there.
        entry = as_pandas(entry).iloc[0]
    if terms is not None and np.ndim(entry) == 2 and np.shape(entry) == (len(terms),) * 2:
        diagonal = np.diag(entry)
        named = isinstance(entry, pd.DataFrame)
        entry = pd.Series(diagonal, entry.index) if named else diagonal
    try:
        if isinstance(entry, pd.Series | Mapping):
            return pd.Series(entry).astype(float)
        values = np.atleast_1d(np.asarray(entry, float))
        return pd.Series(values, terms if terms is not None and len(terms) == len(values) else None)
    except (TypeError, ValueError) as error:
        raise ValueError(f"Each entry of {argument} must be a number or a vector.") from error
