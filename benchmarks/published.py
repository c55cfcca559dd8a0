"""Do the published models give the pooled two-way shares of their authors' R packages?

python benchmarks/published.py DATA_FOLDER LEDGER

The Monte Carlo error comes from independent chains. The ledger keeps the packages' chains, and ours
are run anew. Each model also runs with one of mixmi's defaults, to show that a change is seen.
"""

import argparse
import contextlib
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import peers
from ledger import Ledger
from scores import levels_of
from surveys import read

import mixmi
from mixmi.inference.likelihoods import regression_parameters

NUM_CHAINS, A_CHAIN = 12, 20
Frames = list[pd.DataFrame]


def acs(folder: Path) -> pd.DataFrame:
    return read(folder / "acs2016_missing.csv")


def sipp(folder: Path) -> pd.DataFrame:
    """Return 400 rows of six columns, with log earnings and 30% of the cells deleted."""
    columns = ["total_earnings", "age", "sex", "own_kid", "edu_level", "hourly"]
    frame = read(folder / "sipp08.csv.gz")[columns].sample(400, random_state=0, ignore_index=True)
    return mixmi.ampute(frame.assign(total_earnings=np.log(frame.total_earnings)), 0.3, seed=0)


def by_npbayes(gaps: pd.DataFrame, seed: int) -> Frames:
    return peers.npbayes(gaps, A_CHAIN, seed)[0]


def by_mixed_data_impute(gaps: pd.DataFrame, seed: int) -> Frames:
    """Move its numbers to the nearest observed ones, so that heaps fall on one side of a cut."""
    frames = peers.mixed_data_impute(gaps, A_CHAIN, seed, CASES["hcmm_ld"].num_classes)
    for name, column in gaps.select_dtypes("number").items():
        seen = np.unique(column.dropna())
        middles = (seen[1:] + seen[:-1]) / 2
        frames = [f.assign(**{name: seen[np.searchsorted(middles, f[name])]}) for f in frames]
    return frames


@contextlib.contextmanager
def as_mixed_data_impute() -> Iterator[Any]:
    """Yield `hcmm_ld` with the three steps in which version 0.1 of that package leaves its paper.

    The coefficients' common mean takes its conditional variance as its standard deviation. The
    scale matrix has its two degrees of freedom exchanged. The precisions' prior is halved.
    """
    gamma_shapes, draw = regression_parameters._gamma_shapes, regression_parameters._draw_coef_prior

    def its_shapes(priors: Any, sizes: Any, *rest: Any) -> Any:
        shapes = gamma_shapes(priors, sizes, *rest)
        scale = shapes["scale"] + ((sizes > 0).sum() - 1) / 2
        return shapes | {"scale": scale, "precision": shapes["precision"] - 0.25}

    def its_draw(*given: Any) -> Any:
        *rest, normals = given
        zero, one = (draw(*rest, {"mean_matrix": x})["mean_matrix"] for x in (0.0, 1.0))
        return draw(*rest, {"mean_matrix": (one - zero) * normals["mean_matrix"]})

    steps = {"_gamma_shapes": its_shapes, "_draw_coef_prior": its_draw}
    with mock.patch.multiple(regression_parameters, **steps):
        yield partial(mixmi.models.published("hcmm_ld"), precision_rate=0.25)


class Case(NamedTuple):
    """A file, both programs' truncation, the package, its chain, and a change to ours."""

    file: Callable[[Path], pd.DataFrame]
    num_classes: Any
    package: str
    chain: Callable[[pd.DataFrame, int], Frames]
    change: dict[str, Any]


CASES = {
    "dpmpm": Case(acs, 30, "NPBayesImputeCat", by_npbayes, {"item_prior": 0.25}),
    "hcmm_ld": Case(
        sipp, (10, 30, 15), "MixedDataImpute", by_mixed_data_impute, {"standardise": False}
    ),
}


def shares(gaps: pd.DataFrame, frames: Frames) -> Any:
    """Return the pooled share of each cell of each two-way table."""
    levels = levels_of(gaps)
    counts = levels.counts(levels.codes(pd.concat(frames, ignore_index=True)))
    return counts[levels.item[:, None] < levels.item] / len(gaps) / len(frames)


def ours(name: str, gaps: pd.DataFrame, model: Any) -> Any:
    """Return the shares by (chain, cell)."""
    lengths = {"num_chains": NUM_CHAINS, "num_warmup": 1000, "num_samples": 50 * A_CHAIN}
    model = partial(model, num_classes=CASES[name].num_classes)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mixmi.ConvergenceWarning)
        imp = mixmi.impute(gaps, model, m=NUM_CHAINS * A_CHAIN, seed=0, progress=False, **lengths)
    return np.array([shares(gaps, imp[chain::NUM_CHAINS]) for chain in range(NUM_CHAINS)])


def theirs(name: str, gaps: pd.DataFrame, ledger: Ledger) -> Any:
    """Return the package's shares by (chain, cell)."""

    def chain(seed: int) -> dict[str, Any]:
        return {"shares": shares(gaps, CASES[name].chain(gaps, seed)).round(5)}

    key = {"package": CASES[name].package}
    found = (ledger.once(partial(chain, s), **key, seed=s) for s in range(1, NUM_CHAINS + 1))
    return np.array([row["shares"] for row in found])


def compare(one: Any, other: Any, num_rows: int) -> dict[str, float]:
    """Compare the cells with at least five rows. The p-value comes from exchanging whole chains."""
    both = np.vstack([one, other])
    both = both[:, (both.mean(0) * num_rows >= 5) & (both.std(0) > 1e-5)]

    def contrast(chains: Any) -> tuple[Any, Any]:
        a, b = chains[: len(one)], chains[len(one) :]
        variance = a.var(0, ddof=1) / len(a) + b.var(0, ddof=1) / len(b)
        return a.mean(0) - b.mean(0), np.sqrt(variance)

    def size(chains: Any) -> float:
        return np.sqrt(np.mean(np.divide(*contrast(chains)) ** 2))

    rng, (difference, error), share = np.random.default_rng(0), contrast(both), both.mean(0)
    by_chance = np.array([size(rng.permutation(both)) for _ in range(1999)])
    return {
        "cells": len(share),
        "rms difference, points": 100 * np.sqrt(np.mean(difference**2)),
        "rms Monte Carlo error, points": 100 * np.sqrt(np.mean(error**2)),
        "largest difference, points": 100 * np.abs(difference).max(),
        "rms difference over sampling error": np.sqrt(
            np.mean(difference**2 * num_rows / share / (1 - share))
        ),
        "rms z": size(both),
        "p": (1 + np.sum(by_chance >= size(both))) / 2000,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("ledger", type=Path)
    parser.add_argument("--models", nargs="+", choices=CASES, default=list(CASES))
    args = parser.parse_args()
    for name in args.models:
        gaps = CASES[name].file(args.folder)
        peer = theirs(name, gaps, Ledger(args.ledger))
        paper = mixmi.models.published(name)
        models = {"published": paper, "changed": partial(paper, **CASES[name].change)}
        found = {k: compare(ours(name, gaps, m), peer, len(gaps)) for k, m in models.items()}
        if name == "hcmm_ld":
            with as_mixed_data_impute() as model:
                found["its steps"] = compare(ours(name, gaps, model), peer, len(gaps))
        print(
            f"{name} and {CASES[name].package}", pd.DataFrame(found).round(4), sep="\n", flush=True
        )


if __name__ == "__main__":
    main()
