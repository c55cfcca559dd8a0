"""The ``mixmi`` command."""

import argparse
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import mixmi
from mixmi.files.reading import GAP_MARKS, read_csv
from mixmi.files.writing import write_csv
from mixmi.flag_values import impute_arguments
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
        warnings.filterwarnings("ignore", category=UserWarning, module="mixmi")  # In the summary.
        imp = mixmi.impute(table.values, **impute_arguments(args, table.values))
    imp = imp.panel() if args.panel_only else imp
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
