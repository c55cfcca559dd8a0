"""The command's TOML file of rules and design. It holds data alone, and nothing in it is run."""

import dataclasses
import tomllib
from pathlib import Path
from typing import Any

import pandas as pd

import mixmi
from mixmi.data.arguments import as_list, listed

MOST_BYTES = 2**20
_PLAIN = (
    "exclude",
    "categorical",
    "continuous",
    "missing_codes",
    "where",
    "by",
    "formulas",
    "structure",
    "published",
)
_DESIGNS: dict[str, Any] = {
    "unit": mixmi.Longitudinal,
    "time": mixmi.Longitudinal,
    "group": mixmi.Multilevel,
    "entry": mixmi.Refreshment,
}


def read_config(path: Path) -> tuple[dict[str, Any], list[Path]]:
    """Return arguments of `impute`, and the files that they came from."""
    with path.open("rb") as source:
        raw = source.read(MOST_BYTES + 1)
    try:
        if len(raw) > MOST_BYTES:
            raise ValueError("it is larger than 1 MB")
        config = tomllib.loads(raw.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid TOML in UTF-8: {error}.") from None
    _check_keys(config, [*_PLAIN, "design", "sampling", "rules", "shift"], path, "the top")
    _check_keys(config.get("shift", {}), ["column", "by", "answer", "among"], path, "[shift]")
    files = [path]
    if "design" in config:
        design = config["design"]
        kind = next(
            (_DESIGNS[key] for key in _DESIGNS if isinstance(design, dict) and key in design), None
        )
        if kind is None:
            raise ValueError(f"In {path}, [design] needs group; unit and time; or entry and waves.")
        fields = dataclasses.fields(kind)
        _check_keys(design, [field.name for field in fields], path, "[design]")
        if lacking := [f.name for f in fields if not f.kw_only and f.name not in design]:
            raise ValueError(f"In {path}, [design] lacks {listed(lacking)}.")
        config["design"] = kind(**design)
    if "sampling" in config:
        keys = [field.name for field in dataclasses.fields(mixmi.Sampling)]
        _check_keys(config["sampling"], keys, path, "[sampling]")
        config["sampling"] = mixmi.Sampling(**config["sampling"])
    if "rules" in config:
        rules, keys = config["rules"], [field.name for field in dataclasses.fields(mixmi.Rules)]
        _check_keys(rules, [*keys, "impossible_table"], path, "[rules]")
        files += [path.parent / str(name) for name in as_list(rules.pop("impossible_table", []))]
        given = rules.get("impossible", [])
        tables: list[pd.DataFrame] = [
            mixmi.read(file, header=1, skip=0, empty_rows="drop") for file in files[1:]
        ]
        rules["impossible"] = (given if isinstance(given, list) else [given]) + tables
        config["rules"] = mixmi.Rules(**rules)
    return config, files


def _check_keys(table: Any, keys: list[str], path: Path, place: str) -> None:
    if not isinstance(table, dict):
        raise ValueError(f"In {path}, {place} must be a table.")
    if odd := [key for key in table if key not in keys]:
        raise ValueError(f"In {path}, {place} has {listed(odd)}; it takes {listed(keys, 20)}.")
