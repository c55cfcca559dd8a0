"""The file in which the journals of a run, or of all its strata, are noted."""

import hashlib
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np

from mixmi.data.survey import Survey
from mixmi.encoded import Encoded
from mixmi.files.archive import read_archive, write_archive
from mixmi.files.atomic import check_writable
from mixmi.sampling.journal import Journal, OtherRunError
from mixmi.sampling.runs import Settings
from mixmi.storing import RECORDS

SECONDS_BETWEEN_WRITES = 20.0


class Checkpoint:
    """A journal for each part of a run, resumed from ``path`` if that exists.

    Unless the run is ``seeded``, `seed` is then the stored one.
    """

    def __init__(
        self,
        path: Path,
        parts: Sequence[tuple[Survey, Encoded, str]],
        settings: Settings,
        seeded: bool,
    ) -> None:
        check_writable(path)
        kind, stored = read_archive(path, RECORDS) if path.exists() else ("checkpoint", None)
        if kind != "checkpoint":
            raise ValueError(f"{path} is a saved run, not a checkpoint. Choose another name.")
        self.seed: int = stored["seed"] if stored and not seeded else settings.seed
        digest = hashlib.sha256(str(replace(settings, progress=False, seed=self.seed)).encode())
        for survey, data, model in parts:
            names, gaps = zip(*((c.name, c.gaps) for c in survey.columns), strict=True)
            digest.update(f"{model} {jax.tree.structure(data)} {names}".encode())
            for array in [*jax.tree.leaves(data), *gaps, *survey.known.values()]:
                digest.update(np.asarray(array).tobytes())
        self._path, self._digest, self._lock = path, digest.hexdigest(), threading.Lock()
        if stored and stored["digest"] != self._digest:
            raise OtherRunError("it had other data, another model or other arguments")
        stages = stored["stages"] if stored else [()] * len(parts)
        self.journals = [Journal(own, self._write_if_due) for own in stages]
        self._due = time.monotonic() + SECONDS_BETWEEN_WRITES

    def _write_if_due(self) -> None:
        if time.monotonic() >= self._due and not self._lock.locked():
            self.write()

    def write(self) -> None:
        """Write the file. That takes a tenth of the run's time at most."""
        with self._lock:
            began, stages = time.monotonic(), [journal.stages() for journal in self.journals]
            content = {"digest": self._digest, "seed": self.seed, "stages": stages}
            write_archive(self._path, "checkpoint", content, {})
            now = time.monotonic()
            self._due = now + max(SECONDS_BETWEEN_WRITES, 10 * (now - began))
