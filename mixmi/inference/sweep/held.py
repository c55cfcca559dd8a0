"""The step that imputes the cells which totals, bounds and ranges tie.

A chain holds those cells, and hands all other steps data in which they are observed. So the
parameters learn from a total or a range, and no other step knows of either.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mixmi.distributions import FactorItems, Items
from mixmi.encoded import Completed, Encoded
from mixmi.encoded.held import LOGISTIC, Held
from mixmi.inference.contract import Likelihoods
from mixmi.inference.state import Context, Inputs, State, Step
from mixmi.inference.sweep.cells import CELLS, cells_in, context_at
from mixmi.inference.tracing.graph import Graph
from mixmi.inference.tracing.sites import ModelError, Sites, Values
from mixmi.kernels.blocks import materialized, rows_of
from mixmi.kernels.bundles import bundle
from mixmi.kernels.gamma import open_uniform
from mixmi.kernels.keys import fold_in, split
from mixmi.kernels.levels import first_level
from mixmi.kernels.regions import wander

# Where a state's statistics hold the points, as distances from their start. No site has this name.
HELD = "data.held"
# An offer is up to so many moves. A chain's first has more for each cell, and is always taken.
MOST_MOVES, FIRST_MOVES = 2, 10
# Among items, a sweep's first offer has so many for each cell.
LONG_MOVES = 3


def points_in(state: State, held: Held) -> Array:
    """Return a chain's present points and their segments."""
    return held.start + state.statistics[HELD]["moved"]


def with_points(completed: Completed, state: State, data: Encoded) -> Completed:
    """Return an imputation with the chain's points, if it holds any."""
    return completed._replace(held=points_in(state, data.held)[0]) if data.held else completed


def _looked_up(table: Array, points: Array) -> Array:
    return rows_of(table.ravel(), table.shape[1] * jnp.arange(len(table))[:, None] + points[1])


def _put(array: Array, columns: Sequence[int], new: Array, held: Held) -> Array:
    """Put the tied cells' values into an array whose last axis has those columns."""
    if max(columns) < 0:
        return array
    own = np.array([columns.index(at) if at in columns else -1 for at in range(array.shape[-1])])
    places = jnp.where(own >= 0, held.places[own].T, -1).reshape(array.shape)
    return jnp.where(places < 0, array, rows_of(new.ravel(), places.clip(0)).astype(array.dtype))


def with_held(inputs: Inputs, state: State) -> Inputs:
    """Return the inputs in which the chain's tied cells are observed."""
    data, bundled = inputs.data, inputs.bundled
    if not (held := data.held):
        return inputs
    seen = _looked_up(held.seen, points := points_in(state, held))
    if max(held.items) >= 0:
        data = replace(data, codes=materialized(_put(data.codes, held.items, seen, held)))
        bundled = bundle(data.codes.reshape(data.num_rows, -1), data.levels)
    if max(held.scores) >= 0:
        pairs = zip(data.bounds, held.bounds, strict=True)
        ends = [_put(old, held.scores, _looked_up(new, points), held) for old, new in pairs]
        data = replace(data, bounds=materialized(jnp.stack(ends)))
    if regressions := data.regressions:
        cells = _put(regressions.cells.T, held.cells, seen, held).T
        data = replace(data, regressions=regressions.with_cells(cells))
    return inputs._replace(data=data, bundled=bundled)


