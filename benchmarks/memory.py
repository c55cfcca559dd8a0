"""The peak memory of a default `impute`, with every completed frame built once. Linux only.

python benchmarks/memory.py DATA_FOLDER wide    90,000 x 80, simulated
python benchmarks/memory.py DATA_FOLDER sipp    all of SIPP, with 30% of the cells deleted
python benchmarks/memory.py DATA_FOLDER ess     all of the ESS file, by country
python benchmarks/memory.py DATA_FOLDER gss2    the GSS panel with refreshment; also gss3
"""

import argparse
import resource
import time
from pathlib import Path

from surveys import SETTINGS, gss, mixture, read, with_gaps

import mixmi


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("file", choices=["wide", "sipp", "ess", "gss2", "gss3"])
    args, design = parser.parse_args(), None
    if args.file == "sipp":
        frame = with_gaps(args.folder, SETTINGS["sipp-mixed"]._replace(rows=30_507), seed=1)[1]
    elif args.file == "ess":
        frame, design = read(args.folder / "ess_countries.csv.gz"), mixmi.Multilevel("country")
    elif args.file.startswith("gss"):
        frame, design = gss(args.folder, int(args.file[-1]))
    else:
        frame = mixture(90_000, 80, 20)
    began = time.perf_counter()
    imp = mixmi.impute(frame, design=design, m=20, seed=1)
    print("Gaps left:", {int(completed.isna().sum().sum()) for completed in imp})
    print(imp.summary().split("\nModel: ")[1])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(f"{frame.shape}: peak {peak:.2f} GB, {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main()
