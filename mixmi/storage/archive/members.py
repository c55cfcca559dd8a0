"""The members of the zip file. No size that they claim is believed before it is checked."""

import contextlib
import hashlib
import json
import math
import os
import zipfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The most that each method can shrink data by.
_RATIOS = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: 1032}
_HEADERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
    (3, 0): np.lib.format.read_array_header_2_0,  # It differs only in how names are encoded.
}


def _most_bytes() -> int:
    with contextlib.suppress(AttributeError, ValueError, OSError):
        return max(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), 2**34)
    return 2**40  # Windows does not say, but refuses memory that it does not have.


def unpacked_size(archive: zipfile.ZipFile) -> int:
    """Return the bytes of all members."""
    return sum(member.file_size for member in archive.infolist())


def check_sizes(archive: zipfile.ZipFile, file_size: int) -> None:
    """Refuse members that claim more than a file of this size can hold, or than fits in memory."""
    members = archive.infolist()
    if sum(member.compress_size for member in members) > file_size or any(
        member.file_size > _RATIOS.get(member.compress_type, 0) * member.compress_size
        for member in members
    ):
        raise ValueError("its members claim more than it holds")
    if unpacked_size(archive) > _most_bytes():
        raise MemoryError


def write_array(archive: zipfile.ZipFile, array: NDArray[Any]) -> str:
    """Add an array, and return its member's name."""
    with archive.open(name := f"{len(archive.filelist) + 1}.npy", "w", force_zip64=True) as member:
        np.lib.format.write_array(member, array, allow_pickle=False)
    return name


def read_array(archive: zipfile.ZipFile, name: str, longest: int) -> NDArray[Any]:
    """Return a member's array, if its header tells the truth and no axis is over ``longest``."""
    with archive.open(name) as member:
        shape, _, dtype = _HEADERS[np.lib.format.read_magic(member)](member)
        size = archive.getinfo(name).file_size - member.tell()
        if math.prod(shape) * dtype.itemsize != size or math.prod(filter(None, shape)) > longest:
            raise ValueError(f"{name} claims the shape {shape}, but has {size} bytes")
        member.seek(0)
        array = np.lib.format.read_array(member, allow_pickle=False)
        member.read()  # The checksum is tested at the end.
    return array


def checksum(archive: zipfile.ZipFile, content: Any) -> str:
    """Return a digest of the manifest's content and of the arrays' own checksums."""
    arrays = {m.filename: m.CRC for m in archive.infolist() if m.filename.endswith(".npy")}
    return hashlib.sha256(json.dumps([content, sorted(arrays.items())]).encode()).hexdigest()
