"""Writing the long layout in the format that the file's name asks for."""

import bz2
import gzip
import itertools
import lzma
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixmi.files.atomic import check_writable, replacing
from mixmi.files.labelled import write_labelled
from mixmi.files.parquet import pyarrow, write_parquet
from mixmi.files.workbooks import check_sheet_size, write_sheet

_OPENERS: dict[str, Any] = {"gz": gzip.open, "bz2": bz2.open, "xz": lzma.open}
_OTHERS = {"xls", "xlsm", "ods", "sas7bdat", "xpt", "por", "zsav", "zip", "rds", "rdata", "mixmi"}
BINARY = {"parquet", "xlsx", "dta", "sav"}
CELLS_A_CHUNK = 2**20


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
            separator = "\t" if ".tsv" in path.suffixes else ","
            with _OPENERS.get(kind, open)(temporary, "wt", encoding="utf-8", newline="") as out:
                for number, frame in enumerate(frames):
                    _write_text(frame, out, number == 0, separator, gap_mark)


def _write_text(frame: pd.DataFrame, out: Any, header: bool, separator: str, gap: str) -> None:
    """Write what ``to_csv`` would. Formatting each distinct cell once is many times faster."""
    options: Any = {"index": False, "na_rep": gap, "lineterminator": "\n", "sep": separator}
    if frame.shape[1] < 2 or not all(map(_is_plain, frame.dtypes)):
        frame.to_csv(out, header=header, **options)
        return
    frame.iloc[:0].to_csv(out, header=header, **options)
    special = re.compile(f'[{separator}"\r\n]')

    def texts(series: pd.Series) -> list[str]:
        codes, values = pd.factorize(series)
        if series.dtype == np.float64:  # By their bits, because -0.0 equals 0.0.
            bits, codes = np.unique(series.to_numpy().view(np.int64), return_inverse=True)
            codes, values = np.where(series.isna(), -1, codes), pd.Index(bits.view(np.float64))
        cells = [*map(str, values.tolist()), gap]
        quoted = ['"' + c.replace('"', '""') + '"' if special.search(c) else c for c in cells]
        return np.array(quoted, object)[codes].tolist()

    step = 1 + CELLS_A_CHUNK // frame.shape[1]
    for start in range(0, len(frame), step):
        columns = [texts(series) for _, series in frame.iloc[start : start + step].items()]
        out.write("\n".join(map(separator.join, zip(*columns, strict=True))) + "\n")


def _is_plain(dtype: Any) -> bool:
    """Whether such cells are written as ``str`` gives them."""
    if isinstance(dtype, pd.CategoricalDtype):
        return dtype.categories.inferred_type in ("string", "empty")
    return isinstance(dtype, pd.StringDtype) or dtype.kind in "iub" or dtype == np.float64
