"""The order of a panel's waves, and the time between them."""

import os
import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import listed


def order_waves(
    name: Hashable, times: pd.Series, given: Sequence[Any] | None
) -> tuple[NDArray[np.intp], pd.Index]:
    """Return each row's position among the waves that occur, and those waves."""
    codes, uniques = pd.factorize(times)
    labels = pd.Index(uniques.tolist(), tupleize_cols=False)
    if given is not None:
        order = pd.Index(list(given), tupleize_cols=False)
        if order.has_duplicates:
            raise ValueError(f"waves lists {listed(order[order.duplicated()])} twice.")
        keys: Any = order.get_indexer(labels)
        if (keys < 0).any():
            raise ValueError(
                f"Column {name!r} holds {listed(labels[keys < 0])}, which waves lacks."
            )
    elif isinstance(times.dtype, pd.CategoricalDtype) and times.dtype.ordered:
        keys = times.dtype.categories.get_indexer(labels)
    else:
        keys = _natural_keys(labels)
    if keys is None or pd.Index(keys).has_duplicates:
        raise ValueError(
            f"The order of the waves {listed(labels)} in column {name!r} is not clear. List them "
            "in order in waves."
        )
    ranks = pd.Index(keys).argsort()
    return np.argsort(ranks)[codes], labels[ranks]


def _natural_keys(labels: pd.Index) -> Any:
    """Return what sorts numbers, dates, ISO dates and labels that differ in one number."""
    if not any(isinstance(label, str) for label in labels):
        return labels
    texts = [str(label).strip() for label in labels]
    if all(re.match(r"\d{4}-\d\d", text) for text in texts):
        dates = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
        return None if dates.hasnans else dates
    if all(re.fullmatch(r"\d{4} ?-?[QH]\d", text) for text in texts):
        return [re.sub(r"\D", "", text) for text in texts]
    return numbers_in(texts)


def times_of(waves: pd.Index) -> NDArray[np.float64]:
    """Return the waves' numbers, or their dates in days. If those do not rise, their positions."""
    try:
        times = np.asarray(_times(waves), float)
    except (TypeError, ValueError, OverflowError):
        times = np.full(len(waves), np.nan)
    rising = np.isfinite(times).all() and (np.diff(times) > 0).all()
    return times if rising else np.arange(len(waves), dtype=float)


def _times(waves: Any) -> Any:
    if waves.inferred_type == "string":
        texts = [label.strip() for label in waves]
        if all(re.match(r"\d{4}-\d\d", text) for text in texts):
            waves = pd.to_datetime(texts, format="ISO8601", utc=True)
        elif all(parts := [re.fullmatch(r"(\d{4}) ?-?([QH])(\d)", text) for text in texts]):
            return [int(p[1]) + (int(p[3]) - 1) / (4 if p[2] == "Q" else 2) for p in parts if p]
        else:
            # "week 12", "-2", "month 1.5": one number in the same words.
            pieces = [re.split(r"((?<!\w)-?\d+(?:\.\d+)?|\d+(?:\.\d+)?)", text) for text in texts]
            alike = all(len(p) == 3 and p[::2] == pieces[0][::2] for p in pieces)
            return [float(p[1]) if alike else np.nan for p in pieces]
    if isinstance(waves, pd.PeriodIndex):
        waves = waves.to_timestamp()
    if waves.inferred_type in ("date", "datetime", "datetime64"):
        waves = pd.to_datetime(waves, utc=True)
        waves = waves - waves[0]
    return waves / pd.Timedelta(days=1) if isinstance(waves, pd.TimedeltaIndex) else waves


def numbers_in(texts: Sequence[str]) -> list[int] | None:
    """Return the whole numbers in texts that are the same apart from them."""
    start = os.path.commonprefix(list(texts)).rstrip("0123456789")  # noqa: RUF071
    matches = [re.fullmatch(r"(\d+)(\D*)", text[len(start) :]) for text in texts]
    if not all(matches) or len({match[2] for match in matches if match}) > 1:
        return None
    return [int(match[1]) for match in matches if match]
