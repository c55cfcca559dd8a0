"""The latent scores of amounts that are normal within a class."""

from dataclasses import dataclass

from jax import Array

from mixmi.kernels import autoregression as kernel
from mixmi.kernels.gamma import open_uniform
from mixmi.sampling.graph import Graph
from mixmi.sampling.sites import ModelError
from mixmi.sampling.state import Context, State
from mixmi.sampling.steps.normals import score_sites


@dataclass(frozen=True)
class NormalScoresStep:
    """Redraws the scores. It ends the sweep, because the steps before it sum some of them out."""

    name: str

    @classmethod
    def find(cls, graph: Graph) -> list["NormalScoresStep"]:
        """Take every site of such scores, and refuse any use of it."""
        for scores in score_sites(graph):
            for child in graph.children(scores.name):
                raise ModelError(
                    f"Site {child.name!r} depends on the scores {scores.name!r}, whose gaps are "
                    "summed out. Let it use the classes."
                )
        return [cls(scores.name) for scores in score_sites(graph)]

    @property
    def methods(self) -> dict[str, str]:
        return {self.name: "exact (truncated) normal draws"}

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        fn, value = context.sites(state.values)[self.name].base, state.values[self.name]
        scores, cells = fn.by_wave(value), fn.law(value.shape)
        drawn = kernel.redraw(open_uniform(rng_key, scores.shape), cells, scores, fn.bounds_by_wave)
        return state._replace(values=state.values | {self.name: fn.by_person(drawn)})