@dataclass(frozen=True)
class HeldStep(Step):
    """Offers each row new values of its tied cells v, which it accepts by Metropolis's rule.

        p(v | rest) is proportional to p(the row with v | its classes, factors and effects)
                                       * 1[v obeys the rules]

    An offer is reversible for the product of the columns' margins within the rules, so the ratio is
    that of the model's density over this product. For items, that product is of
    the row's own probabilities. A moved value's score is drawn anew within its interval. The class
    steps must follow, to count the rows anew.

    ``sites`` are those whose density changes. In a series, a score depends on the later missing
    ones, which other steps have summed out, so those are drawn ``first``.
    """

    sites: tuple[str, ...]
    graph: Graph
    first: tuple[Step, ...]
    shape: tuple[int, ...]

    @classmethod
    def find(
        cls, likelihoods: Likelihoods, data: Encoded, steps: Sequence[Step]
    ) -> list["HeldStep"]:
        """Take any tied cells, or refuse a model that cannot weigh them. ``steps`` are its own."""
        if not (held := data.held):
            return []
        graph = next(iter(likelihoods.values())).graph
        for site in (site for site in likelihoods.values() if site.holds_data):
            if site.columns or graph.em:
                raise ModelError(
                    f"Site {site.name!r} cannot impute within totals, bounds or ranges. That takes "
                    "a sampled mixture in mixmi.distributions. Name no model: the default is one."
                )
        holders = [(graph.answers, held.items), (graph.scores, held.scores)]
        names = [name for name, places in holders if name and max(places) >= 0]
        names += [child.name for name in names for child in graph.children(name)]
        names += [n for n in graph.outcomes if graph.nodes[n].unit == graph.parts[0].plate]
        series = data.num_waves and graph.scores in names
        first = tuple(step for step in steps if series and step.draws_summed_scores)
        return [cls(tuple(dict.fromkeys(names)), graph, first, held.start.shape)]

    @property
    def methods(self) -> dict[str, str]:
        return {}

    def initial_statistics(self, sites: Sites) -> dict[str, Values]:
        return {HELD: {"moved": jnp.zeros(self.shape, jnp.int32), "started": jnp.zeros((), bool)}}

    def __call__(self, rng_key: Array, state: State, context: Context) -> State:
        inputs, scores = context.given or context.inputs, self.graph.scores
        held, started = inputs.data.held, state.statistics[HELD]["started"]
        assert held
        for turn, step in enumerate(self.first):
            state = step(fold_in(rng_key, 2**29 + turn), state, context)
        rows, scored = held.rows, np.array(held.scores) >= 0
        tied, moving = held.places[:, rows] >= 0, held.region.own_lines[1] > 0

        tilt = self._tilt(held, tied, context.sites(state.values))

        def offer(number: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            """Make one. The first is of the present values, and finds their weight."""
            (now, present, old), keys = carry, split(fold_in(rng_key, number), 3)
            uniform = open_uniform(keys[0], (2 + len(scored) * bool(scored.any()), len(rows)))
            bound, chosen = jnp.log(uniform[0]), moving & (number > 0)
            if held.people is not None:  # A person's rows move one at a time.
                share = open_uniform(keys[2], held.people.shape)[held.people[rows]]
                chosen &= (share * held.turns[1]).astype(int) == held.turns[0]
            lengths = 1 + (uniform[1] * (MOST_MOVES if len(held.region.members) else 1)).astype(int)
            if tilt and len(held.region.members):  # The moves then do most of the judging.
                lengths = jnp.where(number == 1, LONG_MOVES * tied.sum(0), lengths)
            shuffling = ~started & (number == 1) & moving
            lengths = jnp.where(shuffling, FIRST_MOVES * tied.sum(0), lengths * chosen)
            points = wander(keys[1], held.region, now, materialized(lengths), tilt)
            drawn, margins = present, _looked_up(held.log_shares, points)
            if scored.any():
                drawn = jnp.where(points[0] != now[0], _scores(uniform[2:], held, points), present)
                size = LOGISTIC * jnp.abs(drawn := materialized(drawn))
                margins = jnp.where(scored[:, None], -size - 2 * jnp.log1p(jnp.exp(-size)), margins)
            offered = self._at(state, held, points, drawn)
            at = context_at(context.model, with_held(inputs, offered), cells_in(offered))
            sites = at.sites(offered.values)
            new = sum(_of_rows(sites[name].log_prob().ravel(), held) for name in self.sites)
            margins = jnp.where(tied, margins, 0).sum(0) + (tilt(points) if tilt else 0)
            if held.people is not None:
                own = jnp.zeros(held.people.shape).at[rows].add(margins * moving)
                margins = _of_rows(own, held)
            new = materialized(new - margins)
            accepted = (chosen & (bound < new - old)) | (number == 0) | shuffling
            renewed = accepted
            if held.people is not None:
                renewed = _of_rows(jnp.zeros(held.people.shape).at[rows].add(accepted), held) > 0
            kept = jnp.where(accepted, points, now), jnp.where(accepted, drawn, present)
            return *kept, jnp.where(renewed, new, old)

        present = jnp.zeros(self.shape[1:])
        if scores and scored.any():
            by_row = state.values[scores].reshape(held.places.shape[1], -1)
            present = by_row[rows][:, np.maximum(held.scores, 0)].T
        start = points_in(state, held), present, jnp.zeros(len(rows))
        now, present, _ = jax.lax.fori_loop(0, 1 + held.num_offers, offer, start)
        return self._at(state, held, now, present)

    def _tilt(self, held: Held, tied: Array, sites: Sites) -> Callable[[Array], Array] | None:
        """Return what turns the items' margins into each row's own probabilities, if those stay."""
        if self.graph.answers not in self.sites:
            return None
        fn = sites[self.graph.answers or ""].base
        if isinstance(fn, FactorItems) and max(held.scores) < 0:
            probs = fn.probs[:, held.rows]
        elif type(fn) is Items:
            probs = jnp.asarray(fn.table)[
                jnp.broadcast_to(fn.index, held.places.shape[1])[held.rows]
            ].T
        else:
            return None
        logs, items = materialized(jnp.log(probs + 1e-12)), np.array(held.items)[:, None]
        first, rows = first_level(fn.levels)[items], jnp.arange(len(held.rows))

        def tilt(points: Array) -> Array:
            levels = jnp.where(items < 0, 0, first + _looked_up(held.seen, points))
            own = rows_of(logs.ravel(), levels * len(rows) + rows)
            return jnp.where(tied & (items >= 0), own - _looked_up(held.log_shares, points), 0).sum(
                0
            )

        return tilt

    def _at(self, state: State, held: Held, points: Array, scores: Array) -> State:
        """Return the state with these points, in every place where it keeps the rows' data."""
        moved = {"moved": points - held.start, "started": jnp.ones((), bool)}
        state, seen, graph = (
            state.with_statistics(HELD, moved),
            _looked_up(held.seen, points),
            self.graph,
        )
        for name, columns, new in [
            (graph.answers, held.items, seen),
            (graph.scores, held.scores, scores),
        ]:
            if name in state.values:
                state = state.with_values(
                    {name: materialized(_put(state.values[name], columns, new, held))}
                )
        if (cells := cells_in(state)) is not None:
            cells = materialized(_put(cells.T, held.cells, seen, held).T)
            state = state.with_statistics(CELLS, state.statistics[CELLS] | {"cells": cells})
        return state


def _scores(uniform: Array, held: Held, points: Array) -> Array:
    """Draw a logistic score within the interval of each point."""
    low, high = (_looked_up(end, points) for end in held.bounds)
    below, above = jax.nn.sigmoid(LOGISTIC * low), jax.nn.sigmoid(LOGISTIC * high)
    rank = (below + uniform * (above - below)).clip(1e-7, 1 - 1e-7)
    return (jnp.log(rank / (1 - rank)) / LOGISTIC).clip(low, high)


def _of_rows(term: Array, held: Held) -> Array:
    """Return for each row with tied cells its own term, or the sum of its person's."""
    if held.people is None:
        return rows_of(term, held.rows)
    if len(term) == len(held.people):
        term = jax.ops.segment_sum(term, held.people, len(term))
    return term[held.people[held.rows]]
