"""Missing answers that a regression depends on, and so cannot be summed out."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from mixmi.inference.state import Context, State, Step
from mixmi.kernels.gamma import open_uniform, safe_log
from mixmi.kernels.regression import draw_predictors, fitted
from mixmi.kernels.wishart import gram


@dataclass(frozen=True)
class PredictorStep(Step):
    """Draws the missing answers cell by cell. The class steps must follow, to count them.

        p(x_ij = l | rest) is proportional to table[h_i, l] * Normal(y_i | mean with x_ij = l)

    Here h_i is the class of the row's answers (Murray and Reiter 2016, appendix D). The answers are
    ``(rows, items)`` and the scores y ``(rows, q)``.
    """

    answers: str
    scores: str

    @property
    def methods(self) -> dict[str, str]:
        return {self.answers: "observed; missing values drawn exactly"}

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
