"""Matching terms across imputations, and finding those that cannot be pooled."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from mixmi.data.arguments import listed

if TYPE_CHECKING:
    from mixmi.analysis.pooling.fit import Fit

# Among the reference levels, the key for that of a multinomial outcome.
OUTCOME = "~"
# Standard errors so many times apart show a fit that collapsed or diverged.
MOST_SPREAD = 100
# What follows a predictor's name in a coefficient's: "[T.b]", "::b", ".Linear" or "^4".
LEVEL = r"(?:\[.*?\]|::[^:]*|\.\w+|\^\d+)(?=:|$)"
REMEDY = "Merge rare levels, remove unused ones, or leave out collinear terms."


class Terms(NamedTuple):
    """Tables of imputations by terms, and why some terms cannot be pooled."""

    estimates: pd.DataFrame
    variances: pd.DataFrame
    reasons: dict[Any, str]

    def explain(self, among: Any) -> str:
        """Return sentences on those of the terms that cannot be pooled."""
        by_reason: dict[str, list[Any]] = {}
        for term in (term for term in among if term in self.reasons):
            by_reason.setdefault(self.reasons[term], []).append(term)
        sentences = [f"Term {listed(terms)} {why}." for why, terms in by_reason.items()]
        return " ".join([*sentences[:5], REMEDY])


def match_terms(fits: Sequence["Fit"]) -> Terms:
    """Line the fits' terms up by name. Raise if it is unknown what the common ones mean."""
    terms = fits[0].estimates.index
    for index in (fit.estimates.index for fit in fits):
        if index.has_duplicates:
            raise ValueError(f"estimates name {listed(index[index.duplicated()])} twice.")
        if len(new := index[~index.isin(terms)]):
            terms = terms.append(new)
    q = np.array([fit.estimates.reindex(terms) for fit in fits])
    u = np.array([fit.variances.reindex(terms) for fit in fits])
    absent = terms[~np.all([terms.isin(fit.estimates.index) for fit in fits], 0)]
    reasons = _changed_meanings(fits, terms, absent)
    unknown = ~(np.isfinite(q) & np.isfinite(u))
    for at in np.flatnonzero(unknown.any(0)).tolist():
        count, first = unknown[:, at].sum(), unknown[:, at].argmax() + 1
        why = f"cannot be estimated in {count} of {len(q)} fits, first in imputation {first}"
        reasons[terms[at]] = why
    if all(fit.regression for fit in fits):
        for at in np.flatnonzero((u.max(0) > MOST_SPREAD**2 * u.min(0)) & (u.min(0) >= 0)).tolist():
            least, most = u[:, at].argmin() + 1, u[:, at].argmax() + 1
            reasons.setdefault(
                terms[at],
                f"has a standard error over {MOST_SPREAD} times larger in imputation {most} than "
                f"in imputation {least}, so one of these fits did not estimate it",
            )
    return Terms(pd.DataFrame(q, columns=terms), pd.DataFrame(u, columns=terms), reasons)


def _changed_meanings(fits: Sequence["Fit"], terms: pd.Index, absent: pd.Index) -> dict[Any, str]:
    """Return the terms that are measured from a level which is not the same in every fit."""
    known = {factor for fit in fits for factor in fit.references}
    moved = {f for f in known if len({fit.references.get(f) for fit in fits}) > 1}
    if OUTCOME in moved:
        return dict.fromkeys(terms, "is measured from an answer that some imputations lack")
    dropped = {term for fit in fits for term in fit.dropped}
    for term in absent:
        name = _name(term)
        factors = {f for f in known if _pattern(f).search(name)}
        # With no record of the levels, it may be the reference that is absent.
        unrecorded = set() if factors else set(re.findall(r"(?:^|:)([^:\[]+)(?:\[|::)", name))
        if not (factors or unrecorded) or name in dropped or not fits[0].regression:
            number = next(n for n, fit in enumerate(fits, 1) if term not in fit.estimates.index)
            raise ValueError(
                f"Term {listed([term, *(t for t in absent if t != term)])} is not in every fit, "
                f"which may change what the others mean: see imputation {number}. {REMEDY}"
            )
        moved |= unrecorded
    behind = {term: [term] for term in terms} | {k: v for f in fits for k, v in f.rests_on.items()}
    names = {_name(c) for coefficients in behind.values() for c in coefficients}
    reasons = {}
    for factor in sorted(moved):
        # The intercept is the reference level's mean, and the main effect of x is its slope of x.
        shifted = {_rest(name, moved) for name in names if _pattern(factor).search(name)}
        for term in terms:
            if any(_rest(_name(c), moved) in shifted | {frozenset()} for c in behind[term]):
                reasons[term] = (
                    f"depends on the reference level of {factor!r}, which may differ between "
                    "imputations"
                )
    return reasons


def _name(term: Any) -> str:
    """Return a coefficient's name, without that of its equation."""
    return str(term[-1] if isinstance(term, tuple) else term)


def _pattern(factor: str) -> re.Pattern[str]:
    return re.compile(rf"(?:^|(?<=:)){re.escape(factor)}{LEVEL}")


def _rest(name: str, factors: set[str]) -> frozenset[str]:
    """Return the parts of a name that are neither of these factors nor stand for an intercept."""
    for factor in factors:
        name = _pattern(factor).sub("", name)
    parts = set(name.split(":")) - {"", "Intercept", "const"}
    return frozenset(part for part in parts if "[T." in part or not part.endswith("]"))
