"""Compiling a function once for each computation that it traces to.

`jax.jit` goes by a function's identity. That would compile again for every new
``functools.partial`` of a model, and, worse, would keep an old prior after the user changed a
global that the model reads. So we trace every time, and look the traced program up.
"""

import contextlib
import hashlib
import pickle
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from mixmi.inference.compiling import cache
from mixmi.inference.compiling.programs import Contents
from mixmi.inference.compiling.sharding import current_mesh

CAPACITY = 48
_LAPACK = {"cholesky", "eig", "eigh", "geqrf", "lu", "qr", "svd", "triangular_solve"}
_LAPACK |= {
    "geqp3",
    "hessenberg",
    "householder_product",
    "schur",
    "tridiagonal",
    "tridiagonal_solve",
}
_programs: OrderedDict[bytes, Callable[..., Any]] = OrderedDict()
_lock = threading.Lock()


class Traced:
    """A function traced on example arguments, with the shapes of its result.

    A ``rough`` program compiles quickly and runs slowly. If ``batches_lapack``, two calls at once
    can deadlock on a CPU; see `one_by_one`.
    """

    def __init__(self, function: Callable[..., Any], *examples: Any, rough: bool = False) -> None:
        self._traced = jax.jit(lambda *args: function(*args)).trace(*examples)
        self.result, self._options = self._traced.out_info, options(rough)
        contents = Contents(program := self._traced.jaxpr)
        mesh, placed = current_mesh(), jax.default_device.value
        self._devices = list(mesh.devices.flat) if mesh else [_default_device()]
        places = [getattr(x, "sharding", None) for x in jax.tree.leaves(examples)] if mesh else None
        given = jax.tree.structure((examples, self.result)), placed, self._devices, places
        whole = contents.digest, given, self._options
        self._digest = hashlib.sha256(str(whole).encode()).digest()
        lapack = [eqn for eqn in contents.equations if eqn.primitive.name in _LAPACK]
        self.batches_lapack = any(getattr(eqn.invars[0].aval, "ndim", 0) > 2 for eqn in lapack)
        self._uses_lapack = bool(lapack)
        # A callback is a pointer into this process.
        self._storable = not program.effects and not any(
            word in eqn.primitive.name for eqn in contents.equations for word in ("callback", "ffi")
        )

    def compile(self) -> Callable[..., Any]:
        """Return the compiled function: from memory, from the disk, or else from the compiler."""
        with _lock:
            if self._digest in _programs:
                _programs.move_to_end(self._digest)
                return _programs[self._digest]
        folder = cache.folder() if self._storable else None
        path = folder / cache.name_of(self._digest) if folder else None
        program = self._load(stored) if path and (stored := cache.read(path)) else None
        if program is None:
            program = self._traced.lower().compile(self._options)
            if path:
                with contextlib.suppress(ValueError, RuntimeError):  # Not every device can.
                    cache.write(path, serialize(program)[0])
        with _lock:
            _programs[self._digest] = program
            while len(_programs) > CAPACITY:
                _programs.popitem(last=False)
        return program

    def _load(self, stored: bytes) -> Any:
        if self._uses_lapack:
            # Lowering any use of one makes JAX find all the routines.
            jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
        trees = self._traced.in_tree, jax.tree.structure(self.result)
        try:
            return deserialize_and_load(stored, *trees, self._devices[0].client, self._devices)
        except (ValueError, RuntimeError, LookupError, pickle.UnpicklingError):
            return None


def _default_device() -> Any:
    given = jax.default_device.value
    return jax.local_devices(backend=given)[0] if isinstance(given, str | None) else given


def options(rough: bool = False) -> dict[str, Any]:
    """Return the compiler's options."""
    if jax.default_backend() != "cpu":
        return {}
    # The chains fill the cores already. Splitting each loop over them too can halve the speed.
    passes = ["cpu-parallel-task-assigner"]
    settings: dict[str, Any] = {"xla_backend_optimization_level": 0} if rough else {}
    if jax.__version_info__ < (0, 11):
        # The first would undo `materialized`, and the second fails on it.
        passes += ["cse_barrier_expander", "small-while-loop-hoisting"]
        settings |= {"xla_cpu_use_fusion_emitters": False} if rough else {}
    if jax.__version_info__ < (0, 12):
        # Its YNNPACK fusions give wrong sums over more than 2**15 numbers, with no error
        # (https://github.com/jax-ml/jax/issues/39103). The sweeps are as fast without them.
        settings["xla_cpu_experimental_ynn_fusion_type"] = ""
    return settings | {"xla_disable_hlo_passes": ",".join(passes)}
