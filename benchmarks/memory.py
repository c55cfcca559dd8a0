"""The peak memory of a default `impute`, with every completed frame built once. Linux only.

python benchmarks/memory.py
"""

import resource
import time

from surveys import mixture

import mixmi


def main() -> None:
    frame = mixture(90_000, 80, 20)
    began = time.perf_counter()
    imp = mixmi.impute(frame, m=20, seed=1)
    assert all(completed.notna().all(axis=None) for completed in imp)
    print(imp.summary().split("\nModel: ")[1])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(f"{frame.shape}: peak {peak:.2f} GB, {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main()
