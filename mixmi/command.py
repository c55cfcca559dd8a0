"""The ``mixmi`` command."""

import argparse
import contextlib
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mixmi
from mixmi.config import read_config
from mixmi.data.long import check_long_names
from mixmi.files.atomic import check_writable
from mixmi.files.labelled import valid_names
from mixmi.files.reading import read_table
from mixmi.files.writing import BINARY, output_kind, write_table
from mixmi.flag_values import impute_arguments
from mixmi.flags import READING, in_flags, make_parser
from mixmi.sampling.cluster import client_type
from mixmi.sampling.runner import SamplingError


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
    config, sources = read_config(args.config) if args.config else ({}, [])
    outputs = [path for path in (args.output, args.report, args.save, args.checkpoint) if path]
    _check_outputs([args.input, *sources, *filter(None, [args.catalog])], outputs)
    output_kind(args.output)
    table = read_table(args.input, **{name: getattr(args, name) for name in READING})
    frame, count = table.values, 1 + args.m * args.per_draw
    check_long_names(frame)
    kind = output_kind(args.output, count * len(frame), frame.shape[1] + 2)
    with warnings.catch_warnings(), _client(args.scheduler) as client:
        warnings.filterwarnings("ignore", category=UserWarning, module="mixmi")  # In the summary.
        imp = mixmi.impute(frame, executor=client, **impute_arguments(args, frame, config))
    if args.save:
        imp.save(args.save)
    imp = imp.panel() if args.panel_only else imp
    blocks = imp._long_blocks(text=None if kind in BINARY else table.text)
    write_table(args.output, blocks, count, frame.attrs, args.na[0] if args.na else "NA")
    if args.report:
        imp.report(args.report)
    if args.checkpoint:
        args.checkpoint.unlink()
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
        if any(output.exists() and own.exists() and output.samefile(own) for own in sources):
            raise ValueError(f"The output {output} is the input file. Choose another name.")
    if len({output.resolve() for output in outputs}) < len(outputs):
        raise ValueError("Two of the files to write have the same name.")


def _next_steps(kind: str, imp: mixmi.Imputations) -> list[str]:
    if kind == "sav":
        return ["In SPSS: SPLIT FILE LAYERED BY Imputation_."]
    if kind != "dta":
        return []
    columns = imp._survey.columns
    names = zip(valid_names([column.name for column in columns], kind)[2:], columns, strict=True)
    filled = [name for name, c in names if len(c.gaps) and (c.modelled or c.kind == "derived")]
    return [f"In Stata: mi import flong, m(mi_m) id(mi_id) imputed({' '.join(filled)}) clear"]
