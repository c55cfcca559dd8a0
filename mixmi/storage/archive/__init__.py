"""Nested data in one zip file, as JSON beside NumPy arrays. Nothing is pickled.

``manifest.json`` holds ``format``, ``kind``, ``versions`` and ``content``. In the content, a JSON
object is one tagged value, such as ``{"array": "3.npy"}`` or ``{"tuple": [1, 2]}``. Tags may be
added, but one that was ever written keeps its meaning.
"""

import contextlib
import io
import json
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mixmi.io.atomic import replacing
from mixmi.storage.archive.members import check_sizes, checksum
from mixmi.storage.archive.tree import Reader, Records, Writer
from mixmi.storage.archive.zones import UnknownZoneError

FORMAT = 1
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    ArithmeticError,
    AssertionError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


def versions() -> dict[str, str]:
    """Return the versions of the packages that shape a result."""
    return {name: version(name) for name in ("mixmi", "jax", "numpyro", "numpy", "pandas")}


def write_archive(
    path: Path, kind: str, content: Any, records: Records, sealed: bool = False
) -> None:
    """Write the file whole or not at all. ``records`` are the classes that may occur, by tag.

    A ``sealed`` file gets a checksum of all its content, and is refused after any change to that.
    """
    manifest = {"format": FORMAT, "kind": kind, "versions": versions()}
    packing: Any = {"compression": zipfile.ZIP_DEFLATED, "compresslevel": 1}
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w", **packing) as archive:
        manifest["content"] = Writer(archive, records).whole(content)
        if sealed:
            manifest["checksum"] = checksum(archive, manifest["content"])
        archive.writestr("manifest.json", json.dumps(manifest, allow_nan=False))


def check_storable(content: Any) -> None:
    """Raise the error that writing ``content`` would, if any."""
    with zipfile.ZipFile(io.BytesIO(), "w") as archive:
        Writer(archive, {}).whole(content)


def read_archive(path: Path, records: Records) -> tuple[str, Any]:
    """Return a file's kind and content, or say why it cannot be opened."""
    with path.open("rb") as source, reporting_damage(path), zipfile.ZipFile(source) as archive:
        check_sizes(archive, source.seek(0, io.SEEK_END))
        manifest = json.loads(archive.read("manifest.json"))
        if type(manifest["format"]) is not int or manifest["format"] < 1:
            raise ValueError("it has no format number")
        if manifest["format"] <= FORMAT:
            content = manifest["content"]
            if "checksum" in manifest and manifest["checksum"] != checksum(archive, content):
                raise ValueError("its checksum is wrong")
            return manifest["kind"], Reader(archive, records).value(content)
        writer = manifest.get("versions", {}).get("mixmi", "of a later version")
    raise ValueError(
        f"{path} has format {manifest['format']}, from mixmi {writer}. This version reads formats "
        f"up to {FORMAT}: upgrade mixmi."
    )


@contextlib.contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    """Turn whatever a file's content makes go wrong into one line that names the file."""
    try:
        yield
    except ImportError as error:
        package = str(error.name).partition(".")[0]
        raise ValueError(f"{path} needs {package}. Install it: pip install {package}.") from error
    except UnknownZoneError as error:
        raise ValueError(
            f"{path} has the time zone {error}, which this machine does not know. Update the "
            "zones: pip install --upgrade tzdata."
        ) from error
    except MemoryError as error:
        raise ValueError(f"{path} is damaged, or too large for this machine's memory.") from error
    except _DAMAGE as error:
        reason = " ".join(str(error).split())[:200]
        raise ValueError(
            f"{path} is damaged, or is not a file that mixmi saved ({reason})."
        ) from error
