"""Time and memory of reading and writing, at the size of the ESS file and at ten times that.

python benchmarks/files.py DATA_FOLDER [--formats csv parquet dta sav xlsx]

Each figure comes from a process of its own, less the memory that it held before. Linux only.
"""

import argparse
import multiprocessing
import tempfile
import time
from pathlib import Path

import mixmi
from mixmi.io.writing.tables import write_table

FORMATS = ["csv", "parquet", "dta", "sav", "xlsx"]


def megabytes(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1000


def measure(source: Path, path: Path, times: int) -> tuple[float, float]:
    """Write the source ``times`` over to the path or, for 0 times, read the path."""
    frame = mixmi.read(source, rows=None if times else 100)
    frame.attrs = {}
    frame.insert(0, ".id", range(len(frame)))
    frame.insert(0, ".imp", 0)
    Path("/proc/self/clear_refs").write_text("5")  # The peak starts anew.
    before, began = megabytes("VmRSS"), time.perf_counter()
    if times:
        write_table(path, [frame] * times, times, {})
    else:
        mixmi.read(path)
    return time.perf_counter() - began, megabytes("VmHWM") - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=FORMATS)
    args = parser.parse_args()
    source, spawn = args.folder / "ess_countries.csv.gz", multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, spawn.Pool(1, maxtasksperchild=1) as pool:
        for kind in args.formats:
            path, found = Path(folder, f"long.{kind}"), []
            for times in (1, 10):
                for verb, count in [("write", times), ("read", 0)]:
                    seconds, memory = pool.apply(measure, (source, path, count))
                    found.append(f"{verb} x{times}: {seconds:.1f} s, {memory:.0f} MB")
            print(kind, "; ".join(sorted(found)), flush=True)


if __name__ == "__main__":
    main()
