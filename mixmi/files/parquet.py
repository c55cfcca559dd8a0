"""Parquet files, through the optional pyarrow."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from mixmi.files.limits import check_size

# A Parquet column has one type, so these are written as text.
_MIXED = ("mixed", "mixed-integer")


def pyarrow() -> Any:
    """Return pyarrow, or say how to get it."""
    try:
        import pyarrow.parquet
    except ImportError:
        raise ValueError("Parquet files need pyarrow: pip install pyarrow.") from None
    return pyarrow


def read_parquet(path: Path) -> pd.DataFrame:
    """Read a file with its own types."""
    arrow = pyarrow()
    try:
        meta = arrow.parquet.read_metadata(path)
        size = sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
        check_size(size, meta.num_rows, meta.num_columns)
        frame = pd.read_parquet(path)
    except (arrow.ArrowException, OSError) as error:
        raise ValueError(f"{path.name} is damaged, or no Parquet file ({error}).") from error
    # A named index, such as the people's identifiers, is a column of the survey.
    named = [name for name in frame.index.names if name is not None and name not in frame]
    return frame.reset_index(named) if named else frame


def write_parquet(frames: Iterable[pd.DataFrame], path: Path, attrs: Mapping[Any, Any]) -> None:
    """Write the frames one at a time, with the types of the first."""
    arrow, writer = pyarrow(), None
    try:
        for frame in frames:
            frame = frame.rename(columns=str)
            for name in (n for n in frame if pd.api.types.infer_dtype(frame[n]) in _MIXED):
                frame[name] = frame[name].map(str, "ignore")
            frame.attrs = {
                name: attrs[name] for name in ("variable_labels", "value_labels") if name in attrs
            }
            table = arrow.Table.from_pandas(frame, writer and writer.schema, preserve_index=False)
            writer = writer or arrow.parquet.ParquetWriter(path, table.schema)
            writer.write_table(table)
    except arrow.ArrowException as error:
        raise ValueError(f"The data cannot be written as Parquet: {error}") from error
    finally:
        if writer:
            writer.close()
