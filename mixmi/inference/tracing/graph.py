"""Who depends on whom in a model, found by tracing it on shapes alone. Nothing compiles here."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from numpyro.ops.provenance import eval_provenance

from mixmi.distributions import Choice
from mixmi.distributions.groups import Spread
from mixmi.distributions.paths import MarkovPath
from mixmi.distributions.terms import Term
from mixmi.encoded import Encoded
from mixmi.inference.tracing.parts import Part, find_parts
from mixmi.inference.tracing.sites import (
    Model,
    ModelError,
    Site,
    placeholder,
    sample_sites,
    trace_model,
)

PILOT = "data.pilot"
_DATA, _CELLS = "data.arrays", "data.cells"
_CELL_ARRAYS = ("codes", "bounds", "values")


@dataclass(frozen=True)
class Node:
    """What the trace shows of one sample site.

    ``fields`` gives the sites that each parameter of the distribution is computed from, and
    ``direct`` the site whose very value a parameter is, untransformed. ``unit`` names the
    plate of the rows or of the groups, if the site is in one, and ``axis`` is that plate's. A class
    site has ``size`` classes to choose from, and more ``num_values`` if they are nested within
    other classes. ``kind`` is as in `Site`, and ``masked_kind`` the same but for any mask. A site
    ``reads_cells`` if its parameters are computed from the data's own cells.
    """

    name: str
    kind: type | None
    masked_kind: type | None
    family: str
    holds: str | None
    levels: tuple[int, ...] | None
    shape: tuple[int, ...]
    cell_shape: tuple[int, ...]
    observed: bool
    discrete: bool
    num_values: int
    size: int
    unit: str | None
    axis: int
    reads_cells: bool
    parents: frozenset[str]
    support_parents: frozenset[str]
    fields: dict[str, frozenset[str]]
    field_shapes: dict[str, tuple[int, ...]]
    field_levels: dict[str, tuple[int, ...] | None]
    terms: tuple[Term, ...]
    truncated: bool
    predictive: bool
    direct: dict[str, str]

    def uses_as(self, parent: str, field: str) -> bool:
        """Whether ``parent`` enters this site as the parameter ``field``, and in no other way."""
        elsewhere = any(parent in self.fields[other] for other in self.fields if other != field)
        return self.direct.get(field) == parent and not elsewhere


@dataclass(frozen=True)
class Graph:
    """A model's sample sites in order, those that hold the data, and the shapes of all sites.

    ``em`` is the ``infer`` argument of a site that asks for EM, and empty if none does.
    """

    nodes: dict[str, Node]
    parts: tuple[Part, ...]
    shapes: dict[str, tuple[int, ...]]
    em: dict[str, Any]

    @property
    def answers(self) -> str | None:
        """The site that holds all the rows' categorical items, if one does."""
        return self.parts[0].answers

    @property
    def scores(self) -> str | None:
        """The site that holds the scores of all the rows' continuous columns, if one does."""
        return self.parts[0].scores

    @property
    def classes(self) -> list[Node]:
        """The discrete latent sites."""
        return [node for node in self.nodes.values() if node.discrete and not node.observed]

    @property
    def regressions(self) -> list[Node]:
        """The sites with named coefficients that tie responses to answers."""
        return [node for node in self.nodes.values() if node.terms]

    @property
    def has_predictors(self) -> bool:
        """Whether a site of the rows or the groups takes some of the data's columns as given."""
        return any(node.reads_cells for node in self.nodes.values() if node.unit)

    def children(self, name: str) -> list[Node]:
        """Return the sites whose density depends on the value of ``name``."""
        return [node for node in self.nodes.values() if name in node.parents]

    def class_parents(self, name: str) -> frozenset[str]:
        """Return a site's parents and, for one that `members` hands down, the group's own site."""
        parents = self.nodes[name].parents
        handed = (self.nodes[p].parents for p in parents - {PILOT} if self.nodes[p].kind is Spread)
        return parents.union(*handed)

    def sole_prior(self, name: str, field: str, *kinds: type) -> str | None:
        """Return the latent site of such a kind that is this parameter, and has no other use."""
        node = self.nodes[name]
        prior = self.nodes.get(node.direct.get(field, ""))
        if prior is None or prior.kind not in kinds or prior.observed:
            return None
        if prior.levels not in (None, node.levels):
            return None
        alone = self.children(prior.name) == [node] and node.uses_as(prior.name, field)
        return prior.name if alone else None

    def part_of(self, node: Node) -> Part | None:
        """Return the first part in whose plate a site is."""
        return next((part for part in self.parts if part.plate == node.unit), None)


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
        nodes.update({name: _node(name, site, known, parts) for name, site in sites.items()})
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
    return site.log_prob(), _digest(site.fn.support), _digest(site.base), fields


def _digest(tree: Any) -> Array:
    """Return a number that is computed from every array in the tree."""
    return jnp.asarray(sum(x.sum() for x in jax.tree.leaves(tree) if isinstance(x, Array)))


def _node(name: str, site: Site, values: dict[str, Array], parts: list[Part]) -> Node:
    parameters, plates = site.parameters, {plate.name for plate in site.plates}
    direct = {f: n for f, p in parameters.items() for n, value in values.items() if p is value}
    size = 0
    if isinstance(site.base, dist.CategoricalProbs | dist.CategoricalLogits | Choice | MarkovPath):
        size = jnp.shape(next(iter(parameters.values())))[-1]
    elif isinstance(site.base, dist.BernoulliProbs | dist.BernoulliLogits):
        size = 2
    unit = next((part.plate for part in parts if part.plate in plates), None)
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
