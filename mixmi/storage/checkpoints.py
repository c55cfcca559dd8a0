"""The file in which the journals of a run, or of all its strata, are noted."""

import itertools
import threading
import time
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jax

from mixmi.data.survey.survey import Survey
from mixmi.encoded import Encoded
from mixmi.inference.runtime.journal import Journal, OtherRunError
from mixmi.inference.runtime.runs import Settings
from mixmi.inference.tracing.sites import Model
from mixmi.io.atomic import check_writable
from mixmi.storage.archive import check_storable, read_archive, reporting_damage, write_archive
from mixmi.storage.fingerprints import digest, model_digest, sampler_digest
from mixmi.storage.result import RECORDS

SECONDS_BETWEEN_WRITES = 20.0
Part = tuple[Survey, Encoded, Model]


class CheckpointWarning(RuntimeWarning):
    """A checkpoint was set aside, or could not be written. The run goes on."""


class Checkpoint:
    """A journal for each part of a run, resumed from ``path`` if this sampler wrote that.

    Unless the run is ``seeded``, `seed` is the stored one.
    """

    def __init__(
        self,
        path: Path,
        parts: Sequence[Part],
        strata: Sequence[Hashable],
        settings: Settings,
        seeded: bool,
    ) -> None:
        check_writable(path)
        _check_names(parts)
        stored = _read(path) if path.exists() else None
        self.seed: int = stored["seed"] if stored and not seeded else settings.seed
        self._head = {
            "sampler": sampler_digest(),
            "seed": self.seed,
            "digest": _call_digest(parts, strata, settings, self.seed),
            "models": digest([model_digest(model, data) for _, data, model in parts]),
        }
        if stored and stored.get("sampler") != self._head["sampler"]:
            _set_aside(path)
            stored = None
        if stored and stored["digest"] != self._head["digest"]:
            raise OtherRunError("it had other data, another model or other arguments")
        if stored and stored.get("models") != self._head["models"]:
            raise OtherRunError("it had other priors, or a model that computes something else")
        stages = stored["stages"] if stored else [()] * len(parts)
        with reporting_damage(path):
            pairs = zip(stages, parts, strict=True)
            self.journals = [Journal(noted, self._write_if_due) for noted, _ in pairs]
        self._path, self._lock, self._failure = path, threading.Lock(), ""
        self._due = time.monotonic() + SECONDS_BETWEEN_WRITES

    def _write_if_due(self) -> None:
        if time.monotonic() >= self._due and not self._lock.locked():
            self.write()

    def write(self) -> bool:
        """Write the file, and return whether that worked. It takes a tenth of the time at most."""
        with self._lock:
            began, stages = time.monotonic(), [journal.stages() for journal in self.journals]
            content = self._head | {"stages": stages}
            try:
                write_archive(self._path, "checkpoint", content, {}, sealed=True)
                self._failure = ""
            except (OSError, ValueError) as error:  # A full disk must not cost the run itself.
                if not self._failure:
                    message = f"The checkpoint {self._path} could not be written: {error}"
                    warnings.warn(message, CheckpointWarning, stacklevel=2)
                self._failure = repr(error)
            ended = time.monotonic()
            self._due = ended + max(SECONDS_BETWEEN_WRITES, 10 * (ended - began))
            return not self._failure


def _check_names(parts: Sequence[Part]) -> None:
    """Refuse now what the first write would: the imputed cells are noted by their column's name."""
    for name in {
        c.name for survey, _, _ in parts for c in survey.columns if c.modelled and len(c.gaps)
    }:
        try:
            check_storable(name)
        except ValueError:
            raise ValueError(
                f"A checkpoint cannot hold the name of column {name!r}. Rename it to text."
            ) from None


def _read(path: Path) -> dict[str, Any]:
    """Return a checkpoint's content. Every version's has at least a seed, a digest and stages."""
    kind, stored = read_archive(path, RECORDS)
    if kind == "run":
        raise ValueError(f"{path} is a saved run, not a checkpoint. Choose another name.")
    with reporting_damage(path):
        types = [type(stored[key]) for key in ("seed", "digest", "stages")]
        if kind != "checkpoint" or types != [int, str, list] or stored["seed"] < 0:
            raise ValueError("it holds no checkpoint")
    return stored


def _set_aside(path: Path) -> None:
    """Keep the checkpoint of another version under a name that is free."""
    path = path.resolve() if path.is_symlink() else path
    suffixes = itertools.chain([".old"], (f".old{number}" for number in itertools.count(2)))
    names = (path.with_name(path.name + suffix) for suffix in suffixes)
    kept = path.rename(next(name for name in names if not (name.exists() or name.is_symlink())))
    warnings.warn(
        f"The checkpoint {path} was written by another version of mixmi, JAX or NumPyro, so the "
        f"run starts anew. It is kept as {kept}, which that version can resume.",
        CheckpointWarning,
        stacklevel=5,
    )


def _call_digest(
    parts: Sequence[Part], strata: Sequence[Hashable], settings: Settings, seed: int
) -> str:
    """Digest the settings, the data, and the model's name and arguments."""
    changes = {"progress": False, "seed": seed, "keep_sites": set(settings.keep_sites)}
    contents: list[Any] = [asdict(settings) | changes, [str(label) for label in strata]]
    for survey, data, model in parts:
        missing = [(str(column.name), column.gaps) for column in survey.columns if column.modelled]
        known = {str(name): codes for name, codes in survey.known.items()}
        contents += [model, str(jax.tree.structure(data)), jax.tree.leaves(data), missing, known]
    return digest(contents)
