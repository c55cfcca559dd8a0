"""From a model's graph to the steps of one sweep."""

import functools
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from mixmi.distributions import StickBreaking
from mixmi.distributions.groups import Spread
from mixmi.encoded import Encoded
from mixmi.inference.contract import Advice, Likelihood, Likelihoods
from mixmi.inference.likelihoods import likelihoods_of
from mixmi.inference.state import Step
from mixmi.inference.steps.centres import CentreStep
from mixmi.inference.steps.classes import ClassStep
from mixmi.inference.steps.concentration import ConcentrationStep
from mixmi.inference.steps.conjugate import ConjugateStep, may_select
from mixmi.inference.steps.groups import GroupStep
from mixmi.inference.steps.nuts import NutsStep
from mixmi.inference.steps.paths import PathStep
from mixmi.inference.steps.tables import CountStep, TableStep
from mixmi.inference.sweep.group_offers import GroupOffersStep
from mixmi.inference.sweep.held import HeldStep
from mixmi.inference.sweep.offers import OffersStep
from mixmi.inference.tracing.columns import Columns
from mixmi.inference.tracing.graph import PILOT, Graph, Node
from mixmi.inference.tracing.probing import find_columns
from mixmi.inference.tracing.reading import read_graph
from mixmi.inference.tracing.selections import find_selections
from mixmi.inference.tracing.sites import Model, ModelError, without_sites


@dataclass(frozen=True)
class Plan:
    """A model, its graph, each site's likelihood, and the steps that update every latent site."""

    model: Model
    graph: Graph
    likelihoods: Likelihoods
    steps: tuple[Step, ...]
    nuts: NutsStep | None

    @property
    def methods(self) -> dict[str, str]:
        """How each latent site is updated."""
        return {name: how for step in self.steps for name, how in step.methods.items()}

    @property
    def classes(self) -> dict[str, int]:
        """The class sites, each with the number of classes that it chooses from."""
        return {node.name: node.size for node in self.graph.classes}

    @property
    def parameters(self) -> dict[str, tuple[int, ...]]:
        """The shapes of the latent sites that belong to no row or group."""
        nodes = self.graph.nodes.items()
        return {name: node.shape for name, node in nodes if not (node.unit or node.observed)}

    @property
    def columns(self) -> dict[str, Columns]:
        """The columns that each plain site observes."""
        return {name: site.columns for name, site in self.likelihoods.items() if site.columns}

    def holders(self, part: int) -> list[Likelihood]:
        """Return the sites that hold the columns of the rows (0) or of the groups (1)."""
        return _holders(self.graph, self.likelihoods, part)

    @property
    def advice(self) -> Advice | None:
        """What a likelihood advises on running the model, if any does."""
        return next((site.advice for site in self.likelihoods.values() if site.advice), None)

    @property
    def row_steps(self) -> list[Step]:
        """The steps that draw nothing but the rows' own sites."""
        nodes, steps = self.graph.nodes, (step.for_rows() for step in self.steps)
        drawing = (step for step in steps if step.methods or isinstance(step, HeldStep))
        return [s for s in drawing if all(nodes[n].unit for n in s.methods)]

    def _weights(self, site: str) -> list[Node]:
        """Return the sites that give the classes' weights, and the centres of those."""
        nodes = self.graph.nodes
        weights = [nodes[name] for name in nodes[site].parents - {PILOT}]
        return weights + [nodes[w.direct["centre"]] for w in weights if "centre" in w.direct]

    def is_truncated(self, site: str) -> bool:
        """Whether the classes of ``site`` truncate an infinite mixture, and need some to spare."""
        sticks = any(node.kind is StickBreaking for node in self._weights(site))
        return sticks and (self.advice is None or self.advice.needs_spare_classes)

    def has_pilot_prior(self, site: str) -> bool:
        """Whether the model gives the weights of ``site`` another prior in the pilot run."""
        return any(PILOT in node.parents for node in self._weights(site))


