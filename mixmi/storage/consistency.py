"""Checking that the counts and positions in a loaded run agree with the arrays that it holds."""

from typing import Any

import numpy as np

from mixmi.data.designs.layout import Layout
from mixmi.data.equations.groupings import time_column
from mixmi.data.equations.variables import MOST_BINS
from mixmi.data.survey.new_values import numbers_key
from mixmi.data.survey.survey import Survey
from mixmi.encoded.equations import ROLES, VARYING_ROLES
from mixmi.inference.runtime.runs import Run


def check_result(result: Any) -> None:
    """Raise a ValueError that says what does not agree in a `Result`, if anything."""
    survey, run, num_rows = result.survey, result.run, len(result.survey.frame)
    _check_survey(survey)
    _require(result.rows is None or _within(result.rows, 0, num_rows), "rows")
    if not result.strata:
        _check_run(run, survey)
        modelled = [] if survey.panel else [c for c in survey.columns if c.modelled]
        for column in modelled:
            _require(_within(result.codes.get(column.name), -1, len(column.values)), "codes")
        return
    for stratum in result.strata:
        check_result(stratum.result)
        _require(len(stratum.rows) == len(stratum.result.survey.frame), "strata")
        _require(len(stratum.result.run.parameters) == len(run.parameters), "strata")
    rows = np.sort(np.concatenate([stratum.rows for stratum in result.strata]))
    _require(np.array_equal(rows, np.arange(num_rows)), "strata")


def _require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"its {what} do not agree with the rest")


def _within(positions: Any, least: int, size: int) -> bool:
    """Whether this is a flat array of whole numbers from ``least`` to under ``size``."""
    if not isinstance(positions, np.ndarray) or positions.ndim != 1:
        return False
    if not len(positions):
        return True
    return positions.dtype.kind in "iu" and least <= positions.min() and positions.max() < size


def _check_survey(survey: Survey) -> None:
    frame, layout = survey.frame, survey.layout
    _require(len(survey.columns) == frame.shape[1], "columns")
    num_donors = len(frame if survey.source is None else survey.source)
    for position, column in enumerate(survey.columns):
        _require(column.name in frame and frame.columns.get_loc(column.name) == position, "columns")
        _require(_within(column.gaps, 0, len(frame)), "missing cells")
        least = 0 if column.edges is None else -1
        _require(_within(column.donors, least, num_donors) and column.blank < num_donors, "donors")
        if column.modelled:
            _require(len(column.values) == len(column.donors) == len(column.counts), "levels")
        if (edges := column.edges) is not None:
            _require(np.array_equal(column.donors < 0, column.counts == 0), "donors")
            _require(edges.shape == (len(column.values) + 1,) and edges.dtype.kind == "f", "scores")
            _require(-edges[0] == edges[-1] == np.inf and (edges[1:] > edges[:-1]).all(), "scores")
    _check_equations(survey)
    _check_relations(survey)
    if layout:
        _check_layout(layout, survey)


def _check_relations(survey: Survey) -> None:
    size, columns = len(survey.frame), {column.name: column for column in survey.columns}
    _require(survey.given is None or len(survey.given) == size, "columns")
    _require(all(rows.shape == (size,) for rows in survey.unwanted.values()), "missing cells")
    if not (holding := survey.holding):
        return
    system, shape = holding.system, (len(holding.supports), len(holding.rows))
    sums = len(system.forms)
    shapes = [
        (holding.tied, shape),
        (holding.start, shape),
        (holding.ranges, (2, *shape)),
        (system.forms, (sums, shape[0])),
        (system.limits, (2, sums, shape[1])),
        (system.banned, (2, *system.clauses.shape, shape[1])),
        (system.remainders, (sums, shape[1])),
    ]
    _require(all(array.shape == wanted for array, wanted in shapes), "tied cells")
    _require(
        _within(holding.rows, 0, size) and _within(system.clauses.ravel(), 0, sums), "tied cells"
    )
    for support, tied in zip(holding.supports, holding.tied, strict=True):
        column = columns.get(support.name)
        _require(column and _within(support.codes, 0, len(column.values)), "tied cells")
        _require(column and np.isin(holding.rows[tied], column.gaps).all(), "tied cells")
        _require(
            len(support.starts) - 1 == len(support.codes) == len(support.log_shares), "tied cells"
        )


