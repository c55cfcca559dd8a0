"""Missing answers that a regression depends on, and so cannot be summed out."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from mixmi.distributions import RepeatedItems
from mixmi.kernels.gamma import open_uniform, safe_log
from mixmi.kernels.regression import draw_predictors, fitted
from mixmi.kernels.wishart import gram
from mixmi.sampling.graph import Graph
from mixmi.sampling.sites import ModelError
from mixmi.sampling.state import Context, State


@dataclass(frozen=True)
class PredictorStep:
    """Draws the gaps of the answers cell by cell. The class steps must follow, to count them."""

    answers: str
    scores: str

    @classmethod
    def find(cls, graph: Graph) -> list["PredictorStep"]:
        """Take the answers if they are the regression's predictors, and refuse any other use."""
        if graph.nodes[graph.answers].kind is RepeatedItems:  # The selection step has them.
            return []
        for part in graph.parts:
            for child in graph.children(part.answers):
                if child.name != part.scores or not child.uses_as(part.answers, "answers"):
                    raise ModelError(
                        f"Site {child.name!r} depends on the value of {part.answers!r}, which has "
                        "gaps. Only a Regression may, as its answers; let others use the classes."
                    )
        if graph.scores is None or not graph.nodes[graph.scores].levels:
            return []
        scores, answers = graph.nodes[graph.scores], graph.nodes[graph.answers]
        if graph.answers not in scores.parents or scores.levels != answers.levels:
            raise ModelError(
                f"Site {scores.name!r} must be given data.levels and the value that the site "
                f"{answers.name!r} returns, in which the gaps are filled."
            )
        return [cls(answers.name, scores.name)]

    @property
    def methods(self) -> dict[str, str]:
        return {self.answers: "observed; gaps drawn exactly"}

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        sites, tiles = context.sites(state.values), context.inputs.gap_tiles
        items, fn, scores = (
            sites[self.answers].base,
            sites[self.scores].base,
            sites[self.scores].value,
        )
        classes = jnp.broadcast_to(fn.index, len(scores))
        assert tiles is not None
        drawn = draw_predictors(
            open_uniform(rng_key, tiles.shape),
            tiles,
            safe_log(items.table),
            jnp.broadcast_to(items.index, len(scores)),
            fn.coefs,
            gram(fn.whiten),
            classes,
            fn.answers,
            scores - fitted(fn.coefs, classes, fn.answers, fn.levels),
            fn.levels,
        )
        return state._replace(values=state.values | {self.answers: drawn})
