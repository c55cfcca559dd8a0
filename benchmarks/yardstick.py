"""What an analyst pools, over repeated samples, beside the peers. It resumes from its ledger.

python benchmarks/yardstick.py DATA_FOLDER --ledger LEDGER --half report --samples 40
python benchmarks/yardstick.py --ledger LEDGER --report

These take the flat studies. Add --designed for the grouped and panel ones, or --known for those
with totals, brackets and limits.
A told method is given the analysis as a formula. All runs of mixmi share one process, so a study's
first sample pays for compiling. A peer's seconds leave out R's start-up.
"""

import argparse
import functools
import itertools
import re
import time
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import peers
import yardstick_peers
from ledger import Ledger
from scipy.stats import t as student
from yardstick_designed import DESIGNED, STUDIES
from yardstick_known import KNOWN
from yardstick_report import METHODS, report
from yardstick_studies import HALVES, Study

import mixmi

M = 10
PACKAGES = {"mice": "mice", "cart": "mice", "smcfcs": "smcfcs", "jomo": "jomo"}
SMCFCS_TYPES = {"linear": "lm", "logistic": "logistic", "count": "poisson", "cox": "coxph"}
installed = functools.cache(peers.installed)


def applies(method: str, study: Study) -> bool:
    """Whether the method is installed, and has the study's design and kind of outcome."""
    if study.coarsening:
        return method not in PACKAGES
    if method in (("cart", "smcfcs") if study.design else ("jomo",)):
        return False
    # jomo.glmer 2.7 leaves a missing outcome missing. On the wide form of psid-work, jomo's joint
    # model had not ended after 14 minutes.
    if method == "jomo" and study.family == "logistic" and study.formula.split()[0] in study.gaps:
        return False
    if method == "mice" and isinstance(study.design, mixmi.Multilevel) and not installed("pan"):
        return False
    if method == "smcfcs" and study.family not in SMCFCS_TYPES:
        return False
    return method not in PACKAGES or installed(PACKAGES[method])


def rounded(values: Iterable[float]) -> list[float]:
    """Keep five significant digits."""
    return [float(f"{value:.5g}") for value in values]


def measure(study: Study, complete: pd.DataFrame, frames: list[pd.DataFrame]) -> dict[str, Any]:
    """Pool the analyses of the completed data sets, and set the complete data's beside them."""
    whole, *fits = (study.analyse(frame) for frame in [complete, *frames])
    pooled = mixmi.pool([f.estimate for f in fits], [f.variance for f in fits], whole.df.iloc[0])
    return {
        "terms": list(whole.index),
        "estimate": rounded(pooled.estimate),
        "std_error": rounded(pooled.std_error),
        "half_width": rounded(pooled.ci_high - pooled.estimate),
        "complete": rounded(whole.estimate),
        "complete_half_width": rounded(student.ppf(0.975, whole.df) * whole.variance**0.5),
    }


def by_mixmi(
    gaps: pd.DataFrame, formula: str | None, seed: int, design: Any = None, rules: Any = None
) -> tuple[list[pd.DataFrame], dict[str, Any]]:
    """Return the completed data sets, and what there is to record of the run."""
    told = {"formulas": formula} if formula else {}
    began, used = time.perf_counter(), time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mixmi.ConvergenceWarning)
        imp = mixmi.impute(gaps, design=design, rules=rules, m=M, seed=seed, progress=False, **told)
    frames = list(imp)
    return frames, {
        "seconds": round(time.perf_counter() - began, 2),
        "processor_seconds": round(time.process_time() - used, 2),
        "found": [str(term) for term in getattr(imp._survey, "found", ())],
        "warned": any(issubclass(w.category, mixmi.ConvergenceWarning) for w in caught),
    }


def by_smcfcs(study: Study, gaps: pd.DataFrame, seed: int) -> peers.Imputed:
    """Tell smcfcs the analysis, with the auxiliary columns as main effects if it is then true.

    There they narrow its intervals. On a real file they can bias it, as its model gets less true.
    """
    named = re.findall(r"\w+", study.formula)
    auxiliary = [name for name in gaps if study.smcfcs_true and name not in named]
    formula = " + ".join([study.formula, *auxiliary])
    return peers.smcfcs(gaps, M, seed, formula, SMCFCS_TYPES[study.family])


