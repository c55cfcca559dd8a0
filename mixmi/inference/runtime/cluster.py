"""Chains on a Dask cluster.

A task takes one chain through one stage, from plain arrays to plain arrays. It depends on nothing
that a worker holds, so Dask can repeat it elsewhere with the same result if the worker dies.
"""

import contextlib
import functools
import pickle
import threading
import warnings
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from importlib.metadata import version
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from mixmi.inference.runtime.chains import Chains, Origin
from mixmi.inference.runtime.journal import Journal, Leg, Stored, plain, store_state
from mixmi.inference.runtime.runner import Keep, Runner, Stage
from mixmi.inference.runtime.watching import SCHEDULER_LOST, ClusterLostError, Watch, in_background
from mixmi.inference.state import Inputs
from mixmi.inference.sweep.chain import Chain
from mixmi.inference.tracing.sites import Values

SECONDS_A_LOOK = 0.05
# A worker compiles once for each parcel, and forgets it when Dask drops the parcel.
_runners: "weakref.WeakKeyDictionary[Parcel, tuple[Runner, Keep]]" = weakref.WeakKeyDictionary()
_compiling, _exclusive, _sending = threading.Lock(), threading.Lock(), threading.Lock()


def client_type() -> Any:
    """Return the class of Dask's clients, or say how to install it."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("A cluster needs Dask. Install it: pip install 'mixmi[dask]'.") from None
    return Client


@functools.cache
def _versions() -> str:
    return ", ".join(f"{name} {version(name)}" for name in ("mixmi", "jax", "numpyro"))


class Parcel:
    """Objects that go to the workers once, with any function that a notebook defined."""

    def __init__(self, *contents: Any) -> None:
        import cloudpickle

        self.x64, self._versions = jax.enable_x64.value, _versions()
        try:
            self._bytes = cloudpickle.dumps(contents)
        except (pickle.PicklingError, TypeError) as error:
            raise ValueError(f"The model cannot be sent to the cluster: {error}.") from error

    def open(self) -> Any:
        """Return the contents, on a worker that is set up like the caller."""
        if _versions() != self._versions:
            raise ValueError(f"A worker has {_versions()}, but this process has {self._versions}.")
        try:
            return pickle.loads(self._bytes)
        except ImportError as error:
            raise ValueError(
                f"A worker lacks the module {error.name!r}, which the model needs. Install it "
                "there, or send it with client.upload_file."
            ) from None


def _same(parcel: Parcel) -> Parcel:
    return parcel


@contextlib.contextmanager
def _opened(parcel: Parcel) -> Iterator[tuple[Runner, Keep]]:
    with jax.enable_x64(parcel.x64):
        with _compiling:
            if parcel not in _runners:
                chain, inputs, keep, example = parcel.open()
                _runners[parcel] = Runner(chain, jax.device_put(inputs), example=example), keep
            runner, keep = _runners[parcel]
        with _exclusive if runner.exclusive else contextlib.nullcontext():
            yield runner, keep


def _start(parcel: Parcel, origin: bytes) -> tuple[list[Stored], dict[str, str]]:
    with _opened(parcel) as (runner, _):
        state, priors = runner.start(*pickle.loads(origin))
        return store_state(state, vectorised=False), priors


def _advance(parcel: Parcel, packed: bytes) -> Leg:
    leg, chain, stage = pickle.loads(packed)
    with _opened(parcel) as (runner, keep):
        return plain(deque(runner.go(leg, [chain], stage, keep, threading.Event()), 1)[0])


def _call(parcel: Parcel) -> Any:
    with jax.enable_x64(parcel.x64):
        function, *arguments = parcel.open()
        return function(*arguments)


def _result(task: Any, fetched: "Future[Any]", watch: Watch) -> Any:
    """Return a task's result. Raise the model's error as it is, and the cluster's in one line."""
    from distributed import KilledWorker

    if (error := fetched.exception()) is None:
        return fetched.result()
    if isinstance(error, KilledWorker):
        raise ClusterLostError(
            "Each Dask worker that ran a chain died, perhaps for lack of memory."
        )
    if task.status == "error" and not type(error).__module__.startswith("distributed"):
        raise error
    watch.check()
    reason = str(error).partition("\n")[0].rstrip(".")
    raise ClusterLostError(f"The Dask cluster lost a task ({type(error).__name__}: {reason}).")


class Cluster:
    """A Dask client. Setting ``stop`` cancels its tasks."""

    def __init__(self, client: Any, stop: threading.Event) -> None:
        self.client, self.stop, self._had_workers = client, stop, False

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Start a task."""
        # Data scattered to a worker would be lost with it. In a task, the scheduler keeps them.
        with _sending, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            try:
                return self.client.submit(function, *arguments, pure=False)
            except Exception as error:
                # Dask cancels the tasks of a lost scheduler, and takes none that depend on them.
                if self.client.status == "running" and not isinstance(error, CancelledError):
                    raise
                raise ClusterLostError(SCHEDULER_LOST) from None

    def as_completed(self, futures: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """Yield each task's position and result. If that ends early, cancel the rest."""
        waiting, fetching = dict(enumerate(futures)), dict[int, Future[Any]]()
        watch = Watch(self.client, self._had_workers)
        try:
            while waiting:
                for at in [at for at in waiting if at not in fetching and waiting[at].done()]:
                    fetching[at] = in_background(waiting[at].result)
                for at in [at for at, fetched in fetching.items() if fetched.done()]:
                    result = _result(waiting.pop(at), fetching.pop(at), watch)
                    self._had_workers = watch.had_workers = True
                    yield at, result
                if waiting:
                    watch.check()
                    if self.stop.wait(SECONDS_A_LOOK / 10 if fetching else SECONDS_A_LOOK):
                        raise CancelledError
        finally:
            for future in waiting.values():
                future.release()

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return what a function gives on one worker."""
        return dict(self.as_completed([self.submit(_call, Parcel(function, *arguments))]))[0]


class RemoteChains(Chains):
    """`Chains` that a cluster runs. This process compiles nothing, and holds only plain arrays."""

    def __init__(
        self,
        chain: Chain,
        inputs: Inputs,
        seeds: NDArray[np.uint32],
        journal: Journal,
        keep: Keep,
        cluster: Cluster,
        parameters: Sequence[Values] | None = None,
    ) -> None:
        self._cluster = cluster
        super().__init__(chain, inputs, seeds, journal, keep, parameters)

    def _start(self, inputs: Inputs, origins: list[Origin]) -> list[tuple[Any, dict[str, str]]]:
        cluster = self._cluster
        parcel = Parcel(self.chain, jax.device_get(inputs), self.keep, origins[0][1])
        self._parcel = cluster.submit(_same, parcel)
        tasks = [cluster.submit(_start, self._parcel, pickle.dumps(origin)) for origin in origins]
        started = dict(cluster.as_completed(tasks))
        return [started[chain] for chain in range(len(origins))]

    def _go(self, legs: list[Leg], stage: Stage, note: Callable[[int, Leg], None]) -> None:
        left = [chain for chain, leg in enumerate(legs) if leg.done < stage.num_sweeps]
        # Packed, because Dask would search the tuples and lists for tasks of its own.
        packed = (pickle.dumps((legs[chain], chain, stage)) for chain in left)
        futures = [self._cluster.submit(_advance, self._parcel, task) for task in packed]
        for at, leg in self._cluster.as_completed(futures):
            note(left[at], leg)
