"""Reading SPSS, Stata and SAS files, whose codes carry labels."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from mixmi.data.arguments import listed
from mixmi.data.columns.column import MAX_NUMERIC_LEVELS, shown
from mixmi.io.dates import date_unit, read_dates
from mixmi.io.limits import check_size
from mixmi.io.names import KEYS
from mixmi.io.reading.cells import Table


def _call(kind: str, path: Path, **options: Any) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    try:
        return getattr(pyreadstat, f"read_{kind}")(path, **options)
    except (
        pyreadstat.ReadstatError,
        pyreadstat.PyreadstatError,
        UnicodeError,
        OverflowError,
    ) as error:
        raise ValueError(
            f"{path.name} cannot be read as a .{kind} file: {error}. It is damaged or, if that "
            "speaks of characters, needs an encoding such as encoding='cp1252'."
        ) from error


def read_labelled(path: Path, kind: str, encoding: str | None, catalog: Path | None) -> Table:
    """Read a file of the given kind. Declared missing codes become missing values."""
    options = {"encoding": encoding} if encoding and kind != "por" else {}
    meta = _call(kind, path, metadataonly=True, **options)[1]
    check_size(path.stat().st_size, meta.number_rows or 0, meta.number_columns)
    # pyreadstat knows few of Stata's date formats, and cuts SPSS's durations to a day.
    raw_dates = kind in ("dta", "sav", "por")
    frame, meta = _call(kind, path, disable_datetime_conversion=raw_dates, **options)
    if frame.empty:
        raise ValueError("The file has no rows of data.")
    table = Table(frame, ["Codes that the file declares missing were read as missing values."])
    table.variable_labels = {n: label for n, label in meta.column_names_to_labels.items() if label}
    labels = (
        meta.variable_value_labels
        if kind != "sas7bdat"
        else _sas_labels(path, catalog, meta, table.notes)
    )
    written_here = list(frame.columns[:2]) == KEYS.get(kind)
    if written_here and kind == "dta" and not encoding:
        with pd.read_stata(path, iterator=True) as reader:  # pyreadstat trims the labels.
            sets = reader.value_labels()
        labels |= {
            name: {int(code): label for code, label in sets[label_set].items()}
            for name, label_set in meta.variable_to_label.items()
            if label_set == name and name in sets
        }
    columns, numeric = {}, []
    for name, series in frame.items():
        series = series.infer_objects()
        if pd.api.types.infer_dtype(series) == "string":
            series = series.mask(series.str.strip() == "")
        text = pd.api.types.infer_dtype(series) == "string"
        # Stata and SAS also label their marks for missing values, which are letters.
        label_of = {
            c: label for c, label in labels.get(str(name), {}).items() if isinstance(c, str) == text
        }
        occurring = series.dropna().unique().tolist()
        unlabelled = [code for code in occurring if code not in label_of]
        display = meta.original_variable_types.get(name) or ""
        if raw_dates and not text and len(unlabelled) == len(occurring):
            series = _dated(str(name), series, display, kind, table)
        if len(unlabelled) < len(occurring) and (
            text or len(occurring) <= MAX_NUMERIC_LEVELS or 5 * len(unlabelled) <= len(occurring)
        ):
            label_of = _distinct(
                {code: shown(code) for code in unlabelled} | label_of, written_here
            )
            # A label that nobody has, such as a missing code's, would be an empty dummy in a fit.
            used = pd.Index(sorted(occurring))
            levels = pd.Index([label_of[code] for code in used])
            series = pd.Series(pd.Categorical.from_codes(used.get_indexer(series), levels))
        elif len(unlabelled) < len(occurring):
            numeric += [
                f"{name}={shown(code)} ({label_of[code]})" for code in occurring if code in label_of
            ]
        columns[name] = series
        if label_of:
            table.value_labels[str(name)] = [list(pair) for pair in label_of.items()]
    if numeric:
        table.notes.append(
            f"These labelled values lie in continuous columns, and count as numbers: "
            f"{listed(numeric)}. Declare those that mean no answer in missing_codes."
        )
    table.values = pd.DataFrame(columns)
    return table


def _dated(name: str, series: pd.Series, display: str, kind: str, table: Table) -> pd.Series:
    """Return the numbers as dates if their display format says so, or note why they stay."""
    unit = date_unit(display, kind)
    dates = read_dates(series, unit, kind) if unit else None
    if dates is None and (unit or display.startswith(("%tb", "%-tb"))):
        reason = "lie outside the calendar" if unit else "need Stata's business calendar"
        table.notes.append(f"The dates in {name!r} {reason}, so they were read as numbers.")
    elif unit in ("w", "m", "q", "h", "y"):
        table.stata_dates[name] = unit
    return series if dates is None else dates


def _distinct(labels: dict[Any, str], keep_empty: bool) -> dict[Any, str]:
    """Sort by code, and add the code to an empty label or to one that several codes share."""
    counts = Counter(labels.values())
    return {
        c: label if counts[label] == 1 and (label or keep_empty) else f"{label} ({shown(c)})"
        for c, label in sorted(labels.items())
    }


def _sas_labels(path: Path, catalog: Path | None, meta: Any, notes: list[str]) -> dict[str, Any]:
    beside = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]
    catalog = catalog or next((candidate for candidate in beside if candidate.is_file()), None)
    formats = _call("sas7bcat", catalog)[1].value_labels if catalog else {}
    labels = {
        name: formats[format_name]
        for name, format_name in meta.variable_to_label.items()
        if format_name in formats
    }
    standard = re.compile(r"\$?(BEST|CHAR|COMMA|DOLLAR|F|Z|.*(DATE|TIME|YY).*)?[\d.]*")
    if lacking := [
        n
        for n, format_name in meta.variable_to_label.items()
        if n not in labels and not standard.fullmatch(format_name)
    ]:
        notes.append(
            f"The labels of {listed(lacking)} are in a .sas7bcat file. Pass it as catalog."
        )
    if labels and catalog:
        notes.append(f"The labels are from {catalog.name}.")
    return labels
