"""Which parameters only pick elements of a latent site, as ``table[z]`` does.

Such a parameter keeps the site conjugate. We read that from the traced program: indexing, slicing,
reshaping and stacking select, a power such as ``precision ** -0.5`` is noted, and any other
operation mixes.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Jaxpr, JaxprEqn, Literal

from mixmi.encoded import Encoded
from mixmi.inference.tracing.graph import Graph
from mixmi.inference.tracing.sites import Model, placeholder, sample_sites, trace_model

# For each operation that selects, the operands whose elements it takes. The others say which.
_SELECTING = {
    **dict.fromkeys(("broadcast_in_dim", "reshape", "squeeze", "transpose", "rev"), slice(None)),
    **dict.fromkeys(("slice", "split", "unstack", "concatenate", "stack", "tile"), slice(None)),
    **dict.fromkeys(("copy", "pad", "convert_element_type"), slice(None)),
    **dict.fromkeys(("gather", "dynamic_slice"), slice(1)),
    "select_n": slice(1, None),
}
_POWERS = {"sqrt": 0.5, "rsqrt": -0.5, "square": 2.0}


class Selection(NamedTuple):
    """The parameter ``field`` of ``child`` picks elements of a site, raised to ``power``."""

    child: str
    field: str
    power: float


class _Origin(NamedTuple):
    """The sites that an array picks from, with their powers, and the others that it depends on."""

    picked: dict[str, float]
    mixed: frozenset[str] = frozenset()
    number: float | None = None

    @property
    def sites(self) -> frozenset[str]:
        return self.mixed.union(self.picked)


def find_selections(
    model: Model, data: Encoded, graph: Graph, children: Sequence[str]
) -> dict[str, list[Selection]]:
    """Return, by latent site, those of ``children`` that use it only by selecting from it.

    Which elements are selected, and which cells are masked, may depend on latent classes alone.
    """
    if not children:
        return {}

    def latent(data: Encoded) -> dict[str, Array]:
        sites = sample_sites(trace_model(model, data, {}, placeholder))
        return {name: site.value for name, site in sites.items() if not site.observed}

    def arguments(values: dict[str, Array], data: Encoded) -> dict[str, Any]:
        sites = sample_sites(trace_model(model, data, values))
        return {
            name: (sites[name].parameters, sites[name].mask, sites[name].value) for name in children
        }

    values = jax.eval_shape(latent, data)
    program, shapes = jax.make_jaxpr(arguments, return_shape=True)(values, data)
    inputs = [_Origin({name: 1.0}) for name in sorted(values)]
    inputs += [_Origin({})] * len(jax.tree.leaves(data))
    origins = jax.tree.unflatten(jax.tree.structure(shapes), _follow(program.jaxpr, inputs))

    classes, selections = {node.name for node in graph.classes}, dict[str, list[Selection]]()
    for child, (fields, mask, value) in origins.items():
        if mask.sites - classes or value.sites - {child}:
            continue
        for field, origin in fields.items():
            elsewhere = origin.mixed.union(*(o.sites for f, o in fields.items() if f != field))
            for name, power in origin.picked.items():
                if name not in elsewhere | classes and origin.mixed <= classes:
                    selections.setdefault(name, []).append(Selection(child, field, power))
    return selections


def _follow(program: Jaxpr, inputs: Sequence[_Origin]) -> list[_Origin]:
    """Return the origins of a program's outputs, given those of its inputs."""
    origins: dict[Any, _Origin] = dict(zip(program.invars, inputs, strict=True))

    def read(variable: Any) -> _Origin:
        if isinstance(variable, Literal):
            return _Origin({}, number=None if np.ndim(variable.val) else float(variable.val))
        return origins.get(variable, _Origin({}))

    for equation in program.eqns:
        operands = [read(variable) for variable in equation.invars]
        if equation.primitive.name in ("jit", "pjit"):
            inner = equation.params["jaxpr"]
            results = _follow(getattr(inner, "jaxpr", inner), operands)
        else:
            results = [_result(equation, operands)] * len(equation.outvars)
        origins.update(zip(equation.outvars, results, strict=True))
    return [read(variable) for variable in program.outvars]


def _result(equation: JaxprEqn, operands: list[_Origin]) -> _Origin:
    name, everything = equation.primitive.name, frozenset().union(*(o.sites for o in operands))
    if not all(jnp.issubdtype(out.aval.dtype, jnp.floating) for out in equation.outvars):  # type: ignore[attr-defined]
        return _Origin({}, everything)
    if name in _SELECTING:
        taken = range(len(operands))[_SELECTING[name]]
        picked, mixed = dict[str, float](), set[str]()
        for at, operand in enumerate(operands):
            mixed |= operand.mixed if at in taken else operand.sites
            for site, power in operand.picked.items() if at in taken else ():
                if picked.setdefault(site, power) != power:
                    mixed.add(site)
        return _Origin(picked, frozenset(mixed), operands[0].number if len(operands) == 1 else None)
    if name == "div" and operands[0].number == 1:
        base, exponent = operands[1], -1.0
    else:
        given = {"integer_pow": equation.params.get("y"), "pow": operands and operands[-1].number}
        base, exponent = operands and operands[0], (_POWERS | given).get(name)  # type: ignore[assignment]
    if not exponent:
        return _Origin({}, everything)
    return _Origin({site: power * exponent for site, power in base.picked.items()}, base.mixed)
