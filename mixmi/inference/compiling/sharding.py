"""Rows spread over several devices. Everything that has no rows is on all of them."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec


@contextlib.contextmanager
def over(devices: Sequence[Any]) -> Iterator[None]:
    """Within this, and in this thread, the rows are sharded over the devices, if there are any."""
    with contextlib.ExitStack() as stack:
        if devices:
            stack.enter_context(jax.set_mesh(Mesh(np.array(devices), "rows")))
        if devices and jax.__version_info__ < (0, 11):  # Its Shardy cannot compile our generator.
            stack.enter_context(jax._src.config.use_shardy_partitioner(False))
        yield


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
