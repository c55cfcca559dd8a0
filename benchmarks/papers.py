"""Repeat the papers' studies, and set our figures beside theirs. It resumes from its ledger.

python benchmarks/papers.py DATA_FOLDER LEDGER --replications 100
python benchmarks/papers.py DATA_FOLDER LEDGER --studies "vidotto 3" deng --seconds 300

A star marks a difference beyond the paper's rounding that both runs' chance explains under 1% of
the time.
"""

import argparse
import functools
import time
from collections.abc import Iterator
from pathlib import Path

import deng
import murray
import numpy as np
import pandas as pd
import peers
import si
import vidotto
from ledger import Ledger
from replications import Study
from scipy import stats


def coverages(found: pd.DataFrame) -> Iterator[str]:
    """Sum up many cells' coverage, beside what chance alone would make of a true 0.95."""
    each, (n, cells) = found.mean(), found.shape
    by_chance = stats.binom.ppf(1 - 0.5 ** (1 / cells), n, 0.95) / n
    yield f"coverage of {cells} cells: mean {each.mean():.3f} +- {found.mean(axis=1).sem():.3f}"
    lowest = f"{each.min():.2f} +- {found[each.idxmin()].sem():.2f}"
    yield f"  median {each.median():.3f}, lowest {lowest}"
    yield f"  which is the {each.idxmin()}; at 0.95 the lowest would be about {by_chance:.2f}"


def report(study: Study, found: pd.DataFrame) -> Iterator[str]:
    """Yield a line for each figure."""
    limit = stats.t.isf(0.005, len(found) - 1)
    cells = found.filter(regex="^coverage of")
    yield from coverages(cells) if cells.shape[1] else ()
    for name, values in found.drop(columns=cells.columns).items():
        line = f"{name}: {values.mean():.3f} +- {values.sem():.3f}"
        if (theirs := study.paper.get(str(name))) is not None:
            spread = values.std()
            if values.isin([0, 1]).all():  # A share has an error also where every run agreed.
                spread = max(spread, np.sqrt(theirs * (1 - theirs)))
            error = spread * np.sqrt(1 / len(values) + 1 / study.paper_replications)
            apart = abs(values.mean() - theirs) > limit * error + 0.005
            line += f"; paper {theirs}{' *' if apart else ''}"
        yield line


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of sipp08.csv.gz")
    parser.add_argument("ledger", type=Path)
    parser.add_argument("--studies", nargs="+", default=[""], help="how their names begin")
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--seconds", type=float, default=np.inf, help="the most for each study")
    args = parser.parse_args()
    ledger = Ledger(args.ledger)
    studies = si.STUDIES | vidotto.STUDIES | deng.STUDIES | murray.studies(args.folder)
    for name, study in studies.items():
        if not name.startswith(tuple(args.studies)):
            continue
        deadline = time.monotonic() + args.seconds
        for seed in range(
            args.replications if "mice" not in name or peers.installed("mice") else 0
        ):
            if time.monotonic() < deadline:
                ledger.once(functools.partial(study.replicate, seed), study=name, seed=seed)
        if not (found := ledger.table(study=name)).empty:
            lines = report(study, found.drop(columns=["study", "seed"]))
            print(f"{name}, {len(found)} replications", *lines, sep="\n  ", flush=True)


if __name__ == "__main__":
    main()
