"""Time one sweep on one core, beside the C++ peer. Run it on an idle Linux machine.

python benchmarks/sweep.py DATA_FOLDER [--models dpmpm hcmm_ld bmlc bmlm blpm zeros]
"""

import argparse
import functools
import os
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from surveys import SETTINGS, binary_groups, mixture, panel, read, with_gaps

import mixmi
from mixmi.data.designs.declared import Design
from mixmi.data.encoding import to_arrays
from mixmi.data.survey.preparing import read_survey
from mixmi.inference.runtime.chains import Chains, chain_seeds
from mixmi.inference.state import make_inputs
from mixmi.inference.sweep.chain import Chain
from mixmi.inference.sweep.plan import make_plan
from mixmi.inference.tracing.sites import Model
from mixmi.models import blpm, bmlc, bmlm, dpmpm, hcmm_ld


def our_sweep(
    frame: pd.DataFrame,
    model: Model,
    warmup: int,
    sweeps: int,
    design: Design | None = None,
    rules: mixmi.Rules | None = None,
) -> pd.DataFrame:
    """Time five batches of sweeps as `impute` runs them, records included."""
    data = to_arrays(*read_survey(frame, design=design, rules=rules))
    chains = Chains(Chain(make_plan(model, data, 0)), make_inputs(data), chain_seeds(1, 0, 1))
    chains.run(warmup, lambda _: None)
    took = []
    for _ in range(5):
        began = time.perf_counter()
        draws = chains.run(sweeps, lambda _: None, thinning=1)["posterior"]
        took.append(1000 * (time.perf_counter() - began) / sweeps)
    occupied = [str(x[0, -1]) for name, x in draws.items() if name.startswith("occupied")]
    return pd.DataFrame({"ms": took, "occupied": ", ".join(occupied)})


def through_impute(frame: pd.DataFrame, model: Model, sweeps: int) -> pd.DataFrame:
    """Time `impute` with so many more sweeps of warm-up and of draws, less a short run."""

    def run(more: int) -> tuple[float, mixmi.Imputations]:
        lengths = {"num_chains": 1, "num_warmup": 10 + more, "num_samples": 10 + more}
        began = time.perf_counter()
        imp = mixmi.impute(frame, model, m=1, seed=1, progress=False, **lengths)
        return time.perf_counter() - began, imp

    warnings.simplefilter("ignore", mixmi.ConvergenceWarning)
    short = min(run(0)[0] for _ in range(3))
    long, imp = min((run(sweeps) for _ in range(2)), key=lambda found: found[0])
    occupied = int(imp.to_arviz().posterior["occupied_classes"][0, -1])
    return pd.DataFrame({"ms": [500 * (long - short) / sweeps], "occupied": occupied})


def report(label: str, ours: pd.DataFrame, theirs: pd.DataFrame | None) -> None:
    """Print the median times and their ratio."""
    line = f"{label}: mixmi {np.median(ours.ms):.2f} ms ({ours.occupied[0]} occupied)"
    if theirs is None:
        print(f"{line}; the peer is not installed")
    else:
        peer = f"peer {np.median(theirs.ms):.1f} ms ({theirs.occupied[0]} occupied)"
        print(f"{line}, {peer}, ratio {np.median(theirs.ms) / np.median(ours.ms):.1f}")


def time_dpmpm(_: Path) -> None:
    for rows, items, classes, sweeps in [(5000, 50, 50, 50), (90_000, 80, 20, 5)]:
        frame = mixture(rows, items, classes)
        model = functools.partial(dpmpm, num_classes=classes)
        ours, theirs = through_impute(frame, model, 25 * sweeps), None
        if peers.installed("NPBayesImputeCat"):
            theirs = peers.npbayes_sweep(frame, classes, 2 * sweeps, sweeps)
        report(f"dpmpm, {rows} x {items}, {classes} classes", ours, theirs)


def time_hcmm_ld(folder: Path) -> None:
    frame, sizes = with_gaps(folder, SETTINGS["sipp-6000"], seed=1)[1], (15, 90, 60)
    ours = our_sweep(frame, functools.partial(hcmm_ld, num_classes=sizes), 40, 20)
    theirs = peers.hcmm_sweep(frame, sizes, 20) if peers.installed("MixedDataImpute") else None
    report(f"hcmm_ld, SIPP, 6000 rows, classes {sizes}", ours, theirs)


def time_bmlc(_: Path) -> None:
    frame, sizes = binary_groups(200, 20), (5, 10)
    model = functools.partial(
        bmlc, num_classes=sizes, shared=False, weight_prior=(50, 5), item_prior=0.05
    )
    ours = our_sweep(frame, model, 200, 200, mixmi.Multilevel("group"))
    theirs = peers.bmlc_sweep(frame, sizes, 100) if peers.installed("BMLCimpute") else None
    report(f"bmlc, 200 groups of 20, classes {sizes}", ours, theirs)


def time_bmlm(_: Path) -> None:
    model, design = functools.partial(bmlm, num_classes=(10, 6)), mixmi.Longitudinal("id", "wave")
    sizes = [(1000, 7), (10_000, 7), (1000, 70)]
    times = [np.median(our_sweep(panel(*size), model, 20, 20, design).ms) for size in sizes]
    for (people, waves), ms in zip(sizes, times, strict=True):
        print(f"bmlm, {people} x {waves} waves: {ms:.1f} ms, {ms / times[0]:.1f} times as long")


def time_blpm(_: Path) -> None:
    for rows, items, classes in [(5000, 51, 50), (12_000, 24, 30)]:
        frame, fresh = mixture(rows, items, classes), np.arange(rows) >= 2 * rows // 3
        waves = {1: list(frame.columns[1::3]), 2: list(frame.columns[2::3])}
        frame.loc[fresh, waves[1]] = None
        frame.loc[~fresh & (np.random.default_rng(0).random(rows) < 0.35), waves[2]] = None
        design = mixmi.Refreshment(waves, "entry")
        flat = our_sweep(frame, functools.partial(dpmpm, num_classes=classes), 100, 50).ms.median()
        for centred in (True, False):
            model = functools.partial(blpm, num_classes=classes, centred=centred)
            ms = our_sweep(frame.assign(entry=1 + fresh), model, 100, 50, design).ms.median()
            label = f"blpm(centred={centred}), {rows} x {items}, {classes} classes"
            print(f"{label}: {ms:.2f} ms, {ms / flat:.2f} times dpmpm's {flat:.2f} ms")


def time_zeros(folder: Path) -> None:
    frame, zeros = (read(folder / f"ny_{name}.csv") for name in ("missing", "structural_zeros"))
    model, rules = (
        functools.partial(dpmpm, num_classes=50, item_prior=1.0),
        mixmi.Rules(impossible=zeros),
    )
    ours, theirs = our_sweep(frame, model, 100, 20, rules=rules), None
    if peers.installed("NPBayesImputeCat"):
        theirs = peers.npbayes_sweep(frame, 50, 100, 10, zeros)
    report("dpmpm, New York with its structural zeros, 50 classes", ours, theirs)


def main() -> None:
    timers = {"dpmpm": time_dpmpm, "hcmm_ld": time_hcmm_ld, "bmlc": time_bmlc, "bmlm": time_bmlm}
    timers |= {"blpm": time_blpm, "zeros": time_zeros}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--models", nargs="+", choices=timers, default=list(timers))
    args = parser.parse_args()
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    for name in args.models:
        timers[name](args.folder)


if __name__ == "__main__":
    main()
