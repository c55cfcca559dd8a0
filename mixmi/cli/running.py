"""What the command does with its flags: read, impute and write."""

import argparse
import contextlib
import sys
import warnings
from pathlib import Path
from typing import Any

import mixmi
from mixmi.api.sensitivity import under_shifts
from mixmi.cli.config import read_config
from mixmi.cli.flag_values import impute_arguments, shift_arguments
from mixmi.cli.flags import READING, in_flags
from mixmi.data.arguments import listed
from mixmi.data.survey.long import check_long_names, with_keys
from mixmi.inference.runtime.cluster import client_type
from mixmi.inference.runtime.runner import SamplingError
from mixmi.io.atomic import check_writable, link_target
from mixmi.io.names import valid_names
from mixmi.io.reading.tables import read_table
from mixmi.io.writing.tables import BINARY, check_table, output_kind, write_table


def run(args: argparse.Namespace) -> int:
    """Return the exit status. Bad input gets a message, and no traceback."""
    try:
        _impute(args)
    except (ValueError, OSError, SamplingError) as error:
        message = str(error)
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}"
        print(f"mixmi: error: {in_flags(message)}", file=sys.stderr)
        return 1
    return 0


def _impute(args: argparse.Namespace) -> None:
    config, sources = read_config(args.config) if args.config else ({}, [])
    outputs = [path for path in (args.output, args.report, args.save, args.checkpoint) if path]
    _check_outputs([args.input, *sources, *filter(None, [args.catalog])], outputs)
    kind, shift = output_kind(args.output), shift_arguments(args, config.pop("shift", {}))
    table = read_table(args.input, **{name: getattr(args, name) for name in READING})
    frame, count = table.values, 1 + args.m * args.per_draw
    check_long_names(frame)
    text = None if kind in BINARY else table.text
    check_table(args.output, with_keys(frame if text is None else text, 0), count, frame.attrs)
    with warnings.catch_warnings(), _client(args.scheduler) as client:
        warnings.filterwarnings("ignore", category=UserWarning, module="mixmi")  # In the summary.
        arguments = impute_arguments(args, frame, config) | {"executor": client}
        imp = (
            next(under_shifts(frame, *shift, **arguments)[1])
            if shift
            else mixmi.impute(frame, **arguments)
        )
    if args.save:
        imp.save(args.save)
    imp = imp.panel() if args.panel_only else imp
    blocks, mark = imp._long_blocks(text=text), args.na[0] if args.na else "NA"
    for warning in write_table(args.output, blocks, count, frame.attrs, mark, args.escape_formulas):
        print(f"mixmi: warning: {in_flags(warning)}", file=sys.stderr)
    if args.report:
        imp.report(args.report)
    if args.checkpoint:
        link_target(args.checkpoint).unlink()
    lines = [in_flags(imp.summary()), "", f"Wrote {args.output}.", *_next_steps(kind, imp)]
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(lines).encode(encoding, "replace").decode(encoding))


def _client(address: str | None) -> contextlib.AbstractContextManager[Any]:
    if address is None:
        return contextlib.nullcontext()
    try:
        return client_type()(address, set_as_default=False)
    except OSError as error:
        raise ValueError(f"No Dask scheduler answers at {address}. {error}") from None


def _check_outputs(sources: list[Path], outputs: list[Path]) -> None:
    for output in outputs:
        check_writable(output)
        if any(
            output.exists() and source.exists() and output.samefile(source) for source in sources
        ):
            raise ValueError(f"The output {output} is the input file. Choose another name.")
    if len(set(map(link_target, outputs))) < len(outputs):
        raise ValueError("Two of the files to write have the same name.")


def _next_steps(kind: str, imp: mixmi.Imputations) -> list[str]:
    if kind not in ("dta", "sav"):
        return []
    survey = imp._survey
    columns = [c for c in survey.columns if not survey.order or c.name in survey.order]
    names = list(zip(valid_names([c.name for c in columns], kind)[2:], columns, strict=True))
    changed = [f"{c.name} -> {name}" for name, c in names if name != str(c.name)]
    lines = [f"Names that the format does not allow were changed: {listed(changed)}."]
    lines = lines if changed else []
    if kind == "sav":
        return [*lines, "In SPSS: SPLIT FILE LAYERED BY Imputation_."]
    filled = " ".join(
        n for n, c in names if len(survey.missing(c)) and (c.modelled or c.kind == "derived")
    )
    return [*lines, f"In Stata: mi import flong, m(mi_m) id(mi_id) imputed({filled}) clear"]
