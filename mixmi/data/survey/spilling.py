"""Large imputations wait in a temporary file, so that memory does not grow with their number.

The file has no name, and goes when the last imputation in it does, or the process.
"""

import tempfile
import threading
import weakref
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Cells = Mapping[Hashable, NDArray[Any]]
MOST_BYTES_IN_MEMORY, BYTES_A_FILE = 2**20, 2**30
_lock = threading.Lock()


class _File:
    def __init__(self) -> None:
        self.handle, self.size = tempfile.TemporaryFile(prefix="mixmi-"), 0  # noqa: SIM115
        weakref.finalize(self, self.handle.close)


_open: weakref.WeakSet[_File] = weakref.WeakSet()


class _Spilled(Cells):
    def __init__(self, cells: Cells) -> None:
        self._places = {}
        with _lock:
            self._file = file = next((f for f in _open if f.size < BYTES_A_FILE), None) or _File()
            _open.add(file)
            file.handle.seek(file.size)
            for name, codes in cells.items():
                self._places[name] = file.size, codes.nbytes, codes.dtype
                file.size += file.handle.write(codes.tobytes())
            file.handle.flush()

    def __getitem__(self, name: Hashable) -> NDArray[Any]:
        start, size, dtype = self._places[name]
        with _lock:
            self._file.handle.seek(start)
            return np.frombuffer(self._file.handle.read(size), dtype)

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def __reduce__(self) -> tuple[Any, ...]:
        return spilled, (dict(self),)


def spilled(cells: Cells) -> Cells:
    """Return the same cells. They stay in memory if they are few, or the disk has no room."""
    if sum(codes.nbytes for codes in cells.values()) <= MOST_BYTES_IN_MEMORY:
        return cells
    try:
        return _Spilled(cells)
    except OSError:
        return cells
