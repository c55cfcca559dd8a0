"""Each distribution's side of the contract, with the steps that only it needs.

Importing a module registers its classes.
"""

from collections.abc import Mapping

from mixmi.inference.contract import REGISTRY, Likelihood, Likelihoods
from mixmi.inference.likelihoods import (  # noqa: F401
    effects,
    factors,
    items,
    latent_classes,
    logits,
    normals,
    outcomes,
    patterns,
    regression,
    selection,
    series,
    tilted,
)
from mixmi.inference.likelihoods.plain import Plain
from mixmi.inference.tracing.columns import Columns
from mixmi.inference.tracing.graph import Graph, Node
from mixmi.inference.tracing.sites import ModelError


def likelihoods_of(graph: Graph, columns: Mapping[str, Columns]) -> Likelihoods:
    """Return each site's likelihood, or refuse a model that misuses one."""
    likelihoods = {
        n: _class_for(node)(node, graph, columns.get(n)) for n, node in graph.nodes.items()
    }
    for likelihood in likelihoods.values():
        if likelihood.holds_data and likelihood.node.holds and type(likelihood) is Plain:
            raise ModelError(
                f"Site {likelihood.name!r} is a {likelihood.node.family}, for which the driver has "
                "no steps. Use one of mixmi.distributions as it is, or a plain NumPyro one."
            )
        likelihood.check(likelihoods)
    return likelihoods


def _class_for(node: Node) -> type[Likelihood]:
    """Go by the exact type, as a subclass may have any other density."""
    registered = REGISTRY.get(node.masked_kind)
    return registered if registered and (node.kind or registered.takes_masks) else Plain
