"""Many imputations from each draw of the parameters, which give each cell's probabilities."""

from collections.abc import Iterator
from dataclasses import dataclass

import jax
import numpy as np
from jax import Array

from mixmi.encoded import Completed, Encoded
from mixmi.inference.compiling.compiled import Traced
from mixmi.inference.runtime.chains import chain_seeds
from mixmi.inference.runtime.continuing import as_fitted, plan_for_rows
from mixmi.inference.runtime.runs import Run
from mixmi.inference.state import Inputs, State, make_inputs
from mixmi.inference.sweep.chain import SWEEPS_FOR_NEW_ROWS, Chain
from mixmi.inference.tracing.sites import Model, Values

SWEEPS_BETWEEN = 2


@dataclass(frozen=True)
class _GivenParameters(Chain):
    """A chain that draws only the rows' and the groups' own sites."""

    def begin(self, seed: Array, inputs: Inputs, parameters: Values) -> State:
        return self.start(seed, inputs)[0].with_values(parameters)

    def again(self, state: State, inputs: Inputs, sweeps: Array) -> tuple[State, Completed]:
        state = self._redraw_rows(state, inputs, sweeps)
        return state, self._complete(state, inputs)


def redraws(model: Model, data: Encoded, run: Run, number: int) -> Iterator[Iterator[Completed]]:
    """Yield, for each of the run's draws of the parameters, so many imputations in a row."""
    chain, inputs = (
        _GivenParameters(plan_for_rows(model, data, run)),
        make_inputs(as_fitted(data, run)),
    )
    seeds = chain_seeds(run.seed, 3, len(run.parameters))
    first = Traced(chain.begin, seeds[0], inputs, run.parameters[0], rough=True)
    begin, again = first.compile(), Traced(chain.again, first.result, inputs, np.int32(0)).compile()

    def draws(state: State) -> Iterator[Completed]:
        for sweeps in [SWEEPS_FOR_NEW_ROWS, *[SWEEPS_BETWEEN] * (number - 1)]:
            state, completed = again(state, inputs, np.int32(sweeps))
            yield jax.device_get(completed)

    for seed, parameters in zip(seeds, run.parameters, strict=True):
        yield draws(begin(seed, inputs, parameters))
