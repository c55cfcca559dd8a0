"""Every completion of the missing values of a few items, for the models that enumerate them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixmi.encoded import Completions
from mixmi.kernels.truncation import Possible

MOST_WAYS, MOST_CELLS = 500_000, 10_000_000


def allowed(possible: Possible, codes: Mapping[int, Any] | NDArray[Any]) -> Any:
    """Return which rows can be completed to possible ones. ``codes`` are indexed by item."""
    fits: Any = True
    for items, boxes in possible:
        in_some: Any = False
        for box in boxes:
            sides = [np.isin(codes[j], (-1, *side)) for j, side in zip(items, box, strict=True)]
            in_some |= np.all(sides, 0)
        fits &= in_some
    return fits


def list_completions(
    codes: NDArray[Any],
    levels: tuple[int, ...],
    continuous: NDArray[Any],
    typical: dict[int, NDArray[Any]],
    possible: Possible = (),
    conditions: NDArray[Any] | None = None,
    num_items: int = 0,
) -> Completions | None:
    """Collapse identical rows and list their completions, or return None if there are too many.

    ``continuous`` has the values behind the items that ``typical`` names. An imputed one takes the
    typical value of its level. Only the ``possible`` ones are listed, whose items are the first
    ``num_items`` of the codes and then the ``conditions``.
    """
    if np.log(np.where(codes < 0, levels, 1)).sum(1).max() > np.log(MOST_WAYS):
        return None
    conditions = codes[:, :0] if conditions is None else conditions
    rows, of_row, counts = np.unique(
        np.hstack([codes, continuous, conditions]), axis=0, return_inverse=True, return_counts=True
    )
    choices = np.where(rows[:, : len(levels)] < 0, levels, 1)
    sizes = choices.prod(1)
    if sizes.sum() > min(MOST_WAYS, MOST_CELLS / len(levels)):
        return None
    first, pattern = np.r_[0, np.cumsum(sizes)], np.repeat(np.arange(len(rows)), sizes)
    ways, number = rows[pattern], np.arange(len(pattern)) - first[pattern]
    for item in range(len(levels)):
        missing = ways[:, item] < 0
        number, digit = np.divmod(number, choices[pattern, item])
        ways[missing, item] = digit[missing]
        if item in typical:
            ways[missing, len(levels) + list(typical).index(item)] = typical[item][digit[missing]]
    ways, given = np.split(ways, [len(levels) + continuous.shape[1]], 1)
    if possible:
        kept = allowed(possible, np.hstack([ways[:, :num_items], given]).T)
        ways, pattern = ways[kept], pattern[kept]
        first = np.searchsorted(pattern, np.arange(len(rows) + 1))
    cells, cell = np.unique(ways, axis=0, return_inverse=True)
    arrays: dict[str, Any] = {"cell": cell, "pattern": pattern, "first": first, "of_row": of_row}
    arrays = {name: array.ravel().astype(np.int32) for name, array in arrays.items()}
    complete, numbers = np.split(cells, [len(levels)], 1)
    arrays |= {"codes": complete.astype(codes.dtype), "amounts": numbers}
    return Completions(counts=counts.astype(float), **arrays)  # type: ignore[arg-type]
