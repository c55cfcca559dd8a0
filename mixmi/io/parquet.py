"""Parquet files, through the optional pyarrow."""

import io
import json
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixmi.io.limits import check_size
from mixmi.io.values import (
    as_python,
    as_texts,
    distinct_values,
    header_of,
    kind_of,
    refuse,
    stack,
)

Form = Callable[[pd.Series], pd.Series]
_ATTRS = ("variable_labels", "value_labels", "stata_dates")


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


def write_parquet(
    frames: Iterable[pd.DataFrame], sample: list[pd.DataFrame], path: Path, attrs: Mapping[Any, Any]
) -> list[str]:
    """Write the frames one at a time, with types that suit the sample. Nothing needs a warning."""
    arrow, names = pyarrow(), header_of(sample[0])
    stacked = [stack([frame.iloc[:, at] for frame in sample]) for at in range(len(names))]
    forms = list(map(_form, stacked))

    def converted(columns: Iterable[pd.Series]) -> pd.DataFrame:
        parts = zip(names, forms, columns, strict=True)
        return pd.DataFrame({n: form(c.reset_index(drop=True)) for n, form, c in parts}, copy=False)

    try:
        schema = arrow.Table.from_pandas(converted(stacked), preserve_index=False).schema
        labels = {
            key: {str(name): entry for name, entry in attrs[key].items()}
            for key in _ATTRS
            if key in attrs
        }
        text = json.dumps(labels, default=as_python)
        schema = schema.with_metadata(schema.metadata | {b"PANDAS_ATTRS": text})
        with arrow.parquet.ParquetWriter(path, schema) as writer:
            for frame in frames:
                frame = converted(series for _, series in frame.items())
                writer.write_table(arrow.Table.from_pandas(frame, schema, preserve_index=False))
    except arrow.ArrowException as error:
        raise ValueError(f"The data cannot be written as Parquet: {error}") from error
    return []


def _form(series: pd.Series) -> Form:
    """Return the first conversion after which the column reads back the same, or else to text."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype) and dtype.categories.inferred_type == "interval":
        return _as_text  # Bands are labels, in their order.
    if dtype == np.float64 or (isinstance(dtype, np.dtype) and dtype.kind in "iub"):
        return _as_given
    cells = series.cat.categories if isinstance(dtype, pd.CategoricalDtype) else series
    textual = cells.dtype == object or isinstance(cells.dtype, pd.StringDtype)
    if textual and pd.api.types.infer_dtype(cells) == "string":
        as_texts(series.name, distinct_values(series)[1], nul=True)  # Refuses invalid Unicode.
        return _as_given
    forms = (_as_given, _as_nullable, _as_objects, _in_utc)
    return next((form for form in forms if _survives(series, form)), _as_text)


def _survives(series: pd.Series, form: Form) -> bool:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            form(series).to_frame("x").to_parquet(file := io.BytesIO(), index=False)
            back = pd.read_parquet(file)["x"]
        if back.dtype == series.dtype and back.dtype.kind != "O":
            return back.equals(series)
        return _as_objects(back).tolist() == _as_objects(series).tolist()
    except Exception:  # pyarrow and pandas refuse types with errors of every class.
        return False


def _as_given(series: pd.Series) -> pd.Series:
    return series


def _as_objects(series: pd.Series) -> pd.Series:
    codes, values = distinct_values(series)
    return pd.Series(np.fromiter([*values, None], object)[codes], dtype=object)


def _as_nullable(series: pd.Series) -> pd.Series:
    codes, values = distinct_values(series)
    return pd.Series(pd.array(values).take(codes, allow_fill=True))


def _in_utc(series: pd.Series) -> pd.Series:
    """For a zone that has no name."""
    return _as_nullable(series).dt.tz_convert("UTC")


def _as_text(series: pd.Series) -> pd.Series:
    if isinstance(series.dtype, pd.CategoricalDtype):
        labels = _as_text(pd.Series(series.cat.categories, name=series.name))
        return series.cat.rename_categories(labels.tolist())
    codes, values = distinct_values(series)
    if kind_of(values) == "bytes":
        refuse(series.name, "bytes among other values", "Decode them to text.")
    texts = np.array([*as_texts(series.name, values, nul=True), None], object)
    return pd.Series(texts[codes], dtype=object)
