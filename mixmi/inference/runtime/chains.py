"""Running many chains: one thread a core on a CPU, one vectorised batch on an accelerator."""

import threading
from collections.abc import Callable, Collection, Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from mixmi.inference.compiling.threads import in_threads, num_cores
from mixmi.inference.runtime.journal import Journal, Leg, Stored, store_state
from mixmi.inference.runtime.runner import Draws, Keep, Runner, Stage
from mixmi.inference.state import Inputs
from mixmi.inference.sweep.chain import Chain
from mixmi.inference.tracing.sites import Values

# A chain's seed, and any parameters to start from.
Origin = tuple[np.uint32, Values | None]


def chain_seeds(seed: int, stream: int, num_chains: int) -> NDArray[np.uint32]:
    """Return a seed for each chain. A chain's seed does not depend on how many others run."""
    return np.random.SeedSequence([stream, seed]).generate_state(num_chains).astype(np.uint32)


def on_accelerator() -> bool:
    """Whether JAX computes on something other than the CPU."""
    return jax.default_backend() != "cpu"


class Chains:
    """A run's chains, in batches. ``keep`` picks what to store of each completed data set.

    On a CPU each chain is a batch of its own. Results never depend on the number of cores or on
    how the sweeps are cut into calls, because each chain carries its own key. Each may start
    from ``parameters`` that were fitted to other rows.
    """

    vectorised = False

    def __init__(
        self,
        chain: Chain,
        inputs: Inputs,
        seeds: NDArray[np.uint32],
        journal: Journal | None = None,
        keep: Keep = lambda completed: completed,
        parameters: Sequence[Values] | None = None,
    ) -> None:
        self.chain, self.journal, self.keep = chain, journal or Journal(), keep
        self.num_chains = len(seeds)
        origins = [(seed, parameters[at] if parameters else None) for at, seed in enumerate(seeds)]
        started = self._start(inputs, origins)
        self.states, self.priors = [state for state, _ in started], started[0][1]
        self.taken: dict[tuple[int, int], Any] = {}

    def _start(self, inputs: Inputs, origins: list[Origin]) -> list[tuple[Any, dict[str, str]]]:
        self.vectorised = on_accelerator()
        batches = [jax.tree.map(lambda *x: np.stack(x), *origins)] if self.vectorised else origins
        size = len(origins) if self.vectorised else None
        self._runner = runner = Runner(self.chain, inputs, size, batches[0][1])
        self._threads = 1 if runner.exclusive else num_cores()
        return in_threads(lambda batch, _: runner.start(*batch), batches, self._threads)

    def _go(self, legs: list[Leg], stage: Stage, note: Callable[[int, Leg], None]) -> None:
        def run_batch(batch: int, stop: threading.Event) -> None:
            members = range(self.num_chains) if self.vectorised else [batch]
            for leg in self._runner.go(legs[batch], members, stage, self.keep, stop):
                note(batch, leg)

        in_threads(run_batch, range(len(legs)), self._threads)

    def stored(self) -> list[Stored]:
        """Return each chain's state as plain arrays."""
        return [one for state in self.states for one in store_state(state, self.vectorised)]

    def restore(self, stored: list[Stored]) -> None:
        """Continue from `stored` states."""
        self.states = [stored] if self.vectorised else [[one] for one in stored]

    def run(
        self,
        num_sweeps: int,
        tick: Callable[[int], None],
        thinning: int = 0,
        impute_at: Collection[tuple[int, int]] = (),
    ) -> Draws:
        """Advance every chain by one `Stage`, and return its records, by chain and draw.

        `taken` gets each draw's imputations, and the parameters that they came from.
        """
        stage = Stage(num_sweeps, thinning, sorted(impute_at))
        label = str([sorted(self.priors.items()), self.vectorised, *stage])
        legs = self.journal.begin(label, [Leg(0, state, (), ()) for state in self.states])
        size = self.num_chains // len(legs)

        def note(batch: int, leg: Leg) -> None:
            more, legs[batch], self.states[batch] = leg.done - legs[batch].done, leg, leg.state
            self.journal.note()
            tick(size * more)

        self.states = [leg.state for leg in legs]
        tick(size * sum(leg.done for leg in legs))
        self._go(legs, stage, note)
        self.taken = {(c, at): rest for leg in legs for c, at, *rest in leg.taken}
        return join_draws([join_draws(leg.records, axis=1) for leg in legs], axis=0)


# Starts chains, here or elsewhere, from a `Chain`, its inputs, seeds and any ``parameters``.
Launch = Callable[..., Chains]


def join_draws(parts: Sequence[Draws], axis: int) -> Draws:
    """Join records along the chains (axis 0) or the draws (axis 1)."""
    return jax.tree.map(lambda *x: np.concatenate(x, axis), *parts) if parts else {}
