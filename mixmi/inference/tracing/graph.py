"""Who depends on whom in a model: its sample sites, and what the steps ask of them."""

from dataclasses import dataclass
from typing import Any

from mixmi.distributions.groups import Spread
from mixmi.distributions.terms import Term
from mixmi.inference.tracing.parts import Part

PILOT = "data.pilot"


@dataclass(frozen=True)
class Node:
    """What the trace shows of one sample site.

    ``fields`` gives the sites that each parameter of the distribution is computed from, and
    ``direct`` the site whose very value a parameter is, untransformed. ``unit`` names the
    plate of the rows or of some groups, if the site is in one, and ``axis`` is that plate's. A
    class site has ``size`` classes to choose from, and more ``num_values`` if they are nested
    within other classes. ``kind`` is as in `Site`, and ``masked_kind`` the same but for any mask.
    A site ``reads_cells`` if its parameters are computed from the data's own cells.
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
    def outcomes(self) -> list[str]:
        """The sites that hold the outcomes of ``data.regressions``, in order."""
        return [node.name for node in self.nodes.values() if node.holds == "outcomes"]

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