def make_plan(
    model: Model,
    data: Encoded,
    num_adapt: int,
    columns: Mapping[str, Columns] | None = None,
    by_nuts: Collection[str] = (),
) -> Plan:
    """Trace ``model`` and give each latent site a step. NUTS adapts for ``num_adapt`` sweeps.

    A run that goes on gives the ``columns`` that it found, and the sites that it drew ``by_nuts``.
    """
    graph = read_graph(model, data)
    columns = find_columns(model, data, graph, columns)
    # NumPyro's obs_mask adds a latent site for the missing values. We sum those out instead.
    twins = [name.removesuffix("observed") + "unobserved" for name in columns]
    if twins := [name for name in twins if name in graph.nodes and not graph.children(name)]:
        model = functools.partial(without_sites, model, twins)
        graph = read_graph(model, data)
    likelihoods = likelihoods_of(graph, columns)
    _check(graph, likelihoods, data)
    groups = GroupStep.find(graph, likelihoods)
    joint: list[Step] = [*groups, *PathStep.find(graph, likelihoods)]
    drawn = {name for step in joint for name in step.methods}
    classes = [ClassStep.of(node, likelihoods) for node in graph.classes if node.name not in drawn]
    row_classes = [*classes, *(step.rows for step in groups if step.rows)]

    selections = find_selections(model, data, graph, may_select(graph, likelihoods))
    selections = {name: uses for name, uses in selections.items() if name not in by_nuts}
    tables = TableStep.find(graph, likelihoods, selections)
    # The sites that hold data come first, so that the items' steps go before the scores'.
    holders = [site for at in range(len(graph.parts)) for site in _holders(graph, likelihoods, at)]
    kinds = dict.fromkeys(type(site) for site in [*holders, *likelihoods.values()])
    # A step that sums a site out comes before the step that draws it, and nothing between them
    # uses that site. The class steps renew the counts.
    opening: list[Step] = [CountStep(tables.selections, graph)] if tables.selections else []
    opening += CentreStep.find(
        graph, tables, data.samples.most_leaver_answers if data.samples else 0
    )
    of_tables: list[Step] = [*ConcentrationStep.find(graph, tables)]
    of_tables += [tables] if tables.nodes else []
    first = [step for kind in kinds for step in kind.steps(likelihoods, row_classes)]
    last = [*joint, *classes, *(step for kind in kinds for step in kind.closing_steps(likelihoods))]
    offers: list[Step] = [*GroupOffersStep.find(graph, data, first)]
    offers += OffersStep.find(likelihoods, data, first + last)
    later = [*first, *offers, *HeldStep.find(likelihoods, data, last), *last]
    taken = {name for step in [*opening, *of_tables, *later] for name in step.methods}
    conjugate = ConjugateStep.find(graph, selections, taken)
    taken |= {name for step in conjugate for name in step.methods}
    rest = tuple(n for n, node in graph.nodes.items() if not node.observed and n not in taken)
    nuts = NutsStep(rest, graph, likelihoods, tables, num_adapt) if rest else None
    steps = *opening, *([nuts] if nuts else []), *of_tables, *conjugate, *later
    return Plan(model, graph, likelihoods, steps, nuts)


def _holders(graph: Graph, likelihoods: Likelihoods, at: int) -> list[Likelihood]:
    whole = [likelihoods[name] for name in graph.parts[at][:2] if name]
    return whole + [s for s in likelihoods.values() if s.columns and s.columns.part == at]


def _check(graph: Graph, likelihoods: Likelihoods, data: Encoded) -> None:
    classes = {node.name for node in graph.classes}
    classes |= {name for name, node in graph.nodes.items() if node.kind is Spread}
    for node in graph.nodes.values():
        for name in sorted(node.fields.get("index", frozenset()) - classes):
            raise ModelError(
                f"The index of {node.name!r} depends on {name!r}; it may depend on classes only."
            )
    assumed = data.samples is not None and data.samples.assumed is not None
    if assumed and not any(site.takes_sensitivity for site in likelihoods.values()):
        raise ModelError(
            "A sensitivity analysis needs a regression of the responses on the answers. Use "
            "selection_dpmpm or additive_nonignorable."
        )
