"""What a traced program holds: its operations and constants, and a digest of them all."""

import hashlib
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal

# These hold rules for derivatives, whose addresses differ in each trace. A finished program uses
# only the function itself.
_WITH_RULES = {"custom_jvp_call", "custom_vjp_call"}


class Contents:
    """The ``equations`` and ``constants`` of a program and of those inside it, and its ``digest``.

    Two programs with one digest compute the same. Printing one would tell as much, but takes as
    long as tracing it.
    """

    def __init__(self, program: ClosedJaxpr) -> None:
        self.equations: list[JaxprEqn] = []
        self.constants: list[bytes] = []
        self._seen: dict[int, str] = {}
        self.digest = self._describe(program)

    def _describe(self, part: Any) -> str:
        if isinstance(part, ClosedJaxpr | Jaxpr):
            if id(part) not in self._seen:
                self._seen[id(part)] = self._program(part)
            return self._seen[id(part)]
        # A generator of random numbers is a tuple of functions, which prints as its name.
        if isinstance(part, tuple | list) and type(part).__str__ is object.__str__:
            return f"({','.join(map(self._describe, part))})"
        return str(part)

    def _program(self, program: Any) -> str:
        """Digest the inputs' types and the operations, from which all other types follow."""
        jaxpr = getattr(program, "jaxpr", program)
        numbers = {x: str(n) for n, x in enumerate([*jaxpr.constvars, *jaxpr.invars])}
        words = [repr(variable.aval) for variable in numbers]
        words += map(self._constant, getattr(program, "consts", ()))

        def read(x: Any) -> str:
            return f"{x.aval!r}{self._constant(x.val)}" if isinstance(x, Literal) else numbers[x]

        for turn, equation in enumerate(jaxpr.eqns):
            self.equations.append(equation)
            words += [name := equation.primitive.name, *map(read, equation.invars)]
            for key, value in sorted(equation.params.items()):
                if name not in _WITH_RULES or isinstance(value, ClosedJaxpr | Jaxpr):
                    words.append(f"{key}={self._describe(value)}")
            numbers.update((x, f"{turn}.{at}") for at, x in enumerate(equation.outvars))
        words += ["results", *map(read, jaxpr.outvars)]
        return hashlib.sha256("\n".join(words).encode()).hexdigest()

    def _constant(self, array: Any) -> str:
        if isinstance(array, jax.Array) and jax.numpy.issubdtype(array.dtype, jax.dtypes.prng_key):
            array = jax.random.key_data(array)
        self.constants.append(content := np.asarray(array).tobytes())
        return hashlib.sha256(content).hexdigest()
