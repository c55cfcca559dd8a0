"""Whole runs, each in a process of its own. Run it on an idle Linux machine.

python benchmarks/scaling.py DATA_FOLDER cores     two cores' sweeps a second, over one core's
python benchmarks/scaling.py DATA_FOLDER command   the command beside an Rscript with mice
python benchmarks/scaling.py DATA_FOLDER rows      100,000 and 1,000,000 simulated rows, by blc
python benchmarks/scaling.py DATA_FOLDER thesis    90,000 x 80, simulated; also sipp, ess and gss

acs2016_missing.csv is the ACS 2016 sample with gaps in CRAN's NPBayesImputeCat 0.5 (US Census
Bureau). surveys.py names the other files' sources.
"""

import argparse
import functools
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import peers
from surveys import SETTINGS, gss, mixture, read, with_gaps

import mixmi

MICE = """
d <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE, na.strings = "")
imp <- mice::mice(d, m = as.integer(commandArgs(TRUE)[3]), seed = 1, printFlag = FALSE)
write.csv(mice::complete(imp, "long", include = TRUE), commandArgs(TRUE)[2], row.names = FALSE)
"""


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a new process."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def sweeps_a_second(folder: Path, name: str) -> float:
    """Time four chains' sweeps, as a long run less a short one, once the programs are compiled."""
    frame, model, sweeps = (
        mixture(5000, 50, 50),
        functools.partial(mixmi.models.dpmpm, num_classes=50),
        1000,
    )
    if name == "default":
        frame, model, sweeps = with_gaps(folder, SETTINGS["sipp"], 1)[1], None, 250

    def seconds(warmup: int) -> float:
        lengths = {"num_chains": 4, "num_warmup": warmup, "num_samples": 50}
        began = time.perf_counter()
        mixmi.impute(frame, model, m=4, seed=1, progress=False, **lengths)
        return time.perf_counter() - began

    warnings.simplefilter("ignore", mixmi.ConvergenceWarning)
    seconds(0)
    # Other work on the host only ever adds time, and a difference would double that noise.
    long, short = np.min([(seconds(sweeps), seconds(0)) for _ in range(4)], 0)
    return 4 * sweeps / (long - short)


def cores(folder: Path) -> None:
    available = sorted(os.sched_getaffinity(0))
    for name in ("dpmpm", "default"):
        rates = []
        for number in (1, 2):
            os.sched_setaffinity(0, available[:number])
            rates.append(apart(sweeps_a_second, folder, name))
        print(
            f"{name}: {rates[0]:.0f} and {rates[1]:.0f} sweeps a second, {rates[1] / rates[0]:.2f}"
        )


def command(folder: Path) -> None:
    def seconds(*words: Any) -> float:
        began = time.perf_counter()
        subprocess.run(list(map(str, words)), check=True, capture_output=True)
        return time.perf_counter() - began

    source = folder / "acs2016_missing.csv"
    with tempfile.TemporaryDirectory() as name:
        output, script = Path(name, "out.csv"), Path(name, "run.R")
        os.environ["MIXMI_CACHE"] = str(Path(name, "cache"))
        script.write_text(MICE)
        ours = sys.executable, "-m", "mixmi", "impute", source, "-o", output, "--seed", 1, "-m"
        for m in (20, 5):
            first, warm = seconds(*ours, m), np.median([seconds(*ours, m) for _ in range(3)])
            line = f"m={m}: mixmi {first:.1f} s at first, and {warm:.1f} s with a warm cache"
            if peers.installed("mice"):
                mice = np.median([seconds("Rscript", script, source, output, m) for _ in range(3)])
                line += f"; mice {mice:.1f} s, ratio {mice / warm:.2f}"
            print(line, flush=True)


def whole_run(folder: Path, name: str | int) -> float:
    """Impute 20 times, build every frame, and print the peak memory."""
    design, model = None, None
    if name == "sipp":
        frame = with_gaps(folder, SETTINGS["sipp-mixed"]._replace(rows=30_507), seed=1)[1]
    elif name == "ess":
        frame, design = read(folder / "ess_countries.csv.gz"), mixmi.Multilevel("country")
    elif name == "gss":
        frame, design = gss(folder, 3)
    else:
        model = mixmi.models.blc
        frame = mixture(90_000, 80, 20) if name == "thesis" else mixture(int(name), 50, 20)
    began = time.perf_counter()
    imp = mixmi.impute(frame, model, design=design, m=20, seed=1, progress=False)
    left, seconds = {int(d.isna().sum().sum()) for d in imp}, time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(imp.summary().split("\nModel: ")[1])
    print(f"{frame.shape}: gaps left {left}, peak {peak:.2f} GB, {seconds:.0f} s", flush=True)
    return seconds


def rows(folder: Path) -> None:
    small, large = (apart(whole_run, folder, size) for size in (100_000, 1_000_000))
    print(f"Ten times the rows take {large / small:.1f} times as long.")


def main() -> None:
    studies = {"cores": cores, "command": command, "rows": rows}
    studies |= {n: functools.partial(whole_run, name=n) for n in ("thesis", "sipp", "ess", "gss")}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("study", choices=studies)
    args = parser.parse_args()
    os.environ["MIXMI_CACHE"] = "off"
    studies[args.study](args.folder)


if __name__ == "__main__":
    main()
