"""Waiting for a Dask cluster without hanging when its scheduler or its workers are lost.

Dask's own calls wait for ever in those cases. So each runs in a thread that can be left behind,
while the caller watches the clock.
"""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

SECONDS_BETWEEN_PROBES = 1.0
SECONDS_OF_SILENCE = 60.0
# Time for a lost worker to be restarted, and for the first one to come through a batch queue.
SECONDS_WITHOUT_WORKERS, SECONDS_FOR_FIRST_WORKER = 30.0, 600.0
SCHEDULER_LOST = "The connection to the Dask scheduler was lost."


class ClusterLostError(ConnectionError):
    """The cluster cannot finish the run."""


def in_background(function: Callable[[], Any]) -> "Future[Any]":
    """Call a function in a thread that does not keep the process alive."""
    outcome: Future[Any] = Future()

    def call() -> None:
        try:
            outcome.set_result(function())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=call, name="mixmi-cluster", daemon=True).start()
    return outcome


class Watch:
    """The health of a client's cluster, during one wait for its tasks."""

    def __init__(self, client: Any, had_workers: bool) -> None:
        self._client, self.had_workers = client, had_workers
        self._asked = self._staffed = time.monotonic()
        self._probe: Future[Any] | None = in_background(client.nthreads)

    def check(self) -> None:
        """Raise `ClusterLostError` if waiting is of no use. It never blocks."""
        now = time.monotonic()
        if self._client.status != "running":
            raise ClusterLostError(SCHEDULER_LOST)
        if self._probe is None:
            if now - self._asked > SECONDS_BETWEEN_PROBES:
                self._asked, self._probe = now, in_background(self._client.nthreads)
        elif self._probe.done():
            probe, self._probe = self._probe, None
            if probe.exception() is None:
                self._count(len(probe.result()), now)
        elif now - self._asked > SECONDS_OF_SILENCE:
            raise ClusterLostError(
                f"The Dask scheduler has not answered for {SECONDS_OF_SILENCE:g} seconds."
            )

    def _count(self, num_workers: int, now: float) -> None:
        if num_workers:
            self._staffed, self.had_workers = now, True
        elif now - self._staffed > (patience := self._patience()):
            raise ClusterLostError(f"The Dask cluster has had no worker for {patience:g} seconds.")

    def _patience(self) -> float:
        import dask.config
        from dask.utils import parse_timedelta

        if given := dask.config.get("distributed.scheduler.no-workers-timeout", None):
            return float(parse_timedelta(given))
        if getattr(
            self._client.cluster, "_adaptive", None
        ):  # It starts workers as tasks need them.
            return math.inf
        return SECONDS_WITHOUT_WORKERS if self.had_workers else SECONDS_FOR_FIRST_WORKER
