"""Rows spread over several devices. Everything that has no rows is on all of them."""

import contextlib
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec


def over(devices: Sequence[Any] | None) -> contextlib.AbstractContextManager[Any]:
    """Return the context within which the rows are sharded over these devices."""
    return jax.set_mesh(Mesh(np.array(devices), "rows")) if devices else contextlib.nullcontext()


def current_mesh() -> Mesh | None:
    """Return the devices that `over` has set."""
    return None if (mesh := jax.sharding.get_mesh()).empty else mesh


def shardings(tree: Any, lengths: Sequence[int], mesh: Mesh | None) -> Any:
    """Split each array along its first axis that has one of these lengths, if that divides."""

    def one(array: Any) -> NamedSharding | None:
        if mesh is None:
            return None
        shape = np.shape(array)[:2]
        at = [i for i, size in enumerate(shape) if size in lengths and not size % mesh.size]
        return NamedSharding(
            mesh, PartitionSpec(*[None] * at[0], "rows") if at else PartitionSpec()
        )

    return jax.tree.map(one, tree)
