"""From a model's graph to the steps of one sweep."""

from dataclasses import dataclass

from mixmi.distributions import FactorItems, LogitChain, StickBreaking
from mixmi.distributions.groups import Spread
from mixmi.encoded import Encoded
from mixmi.sampling.graph import PILOT, Graph, Node, read_graph
from mixmi.sampling.sites import Model, ModelError
from mixmi.sampling.state import Step
from mixmi.sampling.steps.centres import CentreStep
from mixmi.sampling.steps.classes import ClassStep
from mixmi.sampling.steps.concentration import ConcentrationStep
from mixmi.sampling.steps.factors import FactorClassStep, FactorStep, LoadingsStep
from mixmi.sampling.steps.groups import GroupStep
from mixmi.sampling.steps.normal_scores import NormalScoresStep
from mixmi.sampling.steps.normals import NormalsStep
from mixmi.sampling.steps.nuts import NutsStep
from mixmi.sampling.steps.paths import PathStep
from mixmi.sampling.steps.patterns import PatternStep
from mixmi.sampling.steps.predictors import PredictorStep
from mixmi.sampling.steps.regression import RegressionStep
from mixmi.sampling.steps.scores import ScoresStep
from mixmi.sampling.steps.selection import SelectionStep
from mixmi.sampling.steps.tables import TableStep
from mixmi.sampling.steps.tilted import TiltedClassStep, TiltedTableStep
from mixmi.sampling.steps.truncation import TiedGapsStep, TruncatedTableStep


@dataclass(frozen=True)
class Plan:
    """A model, its graph, and the steps that update each latent site once."""

    model: Model
    graph: Graph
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
    def likelihoods(self) -> list[str]:
        """For each site of data, the last class site to be drawn given it."""
        data = [name for part in self.graph.parts for name in (part.answers, part.scores) if name]
        parents = [[s for s in self.classes if s in self.graph.nodes[n].parents] for n in data]
        return sorted({sites[-1] for sites in parents if sites})

    @property
    def row_steps(self) -> list[Step]:
        """The steps that draw nothing but the rows' own sites."""
        nodes = self.graph.nodes
        both = NormalsStep, FactorClassStep
        steps = [s.for_rows() if isinstance(s, both) else s for s in self.steps]
        return [s for s in steps if s.methods and all(nodes[n].unit for n in s.methods)]

    def _weights(self, site: str) -> list[Node]:
        """Return the sites that give the classes' weights, and the centres of those."""
        nodes = self.graph.nodes
        own = [nodes[name] for name in nodes[site].parents - {PILOT}]
        return own + [nodes[node.direct["centre"]] for node in own if "centre" in node.direct]

    def is_truncated(self, site: str) -> bool:
        """Whether the classes of ``site`` truncate an infinite mixture, and so need room.

        Beside shared factors they need none: more classes would only take over the factors' work.
        """
        sticks = any(node.kind is StickBreaking for node in self._weights(site))
        return sticks and not self.has_factors

    @property
    def has_factors(self) -> bool:
        """Whether shared factors shift the answers."""
        return self.graph.nodes[self.graph.answers].kind is FactorItems

    def has_pilot_prior(self, site: str) -> bool:
        """Whether the model gives the weights of ``site`` another prior in the pilot run."""
        return any(PILOT in node.parents for node in self._weights(site))


def make_plan(model: Model, data: Encoded, num_adapt: int) -> Plan:
    """Trace ``model`` and give each latent site a step. NUTS adapts for ``num_adapt`` sweeps."""
    graph = read_graph(model, data)
    joint: list[Step] = [
        *GroupStep.find(graph),
        *PathStep.find(graph),
        *PatternStep.find(graph),
        *TiltedClassStep.find(graph),
        *SelectionStep.find(graph),
        *FactorClassStep.find(graph),
    ]
    drawn = {name for step in joint for name in step.methods}
    classes = [ClassStep.of(node, graph) for node in graph.classes if node.name not in drawn]
    _check_indices(graph)
    tables = TableStep.find(graph)
    # A step that sums a site out comes before the step that draws it, and nothing between them
    # uses that site. The class steps renew the counts.
    centres = CentreStep.find(
        graph, tables, data.samples.most_leaver_answers if data.samples else 0
    )
    exact: list[Step] = [
        *ConcentrationStep.find(graph, tables),
        *([tables] if tables.nodes else []),
        *TruncatedTableStep.find(graph),
        *TiltedTableStep.find(graph),
        *TiedGapsStep.find(graph),
        *RegressionStep.find(graph),
        *ScoresStep.find(graph, [*classes, *(s.rows for s in joint if isinstance(s, GroupStep))]),
        *PredictorStep.find(graph),
        *FactorStep.find(graph),
        *LoadingsStep.find(graph),
        *NormalsStep.find(graph),
        *joint,
        *classes,
        *NormalScoresStep.find(graph),
    ]

    taken = {name for step in [*centres, *exact] for name in step.methods}
    rest = tuple(n for n, node in graph.nodes.items() if not node.observed and n not in taken)
    nuts = NutsStep(rest, graph, tables, num_adapt) if rest else None
    return Plan(model, graph, (*centres, *([nuts] if nuts else []), *exact), nuts)


def _check_indices(graph: Graph) -> None:
    classes = {node.name for node in graph.classes}
    classes |= {name for name, node in graph.nodes.items() if node.kind is Spread}
    answers = graph.nodes[graph.answers]
    for node in graph.nodes.values():
        for name in sorted(node.fields.get("index", frozenset()) - classes):
            raise ModelError(
                f"The index of {node.name!r} depends on {name!r}; it may depend on classes only."
            )
    if answers.levels and answers.kind is not LogitChain and not answers.parents & classes:
        raise ModelError(
            f"Site {answers.name!r} depends on no latent class. For a model of independent "
            "items, use a mixture with num_classes=1."
        )
