"""Work on several cores that Ctrl-C can stop."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

import jax

from mixmi.inference.compiling.sharding import current_mesh, over

T = TypeVar("T")
R = TypeVar("R")
SECONDS_A_WAIT = 0.3


def num_cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(
    work: Callable[[T, threading.Event], R], items: Iterable[T], threads: int
) -> list[R]:
    """Map ``work`` over threads. Ctrl-C or an error sets the event that ends the others."""
    go, stop = threading.Event(), threading.Event()
    x64, device, mesh = jax.enable_x64.value, jax.default_device.value, current_mesh()
    shards = list(mesh.devices) if mesh else []

    def guarded(item: T) -> R:
        go.wait()  # Interrupted while it starts a thread, the pool would lose track of that one.
        try:
            # The caller's settings may be local to its thread.
            with jax.enable_x64(x64), jax.default_device(device), over(shards):
                return work(item, stop)
        except BaseException:
            stop.set()
            raise

    pool = ThreadPoolExecutor(threads, thread_name_prefix="mixmi")
    try:
        futures = [pool.submit(guarded, item) for item in items]
        go.set()
        # A wait without a limit sleeps through a signal that another thread received.
        while wait(futures, SECONDS_A_WAIT).not_done:
            pass
        return [future.result() for future in futures]
    finally:
        stop.set()
        go.set()
        pool.shutdown(cancel_futures=True)
