"""Writing Stata's format 118, which every edition has read since Stata 14.

The layout is that of ``help dta``. pyreadstat can give two variables' label sets one name, and
pandas renames valid variables such as ``class`` and sets no display formats, so neither is used.
"""

import struct
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.io.dates import DAY, stata_counts, zone_warnings
from mixmi.io.names import cut_bytes
from mixmi.io.values import refuse
from mixmi.io.writing.variables import Variable, as_variables

MOST_VARIABLES, MOST_IN_BASIC_EDITION, LABEL_CHARACTERS = 32_767, 2_048, 80
_DOUBLE, _STRL, _WIDEST_STRING, _MISSING = 65_526, 32_768, 2_045, 2.0**1023
_BYTES_A_CHUNK = 2**24


def write_stata(frames: Iterable[pd.DataFrame], path: Path, attrs: Mapping[Any, Any]) -> list[str]:
    """Write the frames for ``mi import flong``, and return warnings."""
    variables = as_variables(frames, "dta", attrs)
    if (count := len(variables)) > MOST_VARIABLES:
        raise ValueError(f"A Stata file holds {MOST_VARIABLES:,} columns, not {count:,}.")
    units = attrs.get("stata_dates", {})
    formats = [_display(variable, units.get(variable.column)) for variable in variables]
    types, tables, long_strings = [], [], list[tuple[int, int, bytes]]()
    for number, variable in enumerate(variables, 1):
        code, table = _storage(variable, number, long_strings)
        types.append(code)
        tables.append(table)
    sections: dict[str, Iterable[bytes]] = {
        "variable_types": [struct.pack(f"<{count}H", *types)],
        "varnames": (_field(v.name, 129) for v in variables),
        "sortlist": [bytes(2 * count + 2)],
        "formats": (_field(display, 57) for display in formats),
        "value_label_names": (_field(v.name if v.value_labels else "", 129) for v in variables),
        "variable_labels": (_field(v.label[:LABEL_CHARACTERS], 321) for v in variables),
        "characteristics": (_note(v) for v in variables if len(v.label) > LABEL_CHARACTERS),
        "data": _rows(variables, tables),
        "strls": (
            b"GSO" + struct.pack("<IQBI", number, row, 130, len(text) + 1) + text + b"\0"
            for row, number, text in sorted(long_strings)
        ),
        "value_labels": (_label_set(v) for v in variables if v.value_labels),
    }
    _write_sections(path, count, len(variables[0].data), sections)
    warnings = zone_warnings((v.column for v in variables if v.zoned), "Stata")
    if count + 3 > MOST_IN_BASIC_EDITION:  # mi adds three variables.
        warnings.append(
            f"With {count:,} variables, the file needs Stata/SE or Stata/MP. In Stata/BE, load "
            "some of them: use varlist using filename."
        )
    return warnings


def _write_sections(path: Path, count: int, rows: int, sections: Mapping[str, Any]) -> None:
    with path.open("wb") as out:
        out.write(b"<stata_dta><header><release>118</release><byteorder>LSF</byteorder>")
        out.write(b"<K>%b</K><N>%b</N>" % (struct.pack("<H", count), struct.pack("<Q", rows)))
        out.write(b"<label>\0\0</label><timestamp>\0</timestamp></header>")
        offsets = [0]
        for tag, parts in {"map": [bytes(14 * 8)], **sections}.items():
            offsets.append(out.tell())
            out.write(f"<{tag}>".encode())
            out.writelines(parts)
            out.write(f"</{tag}>".encode())
        offsets += [out.tell(), out.tell() + out.write(b"</stata_dta>")]
        out.seek(offsets[1] + len("<map>"))
        out.write(struct.pack("<14Q", *offsets))


def _field(text: str, size: int) -> bytes:
    return text.encode().ljust(size, b"\0")


def _display(variable: Variable, unit_as_read: str | None) -> str:
    """Return the display format, and turn a date's milliseconds into what that counts."""
    if variable.strings is not None:
        return "%-20s"
    present = ~np.isnan(variable.data)
    numbers = variable.data[present]
    if variable.unit is None:
        if (largest := abs(numbers).max(initial=0)) >= _MISSING:
            refuse(variable.column, f"a number of size {largest:g}, which is missing in Stata")
        return "%10.0g" if largest < 1e8 else "%18.0g"
    if variable.unit in ("c", "time"):
        clock, fraction = variable.unit == "time", (numbers % 1000).any()
        details = "HH:MM:SS" if clock else "DDmonCCYY_HH:MM:SS" if fraction else ""
        return f"%tc{details}{'.sss' if fraction else ''}"
    unit = unit_as_read if variable.unit == "d" else variable.unit
    counts = stata_counts(numbers, unit) if unit in ("w", "m", "q", "h", "y") else None
    variable.data[present] = numbers / DAY if counts is None else counts
    return "%td" if counts is None else f"%t{unit}"


def _storage(
    variable: Variable, number: int, long_strings: list[tuple[int, int, bytes]]
) -> tuple[int, NDArray[Any] | None]:
    """Return the type's code and, for strings, what a row holds for each of them."""
    if variable.strings is None:
        return _DOUBLE, None
    texts = [text.encode() for text in variable.strings]
    if (width := max(1, *map(len, texts))) <= _WIDEST_STRING:
        return width, np.array(texts, f"S{width}")
    # A long string is stored once, under the variable and the row where it first occurs.
    keys = np.zeros(len(texts), "<u8")
    for code, first in zip(*np.unique(variable.data, return_index=True), strict=True):
        if texts[code]:
            keys[code] = (int(first) + 1) << 16 | number
            long_strings.append((int(first) + 1, number, texts[code]))
    return _STRL, keys


def _rows(variables: list[Variable], tables: list[NDArray[Any] | None]) -> Iterator[bytes]:
    layout = np.dtype([("", "<f8" if table is None else table.dtype) for table in tables])
    step = 1 + _BYTES_A_CHUNK // layout.itemsize
    for start in range(0, len(variables[0].data), step):
        parts = [variable.data[start : start + step] for variable in variables]
        rows = np.empty(len(parts[0]), layout)
        for at, (part, table) in enumerate(zip(parts, tables, strict=True)):
            rows[f"f{at}"] = np.nan_to_num(part, nan=_MISSING) if table is None else table[part]
        yield rows.tobytes()


def _note(variable: Variable) -> bytes:
    """Return a label that is too long as the variable's note."""
    notes = {"note0": "1", "note1": cut_bytes(variable.label, 67_000)}
    bodies = [
        _field(variable.name, 129) + _field(key, 129) + text.encode() + b"\0"
        for key, text in notes.items()
    ]
    return b"".join(b"<ch>%b%b</ch>" % (struct.pack("<I", len(body)), body) for body in bodies)


def _label_set(variable: Variable) -> bytes:
    """Return the value labels as a set with the variable's name, which no other set has."""
    codes = sorted(variable.value_labels)
    texts = [variable.value_labels[code].encode() + b"\0" for code in codes]
    *starts, size = np.cumsum([0, *map(len, texts)]).tolist()
    table = np.array([len(codes), size, *starts, *codes], "<i4").tobytes() + b"".join(texts)
    return b"<lbl>%b%b%b</lbl>" % (struct.pack("<I", len(table)), _field(variable.name, 132), table)
