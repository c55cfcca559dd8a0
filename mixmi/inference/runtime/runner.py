"""The compiled functions of a `Chain`, and one batch of chains' way through a stage."""

import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from mixmi.inference.compiling.compiled import Traced
from mixmi.inference.compiling.sharding import current_mesh, shardings
from mixmi.inference.compiling.threads import in_threads, num_cores
from mixmi.inference.runtime.journal import Leg, Stored, restore_state
from mixmi.inference.state import Inputs, State
from mixmi.inference.sweep.chain import MAX_SWEEPS_A_CALL, Chain
from mixmi.inference.tracing.priors import describe_priors
from mixmi.inference.tracing.sites import Values

Draws = dict[str, dict[str, NDArray[Any]]]
Keep = Callable[[Any], Any]
# Compiled code cannot be interrupted, so one call is kept to about this long.
SECONDS_A_CALL = 0.3
# Up to so many cells, starting and imputing take less time than optimising them would.
FEW_CELLS = 200_000


class SamplingError(RuntimeError):
    """A chain broke down, so there is no result."""


class Stage(NamedTuple):
    """So many sweeps, with every ``thinning``-th recorded, or none for 0.

    At each (chain, sweep) in ``impute_at``, an imputation is taken.
    """

    num_sweeps: int
    thinning: int
    impute_at: Collection[tuple[int, int]]


class Runner:
    """Runs batches of ``batch_size`` chains as one `jax.vmap`, or single chains for None.

    It holds no chain's state, so threads can share it unless it is ``exclusive``. If its chains
    are to start from fitted parameters, it needs an ``example`` of a batch's.
    """

    def __init__(
        self,
        chain: Chain,
        inputs: Inputs,
        batch_size: int | None = None,
        example: Values | None = None,
    ) -> None:
        self.chain, self.vectorised, mesh = chain, batch_size is not None, current_mesh()
        data, start, advance, impute = inputs.data, chain.start, chain.advance, chain.impute
        if self.vectorised:
            start, impute = jax.vmap(start, (0, None, 0)), jax.vmap(impute, (0, None))
            advance = jax.vmap(advance, (0, None, None, None))
        rows = [len(data.codes)]
        places = shardings(inputs, rows, mesh)._replace(
            bundled=shardings(inputs.bundled, [len(inputs.bundled.blocks)], mesh)
        )
        self.inputs = inputs = jax.device_put(inputs, places) if mesh else inputs
        self._placed = lambda s: jax.device_put(s, shardings(s, rows, mesh)) if mesh else s

        def keeping_places(function: Callable[..., Any]) -> Callable[..., Any]:
            def call(*arguments: Any) -> Any:
                state, rest = function(*arguments)
                return jax.lax.with_sharding_constraint(state, shardings(state, rows, mesh)), rest

            return call if mesh else function

        seeds = np.zeros((batch_size,) if batch_size else (), np.uint32)
        rough = data.num_rows * (data.num_items + data.num_amounts) <= FEW_CELLS
        first = Traced(keeping_places(start), seeds, inputs, example, rough=rough)
        self._like = state = first.result[0]
        if mesh:
            state = jax.tree.map(
                lambda x, sharding: x.update(sharding=sharding), state, shardings(state, rows, mesh)
            )
        traced = (
            Traced(keeping_places(advance), state, inputs, np.int32(0), np.True_),
            first,
            Traced(impute, state, inputs, rough=rough and chain.per_draw == 1),
        )
        self._advance, self._start, self._impute = in_threads(
            lambda f, _: f.compile(), traced, num_cores()
        )
        # Devices that two calls reach in different orders would wait for each other.
        self.exclusive = mesh is not None or any(f.batches_lapack for f in traced)
        self._sweeps_a_call = 1

    def start(self, seeds: Any, parameters: Values | None = None) -> tuple[State, dict[str, str]]:
        """Return a batch's first state, and each site's prior in words."""
        state, ranges = self._start(seeds, self.inputs, parameters)
        first = jax.tree.map(lambda x: x[0], self._to_host(ranges))
        return state, describe_priors(self.chain.plan.graph, first)

    def restored(self, state: State | list[Stored]) -> State:
        """Return a state that may have been stored as plain arrays."""
        if isinstance(state, list):
            return self._placed(restore_state(state, self._like, self.vectorised))
        return state

    def go(
        self, leg: Leg, members: Sequence[int], stage: Stage, keep: Keep, stop: threading.Event
    ) -> Iterator[Leg]:
        """Take the chains numbered ``members`` on from ``leg``, and yield it after every call."""
        due = {chain: {at for c, at in stage.impute_at if c == chain} for chain in members}
        pauses = {stage.num_sweeps}.union(*due.values())
        done, state, kept, taken = leg
        while done < stage.num_sweeps and not stop.is_set():
            count = min(self._sweeps_a_call, min(p for p in pauses if p > done) - done)
            state, records = self._call(self.restored(state), count, bool(stage.thinning))
            if stage.thinning:
                rows = np.flatnonzero((done + 1 + np.arange(count)) % stage.thinning == 0)
                kept += (jax.tree.map(lambda x, rows=rows: x[:, rows], records),)
            done += count
            if any(done in sweeps for sweeps in due.values()):
                imputation = self._imputation(state)
                for i, chain in enumerate(members):
                    if done in due[chain]:
                        completed, values = jax.tree.map(lambda x, i=i: x[i, ...], imputation)
                        taken += ((chain, done, self._each(keep, completed), values),)
            yield Leg(done, state, kept, taken)

    def _each(self, keep: Keep, completed: Any) -> list[Any]:
        if self.chain.only_parameters:
            return []
        if (per_draw := self.chain.per_draw) == 1:
            return [keep(completed)]
        return [keep(jax.tree.map(lambda x, i=i: x[i], completed)) for i in range(per_draw)]

    def _to_host(self, tree: Any) -> Any:
        """Return NumPy arrays that lead with the batch's chains."""
        return jax.tree.map(lambda x: np.asarray(x)[... if self.vectorised else None], tree)

    def _imputation(self, state: State) -> Any:
        nodes = self.chain.plan.graph.nodes
        parameters = {name: x for name, x in state.values.items() if not nodes[name].unit}
        return self._to_host((self._impute(state, self.inputs), parameters))

    def _call(self, state: State, count: int, recording: bool) -> tuple[State, Draws]:
        began = time.perf_counter()
        state, on_device = self._advance(state, self.inputs, np.int32(count), np.bool_(recording))
        records: Draws = self._to_host(on_device)
        pace = count / max(time.perf_counter() - began, 1e-6)
        self._sweeps_a_call = int(np.clip(SECONDS_A_CALL * pace, 1, MAX_SWEEPS_A_CALL))
        if not records["sample_stats"].pop("finite")[:, :count].all():
            broken = [n for n, x in state.values.items() if not np.isfinite(np.asarray(x)).all()]
            raise SamplingError(
                f"A chain became non-finite (in {', '.join(broken) or 'the log-likelihood'}), so "
                "there are no imputations. Check that the priors are proper, that their "
                "parameters are valid, and that they allow the observed answers."
            )
        return state, records
