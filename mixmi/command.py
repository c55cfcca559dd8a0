"""The ``mixmi`` command."""

import argparse
import functools
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import mixmi
from mixmi.data.columns import shown
from mixmi.data.designs import Design
from mixmi.files.reading import GAP_MARKS, read_csv
from mixmi.files.writing import write_csv
from mixmi.flags import in_flags, make_parser
from mixmi.imputations import check_long_names, long_blocks
from mixmi.sampling.chains import SamplingError

_NOT_CSV = {".xlsx", ".xls", ".parquet", ".sav", ".dta", ".sas7bdat", ".zip", ".rds"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    args = make_parser().parse_args(argv)
    # A kill should clear away a half-written file, as Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _impute(args)
    except KeyboardInterrupt:
        print("mixmi: interrupted.", file=sys.stderr)
        return 130
    except (ValueError, OSError, SamplingError) as error:
        message = str(error)
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}"
        print(f"mixmi: error: {in_flags(message)}", file=sys.stderr)
        return 1
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0


def _impute(args: argparse.Namespace) -> None:
    _check_output(args.input, args.output)
    separator = "\t" if args.sep in ("\\t", "tab") else args.sep
    if separator is not None and len(separator) != 1:
        raise ValueError(f"--sep must be one character, not {args.sep!r}.")
    marks = GAP_MARKS if args.na is None else ("", *args.na)
    table = read_csv(args.input, marks, separator, args.encoding)
    check_long_names(table.values)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mixmi.ConvergenceWarning)  # The summary has it.
        imp = mixmi.impute(
            table.values,
            _model(args),
            design=_design(args, table.values),
            m=args.m,
            seed=args.seed,
            exclude=_names(args.exclude, table.values),
            categorical=_names(args.categorical, table.values),
            continuous=_names(args.continuous, table.values),
            missing_codes=_missing_codes(args.missing_codes, table.values),
            num_chains=args.num_chains,
            num_warmup=args.num_warmup,
            num_samples=args.num_samples,
            progress=not args.quiet,
        )
    # Filling the text itself writes every answer back exactly as it was typed.
    layout = imp._survey.layout
    as_typed = replace(imp._survey, frame=layout.extend(table.text) if layout else table.text)
    write_csv(long_blocks(imp, as_typed), args.output, marks[1])
    lines = [in_flags(imp.summary()), "", *table.notes, f"Wrote {args.output}."]
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(lines).encode(encoding, "replace").decode(encoding))


def _check_output(source: Path, output: Path) -> None:
    if output.exists() and source.exists() and output.samefile(source):
        raise ValueError(f"The output {output} is the input file. Choose another name.")
    if output.exists() and not output.is_file():
        raise ValueError(f"The output {output} is not a regular file.")
    if not output.parent.is_dir() or not os.access(output.parent, os.W_OK):
        raise ValueError(f"Cannot write {output}: its folder is missing or not writable.")
    if output.suffix.lower() in _NOT_CSV:
        raise ValueError(f"The output is CSV, so it cannot be named {output.name}.")


def _model(args: argparse.Namespace) -> Any:
    model = getattr(mixmi.models, args.model) if args.model else None
    if args.num_classes is None:
        return model
    sizes = args.num_classes
    takes = {"hcmm_ld": 3, "bmlc": 2, "hdpmpm": 2, "bmlm": 2}.get(args.model, 1)
    if model is None or len(sizes) not in (1, takes):
        raise ValueError("--num-classes needs --model, and one number or one for each class site.")
    return functools.partial(model, num_classes=sizes[0] if len(sizes) == 1 else tuple(sizes))


def _design(args: argparse.Namespace, frame: pd.DataFrame) -> Design | None:
    levels = {"constant": _names(args.constant, frame), "varying": _names(args.varying, frame)}
    panel = ("unit", "time", "waves", "eligible", "add_rows")
    given = [f"--{name.replace('_', '-')}" for name in panel if getattr(args, name)]
    if args.group and given:
        raise ValueError(f"--group is for grouped rows and {given[0]} for a panel; choose one.")
    if args.group:
        return mixmi.Multilevel(args.group, **levels)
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
    return mixmi.Longitudinal(
        args.unit, args.time, **levels, waves=waves, eligible=args.eligible, add_rows=args.add_rows
    )


def _names(given: list[str], frame: pd.DataFrame) -> list[str]:
    split = ([entry] if entry in frame.columns else entry.split(",") for entry in given)
    return [name.strip() for names in split for name in names if name.strip()]


def _missing_codes(given: list[str], frame: pd.DataFrame) -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {}
    for entry in given:
        column, _, codes = entry.rpartition("=")
        texts = [codes, *codes.split(",")]
        numbers = pd.to_numeric(pd.Series(texts), errors="coerce").dropna().tolist()
        for name in [column] if column else frame.columns:
            found.setdefault(name, []).extend(texts + numbers)
    return found
