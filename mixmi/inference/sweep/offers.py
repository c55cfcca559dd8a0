"""The step that imputes the outcomes of regressions, and their predictors."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mixmi.encoded import Completed, Encoded
from mixmi.inference.contract import Likelihoods
from mixmi.inference.likelihoods.outcomes import OutcomeLikelihood
from mixmi.inference.state import Context, State, Step, tied_items
from mixmi.inference.steps.classes import ClassStep
from mixmi.inference.sweep.cells import CELLS, context_at, forward, log_probs, with_predictors
from mixmi.inference.tracing.graph import Graph
from mixmi.inference.tracing.sites import ModelError, Values
from mixmi.kernels.gamma import as_normal, open_uniform
from mixmi.kernels.keys import fold_in, split

# A row's random walk has a spread between these, in normal scores, evenly on the log scale.
LEAST_STRIDE, MOST_STRIDE = 0.03, 1.5
# An outcome's bins span about so many normal scores.
SCORES_SPANNED = 8


class _Offer(NamedTuple):
    """The rows' sites and cells, their part of Metropolis's log ratio, and what to redraw."""

    values: Values
    cells: Array
    log_ratio: Array
    redrawn: Array

    def within(self, rows: Array, present: Array) -> "_Offer":
        """Leave all other rows their ``present`` cells."""
        cells, log_ratio = jnp.where(rows, self.cells, present), jnp.where(rows, self.log_ratio, 0)
        return _Offer(self.values, cells, log_ratio, self.redrawn & rows)


def _earlier_visits(previous: Array) -> Array:
    """Count the same person's rows before each."""

    def back(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        count, at = carry
        return count + (at >= 0), jnp.where(at >= 0, previous[at], -1)

    start = jnp.zeros_like(previous), previous
    return jax.lax.while_loop(lambda carry: (carry[1] >= 0).any(), back, start)[0]


@dataclass(frozen=True)
class OffersStep(Step):
    """Offers each row new missing values, which it accepts by Metropolis's rule.

        p(x_mis, y_mis, z | rest) is proportional to p(x, z) * prod over k of p(y_k | x, y_<k)

    Here x are the mixture's columns and z its sites of the row. Each of the ``moves`` is the
    mixture's own, and reversible for p(x_mis, z | x_obs). Missing outcomes are then drawn forwards,
    so the ratio is that of the observed outcomes' probabilities (Bartlett et al. 2015 use the same
    ratio). Where an outcome all but fixes a predictor, few such offers pass. So the last offer is a
    random walk, judged by the whole density. The class steps must follow, to count the rows anew.

    A lagged outcome is a predictor in the person's next row, whose probability then joins the
    ratio. So the odd and the even visits take turns.
    """

    outcomes: tuple[str, ...]
    moves: tuple[tuple[Step, ...], ...]
    likelihoods: Likelihoods
    graph: Graph

    @classmethod
    def find(
        cls, likelihoods: Likelihoods, data: Encoded, steps: Sequence[Step]
    ) -> list["OffersStep"]:
        """Take the outcomes, or refuse a mixture that cannot offer. ``steps`` are the mixture's."""
        if not (regressions := data.regressions):
            return []
        outcomes = OutcomeLikelihood.among(likelihoods)
        if len(outcomes) != len(regressions.equations):
            raise ModelError("The model needs one Outcome site for each design, as in with_terms.")
        graph = outcomes[0].graph
        for site in likelihoods.values():
            if site.columns or (graph.em and site.holds_data):
                raise ModelError(
                    f"Site {site.name!r} cannot impute the predictors of formulas. That takes a "
                    "sampled model in mixmi.distributions, such as blc, hcmm_ld or factor_mixture."
                )
        holders = tuple(likelihoods[name] for name in (graph.answers, graph.scores) if name)
        incomplete = regressions.incomplete
        kinds = {"answers": incomplete.items, "scores": incomplete.scores}
        moves: list[tuple[Step, ...]] = [
            (step,) for step in steps if any(kinds[kind] for kind in step.offers)
        ]
        if not any(site.fills_predictors for site in holders):
            summed = [step for step in steps if step.draws_summed_scores]
            classes = [
                step.for_rows()
                for step in steps
                if isinstance(step, ClassStep)
                and any(s.indexed_by(step.node.name) for s in holders)
            ]
            if incomplete.items or (incomplete.scores and summed):
                moves += [(step, *summed) for step in classes] or [tuple(summed)]
        if incomplete.items and not moves:
            raise ModelError(f"Site {graph.answers!r} cannot impute the predictors of formulas.")
        names = tuple(site.name for site in outcomes)
        return [cls(names, tuple(moves) or ((),) * incomplete.outcomes, likelihoods, graph)]

    @property
    def methods(self) -> dict[str, str]:
        return dict.fromkeys(self.outcomes, "observed; missing by Metropolis")

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        assert context.given
        given, cells = Context(context.model, context.given), state.statistics[CELLS]["cells"]
        regressions = given.inputs.data.regressions
        assert regressions
        at, data, held = regressions.row_outcomes, given.inputs.data, cells >= 0
        missing = (regressions.cells < 0) & held
        kinds = [functools.partial(self._by_the_mixture, move) for move in self.moves]
        if regressions.incomplete.scores or regressions.incomplete.outcomes:
            kinds.append(functools.partial(self._by_a_walk))
        lagged = regressions.incomplete.outcomes and any(e.lagged for e in regressions.equations)
        previous, halves = (data.groupings[-1].previous, 2) if lagged else (None, 1)
        rows = jnp.arange(cells.shape[1])
        half = jnp.zeros_like(rows) if previous is None else _earlier_visits(previous) % 2

        def turn(number: Array, carry: tuple[Values, Array, Array]) -> tuple[Values, Array, Array]:
            (values, cells, old), keys = carry, split(fold_in(rng_key, number), 3)
            now = state.with_values(values)
            offer = jax.lax.switch(
                number // halves,
                [functools.partial(f, keys[0], now, given, cells, missing) for f in kinds],
            )
            moving = half == number % halves
            offer = offer.within(moving, cells)
            blank = offer.cells.at[at].set(jnp.where(offer.redrawn, -1, offer.cells[at]))
            model = given.model, data, now.values, self.outcomes
            offered, new = forward(keys[1], *model, blank, regressions.row_equations, held)
            offered, new = jnp.where(held, offered, -1), jnp.where(held[at], new, 0.0)
            log_ratio = offer.log_ratio + jnp.where(offer.redrawn, 0.0, new - old).sum(0)
            bound = jnp.log(open_uniform(keys[2], log_ratio.shape))
            if previous is None:
                accepted = bound < log_ratio
            else:
                mover = jnp.where(moving | (previous < 0), rows, previous)
                accepted = (bound < jax.ops.segment_sum(log_ratio, mover, len(rows)))[mover]
            values = jax.tree.map(
                lambda a, b: jnp.where(accepted & moving, a.T, b.T).T, offer.values, values
            )
            return values, jnp.where(accepted, offered, cells), jnp.where(accepted, new, old)

        by_outcome = log_probs(context.sites(state.values), self.outcomes, data)
        of_groups, by_row = jnp.split(by_outcome, [len(by_outcome) - len(at)])
        values = self._of_rows(state.values)
        if kinds:
            turns = halves * len(kinds)
            values, cells, by_row = jax.lax.fori_loop(0, turns, turn, (values, cells, by_row))
        statistics = {"cells": cells, "log_likelihood": of_groups.sum() + by_row.sum()}
        return state.with_values(values).with_statistics(CELLS, statistics)

    def _of_rows(self, values: Values) -> Values:
        nodes, rows = self.graph.nodes, self.graph.parts[0].plate
        return {name: value for name, value in values.items() if nodes[name].unit == rows}

    def _by_the_mixture(
        self,
        move: Sequence[Step],
        rng_key: Array,
        state: State,
        given: Context,
        cells: Array,
        missing: Array,
    ) -> _Offer:
        data, answers, scores = given.inputs.data, self.graph.answers, self.graph.scores
        regressions, before = data.regressions, state.values
        assert regressions
        if scores:  # Observed scores stay, since a scan through their intervals is not reversible.
            bounds = jnp.where(jnp.isinf(data.bounds).all(0), data.bounds, before[scores])
            given = Context(given.model, given.inputs._replace(data=replace(data, bounds=bounds)))
        if answers in before and not self.graph.children(answers):
            # Rules keep the items that they tie filled. The class step sums the others out.
            tied = tied_items(data)
            state = state.with_values({answers: jnp.where(tied, before[answers], data.codes)})
        for turn, step in enumerate(move, 1):
            state = step(fold_in(rng_key, turn), state, given)
        drawn = Completed(None, state.values[scores] if scores and move else None)
        if answers and regressions.incomplete.items:
            drawn = self.likelihoods[answers].fill(fold_in(rng_key, 0), drawn, state, given)
        values = self._of_rows(state.values)
        if answers in before and drawn.codes is not None:
            filled = jnp.where(missing[regressions.items].T, drawn.codes, values[answers])
            values[answers] = filled.astype(before[answers].dtype)
        cells = with_predictors(regressions, cells, drawn, missing)
        return _Offer(values, cells, jnp.zeros(cells.shape[1]), missing[regressions.row_outcomes])

    def _by_a_walk(
        self, rng_key: Array, state: State, given: Context, cells: Array, missing: Array
    ) -> _Offer:
        """Move the missing numbers a little. Half the missing outcomes are drawn forwards."""
        regressions: Any = given.inputs.data.regressions
        at, scores = regressions.row_outcomes, self.graph.scores
        values, equations = self._of_rows(state.values), regressions.equations
        walking = len(regressions.continuous) * regressions.incomplete.scores
        uniform = open_uniform(rng_key, (1 + 2 * len(at) + walking, cells.shape[1]))
        stride = LEAST_STRIDE * (MOST_STRIDE / LEAST_STRIDE) ** uniform[0]
        redrawn = missing[at] & (uniform[1 : 1 + len(at)] < 0.5)
        steps = stride * as_normal(uniform[1 + len(at) :])

        ends = [
            (e.size, e.groups.shape[1])[: len(e.outcomes)] for e in equations if e.level is None
        ]
        sizes = jnp.array([size for pair in ends for size in pair], int)[:, None]
        moves = missing[at] & ~redrawn & (at >= len(regressions.levels))[:, None]
        bins = cells[at] + moves * jnp.round(steps[: len(at)] * sizes / SCORES_SPANNED)
        log_ratio = jnp.where((moves & ((bins < 0) | (bins >= sizes))).any(0), -jnp.inf, 0.0)
        offered = cells.at[at].set(bins.clip(0, sizes - 1).astype(cells.dtype))
        if scores and walking:
            moved = values[scores] + (missing[regressions.continuous] * steps[len(at) :]).T
            context = context_at(given.model, given.inputs, cells)
            for sign, value in [(1, moved), (-1, values[scores])]:
                sites = context.sites(state.values | {scores: value})
                for site in (self.graph.nodes[scores], *self.graph.children(scores)):
                    by_row = self.likelihoods[site.name].log_density_by_row
                    log_ratio += sign * by_row(sites[site.name], context)
            values = values | {scores: moved}
            offered = with_predictors(regressions, offered, Completed(None, moved), missing)
        return _Offer(values, offered, log_ratio, redrawn)
