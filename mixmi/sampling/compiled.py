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
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

CAPACITY = 48
_programs: OrderedDict[bytes, Callable[..., Any]] = OrderedDict()
_lock = threading.Lock()


class Traced:
    """A function traced on example arguments, with the shapes of its result."""

    def __init__(self, function: Callable[..., Any], *examples: Any) -> None:
        self._traced = jax.jit(lambda *args: function(*args)).trace(*examples)
        self.result = self._traced.out_info
        digest = hashlib.sha256(str(self._traced.jaxpr).encode())
        digest.update(str(jax.tree.structure((examples, self.result))).encode())
        digest.update(str(jax.default_device.value).encode())
        for constant in _constants(self._traced.jaxpr):
            digest.update(constant)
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


def _constants(part: Any) -> Iterator[bytes]:
    """Yield the arrays in a program, which its printed form leaves out."""
    if isinstance(part, ClosedJaxpr | Jaxpr):
        yield from (_as_bytes(constant) for constant in getattr(part, "consts", ()))
        for equation in part.eqns:
            yield from _constants([*equation.invars, *equation.params.values()])
        yield from _constants(getattr(part, "jaxpr", part).outvars)
    elif isinstance(part, Literal):
        yield _as_bytes(part.val)
    elif isinstance(part, tuple | list):
        for element in part:
            yield from _constants(element)


def _as_bytes(array: Any) -> bytes:
    if isinstance(array, jax.Array) and jax.numpy.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    return np.asarray(array).tobytes()
