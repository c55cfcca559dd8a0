"""The command's flags, and messages reworded to name them."""

import argparse
import re
from pathlib import Path
from typing import Any, NoReturn

import mixmi
from mixmi.io.marks import NA_MARKS

READING = (
    "sep",
    "encoding",
    "decimal",
    "na",
    "header",
    "skip",
    "rows",
    "empty_rows",
    "sheet",
    "catalog",
)
# The names in `mixmi.models`, which takes seconds to import.
MODELS = (
    "additive_nonignorable",
    "additive_pattern_mixture",
    "blc",
    "blpm",
    "bmlc",
    "bmlm",
    "dependent_blpm",
    "dlc",
    "dpmpm",
    "factor_mixture",
    "hcmm_ld",
    "hdpmpm",
    "mllc",
    "selection_dpmpm",
    "tilted_blpm",
    "with_terms",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"mixmi: error: {message} (see {self.prog} --help)\n")


def make_parser() -> argparse.ArgumentParser:
    """Return the parser of the command line."""
    parser = _Parser(prog="mixmi", description=mixmi.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"mixmi {mixmi.__version__}")
    impute = parser.add_subparsers(required=True, metavar="COMMAND").add_parser(
        "impute",
        allow_abbrev=False,
        help="impute the missing values of a survey",
        description="Impute the missing values of a survey m times. The output stacks the original "
        "rows (.imp = 0) and the m completed copies, as R's mice::as.mids reads them. The summary "
        "goes to standard output and progress to standard error.",
        epilog="example: mixmi impute survey.csv -o completed.csv -m 20 --seed 1 --exclude id,note",
    )
    add = impute.add_argument
    add("input", type=Path, help="CSV, Excel, Parquet, SPSS, Stata or SAS")
    add("-o", "--output", type=Path, required=True, help=".csv(.gz), .parquet, .xlsx, .dta or .sav")
    add("--escape-formulas", action="store_true", help="in CSV, write =1+1 as '=1+1, for Excel")
    add("--config", type=Path, metavar="FILE", help="a TOML file with the rules and the design")
    add("--report", type=Path, metavar="FILE", help="also write an HTML page with plots and checks")
    add("--save", type=Path, metavar="FILE", help="also store the whole run, for mixmi.load")
    add(
        "--checkpoint", type=Path, metavar="FILE", help="note the progress here, and resume from it"
    )
    add("-m", type=int, default=20, help="number of imputations (default: 20)")
    add("--seed", type=int, help="makes the run repeatable (default: drawn, and shown)")
    add("-q", "--quiet", action="store_true", help="show no progress")

    add = impute.add_argument_group("columns (separate names by commas or spaces)").add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    names: dict[str, Any] = {**several, "metavar": "NAME"}
    add("--exclude", **names, help="neither use nor impute these; they are copied as they are")
    add("--categorical", **names, help="read these as categorical")
    add("--continuous", **names, help="read these as continuous")
    add(
        "--missing-codes",
        **several,
        metavar="CODE",
        help="values that mean no answer: -9 for all columns, or income=999 for one",
    )

    add("--no-structure", action="store_true", help="do not look for copies, sums and 0/1 sets")

    add = impute.add_argument_group("rules (for others, see --config)").add_argument
    add(
        "--impossible",
        action="append",
        default=[],
        metavar="RULE",
        help="what no row may have, such as 'left < admitted'; repeat it for more",
    )

    add = impute.add_argument_group("nonrespondents who differ").add_argument
    add("--shift", metavar="NAME", help="the column whose missing values differ")
    add("--shift-by", type=float, metavar="X", help="by so much, in its units or in log odds")
    add("--shift-answer", metavar="ANSWER", help="the answer whose log odds those are")
    add("--among", metavar="RULE", help="shift only these rows, such as \"arm == 'B'\"")

    add = impute.add_argument_group("analyses").add_argument
    add(
        "--formula",
        action="append",
        default=[],
        metavar="FORMULA",
        help="a regression whose terms the imputations should keep, such as 'pay ~ age + "
        "I(age**2) + sex * degree' or 'Surv(time, died) ~ dose'; repeat it for more",
    )

    add = impute.add_argument_group("design (default: independent rows)").add_argument
    add(
        "--group",
        metavar="NAME",
        help="the column that names each row's group, or nested groups from the outermost: "
        "school,room. With --unit and --time, a panel within groups",
    )
    add("--unit", metavar="NAME", help="in a long panel, the column that names the person")
    add("--time", metavar="NAME", help="in a long panel, the column that names the wave")
    add("--constant", **names, help="one value for a whole group or person (default: detected)")
    add("--varying", **names, help="a value for each row, even if they never differ")
    add(
        "--waves",
        **several,
        metavar="WAVE",
        help="the waves in order, if that is not clear. With --entry they are required, and each "
        "takes the columns whose names hold its label, or those listed: 2008=vote2,party2",
    )
    add("--eligible", metavar="NAME", help="a column that is false in rows to leave unimputed")
    add("--add-rows", action="store_true", help="add and impute the rows of missed waves")
    add("--entry", metavar="NAME", help="with refreshment samples, each row's first wave")
    add("--status", **names, help="with --entry, each later wave's outcome column")
    add("--ineligible", **several, metavar="VALUE", help="statuses such as dead (default: words)")
    add("--panel-only", action="store_true", help="leave the refreshment rows out of the output")
    add("--per-draw", type=int, default=1, metavar="N", help="two-stage: N from each of m draws")
    add("--by", **names, help="impute each stratum of these columns apart")

    add = impute.add_argument_group("reading").add_argument
    add("--sep", help="field separator (default: detected among comma, semicolon, tab and |)")
    add("--encoding", help="text encoding, such as cp1252 (default: detected; a guess is stated)")
    add(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark (default: detected)"
    )
    add(
        "--header",
        type=int,
        metavar="LINE",
        help="the line of the column names (default: detected)",
    )
    add("--skip", type=int, metavar="N", help="skip so many lines under the header")
    add("--rows", type=int, metavar="N", help="read only so many rows, such as those above notes")
    add("--empty-rows", choices=["keep", "drop"], help="whether they are people with no answer")
    add("--sheet", help="the sheet of a workbook that has several with data")
    add("--catalog", type=Path, metavar="FILE", help="the .sas7bcat with a SAS file's labels")
    add(
        "--na",
        action="append",
        metavar="MARK",
        help=f"a mark for a missing value, beside the empty cell; repeat it for more (default: "
        f"{' '.join(NA_MARKS)}). Missing values are written with the first",
    )

    add = impute.add_argument_group("sampling (default: the library chooses)").add_argument
    add("--model", choices=MODELS, help="the model")
    add("--published", metavar="MODEL", help="that model with its paper's structure and priors")
    add("--num-classes", type=int, nargs="+", metavar="N", help="for either; one, or one a site")
    add("--num-chains", type=int, metavar="N", help="chains")
    add("--num-warmup", type=int, metavar="N", help="sweeps of each chain before the draws")
    add("--num-samples", type=int, metavar="N", help="sweeps of each chain during the draws")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at tcp://HOST:PORT")
    return parser