def _check_layout(layout: Layout, survey: Survey) -> None:
    num_rows, depth = len(survey.frame), len(layout.levels)
    _require(num_rows >= layout.num_added >= 0 and layout.eligible.shape == (num_rows,), "groups")
    for _, group, labels in layout.levels:
        _require(_within(group, 0, len(labels)) and len(group) == num_rows >= len(labels), "groups")
    for donors in layout.carried.values():
        _require(_within(donors, 0, num_rows) and len(donors) == num_rows, "groups")
    _require(all(-depth <= column.level < depth for column in survey.columns), "groups")
    if layout.waves is not None:
        _require(_within(layout.wave, 0, len(layout.waves)), "waves")
        _require(np.size(layout.wave) == num_rows, "waves")  # type: ignore[arg-type]


def _check_equations(survey: Survey) -> None:
    """Compiled code looks these positions up unchecked."""
    sizes = {column.name: len(column.values) for column in survey.columns if column.modelled}
    depth, time = len(survey.layout.levels) if survey.layout else 0, time_column(survey.layout)
    _require(
        all(0 <= mean.level < depth and mean.column in sizes for mean in survey.means), "means"
    )
    sizes |= {time.name: len(time.values)} if time else {}
    for name, starts in survey.bins.items():
        _require(_within(starts, 0, sizes.get(name, 0)) and 0 < len(starts) <= MOST_BINS, "bins")
    added = len(survey.means) + (survey.ties.codes.shape[1] if survey.ties else 0)
    num_columns = len(sizes) + added
    for e in survey.equations:
        tables = e.tables, e.factors, e.groups, e.features
        _require(all(np.ndim(table) == 2 for table in tables), "equations")
        _require(len(e.varying) == depth and e.level in (None, *range(depth)), "equations")
        _require(all(np.ndim(own) == 2 and len(own) == 3 for own in e.varying), "equations")
        sizes_of_varying = *e.groups.shape, len(VARYING_ROLES)
        limits = [
            *(pair for own in e.varying for pair in zip(own, sizes_of_varying, strict=True)),
            (np.array(e.outcomes), num_columns),
            (e.sources, num_columns),
            (e.factors, len(e.tables)),
            (e.groups, np.size(e.roles)),
            (e.roles, len(ROLES)),
            (e.size, len(e.features) + 1),
        ]
        _require(all(_within(np.ravel(at), 0, limit) for at, limit in limits), "equations")


def _check_run(run: Run, survey: Survey) -> None:
    _require(0 < len(run.imputed) == len(run.parameters) * run.per_draw, "imputations")
    incomplete = [c for c in survey.columns if c.modelled and len(c.gaps)]
    for cells in run.imputed:
        _require(isinstance(cells, dict), "imputations")
        for column in incomplete:
            codes = cells.get(column.name)
            _require(_within(codes, -1, len(column.values)), "imputations")
            _require(len(codes) == len(column.gaps), "imputations")
            _require(
                np.shape(cells.get(numbers_key(column.name), codes)) == codes.shape, "imputations"
            )
    _require(len(run.states) == run.num_chains, "chains")
    counts = run.seed, run.num_rows, run.num_warmup, run.num_samples, run.thinning, run.padded_rows
    _require(min(counts) >= 0, "counts")
    _require(run.padded_rows <= 2 * run.num_rows + 1024, "rows")
    fitted_rows = len(survey.frame if survey.source is None else survey.source)
    # A panel counts a row for each person and wave.
    _require(run.num_rows <= max(fitted_rows, 1024) * (fitted_rows if survey.layout else 1), "rows")
    if run.num_chains:
        shape = run.draws["posterior"]["log_likelihood"].shape
        _require(len(shape) == 2 and shape[0] == run.num_chains, "draws")
        # Each of the stages that `extend` joined leaves out less than one thinning.
        _require(shape[1] <= run.num_samples <= 2 * run.thinning * (shape[1] + 1), "draws")
        for group in run.draws.values():
            _require(all(draws.shape[:2] == shape for draws in group.values()), "draws")
        _require(all(c.record in run.draws["posterior"] for c in run.classes.values()), "classes")
    # Some array that was drawn has an entry for each class.
    largest = max((array.size for array in run.parameters[0].values()), default=0)
    sizes = [classes.number for classes in run.classes.values()] + [n for _, n in run.chosen]
    _require(all(0 < size <= max(largest, 2**16) for size in sizes), "classes")
