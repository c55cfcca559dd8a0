"""The step that imputes the columns with one value for each group."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mixmi.encoded import Encoded
from mixmi.inference.likelihoods.effects import EffectsStep
from mixmi.inference.likelihoods.varying import varying_sites
from mixmi.inference.state import Context, State, Step
from mixmi.inference.sweep.cells import CELLS, context_at, forward, log_probs
from mixmi.inference.tracing.graph import Graph
from mixmi.inference.tracing.sites import Sites, Values
from mixmi.kernels.gamma import open_uniform
from mixmi.kernels.keys import split
from mixmi.kernels.varying import times

# Each missing value is redrawn with this chance, as several new ones at once seldom pass.
REDRAWN = 0.7


@dataclass(frozen=True)
class GroupOffersStep(Step):
    """Offers each group of a level new missing values w, drawn forwards from their regressions.

        p(w | rest) is proportional to p(w) * p(the group's effects | w) * p(its rows' outcomes | w)

    Given its own intercept, a large group's rows would refuse any other w. So the regressions'
    varying coefficients make up for the change, by a shear that the way back undoes. The mixture's
    rows do not see w, which is only in the prior of their ``effects``. Those would hold a small
    group's w where it is, so they follow it.
    """

    level: int
    graph: Graph
    effects: tuple[EffectsStep, ...]

    @classmethod
    def find(cls, graph: Graph, data: Encoded, steps: Sequence[Step]) -> list["GroupOffersStep"]:
        """Take each level that has regressions of its own."""
        equations = data.regressions.equations if data.regressions else ()
        effects = [step for step in steps if isinstance(step, EffectsStep)]
        return [
            cls(at, graph, tuple(e for e in effects if graph.nodes[e.name].unit == grouping.name))
            for at, grouping in enumerate(data.groupings)
            if any(equation.level == at for equation in equations)
        ]

    @property
    def methods(self) -> dict[str, str]:
        return dict.fromkeys(self.graph.outcomes, "observed; missing by Metropolis")

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        assert context.given
        data, cells, keys = context.given.data, state.statistics[CELLS]["cells"], split(rng_key, 3)
        regressions, grouping = data.regressions, data.groupings[self.level]
        assert regressions
        own = [at for at, e in enumerate(regressions.equations) if e.level == self.level]
        columns = np.concatenate([regressions.equations[at].outcomes for at in own])
        chosen = open_uniform(keys[0], (len(columns), grouping.num_groups)) < REDRAWN
        redrawn = chosen[:, grouping.membership] & (regressions.cells[columns] < 0)
        redrawn = jnp.zeros(cells.shape, bool).at[columns].set(redrawn)
        blank, names = jnp.where(redrawn, -1, cells), self.graph.outcomes
        offered, _ = forward(keys[1], context.model, data, state.values, names, blank, own)

        before, after = (
            context.sites(state.values),
            context_at(context.model, context.given, offered),
        )
        sites, log_ratio = after.sites(state.values), jnp.zeros(grouping.num_groups)
        values = self._made_up(before, sites)
        for step in self.effects[:1]:
            moved, log_ratio = step.follow(before, sites, context)
            values |= moved
        sites = after.sites(state.values | values)
        by_cell = log_probs(sites, names, data) - log_probs(before, names, data)
        by_row = jnp.where(redrawn[regressions.outcomes], 0.0, by_cell).sum(0)
        log_ratio += jax.ops.segment_sum(by_row, grouping.membership, grouping.num_groups)
        for name, node in self.graph.nodes.items():
            if node.unit == grouping.name and name not in names:
                log_ratio += sites[name].log_prob() - before[name].log_prob()
        accepted = jnp.log(open_uniform(keys[2], log_ratio.shape)) < log_ratio
        for name, value in values.items():
            of_groups = self.graph.nodes[name].unit == grouping.name
            taken = accepted if of_groups else accepted[grouping.membership]
            values[name] = jnp.where(taken, value.T, state.values[name].T).T
        cells = jnp.where(accepted[grouping.membership], offered, cells)
        statistics = state.statistics[CELLS] | {"cells": cells}
        return state.with_values(values).with_statistics(CELLS, statistics)

    def _made_up(self, before: Sites, after: Sites) -> Values:
        """Return the level's varying coefficients, less their share of the change in the rows."""
        values: Values = {}
        for outcome in self.graph.outcomes:
            if name := varying_sites(self.graph, outcome).get(self.level):
                fn = before[outcome].base
                level, change = (
                    fn.levels_at(fn.design.matrix)[self.level],
                    after[outcome].base.linear,
                )
                change -= fn.linear
                weights = fn.weights(jnp.zeros_like(change))
                prior = before[name].base.precision
                covariance = level.covariance(level.information(weights), prior)
                share = times(covariance, level.gradient((weights * change).sum(1)))
                values[name] = values.get(name, level.effects).at[:, level.places].add(-share)
        return values
