"""Writing a file whole or not at all."""

import bz2
import gzip
import lzma
import os
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pandas as pd

_OPENERS: dict[str, Callable[..., IO[Any]]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}  # type: ignore[dict-item]


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside ``path``, which takes its place if the block succeeds."""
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


def write_csv(frames: Iterable[pd.DataFrame], path: Path, gap_mark: str) -> None:
    """Write the frames under one header, one at a time, compressed if the suffix says so."""
    opener = _OPENERS.get(path.suffix.lower(), open)
    with replacing(path) as temporary, opener(temporary, "wt", encoding="utf-8", newline="") as out:
        for number, frame in enumerate(frames):
            frame.to_csv(out, header=number == 0, index=False, na_rep=gap_mark, lineterminator="\n")
