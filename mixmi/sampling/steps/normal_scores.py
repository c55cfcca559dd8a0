"""The latent scores of amounts that are normal within a class."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from mixmi.distributions import FactorItems
from mixmi.kernels import autoregression as kernel
from mixmi.kernels.gamma import open_uniform
from mixmi.sampling.graph import Graph
from mixmi.sampling.sites import ModelError
from mixmi.sampling.state import Context, State
from mixmi.sampling.steps.factors import by_row
from mixmi.sampling.steps.normals import score_sites


@dataclass(frozen=True)
class NormalScoresStep:
    """Redraws the scores. It ends the sweep, because the steps before it sum some of them out.

    If ``answers`` depend on them, the draw is an offer, which a row accepts by Metropolis's rule.
    """

    name: str
    answers: str | None

    @classmethod
    def find(cls, graph: Graph) -> list["NormalScoresStep"]:
        """Take every site of such scores, and refuse any use of it but as predictors."""
        steps = []
        for scores in score_sites(graph):
            for child in (children := graph.children(scores.name)):
                if not (scores.predictive and child.name == graph.answers):
                    raise ModelError(
                        f"Site {child.name!r} depends on the scores {scores.name!r}, whose gaps "
                        "are summed out. Let it use the classes."
                        + " Or give Normals predictive=True."
                        * (child.kind is FactorItems)
                    )
            steps.append(cls(scores.name, graph.answers if children else None))
        return steps

    @property
    def methods(self) -> dict[str, str]:
        how = "Metropolis, row by row" if self.answers else "exact (truncated) normal draws"
        return {self.name: how}

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites, value = context.sites(state.values), state.values[self.name]
        fn = sites[self.name].base
        scores, cells = fn.by_wave(value), fn.law(value.shape)
        uniform = open_uniform(rng_key, (len(scores) + bool(self.answers), *scores.shape[1:]))
        drawn = fn.by_person(
            kernel.redraw(uniform[: len(scores)], cells, scores, fn.bounds_by_wave)
        )
        if self.answers:
            offered = context.sites(state.values | {self.name: drawn})
            old, new = (by_row(own[self.answers].base, context) for own in (sites, offered))
            drawn = jnp.where(jnp.log(uniform[-1, :, :1]) < (new - old)[:, None], drawn, value)
        return state._replace(values=state.values | {self.name: drawn})
