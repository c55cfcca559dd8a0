"""`Imputations.plot`: the plots of one result."""

import re
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from mixmi.analysis.pooling.fits import one_fit
from mixmi.analysis.pooling.origins import analyse
from mixmi.data.arguments import Names, column_names, listed
from mixmi.data.columns.column import factorize
from mixmi.data.columns.lattice import nearest
from mixmi.reporting import missing_plots, plots
from mixmi.reporting.convergence import need_chains
from mixmi.storage.result import Result

MOST_PANELS = 12


class Analysed(Protocol):
    """What the plots ask of `Imputations`."""

    @property
    def _frames(self) -> Sequence[pd.DataFrame]: ...
    def _checked(self, analysis: Callable[[Any], Any]) -> Callable[[Any], Any]: ...
    def check(self) -> pd.DataFrame: ...
    def pool(self, analysis: Callable[[pd.DataFrame], Any]) -> pd.DataFrame: ...


def most_incomplete(result: Result, by: Hashable | None = None) -> list[Hashable]:
    """Return the imputed columns that are plotted by default."""
    cells = result.run.imputed[0]
    filled = [c for c in result.survey.columns if c.name in cells and c.name != by]
    varying = [column for column in filled if by is None or not column.constant]
    ranked = sorted(varying or filled, key=lambda column: (-len(column.gaps), str(column.name)))
    return [column.name for column in ranked[:MOST_PANELS]]


class Plots:
    """Plots in matplotlib. Each returns its axes, and draws on ``ax`` if given."""

    def __init__(self, result: Result, imp: Analysed) -> None:
        self._imp, self._result, self._survey, self._run = imp, result, result.survey, result.run
        self._rows = slice(None) if result.rows is None else result.rows
        self._shown = np.zeros(len(result.survey.frame), bool)
        self._shown[self._rows] = True

    def gaps(self, ax: Any = None) -> Any:
        """Plot the pattern of missing values, with a line for each modelled column."""
        columns = [column for column in self._survey.columns if column.modelled]
        missing = np.zeros((len(self._shown), len(columns)), bool)
        for j, column in enumerate(columns):
            missing[column.gaps, j] = True
        names = pd.Index([column.name for column in columns], tupleize_cols=False)
        return missing_plots.plot_pattern(pd.DataFrame(missing[self._shown], columns=names), ax)

    def imputed(self, columns: Names = None, by: Hashable | None = None, ax: Any = None) -> Any:
        """Plot observed beside imputed values, by default for the 12 most incomplete columns.

        ``by`` names a column of groups or waves. One name gives one axes, and several an array.
        """
        frame, cells = self._survey.frame, list(self._run.imputed)
        filled = {c.name: c for c in self._survey.columns if c.name in cells[0]}
        names = column_names(frame, columns, "columns")
        if lacking := [name for name in names if name not in filled]:
            raise ValueError(f"Nothing was imputed in {listed(lacking)}.")
        single = len(names) == 1 and not isinstance(columns, list)
        names = names or most_incomplete(self._result, by)
        if not names:
            raise ValueError("Nothing was imputed.")
        if by is not None:
            groups, labels = self._groups(column_names(frame, [by], "by")[0])
        panels = plots.panels(ax, len(names))
        for panel, column in zip(panels, (filled[name] for name in names), strict=True):
            observed = np.where(self._shown, self._survey.codes_of(column), -1)
            shown = self._shown[column.gaps] & ~self._survey.left.get(column.name, np.False_)
            imputed = [np.where(shown, one[column.name], -1) for one in cells]
            if by is None:
                missing_plots.plot_values(panel, column, observed, imputed)
            else:
                where = [groups[0], *(one[column.gaps] for one in groups[1:])]
                missing_plots.plot_by_group(panel, column, [observed, *imputed], where, labels)
            num_imputed = int(shown.sum())
            panel.set_title(
                f"{plots.plain(column.name, 30)} ({num_imputed:,} imputed)", fontsize=10
            )
        plots.one_legend(panels, outside=ax is None)
        return panels[0] if single else panels

    def _groups(self, by: Hashable) -> tuple[list[Any], list[Any]]:
        """Return each row's group as observed and in each imputation, and the groups' labels."""
        layout, cells = self._survey.layout, self._run.imputed
        if layout and layout.waves is not None and layout.roles.get(by) == "wave":
            return [layout.wave] * (1 + len(cells)), list(layout.waves)
        for name, group, names in layout.levels if layout else ():
            if name == by and names.nlevels > 1:  # Its labels start anew in each outer group.
                return [group] * (1 + len(cells)), ["/".join(map(str, path)) for path in names]
        codes, labels = factorize(by, self._survey.frame[by], self._survey.voids.get(by, ()))
        groups = [codes.copy() for _ in range(1 + len(cells))]
        for column in (c for c in self._survey.columns if c.name == by and by in cells[0]):
            group_of = np.arange(len(column.values))
            if column.edges is not None:  # A new value joins the nearest observed one's group.
                group_of = nearest(labels.to_numpy(float), column.values.to_numpy(float))
            for completed, one in zip(groups[1:], cells, strict=True):
                completed[column.gaps] = np.append(group_of, -1)[one[by]]
        return groups, list(labels)

    def classes(self, ax: Any = None) -> Any:
        """Plot how many classes were occupied at each sweep, against how many there are."""
        need_chains(self._result, "plot.classes()")
        if not self._run.classes and self._result.survey.mixture:
            raise ValueError("This model has no latent classes.")
        posterior = self._run.draws["posterior"]
        sites = {s: (posterior[c.record], c.number) for s, c in self._run.classes.items()}
        return plots.plot_classes(sites or {"rows": (posterior["occupied_classes"], 1)}, ax)

    def check(self, checks: pd.DataFrame | None = None, most: int = 20, ax: Any = None) -> Any:
        """Plot the ``most`` worst rows of a result of `Imputations.check`: by default, its own."""
        return plots.plot_checks((self._imp.check() if checks is None else checks).head(most), ax)

    def pooled(
        self, analysis: Callable[[pd.DataFrame], Any], columns: Names = None, ax: Any = None
    ) -> Any:
        """Plot pooled intervals beside those of the rows that are complete in ``columns``.

        By default these are the columns in a fit's formula, or else all that were imputed.
        """
        analysis = self._imp._checked(analysis)
        frame, first = self._survey.incomplete().iloc[self._rows], analysis(self._imp._frames[0])
        fit = getattr(first, "results", first)  # Marginal effects keep their fit.
        model = getattr(fit, "model", None)
        # A survival model's formula lacks its status, strata and entry times.
        formula = None if hasattr(model, "status") else getattr(model, "formula", None)
        used = column_names(frame, columns, "columns") or [
            name
            for name in frame.columns
            if re.search(rf"(?<!\w){re.escape(str(name))}(?!\w)", str(formula)) or not formula
        ]
        complete = np.ones(len(self._shown), bool)
        for column in (c for c in self._survey.columns if c.name in used and c.kind != "excluded"):
            complete[column.gaps] = False
        if not (complete := complete[self._rows]).any():
            raise ValueError(f"No row is complete in {listed(used)}. Name the analysis's columns.")
        cases = one_fit(next(analyse(analysis, [frame[complete]])), first)
        return plots.plot_intervals(self._imp.pool(analysis), cases, int(complete.sum()), ax)
