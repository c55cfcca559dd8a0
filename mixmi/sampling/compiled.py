"""Compiling a function once for each computation that it traces to.

`jax.jit` goes by a function's identity. That would compile again for every new
``functools.partial`` of a model, and, worse, would keep an old prior after the user changed a
global that the model reads. So we trace every time, and look the traced program up.
"""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal

CAPACITY = 48
_LAPACK = {"cholesky", "eig", "eigh", "geqrf", "lu", "qr", "svd", "triangular_solve"}
_programs: OrderedDict[bytes, Callable[..., Any]] = OrderedDict()
_lock = threading.Lock()


class Traced:
    """A function traced on example arguments, with the shapes of its result.

    If ``batches_lapack``, two calls at once can deadlock on a CPU; see `one_by_one`.
    """

    def __init__(self, function: Callable[..., Any], *examples: Any) -> None:
        self._traced = jax.jit(lambda *args: function(*args)).trace(*examples)
        self.result = self._traced.out_info
        digest = hashlib.sha256(str(self._traced.jaxpr).encode())
        digest.update(str(jax.tree.structure((examples, self.result))).encode())
        digest.update(str(jax.default_device.value).encode())
        self.batches_lapack = False
        for part in _parts(self._traced.jaxpr):
            if not isinstance(part, JaxprEqn):
                digest.update(_as_bytes(part))  # The printed program leaves arrays out.
            elif part.primitive.name in _LAPACK and getattr(part.invars[0].aval, "ndim", 0) > 2:
                self.batches_lapack = True
        self._digest = digest.digest()

    def compile(self) -> Callable[..., Any]:
        """Return the compiled function."""
        with _lock:
            if self._digest in _programs:
                _programs.move_to_end(self._digest)
                return _programs[self._digest]
        program = self._traced.lower().compile()
        with _lock:
            _programs[self._digest] = program
            while len(_programs) > CAPACITY:
                _programs.popitem(last=False)
        return program


def _parts(part: Any) -> Iterator[Any]:
    """Yield the equations and the constants of a program, and of the programs inside it."""
    if isinstance(part, ClosedJaxpr | Jaxpr):
        yield from getattr(part, "consts", ())
        for equation in part.eqns:
            yield equation
            yield from _parts([*equation.invars, *equation.params.values()])
        yield from _parts(getattr(part, "jaxpr", part).outvars)
    elif isinstance(part, Literal):
        yield part.val
    elif isinstance(part, tuple | list):
        for element in part:
            yield from _parts(element)


def _as_bytes(array: Any) -> bytes:
    if isinstance(array, jax.Array) and jax.numpy.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    return np.asarray(array).tobytes()
