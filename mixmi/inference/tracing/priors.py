"""The priors in words, read from the trace of the model that ran."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from mixmi.distributions.groups import Spread
from mixmi.inference.tracing.graph import PILOT, Graph, Node
from mixmi.inference.tracing.sites import Sites

Ranges = dict[str, dict[str, Array]]


def prior_ranges(graph: Graph, sites: Sites) -> Ranges:
    """Return the least and greatest value of each parameter that no site feeds."""
    return {
        name: {
            field: jnp.array([jnp.min(value), jnp.max(value)], float)
            for field, value in site.parameters.items()
            if jnp.size(value) and not graph.nodes[name].fields[field] - {PILOT}
        }
        for name, site in sites.items()
    }


def describe_priors(graph: Graph, ranges: Ranges) -> dict[str, str]:
    """Return each site's distribution, such as ``Gamma(0.25, 0.25)``."""
    described = {}
    for name, node in graph.nodes.items():
        if node.kind is Spread or 0 in node.shape:
            continue
        fields = [field for field, shape in node.field_shapes.items() if 0 not in shape]
        parameters = (_parameter(node, field, ranges[name], graph) for field in fields)
        described[name] = f"{_family(node)}({', '.join(parameters)})"
    return described


def _family(node: Node) -> str:
    if node.family == "Unit":
        return "factor"
    return node.family.removesuffix("Probs").removesuffix("Logits")


def _parameter(node: Node, field: str, ranges: dict[str, Any], graph: Graph) -> str:
    if field in node.direct:
        source = graph.nodes.get(node.direct[field])
        if source and source.kind is Spread:
            return source.direct.get("by_group", "group")
        return node.direct[field]
    if field not in ranges:
        return f"f({', '.join(sorted(node.fields[field] - {PILOT}))})"
    least, greatest = (f"{float(f'{bound:.3g}'):g}" for bound in ranges[field])
    return least if least == greatest else f"{least} to {greatest}"
