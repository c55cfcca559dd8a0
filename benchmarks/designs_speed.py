"""Time a grouped run of the default beside jomo with random slopes, for the same m.

python benchmarks/designs_speed.py

Both have the analysis of the yardstick's study "slopes": 1,200 pupils in 60 schools, with 40% of
the predictor missing. mixmi's first run compiles, and is reported apart. Use an idle machine.
"""

import argparse
from pathlib import Path

import pandas as pd
import yardstick


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=3)
    samples, study = parser.parse_args().samples, yardstick.STUDIES["slopes"]
    print("With compiling:", yardstick.play(Path(), study, 0, "told")["seconds"], "s", flush=True)
    runs = [
        {"method": method} | yardstick.play(Path(), study, sample, method)
        for method in ("told", "jomo")
        if yardstick.applies(method, study)
        for sample in range(samples)
    ]
    times = pd.DataFrame(runs).groupby("method")[["seconds", "processor_seconds"]]
    print(times.agg(["median", "min", "max"]))


if __name__ == "__main__":
    main()