def _classes_flag(match: re.Match[str]) -> str:
    return f"Give it --num-classes {match[1].replace(',', '')}"


def _names_flag(match: re.Match[str]) -> str:
    return f"--{match[1]} " + match[2].replace("', '", "' '")


def _flag(match: re.Match[str]) -> str:
    return f"--{match[1].replace('_', '-')} "


def _flags(match: re.Match[str]) -> str:
    return "--" + match[0].replace(" or ", " or --")


def in_flags(message: str) -> str:
    """Reword a remedy from Python's arguments to the command's flags."""
    named = "exclude|categorical|continuous|group|unit|time|constant|varying|waves|eligible"
    named += "|entry|status|ineligible|by"
    message = re.sub(r"\b(exclude|categorical|continuous)=\[(.*?)\]", _names_flag, message)
    message = re.sub(rf"^({named}) (?=names|lists|does not)", r"--\1 ", message)
    message = re.sub(
        r"\b(in|both|and|which) (constant|varying|waves)(?=\.| and| lacks)", r"\1 --\2", message
    )
    message = re.sub(r"design=mixmi.Multilevel\(.*?\)", "--group", message)
    message = re.sub(r"design=mixmi.Longitudinal\(.*?\)", "--unit and --time", message)
    message = re.sub(r"design=mixmi.Refreshment\(.*?\)", "--entry and --waves", message)
    for hint in (" .attrition() has all margins.", " .strata has each stratum's own summary."):
        message = re.sub(r"\s+".join(map(re.escape, hint.split(" "))), "", message)  # It may wrap.
    message = message.replace("structure=False", "--no-structure")
    message = message.replace("escape_formulas=True", "--escape-formulas")
    message = re.sub(r"""\bformulas=(?=['"])""", "--formula ", message)
    message = re.sub(r"\bformulas=(?![\w\[])", "--formula", message)
    message = message.replace("na=[...]", "--na")
    message = re.sub(rf"(?<![\w'])({'|'.join(READING)})=(?='|\d)", _flag, message)
    message = re.sub(r"(?<=\bas )(header|catalog)(?=\.)|(?<=pass )sep or header", _flags, message)
    message = re.sub(r"Give it num_classes=\(?([\d, ]+)\)?", _classes_flag, message)
    flags = r"\b(missing_codes|add_rows|per_draw|num_(?:chains|warmup|samples))\b"
    return re.sub(flags, lambda match: "--" + match[0].replace("_", "-"), message)
