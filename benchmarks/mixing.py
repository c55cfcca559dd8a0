"""Effective draws a second of `dpmpm` on one core, beside NPBayesImputeCat. Linux only.

python benchmarks/mixing.py DATA_FOLDER [--settings sipp bfi] [--chains 4]

Both sample the paper's model with 30 classes, on a real file with 30% of its cells deleted. The
draws are of the probabilities of all two-way cells that have 10 rows in and 10 rows out. One
change of mode can cut a chain's figure tenfold, so the chains' figures are averaged in logs.
"""

import argparse
import functools
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import peers
from numpyro.diagnostics import effective_sample_size
from surveys import SETTINGS, with_gaps
from sweep import our_sweep

import mixmi
from mixmi.kernels.levels import item_of_level
from mixmi.models import dpmpm

CLASSES, WARMUP, DRAWS, THINNING = 30, 1000, 1500, 4
MODEL = functools.partial(dpmpm, num_classes=CLASSES, item_prior=1.0)


def ours(gaps: pd.DataFrame, seed: int) -> tuple[Any, Any]:
    """Return one chain's weights and tables."""
    lengths = {"num_chains": 1, "num_warmup": WARMUP, "num_samples": DRAWS * THINNING}
    sites = "weights", "item_probs"
    imp = mixmi.impute(gaps, MODEL, m=1, seed=seed, keep_sites=sites, progress=False, **lengths)
    posterior = imp.to_arviz()["posterior"]
    return tuple(posterior[site].to_numpy()[0, ::THINNING] for site in sites)


def slowest(weights: Any, tables: Any, levels: tuple[int, ...], rows: int) -> Any:
    """Return the least effective draws a sweep among the cells, and their 5th percentile."""
    item = item_of_level(levels)
    first, second = np.nonzero(item[:, None] < item)
    pairs = zip(weights, tables, strict=True)
    cells = np.array([(table.T * own @ table)[first, second] for own, table in pairs])
    cells = cells[:, rows * np.minimum(cells.mean(0), 1 - cells.mean(0)) >= 10]
    pieces = np.array_split(cells[None].astype(float), 1 + cells.shape[1] // 1000, 2)
    sizes = np.concatenate([effective_sample_size(piece) for piece in pieces])
    return np.quantile(sizes[sizes > 0], [0, 0.05]) / (DRAWS * THINNING)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    files = ["sipp", "nhanes", "bfi", "timss"]
    parser.add_argument("--settings", nargs="+", choices=files, default=files)
    parser.add_argument("--chains", type=int, default=4)
    args = parser.parse_args()
    if not peers.installed("NPBayesImputeCat"):
        parser.exit(1, "NPBayesImputeCat is not installed.\n")
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    for name in args.settings:
        gaps = with_gaps(args.folder, SETTINGS[name], seed=1)[1]
        levels, logs = mixmi.encode(gaps).levels, []
        theirs = functools.partial(peers.npbayes_draws, CLASSES, WARMUP, DRAWS, THINNING)
        times = our_sweep(gaps, MODEL, 200, 200), peers.npbayes_sweep(gaps, CLASSES, 200, 50)
        for label, draw, took in zip(["mixmi", "peer"], [ours, theirs], times, strict=True):
            each = [slowest(*draw(gaps, 1 + i), levels, len(gaps)) for i in range(args.chains)]
            logs.append(np.log(1000 * np.array(each) / took.ms.median()))
            rates = np.exp(logs[-1].mean(0)).round(2)
            print(f"{name}, {label}: {took.ms.median():.2f} ms, draws a second {rates}")
        ratio = np.exp(logs[0].mean(0) - logs[1].mean(0)).round(1)
        error = np.exp(np.sqrt(np.var(logs, 1, ddof=1).sum(0) / args.chains)).round(1)
        print(f"{name}: ratio {ratio}, within a factor of {error} (slowest, 5%)", flush=True)


if __name__ == "__main__":
    main()
