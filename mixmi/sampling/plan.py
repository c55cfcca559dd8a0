"""From a model's graph to the steps of one sweep."""

from dataclasses import dataclass

from mixmi.distributions import StickBreaking
from mixmi.encoded import Encoded
from mixmi.sampling.graph import PILOT, Graph, Node, read_graph
from mixmi.sampling.sites import Model, ModelError
from mixmi.sampling.state import Step
from mixmi.sampling.steps.classes import ClassStep
from mixmi.sampling.steps.concentration import ConcentrationStep
from mixmi.sampling.steps.nuts import NutsStep
from mixmi.sampling.steps.predictors import PredictorStep
from mixmi.sampling.steps.regression import RegressionStep
from mixmi.sampling.steps.scores import ScoresStep
from mixmi.sampling.steps.tables import TableStep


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
        """The class sites, with their numbers of classes."""
        return {s.node.name: s.node.num_values or 0 for s in self.steps if isinstance(s, ClassStep)}

    @property
    def likelihoods(self) -> list[str]:
        """For the answers and for the scores, the last class site to be drawn given them."""
        data = [self.graph.nodes[name] for name in (self.graph.answers, self.graph.scores) if name]
        parents = [[site for site in self.classes if site in node.parents] for node in data]
        return sorted({sites[-1] for sites in parents if sites})

    def _weights(self, site: str) -> list[Node]:
        return [self.graph.nodes[name] for name in self.graph.nodes[site].parents - {PILOT}]

    def is_truncated(self, site: str) -> bool:
        """Whether the classes of ``site`` truncate an infinite mixture, and so need room."""
        return any(node.kind is StickBreaking for node in self._weights(site))

    def has_pilot_prior(self, site: str) -> bool:
        """Whether the model gives the weights of ``site`` another prior in the pilot run."""
        return any(PILOT in node.parents for node in self._weights(site))


def make_plan(model: Model, data: Encoded, num_adapt: int) -> Plan:
    """Trace ``model`` and give each latent site a step. NUTS adapts for ``num_adapt`` sweeps."""
    graph = read_graph(model, data)
    classes = ClassStep.find(graph)
    _check_indices(graph, {step.node.name for step in classes})
    tables = TableStep.find(graph)
    # Steps that sum a site out come before the step that draws it. Classes come last, and count.
    exact: list[Step] = [
        *ConcentrationStep.find(graph, tables),
        *([tables] if tables.nodes else []),
        *RegressionStep.find(graph),
        *ScoresStep.find(graph, classes),
        *PredictorStep.find(graph),
        *classes,
    ]

    taken = {name for step in exact for name in step.methods}
    rest = tuple(n for n, node in graph.nodes.items() if not node.observed and n not in taken)
    nuts = NutsStep(rest, graph, tables, num_adapt) if rest else None
    return Plan(model, graph, (nuts, *exact) if nuts else tuple(exact), nuts)


def _check_indices(graph: Graph, classes: set[str]) -> None:
    answers = graph.nodes[graph.answers]
    for node in graph.nodes.values():
        for name in sorted(node.fields.get("index", frozenset()) - classes):
            raise ModelError(
                f"The index of {node.name!r} depends on {name!r}; it may depend on classes only."
            )
    if answers.levels and not answers.parents & classes:
        raise ModelError(
            f"Site {answers.name!r} depends on no latent class. For a model of independent "
            "items, use a mixture with num_classes=1."
        )
