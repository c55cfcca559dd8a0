"""What each level keeps of a column's variance, and how a sweep's time grows with a design.

python benchmarks/levels.py DATA_FOLDER shares --seeds 101 102
python benchmarks/levels.py DATA_FOLDER times

yardstick_designed.py names the files' sources.
"""

import argparse
import time
import warnings
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import mixmi
from mixmi.data.encoding import to_arrays
from mixmi.data.survey.preparing import read_survey
from mixmi.inference.compiling.compiled import options
from mixmi.inference.state import make_inputs
from mixmi.inference.sweep.chain import Chain
from mixmi.inference.sweep.plan import make_plan
from mixmi.models import factor_mixture

# Each file's design, its levels, the columns that lose values, and those that stay complete.
FILES = {
    "chem97.csv": (
        mixmi.Multilevel(["lea", "school"]),
        ["lea", "school"],
        ["score", "gcsescore", "gender", "age"],
        [],
    ),
    "star_long.csv.gz": (
        mixmi.Longitudinal("id", "yrs", group="sch"),
        ["sch", "id"],
        ["math", "read", "ses"],
        ["yrs", "cltype", "sx"],
    ),
}


def shares(frame: pd.DataFrame, column: str, levels: list[str]) -> np.ndarray:
    """Return the variance's shares: any waves', each level's, and the rest.

    A level's is the covariance of two rows of one of its groups, less that of the level above.
    """
    whole = frame[column].astype(float)
    y = whole - (whole.groupby(frame["yrs"]).transform("mean") if "yrs" in frame else whole.mean())
    covariances = []
    for level in levels:
        sizes, totals = y.groupby(frame[level]).transform("size"), y.groupby(frame[level])
        covariances.append((y * (totals.transform("sum") - y) / (sizes - 1))[sizes > 1].mean())
    return np.r_[whole.var() - y.var(), np.diff([0, *covariances, y.var()])] / whole.var()


def report_shares(folder: Path, names: list[str], seeds: list[int]) -> None:
    lengths = {"num_chains": 2, "num_warmup": 150, "num_samples": 100, "progress": False}
    for name in names:
        design, levels, lost, kept = FILES[name]
        complete = pd.read_csv(folder / name)[[*levels, *lost, *kept]].dropna()
        for seed in seeds:
            gaps = mixmi.ampute(complete, 0.3, columns=lost, seed=seed)
            imp = mixmi.impute(gaps, design=design, m=8, seed=seed, **lengths)
            for column in lost[:2]:
                found = np.mean([shares(frame, column, levels) for frame in imp], 0)
                truth = shares(complete, column, levels)
                print(name, seed, column, truth.round(4), found.round(4), flush=True)


def sweep_time(people: int, waves: int) -> float:
    """Return the milliseconds of one sweep over a panel of eight items and a number."""
    rng = np.random.default_rng(0)
    frame = pd.MultiIndex.from_product([range(people), range(waves)], names=["id", "wave"])
    frame = frame.to_frame(False).assign(y=rng.normal(size=people * waves))
    frame = frame.assign(**{f"q{j}": rng.integers(3, size=len(frame)) for j in range(8)})
    gaps = mixmi.ampute(frame, 0.3, columns=frame.columns[2:], seed=0)
    survey, codes = read_survey(gaps, design=mixmi.Longitudinal("id", "wave"))
    inputs = make_inputs(to_arrays(replace(survey, long=True), codes))
    chain = Chain(make_plan(factor_mixture, inputs.data, 0))
    state = jax.jit(chain.start, compiler_options=options(True))(np.uint32(0), inputs)[0]
    sweep, times = jax.jit(chain.sweep, compiler_options=options()), []
    for _ in range(30):
        began, state = time.process_time(), jax.block_until_ready(sweep(state, inputs))
        times.append(time.process_time() - began)
    return 1000 * float(np.median(times))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("study", choices=["shares", "times"])
    parser.add_argument("--seeds", nargs="+", type=int, default=[101])
    parser.add_argument("--files", nargs="+", choices=FILES, default=list(FILES))
    args = parser.parse_args()
    warnings.simplefilter("ignore", mixmi.ConvergenceWarning)
    if args.study == "shares":
        return report_shares(args.folder, args.files, args.seeds)
    for people, waves in [(400, 5), (4000, 5), (400, 50)]:
        print(f"{people} people, {waves} waves: {sweep_time(people, waves):.1f} ms", flush=True)
    return None


if __name__ == "__main__":
    main()
