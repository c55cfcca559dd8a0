"""The time of the default checks and of the report, beside that of the imputation, on TIMSS.

python benchmarks/report.py DATA_FOLDER REPORT.html
"""

import argparse
import time
from pathlib import Path

import mixmi


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("page", type=Path)
    args = parser.parse_args()
    frame = mixmi.read(args.folder / "timss2019_turkey_grade8.csv.gz").select_dtypes("category")
    times = [time.perf_counter()]
    imp = mixmi.impute(frame, seed=1, progress=False)
    times.append(time.perf_counter())
    checks = imp.check()
    times.append(time.perf_counter())
    imp.report(args.page)
    times.append(time.perf_counter())
    print(f"{frame.shape}: {checks.flagged.sum()} of {len(checks)} tables flagged")
    for name, began, ended in zip(["impute", "check", "report"], times, times[1:], strict=False):
        print(f"{name}: {ended - began:.1f} s")


if __name__ == "__main__":
    main()
