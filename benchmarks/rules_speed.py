"""Time a run with a limit, brackets or a total, beside one in which those cells are just missing.

python benchmarks/rules_speed.py DATA_FOLDER

Each is run twice. With MIXMI_CACHE=off, the first run pays for compiling.
"""

import sys
import time
import warnings

import pandas as pd
from yardstick_known import KNOWN, LIMIT

import mixmi


def timed(df: pd.DataFrame, rules: mixmi.Rules | None) -> str:
    """Return the seconds of a first and a second run, and the sweeps of a chain."""
    seconds = []
    for _ in range(2):
        began = time.perf_counter()
        run = mixmi.impute(df, rules=rules, structure=False, seed=0, progress=False)._run
        seconds.append(time.perf_counter() - began)
    return f"{seconds[0]:.1f}, then {seconds[1]:.1f} ({run.num_warmup + run.num_samples} sweeps)"


def main() -> None:
    warnings.simplefilter("ignore", mixmi.ConvergenceWarning)
    print("| study | seconds without | seconds with |\n| --- | --- | --- |")
    for name, study in KNOWN.items():
        complete, known = study.sample(sys.argv[1], 0)
        own = known[complete.columns]
        plain = complete.mask(own.isna() | own.isin([f"<{LIMIT}"]))
        print(f"| {name} | {timed(plain, None)} | {timed(known, study.rules)} |", flush=True)


if __name__ == "__main__":
    main()
