"""SPSS, Stata and SAS files, whose codes carry labels."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixmi.data.arguments import listed
from mixmi.data.columns import MAX_NUMERIC_LEVELS, shown
from mixmi.files.cells import Table
from mixmi.files.limits import check_size

_RESERVED = {
    "sav": "all and by eq ge gt le lt ne not or to with",
    "dta": "_all _b byte _coef _cons double float if in int long _n _pi _pred _rc _skip strl "
    "using with",
}
# The columns that number imputations and rows, and the most characters of a name and of a label.
KEYS = {"sav": ["Imputation_", "mi_id"], "dta": ["mi_m", "mi_id"]}
_LONGEST = {"sav": (64, 256), "dta": (32, 80)}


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
    """Read a file of the given kind. Declared missing codes become gaps."""
    options = {"encoding": encoding} if encoding and kind != "por" else {}
    meta = _call(kind, path, metadataonly=True, **options)[1]
    check_size(path.stat().st_size, meta.number_rows or 0, meta.number_columns)
    frame, meta = _call(kind, path, **options)
    if frame.empty:
        raise ValueError("The file has no rows of data.")
    table = Table(frame, ["Codes that the file declares missing were read as gaps."])
    table.variable_labels = {n: label for n, label in meta.column_names_to_labels.items() if label}
    labels = (
        meta.variable_value_labels
        if kind != "sas7bdat"
        else _sas_labels(path, catalog, meta, table.notes)
    )
    columns, numeric = {}, []
    for name, series in frame.items():
        series = series.infer_objects()
        if pd.api.types.infer_dtype(series) == "string":
            series = series.mask(series.str.strip() == "")
        text = pd.api.types.infer_dtype(series) == "string"
        # Stata and SAS also label their marks for gaps, which are letters.
        own = {
            c: label for c, label in labels.get(str(name), {}).items() if isinstance(c, str) == text
        }
        found = series.dropna().unique().tolist()
        unlabelled = [code for code in found if code not in own]
        if len(unlabelled) < len(found) and (
            text or len(found) <= MAX_NUMERIC_LEVELS or 5 * len(unlabelled) <= len(found)
        ):
            own = _distinct({code: shown(code) for code in unlabelled} | own)
            # A label that nobody has, such as a missing code's, would be an empty dummy in a fit.
            used = pd.Index(sorted(found))
            levels = pd.Index([own[code] for code in used])
            series = pd.Series(pd.Categorical.from_codes(used.get_indexer(series), levels))
        elif len(unlabelled) < len(found):
            numeric += [f"{name}={shown(code)} ({own[code]})" for code in found if code in own]
        columns[name] = series
        if own:
            table.value_labels[str(name)] = [list(pair) for pair in own.items()]
    if numeric:
        table.notes.append(
            f"These labelled values lie among amounts, and count as numbers: {listed(numeric)}. "
            "Declare those that mean no answer in missing_codes."
        )
    table.values = pd.DataFrame(columns)
    return table


def _distinct(labels: dict[Any, str]) -> dict[Any, str]:
    """Sort by code, and add the code to a label that several codes share."""
    counts = Counter(labels.values())
    return {
        c: own if counts[own] == 1 and own else f"{own} ({shown(c)})"
        for c, own in sorted(labels.items())
    }


def _sas_labels(path: Path, catalog: Path | None, meta: Any, notes: list[str]) -> dict[str, Any]:
    beside = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]
    catalog = catalog or next((own for own in beside if own.is_file()), None)
    formats = _call("sas7bcat", catalog)[1].value_labels if catalog else {}
    found = {name: formats[own] for name, own in meta.variable_to_label.items() if own in formats}
    standard = re.compile(r"\$?(BEST|CHAR|COMMA|DOLLAR|F|Z|.*(DATE|TIME|YY).*)?[\d.]*")
    if lacking := [
        n
        for n, own in meta.variable_to_label.items()
        if n not in found and not standard.fullmatch(own)
    ]:
        notes.append(
            f"The labels of {listed(lacking)} are in a .sas7bcat file. Pass it as catalog."
        )
    if found and catalog:
        notes.append(f"The labels are from {catalog.name}.")
    return found


def valid_names(names: Iterable[Any], kind: str) -> list[str]:
    """Return distinct names that the package accepts, after its own `KEYS`."""
    found, longest = list(KEYS[kind]), _LONGEST[kind][0]
    taken = {name.lower() for name in found} | set(_RESERVED[kind].split())
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9_]+", "_", str(name)).strip("_")
        own = stem = (stem if re.match(r"(?!str\d+$)[A-Za-z]", stem) else f"v{stem}")[:longest]
        number = 1
        while own.lower() in taken:
            number += 1
            own = f"{stem[: longest - 6]}_{number}"
        taken.add(own.lower())
        found.append(own)
    return found


def write_labelled(
    frames: Iterable[pd.DataFrame], path: Path, kind: str, attrs: Mapping[Any, Any]
) -> None:
    """Write the long layout with categories as labelled codes: the original ones, where known."""
    import pyreadstat

    value_labels: dict[str, Any] = {}
    long = pd.concat(frames, ignore_index=True)
    names, columns, labels = valid_names(long.columns[2:], kind), {}, {}
    for name, (given, series) in zip(names, long.items(), strict=True):
        known = dict(attrs.get("value_labels", {}).get(given, ()))
        columns[name], own = _coded(series, known, kind)
        value_labels |= {name: own} if own else {}
        label = attrs.get("variable_labels", {}).get(given, str(given) if given != name else None)
        labels[name] = label and label.encode()[: _LONGEST[kind][1]].decode(errors="ignore")
    labels |= dict(zip(KEYS[kind], ["Imputation Number", "Row"], strict=True))
    options: dict[str, Any] = {"column_labels": labels, "variable_value_labels": value_labels}
    if kind == "sav":
        value_labels["Imputation_"] = {0: "Original data"}
        nominal = [n for n, own in value_labels.items() if len(own) > 1] + ["Imputation_"]
        options |= {"variable_measure": dict.fromkeys(nominal, "nominal"), "row_compress": True}
    try:
        getattr(pyreadstat, f"write_{kind}")(pd.DataFrame(columns, copy=False), path, **options)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise ValueError(f"The data cannot be written as .{kind}: {error}. Write .csv.") from error


def _coded(series: pd.Series, known: dict[Any, str], kind: str) -> tuple[Any, dict[Any, str]]:
    """Return a column as numbers with labels. Stata imputes no text, and SPSS pools by codes."""
    known = {code: label for code, label in known.items() if not isinstance(code, str)}
    known = {int(c) if c % 1 == 0 else c: known[c] for c in known if kind == "sav" or c % 1 == 0}
    held = series.astype(object) if isinstance(series.dtype, pd.CategoricalDtype) else series
    what = pd.api.types.infer_dtype(held.dropna().drop_duplicates())
    if what in ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"):
        if what != "integer" or not held.abs().max() > 2**53:
            numbers: Any = pd.to_numeric(held.astype("Float64") if what == "boolean" else held)
            numbers = numbers.to_numpy(float, na_value=np.nan)
            return numbers, known
    elif what in ("datetime64", "datetime", "date", "time"):
        return series, {}
    found = (
        series.astype("category")
        if what == "string"
        else series.map(str, "ignore").astype("category")
    )
    levels = [str(level) for level in found.cat.categories]
    if len(levels) > 1000 or (kind == "sav" and max(len(level.encode()) for level in levels) > 120):
        return found.astype(object).fillna(""), {}
    if not set(levels) <= set(known.values()):
        known = dict(enumerate(levels, 1))
    by_label = {label: code for code, label in known.items()}
    return np.array([*(by_label[own] for own in levels), np.nan])[found.cat.codes], known
