"""The ``mixmi`` command."""

import argparse
import functools
import os
import re
import signal
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd

import mixmi
from mixmi.files.reading import GAP_MARKS, read_csv
from mixmi.files.writing import write_csv
from mixmi.imputations import check_long_names, long_blocks
from mixmi.sampling.chains import SamplingError

_NOT_CSV = {".xlsx", ".xls", ".parquet", ".sav", ".dta", ".sas7bdat", ".zip", ".rds"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"mixmi: error: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="mixmi", description=mixmi.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"mixmi {mixmi.__version__}")
    impute = parser.add_subparsers(required=True, metavar="COMMAND").add_parser(
        "impute",
        allow_abbrev=False,
        help="fill the gaps of a CSV file",
        description="Fill the gaps of a CSV file m times. The output stacks the original rows "
        "(.imp = 0) and the m completed copies, as R's mice::as.mids reads them. The summary goes "
        "to standard output and progress to standard error.",
        epilog="example: mixmi impute survey.csv -o completed.csv -m 20 --seed 1 --exclude id,note",
    )
    add = impute.add_argument
    add("input", type=Path, help="CSV with a header row; it may be compressed with gzip or xz")
    add("-o", "--output", type=Path, required=True, help="the CSV to write; .gz compresses it")
    add("-m", type=int, default=20, help="number of imputations (default: 20)")
    add("--seed", type=int, help="makes the run repeatable (default: drawn, and shown)")
    add("-q", "--quiet", action="store_true", help="show no progress")

    add = impute.add_argument_group("columns (separate names by commas or spaces)").add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    names: dict[str, Any] = {**several, "metavar": "NAME"}
    add("--exclude", **names, help="neither use nor fill these; they are copied as they are")
    add("--categorical", **names, help="read these as categories")
    add("--continuous", **names, help="read these as amounts")
    add(
        "--missing-codes",
        **several,
        metavar="CODE",
        help="values that mean no answer: -9 for all columns, or income=999 for one",
    )

    add = impute.add_argument_group("reading").add_argument
    add("--sep", help="field separator (default: detected among comma, semicolon, tab and |)")
    add("--encoding", help="text encoding, such as cp1252 (default: UTF-8, or as the file marks)")
    add(
        "--na",
        action="append",
        metavar="MARK",
        help=f"a mark for a gap, beside the empty cell; repeat it for more (default: "
        f"{' '.join(GAP_MARKS[1:])}). Gaps are written with the first",
    )

    add = impute.add_argument_group("sampling (default: the library chooses)").add_argument
    add("--model", choices=mixmi.models.__all__, help="the model")
    add("--num-classes", type=int, nargs="+", metavar="N", help="for --model; hcmm_ld takes three")
    add("--num-chains", type=int, metavar="N", help="chains")
    add("--num-warmup", type=int, metavar="N", help="sweeps of each chain before the draws")
    add("--num-samples", type=int, metavar="N", help="sweeps of each chain during the draws")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    args = _parser().parse_args(argv)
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
        print(f"mixmi: error: {_in_flags(message)}", file=sys.stderr)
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
    write_csv(long_blocks(imp, replace(imp._survey, frame=table.text)), args.output, marks[1])
    lines = [_in_flags(imp.summary()), "", *table.notes, f"Wrote {args.output}."]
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
    if model is None or (len(sizes) > 1 and args.model != "hcmm_ld"):
        raise ValueError("--num-classes needs --model, and one number unless that is hcmm_ld.")
    return functools.partial(model, num_classes=sizes[0] if len(sizes) == 1 else tuple(sizes))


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


def _classes_flag(found: re.Match[str]) -> str:
    return f"Give it --num-classes {found[1].replace(',', '')}"


def _in_flags(message: str) -> str:
    """Reword a remedy from Python's arguments to the command's flags."""
    message = re.sub(r"\b(exclude|categorical|continuous)=\[(.*?)\]", r"--\1 \2", message)
    message = re.sub(r"^(exclude|categorical|continuous) names", r"--\1 names", message)
    message = re.sub(r"Give it num_classes=\(?([\d, ]+)\)?", _classes_flag, message)
    flags = r"\b(missing_codes|num_(?:chains|warmup|samples))\b"
    return re.sub(flags, lambda found: "--" + found[0].replace("_", "-"), message)