def by_peer(method: str, study: Study, gaps: pd.DataFrame, seed: int) -> peers.Imputed:
    """Return a peer's completed data sets, with the sample's own index and types."""
    if study.design:
        frames, seconds = getattr(yardstick_peers, method)(study, gaps, M, seed)
    elif method == "smcfcs":
        frames, seconds = by_smcfcs(study, gaps, seed)
    else:
        frames, seconds = peers.mice(gaps, M, seed, cart=method == "cart")
    frames = [frame.set_axis(gaps.index).astype(gaps.dtypes) for frame in frames]
    if any(frame.isna().any(axis=None) for frame in frames):
        raise RuntimeError("It left gaps.")
    return frames, seconds


def play(folder: Path, study: Study, sample: int, method: str) -> dict[str, Any]:
    """Run one method on one sample. A peer's failure is a result, and mixmi's is an error."""
    complete, gaps = study.sample(folder, sample)
    if method not in PACKAGES:
        formula = study.formula if method == "told" else None
        frames, notes = by_mixmi(gaps, formula, sample, study.design, study.rules)
        return measure(study, complete, frames) | notes
    try:
        frames, seconds = by_peer(method, study, gaps, sample)
        return measure(study, complete, frames) | {"seconds": round(float(seconds), 2)}
    except (RuntimeError, np.linalg.LinAlgError) as error:
        return {"failed": " ".join(str(error).split())[-300:]}


def record(ledger: Ledger, folder: Path, study: Study, sample: int, method: str) -> dict[str, Any]:
    """Return the ledger's line for a run. With no formula to tell, told is the untold run."""
    key = {"study": study.name, "sample": sample, "method": method}

    def task() -> dict[str, Any]:
        if method == "told" and study.formula is None:
            untold = record(ledger, folder, study, sample, "untold")
            return {name: value for name, value in untold.items() if name not in key}
        return play(folder, study, sample, method)

    return ledger.once(task, **key)


def arguments() -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("folder", type=Path, nargs="?", default=Path(), help="where the real files are")
    add("--ledger", type=Path, nargs="+", required=True, help="all are read, the first written")
    add("--studies", nargs="+", choices=STUDIES, metavar="STUDY")
    add("--designed", action="store_true", help="take the grouped and panel studies, not the flat")
    add("--known", action="store_true", help="take those with totals, brackets and limits")
    add("--half", choices=HALVES)
    add("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    add("--samples", type=int, nargs="+", help="a count (40), or a start and an end to stop before")
    add("--by-sample", action="store_true", help="go through the samples in the outer loop")
    add("--report", action="store_true", help="print the ledgers' scores, and run nothing")
    add("--terms", action="store_true", help="report every term too")
    args = parser.parse_args()
    if args.samples and len(args.samples) > 2:
        parser.error("--samples takes a count, or a start and an end")
    flat = STUDIES.keys() - DESIGNED - KNOWN.keys()
    names = KNOWN if args.known else DESIGNED if args.designed else flat
    names = args.studies or [name for name in STUDIES if name in names]
    args.studies = [STUDIES[s] for s in names if args.half in (None, STUDIES[s].half)]
    for study in args.studies:
        if study.file and not args.report and not (args.folder / study.file).exists():
            parser.error(f"{study.name} needs {args.folder / study.file}")
    return args


def main() -> None:
    args = arguments()
    ledgers, samples = [Ledger(path) for path in args.ledger], range(*args.samples or [40])
    # Of two lines for the same run, the earlier ledger's counts.
    done = {(r["study"], r["sample"], r["method"]): r for own in ledgers[::-1] for r in own.rows()}
    if args.report:
        names = {study.name for study in args.studies}
        lines = [r for r in done.values() if r["study"] in names and r["method"] in args.methods]
        print(report([r for r in lines if not args.samples or r["sample"] in samples], args.terms))
        return
    runs = list(itertools.product(args.studies, samples, args.methods))
    for study, sample, method in sorted(runs, key=lambda run: run[1]) if args.by_sample else runs:
        if (study.name, sample, method) not in done and applies(method, study):
            line = record(ledgers[0], args.folder, study, sample, method)
            print(study.name, sample, method, line.get("failed", line.get("seconds")), flush=True)


if __name__ == "__main__":
    main()
