"""Running many chains: one thread a core on a CPU, one vectorised batch on an accelerator."""

import os
import threading
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from mixmi.sampling.compiled import Traced
from mixmi.sampling.journal import Journal, Leg, Stored, restore_state, store_state
from mixmi.sampling.priors import describe_priors
from mixmi.sampling.state import Inputs, State
from mixmi.sampling.sweep import MAX_SWEEPS_A_CALL, Chain

T = TypeVar("T")
R = TypeVar("R")
Draws = dict[str, dict[str, NDArray[Any]]]

# Compiled code cannot be interrupted, so one call is kept to about this long.
SECONDS_A_CALL = 0.3


class SamplingError(RuntimeError):
    """A chain broke down, so there is no result."""


def num_cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def chain_seeds(seed: int, stream: int, num_chains: int) -> NDArray[np.uint32]:
    """Return a seed for each chain. A chain's seed does not depend on how many others run."""
    return np.random.SeedSequence([stream, seed]).generate_state(num_chains).astype(np.uint32)


def on_accelerator() -> bool:
    """Whether JAX computes on something other than the CPU."""
    return jax.default_backend() != "cpu"


def in_threads(
    work: Callable[[T, threading.Event], R], items: Iterable[T], threads: int
) -> list[R]:
    """Map ``work`` over threads. Ctrl-C or an error sets the event that ends the others."""
    go, stop = threading.Event(), threading.Event()
    x64 = jax.enable_x64.value

    def guarded(item: T) -> R:
        go.wait()  # Interrupted while it starts a thread, the pool would lose track of that one.
        try:
            with jax.enable_x64(x64):  # The caller's setting may be local to its thread.
                return work(item, stop)
        except BaseException:
            stop.set()
            raise

    pool = ThreadPoolExecutor(threads, thread_name_prefix="mixmi")
    try:
        futures = [pool.submit(guarded, item) for item in items]
        go.set()
        # A wait without a limit sleeps through a signal that another thread received.
        while wait(futures, SECONDS_A_CALL).not_done:
            pass
        return [future.result() for future in futures]
    finally:
        stop.set()
        go.set()
        pool.shutdown(cancel_futures=True)


