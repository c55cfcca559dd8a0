"""Which of the data's columns the plain sites observe, found by comparing their values.

A site's *elements* are its cells within one row. An element observes a column if its mask is that
column's pattern of missing values, and its value is a one-to-one function of the answer, or a
monotone one of the number. So ``codes[:, j]``, ``log(values[:, v])`` and a column that the model
closes over are all recognised, however they are written.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from mixmi.encoded import Encoded
from mixmi.inference.tracing.parts import Part
from mixmi.inference.tracing.sites import ModelError, Site
from mixmi.kernels.normal import within_bounds

# A site's values and its mask, each as (rows, elements). A panel has a row for each visit.
Observed = tuple[NDArray[Any], NDArray[np.bool_]]


class Columns(NamedTuple):
    """The columns of one ``part`` that a site's ``elements`` observe.

    ``positions`` count through the items and then the continuous columns. For each, a row of
    ``support`` has the ``sizes`` values that the site can take, in order and then repeating the
    last; ``cells`` has the code or the score that each stands for. A column that was ``complete``
    may also be a predictor.
    """

    part: int
    elements: NDArray[np.intp]
    positions: NDArray[np.intp]
    sizes: NDArray[np.intp]
    support: NDArray[Any]
    cells: NDArray[Any]
    complete: NDArray[np.bool_]


def by_row(array: Any, site: Site, part: Part, event: bool = True) -> Array:
    """Lay out as `Observed` an array like the value or, with no ``event``, like the cells."""
    shape = site.cell_shape + (site.base.event_shape if event else ())
    first = site.axis_of(part.plate)
    axes = tuple(range(first, first + len(part.shape)))
    moved = jnp.moveaxis(jnp.broadcast_to(array, shape), axes, tuple(range(len(axes))))
    return moved.reshape(int(np.prod(part.shape)), -1)


def like_value(array: Array, site: Site, part: Part) -> Array:
    """Undo `by_row`. An array of one row stands for all, and keeps axes of length 1 for them."""
    shape, first = site.cell_shape + site.base.event_shape, site.axis_of(part.plate)
    axes = tuple(range(first, first + len(part.shape)))
    leading = part.shape if len(array) > 1 else (1,) * len(axes)
    laid = array.reshape(*leading, *(size for at, size in enumerate(shape) if at not in axes))
    return jnp.moveaxis(laid, tuple(range(len(axes))), axes)


def spans(site: Site, part: Part) -> bool:
    """Whether the site has cells for each row of the part: in a panel, by person and then wave."""
    if part.plate not in [plate.name for plate in site.plates]:
        return False
    return site.cell_shape[site.axis_of(part.plate) :][: len(part.shape)] == part.shape


def observed_of(site: Site, part: Part) -> tuple[Array, Array]:
    """Return a site's `Observed` arrays."""
    mask = site.mask.reshape(site.cell_shape + (1,) * site.base.event_dim)
    return by_row(site.value, site, part), by_row(mask, site, part)


def cells_of(data: Encoded) -> NDArray[np.float64]:
    """Return each row's codes, then a score for each number, and NaN where one is missing."""
    codes, bounds = np.asarray(data.codes, float), np.asarray(data.bounds)
    scores = np.where(np.isinf(bounds).all(0), np.nan, within_bounds(bounds))
    return np.concatenate([np.where(codes < 0, np.nan, codes), scores], -1).reshape(
        data.num_rows, -1
    )


def match_columns(
    observed: Mapping[str, Observed], data: Encoded, part: int, wanted: list[int]
) -> dict[str, Columns]:
    """Give each element the first of the ``wanted`` columns that it observes and no other has."""
    cells, free = cells_of(data), dict[bytes, list[int]]()
    seen = ~np.isnan(cells)
    for position in wanted:
        free.setdefault(seen[:, position].tobytes(), []).append(position)

    def matches(values: NDArray[Any], mask: NDArray[np.bool_]) -> Iterator[tuple[Any, ...]]:
        for element, (value, rows) in enumerate(zip(values.T, mask.T, strict=True)):
            for position in (candidates := free.get(rows.tobytes(), [])):
                levels = data.levels[position] if position < data.num_items else None
                if match := _support(value[rows], cells[rows, position], levels):
                    candidates.remove(position)
                    yield element, position, len(match[0]), *match, rows.all()
                    break

    by_site = {}
    for name, arrays in observed.items():
        if matched := list(matches(*arrays)):
            elements, positions, sizes, support, stands_for, complete = zip(*matched, strict=True)
            tables = (
                np.array([np.pad(row, (0, max(sizes) - len(row)), "edge") for row in table])
                for table in (support, stands_for)
            )
            lists = np.array(elements), np.array(positions), np.array(sizes)
            by_site[name] = Columns(part, *lists, *tables, np.array(complete))  # type: ignore[call-arg]
    return by_site


def _support(values: NDArray[Any], cells: NDArray[Any], levels: int | None) -> Any:
    """Return the distinct values in order and a cell for each, or None if they do not match."""
    if not len(values) or not np.isfinite(values).all():
        return None
    if levels and np.array_equal(values, cells):
        return np.arange(levels).astype(values.dtype), np.arange(levels, dtype=float)
    support, first, value_of = np.unique(values, return_index=True, return_inverse=True)
    _, donor, cell_of = np.unique(cells, return_index=True, return_inverse=True)
    if not np.array_equal(value_of[donor][cell_of], value_of):
        return None
    if levels:
        fits = len(support) == len(donor)
    else:  # Rounding or clipping may merge a few numbers, but a threshold would lose the column.
        steps = np.diff(value_of[donor])
        fits = bool((steps >= 0).all() or (steps <= 0).all()) and 2 * len(support) > len(donor)
    return (support, cells[first]) if fits else None


def check_new_rows(name: str, columns: Columns, observed: Observed, data: Encoded) -> None:
    """Refuse new rows that the site does not read as it read the fitted ones."""
    cells = cells_of(data)[:, columns.positions]
    values, mask = (array[:, columns.elements] for array in observed)
    if (mask == np.isnan(cells)).any():
        raise ModelError(
            f"Site {name!r} is not masked where the new rows have missing values. Add "
            ".mask(...) to it, and fit the model again."
        )
    for support, value, rows in zip(columns.support, values.T, mask.T, strict=True):
        if not np.isin(value[rows], support).all():
            raise ModelError(
                f"Site {name!r} gives the new rows other values than it gave the same answers of "
                "the fitted ones. Standardise by fixed numbers, not by the data's own."
            )
