"""How a conclusion moves with the interaction that refreshment samples cannot identify."""

import secrets
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixmi.api.imputing import impute
from mixmi.data.arguments import listed
from mixmi.data.designs.declared import Refreshment
from mixmi.inference.tracing.sites import Model
from mixmi.reporting.plots import plot_tipping


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """The result of `sensitivity`. ``table`` has a pooled analysis for each interaction."""

    table: pd.DataFrame

    def __repr__(self) -> str:
        return repr(self.table[["estimate", "ci_low", "ci_high", "p_value"]])

    def _of(self, term: Any) -> tuple[Any, pd.DataFrame]:
        labels = self.table.droplevel(0).index
        terms = list(dict.fromkeys(labels))
        if term is None and len(terms) == 1:
            term = terms[0]
        if term not in terms:
            raise ValueError(f"term must be one of {listed(terms, 20)}, not {term!r}.")
        rows = self.table[[label == term for label in labels]]
        return term, rows.set_axis(rows.index.get_level_values(0))

    def tipping_points(self, term: Any = None, null: float = 0.0) -> list[float]:
        """Return the interactions at which an end of the term's 95% interval crosses ``null``."""
        rows, crossings = self._of(term)[1].dropna(subset="estimate"), []
        for bound in ("ci_low", "ci_high"):
            x, y = rows.index.to_numpy(float), rows[bound].to_numpy() - null
            at = np.flatnonzero((y[:-1] > 0) != (y[1:] > 0))
            crossings += (x[at] - y[at] * (x[at + 1] - x[at]) / (y[at + 1] - y[at])).tolist()
        return sorted(crossings)

    def plot(self, term: Any = None, null: float = 0.0, ax: Any = None) -> Any:
        """Plot the term against the interaction, mark where it tips, and return the axes."""
        name, rows = self._of(term)
        label = "Estimate" if isinstance(name, int) else str(name)
        return plot_tipping(rows, label, null, self.tipping_points(term, null), ax)


def sensitivity(
    df: pd.DataFrame,
    analysis: Callable[[pd.DataFrame], Any],
    model: Model | None = None,
    *,
    design: Refreshment,
    between: Sequence[Hashable] | Mapping[Any, Any],
    values: Iterable[float] = (-2, -1, 0, 1, 2),
    panel_only: bool = True,
    **arguments: Any,
) -> Sensitivity:
    """Impute and pool under several values of an interaction that the data cannot identify.

    The additive models assume that an earlier and a later answer do not interact in their effect
    on responding. This fixes such an interaction at each of ``values``, and fits all else anew.

    Parameters
    ----------
    df, model, design, **arguments
        As for `impute`. The model must regress the responses on the answers.
    analysis : callable
        As for `Imputations.pool`.
    between : two column names, or a dict of two answers by column
        The columns, of different waves. A value is added to the log odds of responding at the
        later wave for those who give both answers. Without answers, each column's levels are
        scored evenly from 0 to 1, and the value multiplies both scores.
    values : numbers
    panel_only : bool
        Analyse `Imputations.panel`, and not all rows.

    Returns
    -------
    Sensitivity
        With ``.table``, ``.tipping_points(term, null)`` and ``.plot(term, null)``.
    """
    if not isinstance(design, Refreshment):
        raise TypeError(f"design must be a mixmi.Refreshment, not {design!r}.")
    grid = np.unique(np.asarray(list(values), float))
    if len(grid) < 2 or not np.isfinite(grid).all():
        raise ValueError("values must hold at least two different finite numbers.")
    if arguments.get("seed") is None:
        arguments["seed"] = secrets.randbits(31)
    tables = {}
    for value in grid.tolist():
        imp = impute(df, model, design=replace(design, interaction=(between, value)), **arguments)
        tables[value] = (imp.panel() if panel_only else imp).pool(analysis)
    return Sensitivity(pd.concat(tables, names=["interaction"]))
