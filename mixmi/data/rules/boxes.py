"""Sets of rows as unions of boxes. A box gives some columns the values that each may take."""

import functools
import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
Box = dict[Hashable, Mask]
MOST_BOXES = 2000


def _limited(boxes: Iterator[Box], most: int = MOST_BOXES) -> list[Box]:
    first = list(itertools.islice(boxes, most + 1))
    if len(first) > most:
        raise ValueError(
            f"The rules cut the answers into more than {most:,} pieces. Leave out those that tie "
            "many columns together, or that the data already make clear."
        )
    return first


def both(ones: Sequence[Box], others: Sequence[Box]) -> list[Box]:
    """Return the rows that are in both sets."""
    pairs = ({**a, **b, **{c: a[c] & b[c] for c in a if c in b}} for a in ones for b in others)
    return _limited(box for box in pairs if all(mask.any() for mask in box.values()))


def outside(boxes: Sequence[Box]) -> list[Box]:
    """Return the rows that are in none of the boxes, as disjoint boxes."""
    return _limited(_outside([b for b in boxes if all(mask.any() for mask in b.values())]))


def _outside(boxes: list[Box]) -> Iterator[Box]:
    boxes = [{c: mask for c, mask in box.items() if not mask.all()} for box in boxes]
    if not all(boxes):
        return
    banned: Box = {}
    for (column, mask), *_ in (box.items() for box in boxes if len(box) == 1):
        banned[column] = banned.get(column, False) | mask
    if any(mask.all() for mask in banned.values()):
        return
    free = {column: ~mask for column, mask in banned.items()}
    boxes = [b for b in boxes if all((m & free.get(c, True)).any() for c, m in b.items())]
    if not boxes:
        yield free
        return
    # Split on the column that most boxes speak of, and group the values that all treat alike.
    names = [column for box in boxes for column in box]
    column = max(dict.fromkeys(names), key=names.count)
    kinds = kinds_of([box[column] for box in boxes if column in box])
    rest = [{c: mask} for c, mask in banned.items() if c != column]
    for kind in range(kinds.max() + 1):
        if (values := (kinds == kind) & free.get(column, True)).any():
            left = [b for b in boxes if column not in b or b[column][values].all()]
            left = [{c: mask for c, mask in box.items() if c != column} for box in left]
            yield from ({**box, column: values} for box in _outside(left + rest))


def kinds_of(masks: Sequence[Mask]) -> NDArray[np.intp]:
    """Number the values so that those share a number which no mask tells apart."""
    return np.unique(np.stack(masks, 1), axis=0, return_inverse=True)[1].ravel()


def tied_sets(boxes: Sequence[Box]) -> list[list[Box]]:
    """Group the boxes that share columns, directly or through others."""
    components: list[tuple[set[Hashable], list[Box]]] = []
    for box in boxes:
        met = [one for one in components if one[0] & set(box)]
        components = [one for one in components if not one[0] & set(box)]
        components.append(
            (set(box).union(*(o[0] for o in met)), [*(b for o in met for b in o[1]), box])
        )
    return [members for _, members in components]


def fits(box: Box, codes: Mapping[Hashable, NDArray[Any]], missing: bool) -> Any:
    """Return which rows lie in the box. A missing value, coded -1, counts as ``missing``."""
    each = (np.append(mask, missing or mask.all())[codes[column]] for column, mask in box.items())
    return functools.reduce(np.logical_and, each, np.True_)


def within(boxes: Sequence[Box], codes: Mapping[Hashable, NDArray[Any]], missing: bool) -> Any:
    """Return which rows may lie in the set (``missing=True``), or are seen to."""
    return functools.reduce(np.logical_or, (fits(box, codes, missing) for box in boxes), np.False_)
