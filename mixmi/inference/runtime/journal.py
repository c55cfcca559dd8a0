"""Notes of a run's progress, from which it resumes.

The driver's course depends on nothing but the seed and the draws. So a resumed run takes the same
course from the start, and finds the stages that were finished in the journal.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from mixmi.inference.state import State
from mixmi.kernels.keys import GENERATOR

# One chain's state, by the path of each array.
Stored = dict[str, NDArray[Any]]


class OtherRunError(ValueError):
    """What was stored belongs to another model, other data or other settings."""


class Leg(NamedTuple):
    """How far a batch of chains has come in one stage, and what it has given."""

    done: int
    state: Any
    records: tuple[Any, ...]
    taken: tuple[Any, ...]


def _is_key(array: Any) -> bool:
    return jax.numpy.issubdtype(array.dtype, jax.dtypes.prng_key)


def store_state(state: State | list[Stored], vectorised: bool) -> list[Stored]:
    """Return the states of a batch's chains as plain arrays."""
    if isinstance(state, list):
        return state
    arrays = {
        jax.tree_util.keystr(path): np.asarray(jax.random.key_data(x) if _is_key(x) else x)
        for path, x in jax.tree.leaves_with_path(state)
    }
    if not vectorised:
        return [arrays]
    return [{path: x[i, ...] for path, x in arrays.items()} for i in range(len(state.rng_key))]


def restore_state(stored: list[Stored], like: State, vectorised: bool) -> State:
    """Undo `store_state`, given any state of the same model and data."""

    def leaf(path: Any, example: Any) -> Any:
        if (name := jax.tree_util.keystr(path)) not in stored[0]:
            raise OtherRunError(f"the stored chains have no {name}")
        array: Any = np.stack([one[name] for one in stored]) if vectorised else stored[0][name]
        if _is_key(example):
            array = jax.random.wrap_key_data(array, impl=GENERATOR)
        if array.shape != example.shape or array.dtype != example.dtype:
            raise OtherRunError(f"the stored chains have another shape or precision of {name}")
        return jax.device_put(array)

    return jax.tree.map_with_path(leaf, like)


class Journal:
    """The stages of a run. Given ``on_progress``, it keeps them, and calls that as they advance."""

    def __init__(self, stages: Any = (), on_progress: Callable[[], None] | None = None) -> None:
        self._stages = [(label, [Leg(*leg) for leg in legs]) for label, legs in stages]
        self._on_progress, self._begun = on_progress, 0

    def begin(self, label: str, fresh: list[Leg]) -> list[Leg]:
        """Return the next stage's legs, for the caller to update: as noted before, or ``fresh``."""
        if self._on_progress is None:
            return fresh
        if self._begun == len(self._stages):
            # Of finished stages only the records still matter, because they steer the driver.
            for _, legs in self._stages:
                legs[:] = [leg._replace(state=None) for leg in legs]
            self._stages.append((label, fresh))
        noted, legs = self._stages[self._begun]
        if noted != label:
            raise OtherRunError("it had other priors or another kind of device")
        self._begun += 1
        return legs

    def note(self) -> None:
        """Say that a leg has advanced."""
        if self._on_progress:
            self._on_progress()

    def stages(self) -> list[Any]:
        """Return the stages as plain data."""
        return [(label, [plain(leg) for leg in legs]) for label, legs in list(self._stages)]


def plain(leg: Leg) -> Leg:
    """Return the leg as plain arrays, with its records in one piece."""
    state, records = leg.state, leg.records
    if isinstance(state, State):
        state = store_state(state, vectorised=state.rng_key.ndim > 0)
    if records:
        records = (jax.tree.map(lambda *parts: np.concatenate(parts, 1), *records),)
    return Leg(leg.done, state, records, leg.taken)
