"""Writing the long layout in the format that the file's name asks for."""

import bz2
import gzip
import itertools
import lzma
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from mixmi.files.atomic import check_writable, replacing
from mixmi.files.labelled import write_labelled
from mixmi.files.parquet import pyarrow, write_parquet
from mixmi.files.workbooks import check_sheet_size, write_sheet

_OPENERS: dict[str, Any] = {"gz": gzip.open, "bz2": bz2.open, "xz": lzma.open}
_OTHERS = {"xls", "xlsm", "ods", "sas7bdat", "xpt", "por", "zsav", "zip", "rds", "rdata", "mixmi"}
BINARY = {"parquet", "xlsx", "dta", "sav"}


def output_kind(path: Path, rows: int = 0, columns: int = 0) -> str:
    """Return the file's suffix, or refuse an output that could not be written."""
    check_writable(path)
    if (kind := path.suffix.lower().lstrip(".")) in _OTHERS:
        raise ValueError(f"Cannot write {path.name}: name it .csv, .parquet, .xlsx, .dta or .sav.")
    if kind == "parquet":
        pyarrow()
    if kind == "xlsx":
        check_sheet_size(rows, columns)
    return kind


def write_table(
    path: Path,
    frames: Iterable[pd.DataFrame],
    count: int,
    attrs: Mapping[Any, Any],
    gap_mark: str = "NA",
) -> None:
    """Write ``count`` equally large frames under one header, whole or not at all."""
    first = next(frames := iter(frames))
    kind, frames = (
        output_kind(path, count * len(first), first.shape[1]),
        itertools.chain([first], frames),
    )
    with replacing(path) as temporary:
        if kind == "parquet":
            write_parquet(frames, temporary, attrs)
        elif kind == "xlsx":
            write_sheet(frames, temporary)
        elif kind in BINARY:
            write_labelled(frames, temporary, kind, attrs)
        else:
            options: Any = {"index": False, "na_rep": gap_mark, "lineterminator": "\n"}
            options["sep"] = "\t" if ".tsv" in path.suffixes else ","
            with _OPENERS.get(kind, open)(temporary, "wt", encoding="utf-8", newline="") as out:
                for number, frame in enumerate(frames):
                    frame.to_csv(out, header=number == 0, **options)
