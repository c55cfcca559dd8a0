"""The command's flags as the arguments of `impute`."""

import argparse
import functools
import math
import re
from dataclasses import replace
from typing import Any

import pandas as pd

import mixmi
from mixmi.data.arguments import as_list
from mixmi.data.columns.column import shown
from mixmi.data.designs.declared import Design


def impute_arguments(
    args: argparse.Namespace, frame: pd.DataFrame, config: dict[str, Any]
) -> dict[str, Any]:
    """Return what `impute` takes beside the frame, from the flags and from a TOML file."""
    lists = "exclude", "categorical", "continuous", "by"
    arguments: dict[str, Any] = {name: _names(getattr(args, name), frame) for name in lists}
    arguments |= {
        "design": _design(args, frame),
        "published": args.published,
        "missing_codes": _missing_codes(args.missing_codes, frame),
    }
    for name, value in config.items():
        if name in lists:
            value = as_list(value) + arguments[name]
        elif arguments.get(name):
            raise ValueError(f"Both the flags and {args.config} give {name}. Keep one.")
        arguments[name] = value
    if args.formula:
        arguments["formulas"] = as_list(arguments.get("formulas", [])) + args.formula
    if args.impossible:
        rules = arguments.get("rules", mixmi.Rules())
        arguments["rules"] = replace(rules, impossible=[*rules.impossible, *args.impossible])
    if args.no_structure:
        arguments["structure"] = False
    if args.panel_only and not isinstance(arguments["design"], mixmi.Refreshment):
        raise ValueError("--panel-only needs --entry and --waves.")
    plain = "m", "seed", "num_chains", "num_warmup", "num_samples", "per_draw", "checkpoint"
    arguments |= {name: getattr(args, name) for name in plain}
    model = _model(args, arguments.pop("published"))
    return arguments | {"model": model, "progress": not args.quiet}


def shift_arguments(
    args: argparse.Namespace, config: dict[str, Any]
) -> tuple[Any, Any, list[float]] | None:
    """Return the shift, its rows and its one value, from the flags or else from a TOML table."""
    flags = {
        "column": args.shift,
        "by": args.shift_by,
        "answer": args.shift_answer,
        "among": args.among,
    }
    if not (given := config | {key: value for key, value in flags.items() if value is not None}):
        return None
    if "column" not in given or not (
        isinstance(given.get("by"), int | float) and math.isfinite(given["by"])
    ):
        raise ValueError("A shift needs a column and a number: --shift income --shift-by=-500.")
    if args.save:
        raise ValueError(
            "--save does not go with a shift, since a saved run would go on without it."
        )
    shift = {given["column"]: given["answer"]} if "answer" in given else given["column"]
    return shift, given.get("among"), [given["by"]]


def _model(args: argparse.Namespace, published: Any) -> Any:
    name, flag = args.model, "--model"
    model = getattr(mixmi.models, name) if name else None
    if published is not None:
        if name:
            raise ValueError("--model and --published both name the model. Keep one.")
        if not isinstance(published, str):
            raise ValueError(
                f"In {args.config}, published must be a model's name, such as 'dpmpm'."
            )
        name, flag, model = published, "--published", mixmi.models.published(published)
    if args.num_classes is None:
        return model
    sizes = args.num_classes
    takes = {"hcmm_ld": 3, "bmlc": 2, "hdpmpm": 2, "bmlm": 2}.get(name, 1)
    if name and name.startswith("additive"):
        raise ValueError(f"{flag} {name} has no classes.")
    if name == "dlc":
        raise ValueError(f"{flag} dlc finds its number of classes by splitting them.")
    if model is None or len(sizes) not in (1, takes):
        raise ValueError(f"--num-classes needs {flag}, and one number or one for each class site.")
    return functools.partial(model, num_classes=sizes[0] if len(sizes) == 1 else tuple(sizes))


def _design(args: argparse.Namespace, frame: pd.DataFrame) -> Design | None:
    if args.entry:
        return _refreshment(args, frame)
    for name in ("status", "ineligible"):
        if getattr(args, name):
            raise ValueError(f"--{name.replace('_', '-')} needs --entry and --waves.")
    levels: Any = {"constant": _names(args.constant, frame), "varying": _names(args.varying, frame)}
    panel = ("unit", "time", "waves", "eligible", "add_rows")
    given = [f"--{name.replace('_', '-')}" for name in panel if getattr(args, name)]
    groups = _names([args.group or ""], frame)
    group = groups[0] if len(groups) == 1 else groups or None
    if groups and not given:
        return mixmi.Multilevel(group, **levels)
    if not (args.unit and args.time):
        if given:
            raise ValueError(f"{given[0]} is for a panel, which needs both --unit and --time.")
        if args.constant or args.varying:
            raise ValueError("--constant and --varying need --group, or --unit and --time.")
        return None
    waves: list[Any] | None = None
    if args.waves and args.time in frame:
        typed = {shown(wave): wave for wave in frame[args.time].dropna().unique().tolist()}
        split = ([entry] if entry in typed else entry.split(",") for entry in args.waves)
        waves = [typed.get(label, label) for labels in split for label in labels]
    options: Any = {"waves": waves, "eligible": args.eligible, "add_rows": args.add_rows}
    return mixmi.Longitudinal(args.unit, args.time, group=group, **levels, **options)


def _refreshment(args: argparse.Namespace, frame: pd.DataFrame) -> mixmi.Refreshment:
    for name in ("group", "unit", "time", "constant", "varying", "eligible", "add_rows"):
        if getattr(args, name):
            raise ValueError(f"--{name.replace('_', '-')} does not go with --entry.")
    status, waves = _names(args.status, frame), {}
    free = [c for c in frame if c not in (args.entry, *status, *_names(args.exclude, frame))]
    for entry in args.waves:
        labels, _, columns = entry.partition("=")
        for label in labels.split(","):
            pattern = re.compile(rf"(?<!\d){re.escape(label)}(?!\d)")
            waves[label] = _names([columns], frame) or [
                str(c) for c in free if pattern.search(str(c))
            ]
    if len(waves) < 2:
        raise ValueError("--entry needs two or more --waves, such as --waves 2006 2008.")
    ineligible = [value for entry in args.ineligible for value in {entry, *entry.split(",")}]
    return mixmi.Refreshment(waves, args.entry, status=status, ineligible=ineligible or None)


def _names(given: list[str], frame: pd.DataFrame) -> list[str]:
    split = ([entry] if entry in frame.columns else entry.split(",") for entry in given)
    return [name.strip() for names in split for name in names if name.strip()]


def _missing_codes(given: list[str], frame: pd.DataFrame) -> dict[str, list[Any]]:
    by_column: dict[str, list[Any]] = {}
    for entry in given:
        column, _, codes = entry.rpartition("=")
        texts = [codes, *codes.split(",")]
        numbers = pd.to_numeric(pd.Series(texts), errors="coerce").dropna().tolist()
        for name in [column] if column else frame.columns:
            by_column.setdefault(name, []).extend(texts + numbers)
    return by_column
