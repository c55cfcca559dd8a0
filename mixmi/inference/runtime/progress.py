"""The progress bar. It moves between compiled calls, which therefore hold no callback."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm


@contextmanager
def progress_bar(
    label: str, total: int | None, show: bool, unit: str = "sweeps"
) -> Iterator[Callable[[int], None]]:
    """Yield a function that any thread may call with the number of units it has finished."""
    if not show:
        yield lambda _: None
        return
    lock = threading.Lock()
    # A log file gets a line now and then, not ten a second.
    live = sys.stderr.isatty() or "ipykernel" in sys.modules
    interval = 0.2 if live else 10.0
    options = {"unit": f" {unit}", "mininterval": interval, "miniters": 1, "postfix": "starting"}
    with tqdm(total=total, desc=label, **options) as bar:

        def tick(done: int) -> None:
            with lock:
                if not (done or bar.n):  # The time left should not count the compiling.
                    bar.unpause()
                bar.set_postfix_str("", refresh=False)
                bar.update(done)

        yield tick
