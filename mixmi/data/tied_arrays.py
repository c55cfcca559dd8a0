"""The cells that relations tie, as the arrays that a chain holds."""

from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, ndtr

from mixmi.data.columns.scores import cuts
from mixmi.data.equations.variables import variables_of
from mixmi.data.relations.holding import Holding
from mixmi.data.relations.lines import lines_of
from mixmi.data.relations.supports import Support
from mixmi.data.survey.survey import Codes, Survey
from mixmi.encoded import Encoded
from mixmi.encoded.held import LOGISTIC, Held
from mixmi.kernels.regions import Region

# A point that no row may take still needs a finite log probability, to be passed over.
LOG_NEVER = -500.0
FEWEST_OFFERS, MOST_OFFERS = 2, 8


def started(survey: Survey, codes: Codes) -> Codes:
    """Return the codes with each tied cell observed, at its start."""
    if not (holding := survey.holding):
        return codes
    codes = dict(codes)
    for support, tied, own in zip(
        holding.supports, holding.tied, holding.codes(holding.start), strict=True
    ):
        codes[support.name] = codes[support.name].copy()
        codes[support.name][holding.rows[tied]] = own[tied]
    return codes


def held_of(survey: Survey, data: Encoded) -> Held | None:
    """Return the survey's tied cells, with their places in its arrays.

    Sizes are rounded up, so that other files can run the same program.
    """
    if not (holding := survey.holding):
        return None
    supports, layout, rows = holding.supports, survey.layout, holding.rows
    places, tables = zip(*(_margin(survey, data, support) for support in supports), strict=True)
    size = _power_of(4, max(len(support.starts) for support in supports))
    margins = {name: np.array([_padded(t[name], size) for t in tables]) for name in tables[0]}
    if data.num_waves and layout and layout.wave is not None:
        rows = (layout.group * data.num_waves + layout.wave)[rows]
    size = len(rows) + -len(rows) % -(-data.num_rows // 8)
    cells = np.full((len(supports), data.num_rows), -1, np.int32)
    cells[:, rows] = np.where(
        holding.tied, size * np.arange(len(supports))[:, None] + np.arange(len(rows)), -1
    )

    def with_segments(points: Any) -> Any:
        segments = [s.segments(x) for s, x in zip(supports, points.swapaxes(0, 1), strict=True)]
        return _padded(np.r_[points, np.stack(segments, 1)].astype(np.int32), size)

    (lines, own_lines), (sums, arrays) = lines_of(holding), _sums(holding)
    region = Region(
        **{name: margins[name] for name in ("starts", "cumulative", "log_masses")},
        ranges=with_segments(holding.ranges),
        lines=np.pad(
            lines, [(0, 0), (0, 0), (0, _power_of(4, lines.shape[2] + 1) - lines.shape[2])]
        ),
        own_lines=np.pad(own_lines, [(0, 0), (0, size - len(rows))]),
        limits=_padded(holding.system.limits[:, sums], size),
        banned=_padded(holding.system.banned, size),
        **arrays,
    )
    people, turns = _people(survey, data, places), None
    counts = (holding.ranges[0] < holding.ranges[1]).sum(0) * (own_lines[1] > 0)
    if people is not None:
        turns = _padded(_turns(people[rows], counts > 0), size)
        counts = np.bincount(people[rows], counts)
    mean = counts.sum() / max(np.count_nonzero(counts), 1)
    num_offers = np.int32(np.clip(np.ceil(mean / lines.shape[1]), FEWEST_OFFERS, MOST_OFFERS))
    by_row = with_segments(holding.start[None]), _padded(rows.astype(np.int32), size), cells
    by_segment = margins["seen"], margins["log_shares"], margins["bounds"].swapaxes(0, 1)
    items, scores, in_cells = zip(*places, strict=True)
    return jax.device_put(
        Held(region, *by_row, *by_segment, num_offers, items, scores, in_cells, people, turns)
    )


def _power_of(base: int, at_least: int) -> int:
    return base ** max(int(np.ceil(np.log(at_least) / np.log(base) - 1e-9)), 1)


def _padded(table: Any, size: int) -> Any:
    return table[..., np.minimum(np.arange(size), table.shape[-1] - 1)]


def _margin(
    survey: Survey, data: Encoded, support: Support
) -> tuple[tuple[int, int, int], dict[str, Any]]:
    """Return a column's place among the codes, the scores and the cells, and its tables."""
    column = next(column for column in survey.columns if column.name == support.name)
    place, cell, seen = survey.of_kind(column.kind).index(column), -1, np.arange(len(column.values))
    is_item = column.kind == "categorical"
    if survey.panel:
        place = [item.column.name for item in survey.panel.items].index(column.name)
        is_item, seen = True, survey.panel.items[place].level_of
    elif regressions := data.regressions:
        variable = next(v for v in variables_of(survey) if v.column is column)
        cell, seen = variable.position, variable.cells(seen).astype(int)
        mixed = (regressions.items if is_item else regressions.continuous).tolist()
        place = mixed.index(cell) if cell in mixed else -1
    edges, scored = cuts(column), place >= 0 and not is_item
    masses = np.diff(expit(LOGISTIC * edges) if scored else ndtr(edges)) + 1e-14
    log_masses = np.log(masses)[support.codes] + support.log_shares
    tables = {
        "starts": support.starts,
        "cumulative": support.cumulative(masses),
        "log_masses": np.maximum(log_masses, LOG_NEVER),
        "seen": seen[support.codes].astype(np.int32),
        "log_shares": np.log(np.bincount(seen, masses))[seen[support.codes]],
        "bounds": np.array([edges[support.codes], edges[support.codes + 1]]),
    }
    return (place if is_item else -1, place if scored else -1, cell), tables


def _sums(holding: Holding) -> tuple[NDArray[np.intp], dict[str, Any]]:
    """Return the sums that the cells' ranges do not settle, and the fields of `Region` for them."""
    system = holding.system
    several = np.count_nonzero(system.forms, 1) > 1
    sums = np.flatnonzero(several | np.isin(np.arange(len(several)), system.clauses))
    forms, whole = system.forms[sums], system.whole[sums, None]
    width = np.count_nonzero(forms, 1).max(initial=1)
    members = np.argsort(forms == 0, 1, kind="stable")[:, :width]
    terms = np.take_along_axis(forms, members, 1)
    return sums, {
        "members": members,
        "coefficients": (terms * whole).astype(np.int32),
        "fractions": None if whole.all() else terms * ~whole,
        "clauses": np.searchsorted(sums, system.clauses),
    }


def _people(survey: Survey, data: Encoded, places: Any) -> Any:
    """Return `Held.people`."""
    lagged = {equation.outcomes[0] for equation in survey.equations if equation.lagged}
    if data.num_waves:
        return np.arange(data.num_rows) // data.num_waves
    return survey.layout.group if survey.layout and lagged & {cell for *_, cell in places} else None


def _turns(person: NDArray[np.intp], moving: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Return `Held.turns`."""
    order, sizes = np.argsort(person, kind="stable"), np.bincount(person, moving).astype(int)
    place = np.empty(len(person), int)
    place[order] = np.cumsum(moving[order]) - 1 - (np.cumsum(sizes) - sizes)[person[order]]
    return np.array([place, sizes[person]])
