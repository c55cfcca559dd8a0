"""What users wait for, beside a peer in the same run. Run it on an idle Linux machine.

python benchmarks/speed.py DATA_FOLDER LEDGER --files gss german numbers-1000x10
python benchmarks/speed.py DATA_FOLDER LEDGER --imports

Each time is that of the default's 20 imputations on one core, in a new process: first with an empty
cache, and then again. The peer is mice, with CART on the league's files and with its defaults on
the simulated numbers. Its imputations are independent runs, so it makes a few and is scaled to 20.
"""

import argparse
import functools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from league_files import FILES, complete_rows, deleted
from ledger import Ledger
from scaling import apart

import mixmi

M, SEED = 20, 201
FLAT = [name for name, entry in FILES.items() if entry.kind not in ("grouped", "panel")]
NUMBERS = {"numbers-1000x10": (1000, 10), "numbers-10000x30": (10_000, 30)}
IMPORTS = {
    "pandas": ["-c", "import pandas"],
    "mixmi --help": ["-m", "mixmi", "--help"],
    "pandas and NumPyro": ["-c", "import pandas, numpyro"],
    "import mixmi": ["-c", "import mixmi"],
    "from mixmi import impute": ["-c", "from mixmi import impute"],
}


def numbers(rows: int, columns: int) -> pd.DataFrame:
    """Simulate normal columns whose neighbours correlate by 0.5, with 30% of the cells missing."""
    lags = np.abs(np.arange(columns) - np.arange(columns)[:, None])
    values = np.random.default_rng(SEED).multivariate_normal(np.zeros(columns), 0.5**lags, rows)
    return mixmi.ampute(pd.DataFrame(values).add_prefix("x"), 0.3, seed=SEED)


def seconds(frame: pd.DataFrame) -> float:
    """Time the imputing, and the building of every completed frame."""
    impute = mixmi.impute
    began = time.perf_counter()
    list(impute(frame, m=M, seed=SEED, progress=False))
    return time.perf_counter() - began


def race(folder: Path, name: str) -> dict[str, float]:
    """Return our seconds without and with a cache, and the peer's."""
    if name in NUMBERS:
        frame = numbers(*NUMBERS[name])
    else:
        frame = deleted(complete_rows(folder, name, SEED), name, "MCAR", SEED)
    with tempfile.TemporaryDirectory() as cache:
        os.environ["MIXMI_CACHE"] = cache
        times = {"cold": apart(seconds, frame), "warm": apart(seconds, frame)}
    if peers.installed("mice"):
        few = M if frame.size <= 10_000 else 2
        times["peer"] = peers.mice(frame, few, SEED, cart=name not in NUMBERS)[1] * M / few
    return times


def imports() -> None:
    """Print the least of five times for each way to start."""
    for label, words in IMPORTS.items():
        took = []
        for _ in range(5):
            began = time.perf_counter()
            subprocess.run([sys.executable, *words], check=True, capture_output=True)
            took.append(time.perf_counter() - began)
        print(f"{label}: {min(took):.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("ledger", type=Path)
    parser.add_argument("--files", nargs="+", choices=[*FLAT, *NUMBERS], default=[*FLAT, *NUMBERS])
    parser.add_argument("--imports", action="store_true")
    args = parser.parse_args()
    if args.imports:
        imports()
        return
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    for name in args.files:
        print(
            Ledger(args.ledger).once(functools.partial(race, args.folder, name), name=name),
            flush=True,
        )


if __name__ == "__main__":
    main()
