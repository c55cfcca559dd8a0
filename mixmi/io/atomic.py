"""Writing a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def link_target(path: Path) -> Path:
    """Return the file that the path leads to, which need not exist yet."""
    return Path(os.path.realpath(path))


def check_writable(path: Path) -> None:
    """Refuse a path that cannot become a file, before any work is spent on it."""
    target = link_target(path)
    if target.is_symlink() or (path.exists() and not path.is_file()):  # A link here is a loop.
        raise ValueError(f"The output {path} is not a regular file.")
    if not target.parent.is_dir() or not os.access(target.parent, os.W_OK):
        raise ValueError(f"Cannot write {path}: its folder is missing or not writable.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside ``path``, which takes its place if the block succeeds.

    A symbolic link stays, and its target is replaced.
    """
    check_writable(path)
    path = link_target(path)
    temporary = path.with_name(f".mixmi-{secrets.token_hex(6)}.part")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if path.exists():
            temporary.chmod(path.stat().st_mode)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