class Chains:
    """The compiled functions of a `Chain`, applied to batches of chains.

    On a CPU each chain is a batch of its own. Results never depend on the number of cores or on
    how the sweeps are cut into calls, because each chain carries its own key.
    """

    def __init__(
        self,
        chain: Chain,
        inputs: Inputs,
        seeds: NDArray[np.uint32],
        journal: Journal | None = None,
    ) -> None:
        self.chain, self.journal = chain, journal or Journal()
        self.inputs, self.num_chains, self.vectorised = inputs, len(seeds), on_accelerator()
        start, advance, impute = chain.start, chain.advance, chain.impute
        if self.vectorised:
            start, impute = jax.vmap(start, (0, None)), jax.vmap(impute, (0, None))
            advance = jax.vmap(advance, (0, None, None))
        batches = [seeds] if self.vectorised else list(seeds)
        first = Traced(start, batches[0], inputs)
        state = first.result[0]
        traced = Traced(advance, state, inputs, np.int32(0)), first, Traced(impute, state, inputs)
        self._advance, begin, self._impute = in_threads(
            lambda f, _: f.compile(), traced, num_cores()
        )
        self.threads = 1 if any(f.batches_lapack for f in traced) else num_cores()

        started = [begin(batch, inputs) for batch in batches]
        self.states: list[State] = [state for state, _ in started]
        ranges = jax.tree.map(lambda x: x[0], self._to_host(started[0][1]))
        self.priors = describe_priors(chain.plan.graph, ranges)
        self.taken: dict[tuple[int, int], Any] = {}
        self._sweeps_a_call = 1

    def _to_host(self, tree: Any) -> Any:
        """Return NumPy arrays that lead with the batch's chains."""
        return jax.tree.map(
            lambda x: np.asarray(x if self.vectorised else np.asarray(x)[None]), tree
        )

    def stored(self) -> list[Stored]:
        """Return each chain's state as plain arrays."""
        return [one for state in self.states for one in store_state(state, self.vectorised)]

    def restore(self, stored: list[Stored]) -> None:
        """Continue from `stored` states."""
        batches = [stored] if self.vectorised else [[one] for one in stored]
        self.states = [restore_state(b, self.states[0], self.vectorised) for b in batches]

    def run(
        self,
        num_sweeps: int,
        tick: Callable[[int], None],
        thinning: int = 0,
        impute_at: Collection[tuple[int, int]] = (),
        keep: Callable[[Any], Any] = lambda completed: completed,
    ) -> Draws:
        """Advance every chain, and return every ``thinning``-th record, by chain and draw.

        With ``thinning=0`` nothing is recorded. At each (chain, sweep) in ``impute_at``, `taken`
        gets what ``keep`` makes of the imputation, and the parameters that it came from.
        """
        label = str([self.priors, self.vectorised, num_sweeps, thinning, sorted(impute_at)])
        legs = self.journal.begin(label, [Leg(0, state, (), ()) for state in self.states])

        def run_batch(batch: int, stop: threading.Event) -> None:
            members = range(self.num_chains) if self.vectorised else [batch]
            due = {chain: {at for c, at in impute_at if c == chain} for chain in members}
            pauses = {num_sweeps}.union(*due.values())
            done, state, kept, taken = legs[batch]
            if isinstance(state, list):
                self.states[batch] = restore_state(state, self.states[batch], self.vectorised)
            if done:
                tick(done * len(members))
            while done < num_sweeps and not stop.is_set():
                count = min(self._sweeps_a_call, min(p for p in pauses if p > done) - done)
                records = self._call(batch, count)
                if thinning:
                    rows = np.flatnonzero((done + 1 + np.arange(count)) % thinning == 0)
                    kept += (jax.tree.map(lambda x, rows=rows: x[:, rows], records),)
                done += count
                if any(done in sweeps for sweeps in due.values()):
                    found = self._imputation(batch)
                    for i, chain in enumerate(members):
                        if done in due[chain]:
                            completed, values = jax.tree.map(lambda x, i=i: x[i, ...], found)
                            taken += ((chain, done, keep(completed), values),)
                legs[batch] = Leg(done, self.states[batch], kept, taken)
                self.journal.note()
                tick(count * len(members))

        try:
            in_threads(run_batch, range(len(self.states)), self.threads)
        except KeyboardInterrupt:
            self.journal.write()
            raise
        self.taken = {(c, at): rest for leg in legs for c, at, *rest in leg.taken}
        return join_draws([join_draws(leg.records, axis=1) for leg in legs], axis=0)

    def _imputation(self, batch: int) -> Any:
        state, nodes = self.states[batch], self.chain.plan.graph.nodes
        parameters = {name: x for name, x in state.values.items() if not nodes[name].unit}
        return self._to_host((self._impute(state, self.inputs), parameters))

    def _call(self, batch: int, count: int) -> Draws:
        began = time.perf_counter()
        self.states[batch], found = self._advance(self.states[batch], self.inputs, np.int32(count))
        records: Draws = self._to_host(found)
        pace = count / max(time.perf_counter() - began, 1e-6)
        self._sweeps_a_call = int(np.clip(SECONDS_A_CALL * pace, 1, MAX_SWEEPS_A_CALL))
        if not records["sample_stats"].pop("finite")[:, :count].all():
            values = self.states[batch].values
            broken = [name for name, x in values.items() if not np.isfinite(np.asarray(x)).all()]
            raise SamplingError(
                f"A chain became non-finite (in {', '.join(broken) or 'the log-likelihood'}), so "
                "there are no imputations. Check that the priors are proper, that their "
                "parameters are valid, and that they allow the observed answers."
            )
        return records


def join_draws(parts: Sequence[Draws], axis: int) -> Draws:
    """Join records along the chains (axis 0) or the draws (axis 1)."""
    return jax.tree.map(lambda *x: np.concatenate(x, axis), *parts) if parts else {}
