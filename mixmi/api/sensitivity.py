"""How a conclusion moves with an assumption about nonresponse that the data cannot check."""

import secrets
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixmi.api.imputing import READING, impute
from mixmi.data.arguments import listed
from mixmi.data.designs.declared import Design, Refreshment
from mixmi.data.frames import Frame, as_pandas
from mixmi.data.survey.preparing import read_survey
from mixmi.data.survey.shifts import Shift, read_shift
from mixmi.inference.tracing.sites import Model
from mixmi.reporting.plots import plot_tipping
from mixmi.results.imputations import Imputations
from mixmi.results.shifting import shifted


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """The result of `sensitivity`. ``table`` has a pooled analysis for each value.

    ``assumed`` says what the values are.
    """

    table: pd.DataFrame
    assumed: str = "Assumed interaction in the log odds of responding (the model takes 0)"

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
        """Return the values at which an end of the term's 95% interval crosses ``null``."""
        rows, crossings = self._of(term)[1].dropna(subset="estimate"), []
        for bound in ("ci_low", "ci_high"):
            x, y = rows.index.to_numpy(float), rows[bound].to_numpy() - null
            at = np.flatnonzero((y[:-1] > 0) != (y[1:] > 0))
            crossings += (x[at] - y[at] * (x[at + 1] - x[at]) / (y[at + 1] - y[at])).tolist()
        return sorted(crossings)

    def plot(self, term: Any = None, null: float = 0.0, ax: Any = None) -> Any:
        """Plot the term against the values, mark where it tips, and return the axes."""
        name, rows = self._of(term)
        label = "Estimate" if isinstance(name, int) else str(name)
        return plot_tipping(rows, label, null, self.tipping_points(term, null), self.assumed, ax)


def sensitivity(
    df: Frame,
    analysis: Callable[[Frame], Any],
    model: Model | None = None,
    *,
    shift: Hashable | Mapping[Any, Any] = None,
    among: Any = None,
    design: Design | None = None,
    between: Sequence[Hashable] | Mapping[Any, Any] | None = None,
    values: Iterable[float] = (-2, -1, 0, 1, 2),
    panel_only: bool = True,
    **arguments: Any,
) -> Sensitivity:
    """Impute and pool under several values of an assumption that the data cannot check.

    With ``shift``, nonrespondents differ by each value from respondents who are otherwise like
    them, and their other missing values follow. One fit serves all values, and 0 gives the result
    of `impute`.

    With ``between``, the assumption is one of a `Refreshment` design. The additive models take an
    earlier and a later answer not to interact in their effect on responding. This fixes such an
    interaction at each value, and fits all else anew.

    Parameters
    ----------
    df, model, design, **arguments
        As for `impute`.
    analysis : callable
        As for `Imputations.pool`.
    shift : column name, or a dict of one column's answer
        A continuous column moves in its own units, and a date in days. For ordered answers a value
        is added to the log odds of lying above each, and for ``{"vote": "Yes"}`` to that answer's.
    among : condition, or booleans by row, optional
        The rows to shift, such as ``"arm == 'placebo'"``. By default all.
    between : two column names, or a dict of two answers by column
        The columns, of different waves. A value is added to the log odds of responding at the
        later wave for those who give both answers. Without answers, each column's levels are
        scored evenly from 0 to 1, and the value multiplies both scores. The model must regress the
        responses on the answers.
    values : numbers
        The shifts or interactions to try: at least two.
    panel_only : bool
        Under a `Refreshment` design, analyse `Imputations.panel`, and not all rows.

    Returns
    -------
    Sensitivity
        With ``.table``, ``.tipping_points(term, null)`` and ``.plot(term, null)``.
    """
    if (shift is None) == (between is None) or (shift is None and among is not None):
        raise ValueError("Give either shift, with or without among, or between.")
    grid = np.unique(np.asarray(list(values), float)).tolist()
    if len(grid) < 2 or not np.isfinite(grid).all():
        raise ValueError("values must hold at least two different finite numbers.")
    df = as_pandas(df)
    if arguments.get("seed") is None:
        arguments["seed"] = secrets.randbits(31)

    def table(runs: Iterable[Imputations], name: str) -> pd.DataFrame:
        alone = panel_only and isinstance(design, Refreshment)
        pooled = [(imp.panel() if alone else imp).pool(analysis) for imp in runs]
        return pd.concat(dict(zip(grid, pooled, strict=True)), names=[name])

    if between is None:
        read, runs = under_shifts(df, shift, among, grid, model=model, design=design, **arguments)
        return Sensitivity(table(runs, "shift"), read.label)
    if not isinstance(design, Refreshment):
        raise TypeError(f"design must be a mixmi.Refreshment, not {design!r}.")
    designs = (replace(design, interaction=(between, value)) for value in grid)
    return Sensitivity(
        table((impute(df, model, design=d, **arguments) for d in designs), "interaction")
    )


def under_shifts(
    df: pd.DataFrame, shift: Any, among: Any, values: Sequence[float], **arguments: Any
) -> tuple[Shift, Iterator[Imputations]]:
    """Fit once. Return the shift as it was read, and the imputations under each value."""
    reading = {name: arguments[name] for name in READING if name in arguments}
    read_shift(read_survey(df, **reading)[0], shift, among)  # A mistake should not cost a run.
    imp = impute(df, **arguments)
    read = read_shift(imp._survey, shift, among)

    def checked(value: float, run: Imputations) -> Imputations:
        given = imp._survey.frame[read.name]
        if value and not read.answers and pd.api.types.is_numeric_dtype(df[read.name]):
            positive = given[~given.isin(imp._survey.voids.get(read.name, ()))].min() >= 0
            if positive and (count := int((run._frames[0][read.name] < 0).sum())):
                warnings.warn(
                    f"A shift of {value:g} makes about {count:,} values of {read.name!r} negative, "
                    "which no observed one is. To shift by a factor, shift the column's logarithm.",
                    stacklevel=5,
                )
        return run

    return read, map(checked, values, shifted(imp, read, values))
