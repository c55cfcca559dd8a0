"""Compiled programs on disk, so that a later process need not compile them again.

``MIXMI_CACHE`` names the folder, or is ``off``. A program holds a model's constants and the shapes
of its data, but no answers. It is machine code, so a folder that others can write to is not used.
"""

import contextlib
import functools
import hashlib
import os
import platform
import stat
import tempfile
import warnings
import zlib
from pathlib import Path

import jax
import jaxlib.version
import platformdirs

MOST_BYTES = 500 * 2**20
SUFFIX = ".mixmi-program"


def folder() -> Path | None:
    """Return the folder, after making it if need be; or None if there is none to use."""
    given = os.environ.get("MIXMI_CACHE")
    off = given is not None and given.strip().lower() in ("", "off", "0", "false")
    if off or not jax.config.values["jax_enable_compilation_cache"]:
        return None
    # JAX then keeps the programs itself, and one that it has loaded cannot be stored again.
    if jax.config.values["jax_compilation_cache_dir"]:
        return None
    path = Path(given).expanduser() if given else platformdirs.user_cache_path("mixmi")
    try:
        path.mkdir(0o700, parents=True, exist_ok=True)
        status = path.stat()
    except OSError as error:
        problem = f"it cannot be made ({error.strerror})"
    else:
        shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
        if not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not shared):
            return path
        problem = "other users can write to it"
    if given:
        warnings.warn(f"MIXMI_CACHE={given} is not used, because {problem}.", stacklevel=2)
    return None


@functools.cache
def _processor() -> str:
    with contextlib.suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
        return str([line for line in lines if line.startswith(("model name", "flags", "Feat"))])
    return platform.processor() + platform.node()


def name_of(digest: bytes) -> str:
    """Return a program's file name, which also depends on everything that compiled it."""
    device = jax.devices()[0]
    compiler = jax.__version__, jaxlib.version.__version__, device.client.platform_version
    machine = platform.machine(), platform.python_version(), _processor(), device.device_kind
    settings = os.environ.get("XLA_FLAGS"), sorted(jax.config.values.items())
    return hashlib.sha256(digest + str((compiler, machine, settings)).encode()).hexdigest() + SUFFIX


def read(path: Path) -> bytes | None:
    """Return a stored program, or None if it is absent or fails its checksum."""
    try:
        program = zlib.decompress(path.read_bytes())
    except (OSError, zlib.error):
        return None
    with contextlib.suppress(OSError):
        path.touch()
    return program


def write(path: Path, program: bytes) -> None:
    """Store a program whole or not at all, and delete the longest unused beyond `MOST_BYTES`."""
    with contextlib.suppress(OSError):  # A full disk, or another process tidying, is no error.
        handle, partial = tempfile.mkstemp(SUFFIX, "partial-", path.parent)
        with os.fdopen(handle, "wb") as out:
            out.write(zlib.compress(program, 1))
        Path(partial).replace(path)
        files = [(entry.stat(), entry) for entry in path.parent.glob(f"*{SUFFIX}")]
        total = 0
        for status, entry in sorted(files, key=lambda file: -file[0].st_mtime):
            if (total := total + status.st_size) > MOST_BYTES:
                entry.unlink()
