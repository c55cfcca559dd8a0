"""Reading a model's graph, by tracing it on shapes alone. Nothing compiles here."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from numpyro.ops.provenance import eval_provenance

from mixmi.distributions import Choice
from mixmi.distributions.groups import Spread
from mixmi.distributions.paths import MarkovPath
from mixmi.encoded import Encoded
from mixmi.inference.tracing.graph import PILOT, Graph, Node
from mixmi.inference.tracing.parts import Part, find_parts
from mixmi.inference.tracing.sites import (
    Model,
    ModelError,
    Site,
    placeholder,
    sample_sites,
    trace_model,
)

_DATA, _CELLS = "data.arrays", "data.cells"
_CELL_ARRAYS = ("codes", "bounds", "values")


def read_graph(model: Model, data: Encoded) -> Graph:
    """Trace ``model`` and return its graph."""
    shapes: dict[str, tuple[int, ...]] = {}
    parts: list[Part] = []
    em: dict[str, Any] = {}

    def free_values(data: Encoded) -> dict[str, Array]:
        trace = trace_model(model, data, {}, placeholder)
        for name, message in trace.items():
            if message["type"] in ("sample", "deterministic"):
                shapes[name] = jnp.shape(message["value"])
            if "em" in message.get("infer", {}):
                em.update(message["infer"])
        sites = sample_sites(trace)
        parts.extend(find_parts(sites, data))
        answers = [part.answers for part in parts]
        return {
            name: site.value
            for name, site in sites.items()
            if not site.observed or name in answers or site.kind is Spread
        }

    nodes: dict[str, Node] = {}

    def densities(**values: Any) -> dict[str, Any]:
        traced = _with_cells(
            replace(values.pop(_DATA), pilot=values.pop(PILOT)), values.pop(_CELLS)
        )
        sites = sample_sites(trace_model(model, traced, values))
        known = values | {"data.bounds": traced.bounds}
        if traced.groups:
            known["data.groups.bounds"] = traced.groups.bounds
        units = [part.plate for part in parts] + [g.name for g in data.groupings if not g.of_waves]
        nodes.update({name: _node(name, site, known, units) for name, site in sites.items()})
        return {name: _outputs(site) for name, site in sites.items()}

    try:
        # A new function each time, because JAX would reuse its trace of an old one.
        values = jax.eval_shape(free_values, data)
        cells = [{name: getattr(unit, name) for name in _CELL_ARRAYS} for unit in data.units]
        given = {_DATA: data, PILOT: data.pilot, _CELLS: cells}
        sources = eval_provenance(densities, **values, **given)
    except jax.errors.JAXTypeError as error:
        raise ModelError(
            "The model cannot be compiled: compute on the data's arrays and on sites with "
            f"jax.numpy, not with NumPy or `if`. JAX says: {str(error).splitlines()[0]}"
        ) from error

    for name, (density, support, arguments, fields) in sources.items():
        nodes[name] = replace(
            nodes[name],
            parents=density - {name, _DATA, _CELLS},
            support_parents=support - {_DATA, _CELLS},
            fields={field: fields[field] - {_DATA, _CELLS} for field in nodes[name].field_shapes},
            reads_cells=_CELLS in arguments and not nodes[name].holds,
        )
    return Graph(nodes, tuple(parts), shapes, em)


def _with_cells(data: Encoded, cells: list[dict[str, Any]]) -> Encoded:
    groups = replace(data.groups, **cells[1]) if data.groups else None
    return replace(data, groups=groups, **cells[0])


def _outputs(site: Site) -> tuple[Array, Array, Array, dict[str, Array]]:
    """Return the site's density, digests of its support and its arguments, and its parameters."""
    fields = {field: jnp.asarray(value) for field, value in site.parameters.items()}
    return site.log_prob(), _digest(site.fn.support), _digest(site.arrays), fields


def _digest(tree: Any) -> Array:
    """Return a number that is computed from every array in the tree."""
    return jnp.asarray(sum(x.sum() for x in jax.tree.leaves(tree) if isinstance(x, Array)))


def _node(name: str, site: Site, values: dict[str, Array], units: list[str]) -> Node:
    parameters, plates = site.parameters, {plate.name for plate in site.plates}
    direct = {f: n for f, p in parameters.items() for n, value in values.items() if p is value}
    size = 0
    if isinstance(site.base, dist.CategoricalProbs | dist.CategoricalLogits | Choice | MarkovPath):
        size = jnp.shape(next(iter(parameters.values())))[-1]
    elif isinstance(site.base, dist.BernoulliProbs | dist.BernoulliLogits):
        size = 2
    unit = next((unit for unit in units if unit in plates), None)
    return Node(
        name=name,
        kind=site.kind,
        masked_kind=type(site.base) if site.scale is None else None,
        holds=site.holds,
        family=type(site.base).__name__,
        levels=getattr(site.base, "levels", None),
        shape=jnp.shape(site.value),
        cell_shape=site.cell_shape,
        observed=site.observed,
        discrete=site.fn.support.is_discrete,
        num_values=getattr(site.base, "num_values", size),
        size=size,
        unit=unit,
        axis=site.axis_of(unit) if unit else 0,
        reads_cells=False,
        parents=frozenset(),
        support_parents=frozenset(),
        fields={},
        field_shapes={field: jnp.shape(value) for field, value in parameters.items()},
        field_levels={field: site.levels_of(field) for field in parameters},
        terms=getattr(site.base, "terms", ()),
        truncated=getattr(site.base, "truncation", None) is not None,
        predictive=getattr(site.base, "predictive", False),
        direct=direct,
    )
