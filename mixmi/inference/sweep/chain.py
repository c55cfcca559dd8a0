"""The three pure functions of one chain: start it, advance it, and impute from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from mixmi.encoded import Completed, Encoded
from mixmi.inference.state import Context, Inputs, State, Step
from mixmi.inference.sweep.cells import cells_in, completed, context_at
from mixmi.inference.sweep.held import HeldStep, with_held, with_points
from mixmi.inference.sweep.initial import initial_sites, initial_statistics
from mixmi.inference.sweep.plan import Plan
from mixmi.inference.sweep.records import Records, record
from mixmi.inference.tracing.priors import Ranges, prior_ranges
from mixmi.inference.tracing.sites import Values
from mixmi.kernels.keys import fold_in, new_key, split
from mixmi.kernels.normal import within_bounds

MAX_SWEEPS_A_CALL = 50
# After so many, a row that accepts one offer in five is imputed anew in 99% of cases.
SWEEPS_BETWEEN_NESTED = 20
# Tied cells and their rows' classes hold each other back.
SWEEPS_FOR_NEW_ROWS, SWEEPS_FOR_TIED_ROWS = 100, 300
# Rows that have not settled would pull fitted parameters away. A state's statistics count down.
SETTLING, SWEEPS_TO_SETTLE = "data.settling", 8


def _finite(arrays: list[Array]) -> Array:
    """Whether every element is finite. One sum compiles to far fewer loops than a test of each."""
    floats = [x for x in arrays if jnp.issubdtype(x.dtype, jnp.floating)]
    return jnp.isfinite(jnp.stack([(x * 0).sum() for x in floats]).sum())


@dataclass(frozen=True)
class Chain:
    """The functions of one chain. The caller compiles them, and may vectorise them.

    A chain that is to give ``only_parameters`` neither records nor imputes.
    """

    plan: Plan
    keep_sites: Sequence[str] = ()
    per_draw: int = 1
    only_parameters: bool = False

    def start(
        self, seed: Array, inputs: Inputs, parameters: Values | None = None
    ) -> tuple[State, Ranges]:
        """Return a first state, and the least and greatest of each constant in the priors.

        Any ``parameters`` were fitted to other rows. The first sweeps leave them as they are.
        """
        plan, regressions = self.plan, inputs.data.regressions
        context = context_at(plan.model, inputs, regressions.start if regressions else None)
        rng_key, key = split(new_key(seed))
        sites = initial_sites(key, plan, context.inputs)
        drawn = plan.methods.keys() - set(plan.graph.outcomes)
        values = {name: site.value for name, site in sites.items() if name in drawn}
        statistics = initial_statistics(fold_in(key, 1), plan, sites, context)
        state = State(rng_key, values, statistics, dict.fromkeys(plan.classes, jnp.zeros(())), None)
        if plan.nuts:
            state = plan.nuts.start(state, context)
        if parameters is not None:
            state = state.with_values(parameters)
            state = state.with_statistics(SETTLING, {"sweeps": jnp.int32(SWEEPS_TO_SETTLE)})
            for step in plan.steps:
                state = step.near_the_mode(state)
        return state, prior_ranges(plan.graph, sites)

    def sweep(self, state: State, inputs: Inputs) -> State:
        """Update every latent site once."""
        if SETTLING in state.statistics:
            left = jnp.maximum(state.statistics[SETTLING]["sweeps"] - 1, -1)
            state = state.with_statistics(SETTLING, {"sweeps": left})
        return self._take(self.plan.steps, state, inputs)

    def _take(self, steps: Sequence[Step], state: State, inputs: Inputs) -> State:
        rng_key, *keys = split(state.rng_key, 1 + len(steps))
        context = self._context(state, inputs, shared=True)
        for key, step in zip(keys, steps, strict=True):
            cells = cells_in(state)
            state = self._undone_if_settling(state, step(key, state, context))
            if cells_in(state) is not cells or isinstance(step, HeldStep):
                context = self._context(state, inputs)
        return state._replace(rng_key=rng_key)

    def _undone_if_settling(self, old: State, new: State) -> State:
        """Undo a step's change of the parameters, in the first sweeps after fitted ones."""
        if SETTLING not in old.statistics:
            return new
        settling = old.statistics[SETTLING]["sweeps"] >= 0
        changed = [n for n in self.plan.parameters if new.values.get(n) is not old.values.get(n)]
        return new.with_values(
            {n: jnp.where(settling, old.values[n], new.values[n]) for n in changed}
        )

    def _context(self, state: State, inputs: Inputs, shared: bool = False) -> Context:
        return context_at(self.plan.model, with_held(inputs, state), cells_in(state), shared)

    def advance(
        self, state: State, inputs: Inputs, num_sweeps: Array, recording: Array | bool = True
    ) -> tuple[State, Records]:
        """Run up to `MAX_SWEEPS_A_CALL` sweeps, with one record each; later rows stay zero.

        The count is an argument, so that runs of every length share one compiled program. Unless
        ``recording``, a record only says whether the state is finite.
        """

        def one(i: Array, carry: tuple[State, Records]) -> tuple[State, Records]:
            state = self.sweep(carry[0], inputs)
            new = jax.lax.cond(recording, lambda: self.record(state, inputs), lambda: zeros())
            numbers = jax.tree.leaves((state.log_likelihoods, state.values))
            numbers.append(new["posterior"]["log_likelihood"])
            new["sample_stats"]["finite"] = _finite(numbers)
            return state, jax.tree.map(lambda kept, latest: kept.at[i].set(latest), carry[1], new)

        def zeros(*leading: int) -> Records:
            return jax.tree.map(lambda s: jnp.zeros((*leading, *s.shape), s.dtype), shapes)

        shapes = jax.eval_shape(self.record, state, inputs)
        return jax.lax.fori_loop(0, num_sweeps, one, (state, zeros(MAX_SWEEPS_A_CALL)))

    def record(self, state: State, inputs: Inputs) -> Records:
        """Return what is kept of a sweep."""
        if self.only_parameters:
            return {
                "posterior": {"log_likelihood": jnp.zeros(())},
                "sample_stats": {"finite": jnp.ones((), bool)},
            }
        return record(self.plan, self.keep_sites, state, self._context(state, inputs).inputs)

    def impute(self, state: State, inputs: Inputs) -> Completed:
        """Return the data with missing values drawn from the posterior predictive distribution.

        If ``per_draw`` is more than 1, a first axis holds so many imputations, which share their
        parameters.
        """
        if self.only_parameters:
            return Completed(None, None)
        if self.per_draw == 1:
            return self._complete(state, inputs)

        def one(state: State, _: None) -> tuple[State, Completed]:
            state = self._redraw_rows(state, inputs, SWEEPS_BETWEEN_NESTED)
            return state, self._complete(state, inputs)

        nested = state._replace(rng_key=fold_in(state.rng_key, 2**31))
        return jax.lax.scan(one, nested, length=self.per_draw)[1]

    def impute_given(self, seed: Array, inputs: Inputs, parameters: Values) -> Completed:
        """Return an imputation of other rows than the ones that ``parameters`` were drawn from."""
        state, steps = self.start(seed, inputs)[0].with_values(parameters), self.plan.row_steps
        # A panel's classes are drawn given auxiliary variables, and offers may be refused, so one
        # such draw would recall the start.
        data = inputs.data
        exact = len(steps) == 1 and not (data.num_waves or data.samples or data.regressions)
        sweeps = 1 if exact else SWEEPS_FOR_TIED_ROWS if data.held else SWEEPS_FOR_NEW_ROWS
        return self._complete(self._redraw_rows(state, inputs, sweeps), inputs)

    def _redraw_rows(self, state: State, inputs: Inputs, sweeps: Array | int) -> State:
        """Take so many sweeps that leave the parameters as they are."""
        steps = self.plan.row_steps
        return jax.lax.fori_loop(0, sweeps, lambda _, s: self._take(steps, s, inputs), state)

    def _complete(self, state: State, inputs: Inputs) -> Completed:
        context = self._context(state, inputs)

        def fill(at: int, so_far: Completed) -> Completed:
            key = fold_in(state.rng_key, 2**31 - at)
            for turn, site in enumerate(self.plan.holders(at)):
                so_far = site.fill(
                    fold_in(key, turn) if site.columns else key, so_far, state, context
                )
            return so_far

        plan, data = self.plan, context.inputs.data
        filled = with_points(by_unit(data, fill), state, data)
        if not data.regressions:
            return filled
        key, outcomes = fold_in(state.rng_key, 2**31 - 2), plan.graph.outcomes
        return completed(key, plan.model, data, state.values, outcomes, filled)


def by_unit(data: Encoded, complete: Callable[[int, Completed], Completed]) -> Completed:
    """Complete the rows' and the groups' data, each from its observed codes and scores."""
    rows, *groups = (
        complete(
            at, Completed(unit.codes, within_bounds(unit.bounds) if unit.num_amounts else None)
        )
        for at, unit in enumerate(data.units)
    )
    return rows._replace(groups=groups[0]) if groups else rows
