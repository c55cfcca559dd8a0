"""The default's scores, time and memory as files grow. It resumes from its ledger.

python benchmarks/large.py DATA_FOLDER LEDGER sipp 1000 5000 0

A file is sipp, cps or ess, where 0 rows means all complete ones; timss, which is 80 items simulated
from a fit to that survey; or battery, 50 items that follow six continuous traits. surveys.py names
the sources. Each run is a process of its own, with 30% of the cells deleted and m = 20.
"""

import argparse
import functools
import resource
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from ledger import Ledger
from scaling import apart
from scores import score
from surveys import battery, read

import mixmi

SEED, MOST_SCORED = 301, 100_000
REAL = {"sipp": "sipp08.csv.gz", "cps": "cps1988.csv", "ess": "ess_countries.csv.gz"}


def like_timss(folder: Path, rows: int) -> pd.DataFrame:
    """Simulate from one posterior draw of `factor_mixture`, fitted to 80 items of TIMSS."""
    frame = read(folder / "timss2019_turkey_grade8.csv.gz").select_dtypes(exclude="number")
    frame, sites = frame.iloc[:, :80].dropna(), ["weights", "item_probs", "item_loadings"]
    lengths = {"num_chains": 1, "num_warmup": 150, "num_samples": 1, "keep_sites": sites}
    gap = mixmi.ampute(frame, 0.001, seed=SEED)
    imp = mixmi.impute(gap, mixmi.models.factor_mixture, m=1, seed=SEED, progress=False, **lengths)
    weights, table, loadings = (np.asarray(imp.to_arviz().posterior[s], float)[0, 0] for s in sites)
    rng = np.random.default_rng(SEED)
    logits = np.log(table)[rng.choice(len(weights), rows, p=weights / weights.sum())]
    logits += rng.normal(size=(rows, len(loadings))) @ loadings + rng.gumbel(size=logits.shape)
    items = np.split(logits, np.cumsum(frame.nunique())[:-1], 1)
    labels = np.array(list("abcdefghijkl"))
    return pd.DataFrame(
        {name: labels[own.argmax(1)] for name, own in zip(frame, items, strict=True)}
    )


def frames(folder: Path, name: str, rows: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the complete file, and the same with missing values."""
    warnings.simplefilter("ignore", mixmi.ConvergenceWarning)
    if name == "battery":
        return battery(rows, 50)
    if name == "timss":
        complete = like_timss(folder, rows)
    else:
        complete = read(folder / REAL[name]).dropna()
        complete = complete.sample(rows or len(complete), random_state=SEED).reset_index(drop=True)
    return complete, mixmi.ampute(complete, 0.3, seed=SEED)


def run(complete: pd.DataFrame, gaps: pd.DataFrame) -> dict[str, Any]:
    """Impute with the defaults. The peak of memory is taken before the scoring."""
    impute, began, used = mixmi.impute, time.perf_counter(), time.process_time()
    imp = impute(gaps, m=20, seed=SEED, progress=False)
    found = {"seconds": time.perf_counter() - began, "processor": time.process_time() - used}
    found["gigabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(imp.summary().split("\nModel: ")[1])
    scores = score(complete, list(imp)) if len(gaps) <= MOST_SCORED else {}
    return found | scores | {"size": len(gaps), "warned": bool(imp.problems)}


def play(folder: Path, name: str, rows: int) -> dict[str, Any]:
    return apart(run, *apart(frames, folder, name, rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("ledger", type=Path)
    parser.add_argument("name", choices=[*REAL, "timss", "battery"])
    parser.add_argument("rows", type=int, nargs="+")
    args = parser.parse_args()
    for rows in args.rows:
        key = {"name": args.name, "rows": rows}
        print(
            Ledger(args.ledger).once(functools.partial(play, args.folder, **key), **key), flush=True
        )


if __name__ == "__main__":
    main()
