"""Who depends on whom in a model, found by tracing it on shapes alone. Nothing compiles here."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from numpyro.ops.provenance import eval_provenance

from mixmi.distributions import Choice, Items, Regression
from mixmi.encoded import Encoded
from mixmi.sampling.sites import (
    Model,
    ModelError,
    Site,
    Sites,
    UnmodelledAmountsError,
    placeholder,
    sample_sites,
    trace_model,
)

PILOT = "data.pilot"
_DATA = "data.arrays"


@dataclass(frozen=True)
class Node:
    """What the trace shows of one sample site.

    ``fields`` gives the sites that each parameter of the distribution is computed from, and
    ``direct`` the site whose very value a parameter is, untransformed.
    """

    name: str
    kind: type | None
    family: str
    levels: tuple[int, ...] | None
    shape: tuple[int, ...]
    observed: bool
    discrete: bool
    num_values: int | None
    by_row: bool
    parents: frozenset[str]
    support_parents: frozenset[str]
    fields: dict[str, frozenset[str]]
    field_shapes: dict[str, tuple[int, ...]]
    direct: dict[str, str]

    def uses_as(self, parent: str, field: str) -> bool:
        """Whether ``parent`` enters this site as the parameter ``field``, and in no other way."""
        elsewhere = any(parent in self.fields[other] for other in self.fields if other != field)
        return self.direct.get(field) == parent and not elsewhere


@dataclass(frozen=True)
class Graph:
    """A model's sample sites in order, the two that hold the data, and the shapes of all sites."""

    nodes: dict[str, Node]
    answers: str
    scores: str | None
    shapes: dict[str, tuple[int, ...]]

    def children(self, name: str) -> list[Node]:
        """Return the sites whose density depends on the value of ``name``."""
        return [node for node in self.nodes.values() if name in node.parents]


def read_graph(model: Model, data: Encoded) -> Graph:
    """Trace ``model`` and return its graph."""
    shapes: dict[str, tuple[int, ...]] = {}
    answers: list[str] = []
    scores: list[str | None] = []

    def free_values(data: Encoded) -> dict[str, Array]:
        trace = trace_model(model, data, {}, placeholder)
        for name, message in trace.items():
            if message["type"] in ("sample", "deterministic"):
                shapes[name] = jnp.shape(message["value"])
        sites = sample_sites(trace)
        answers.append(_answers_site(sites, data))
        scores.append(_scores_site(sites, data))
        return {n: s.value for n, s in sites.items() if not s.observed or n in answers}

    nodes: dict[str, Node] = {}

    def densities(**values: Any) -> dict[str, Any]:
        traced = replace(values.pop(_DATA), pilot=values.pop(PILOT))
        sites = sample_sites(trace_model(model, traced, values))
        known = values | {"data.bounds": traced.bounds}
        nodes.update({name: _node(name, sites, known, answers[0]) for name in sites})
        return {name: _parts(site) for name, site in sites.items()}

    try:
        # A new function each time, because JAX would reuse its trace of an old one.
        values = jax.eval_shape(free_values, data)
        sources = eval_provenance(densities, **values, **{_DATA: data, PILOT: data.pilot})
    except jax.errors.JAXTypeError as error:
        raise ModelError(
            "The model cannot be compiled: compute on the data's arrays and on sites with "
            f"jax.numpy, not with NumPy or `if`. JAX says: {str(error).splitlines()[0]}"
        ) from error

    for name, (density, support, fields) in sources.items():
        nodes[name] = replace(
            nodes[name],
            parents=density - {name, _DATA},
            support_parents=support - {_DATA},
            fields={field: fields[field] - {_DATA} for field in nodes[name].field_shapes},
        )
    return Graph(nodes, answers[0], scores[0], shapes)


def _answers_site(sites: Sites, data: Encoded) -> str:
    found = [name for name, site in sites.items() if site.observed and site.value is data.codes]
    if len(found) != 1:
        raise ModelError(
            "The model needs exactly one site with obs=data.codes, whose gaps are the ones to "
            f"impute; it has {found or 'none'}."
        )
    site = sites[found[0]]
    if site.kind is not Items or [plate.size for plate in site.plates] != [data.num_rows]:
        raise ModelError(
            f"Site {found[0]!r} must be a mixmi.distributions.Items, unmasked and unscaled, in "
            "one plate of data.num_rows rows. Items sums out the gaps by itself."
        )
    if site.base.levels != data.levels:
        raise ModelError(f"Site {found[0]!r} must be given data.levels as its levels.")
    return found[0]


def _scores_site(sites: Sites, data: Encoded) -> str | None:
    found = [name for name, site in sites.items() if isinstance(site.base, Regression)]
    if not found and data.num_amounts:
        raise UnmodelledAmountsError("The model has no Regression site for continuous columns.")
    for name in found:
        site = sites[name]
        plates = [plate.size for plate in site.plates]
        usable = site.kind is Regression and not site.observed and plates == [data.num_rows]
        if not usable or site.base.bounds is not data.bounds or name != found[0]:
            raise ModelError(
                f"Site {name!r} must be the only Regression, latent and unscaled, with "
                "bounds=data.bounds, in the plate of the rows."
            )
    return found[0] if found else None


def _parts(site: Site) -> tuple[Array, Array, dict[str, Array]]:
    """Return the site's density, a number computed from its support, and its parameters."""
    bounds = jax.tree.leaves(site.fn.support)
    support = jnp.asarray(sum(jnp.sum(bound) for bound in bounds))
    return site.log_prob(), support, {f: jnp.asarray(v) for f, v in site.parameters.items()}


def _node(name: str, sites: Sites, values: dict[str, Array], answers: str) -> Node:
    site, parameters = sites[name], sites[name].parameters
    direct = {f: n for f, p in parameters.items() for n, value in values.items() if p is value}
    num_values = None
    if isinstance(site.base, dist.CategoricalProbs | dist.CategoricalLogits | Choice):
        num_values = jnp.shape(next(iter(parameters.values())))[-1]
    elif isinstance(site.base, dist.BernoulliProbs | dist.BernoulliLogits):
        num_values = 2
    return Node(
        name=name,
        kind=site.kind,
        family=type(site.base).__name__,
        levels=getattr(site.base, "levels", None),
        shape=jnp.shape(site.value),
        observed=site.observed,
        discrete=site.fn.support.is_discrete,
        num_values=num_values,
        by_row=any(plate.name == sites[answers].plates[0].name for plate in site.plates),
        parents=frozenset(),
        support_parents=frozenset(),
        fields={},
        field_shapes={field: jnp.shape(value) for field, value in parameters.items()},
        direct=direct,
    )
