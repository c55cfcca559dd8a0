"""Writing the long layout in the format that the file's name asks for."""

import itertools
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from mixmi.io.atomic import check_writable, link_target, replacing
from mixmi.io.parquet import pyarrow, write_parquet
from mixmi.io.writing.spss import write_spss
from mixmi.io.writing.stata import write_stata
from mixmi.io.writing.text import OPENERS, write_text
from mixmi.io.writing.workbooks import check_sheet_size, write_sheet

BINARY = {"parquet", "xlsx", "dta", "sav"}
# Suffixes that name another format. Any other gets CSV.
_OTHERS = (
    "xls xlsm xlsb xlt xltx xltm ods fods numbers gnumeric dif slk wk1 "
    "sas sas7bdat sas7bcat sd2 sd7 xpt xport por zsav sps spv do dct jmp mtw jasp omv wf1 gdt "
    "r rds rda rdata qs qs2 fst mat jld2 npy npz pkl pickle joblib mixmi "
    "feather arrow arrows ipc pq parq pqt orc avro h5 hdf hdf5 nc zarr arff msgpack "
    "json jsonl ndjson geojson xml yaml yml toml db sqlite sqlite3 duckdb sql dbf mdb accdb shp "
    "html htm md tex pdf rtf doc docx odt ppt pptx png jpg jpeg svg py ipynb "
    "zip 7z rar tar tgz tbz2 txz z zst zstd lz lz4 lzma br sz snappy gzip bz bzip2"
)


def format_of(path: Path) -> tuple[str, str]:
    """Return the suffixes that name the format and the compression, in lower case."""
    suffixes = ["", "", *path.name.lower().split(".")[1:]]
    return (suffixes[-2], suffixes[-1]) if suffixes[-1] in OPENERS else (suffixes[-1], "")


def output_kind(path: Path, rows: int = 0, columns: int = 0) -> str:
    """Return the format's suffix, or refuse an output that could not be written."""
    check_writable(path)
    kind, compression = format_of(path)
    if kind in _OTHERS.split() or (compression and kind in {*BINARY, *OPENERS}):
        raise ValueError(
            f"Cannot write {path.name}: name it .csv, .tsv, .parquet, .xlsx, .dta or .sav. Only "
            "the first two can be compressed, with .gz, .bz2 or .xz."
        )
    if kind == "parquet":
        pyarrow()
    if kind == "xlsx":
        check_sheet_size(rows, columns)
    return kind


def check_table(path: Path, original: pd.DataFrame, count: int, attrs: Mapping[Any, Any]) -> None:
    """Refuse before the run what `write_table` would refuse after it, by a trial on the side."""
    output_kind(path, count * len(original), original.shape[1])
    with tempfile.TemporaryDirectory(prefix=".mixmi-", dir=link_target(path).parent) as folder:
        write_table(Path(folder, f"trial.{format_of(path)[0]}"), [original], 1, attrs)


def write_table(
    path: Path,
    frames: Iterable[pd.DataFrame],
    count: int,
    attrs: Mapping[Any, Any],
    na_mark: str = "NA",
    escape_formulas: bool = False,
) -> list[str]:
    """Write ``count`` equally large frames under one header, whole or not at all.

    Return the warnings that the user should see.
    """
    # The original and one imputation show what the columns hold, also the derived ones.
    sample = list(itertools.islice(frames := iter(frames), 2))
    kind = output_kind(path, count * len(sample[0]), sample[0].shape[1])
    frames = itertools.chain(sample, frames)
    with replacing(path) as temporary:
        if kind == "parquet":
            return write_parquet(frames, sample, temporary, attrs)
        if kind == "xlsx":
            return write_sheet(frames, temporary)
        if kind in BINARY:
            return (write_stata if kind == "dta" else write_spss)(frames, temporary, attrs)
        separator = "\t" if kind in ("tsv", "tab") else ","
        options = separator, format_of(path)[1], na_mark, escape_formulas
        return write_text(frames, sample, temporary, *options)
