"""The default beside its peers on twelve real files. It resumes from its ledger.

python benchmarks/league.py DATA_FOLDER LEDGER --methods mixmi cart --replicates 4
python benchmarks/league_report.py LEDGER docs/league.png

speed.py times the flat ones.
"""

import argparse
import functools
import importlib.util
import itertools
from pathlib import Path

import designs
import numpy as np
import pandas as pd
import peers
import statsmodels.formula.api as smf
from league_files import FILES, complete_rows, deleted
from ledger import Ledger
from scipy import stats
from scores import score

import mixmi

M, FIRST_SEED, CAP_SECONDS = 10, 201, 300
NAMES = {
    "mixmi": "mixmi",
    "cart": "mice, CART",
    "mice": "mice",
    "npbayes": "NPBayesImputeCat",
    "jomo": "jomo",
    "sklearn": "IterativeImputer",
}
PACKAGES = {"cart": "mice", "mice": "mice", "npbayes": "NPBayesImputeCat", "jomo": "jomo"}


def applies(method: str, gaps: pd.DataFrame) -> bool:
    """Whether the method is installed, and takes such a file."""
    if method == "npbayes" and not gaps.select_dtypes("number").empty:
        return False
    if method == "jomo" and "group" not in gaps:
        return False
    if method == "sklearn":
        return importlib.util.find_spec("sklearn") is not None
    return method == "mixmi" or peers.installed(PACKAGES[method])


def regression(name: str, complete: pd.DataFrame, frames: list[pd.DataFrame]) -> dict[str, float]:
    """Compare the pooled slopes with the complete file's, as the tables' cells are compared."""
    formula = f"{FILES[name].outcome} ~ {FILES[name].terms}"
    used = [c for c in complete if c in formula.translate(str.maketrans("~+*", "   ")).split()]

    def coded(column: pd.Series) -> pd.Series:
        truth = complete[column.name]
        if pd.api.types.is_numeric_dtype(truth):
            return (column.astype(float) - truth.mean()) / truth.std()
        return (column == truth.mode()[0]).astype(float)

    true, *fits = (smf.ols(formula, f[used].apply(coded)).fit() for f in [complete, *frames])
    slopes = np.array([fit.params - true.params for fit in fits])[:, 1:]
    margin = stats.t.ppf(0.975, M - 1) * np.sqrt((1 + 1 / M) * slopes.var(0, ddof=1))
    return {
        "slope_errors": (slopes.mean(0) / true.bse.iloc[1:]).tolist(),
        "slope_coverage": float(np.mean(np.abs(slopes.mean(0)) <= margin)),
    }


def measure(name: str, complete: pd.DataFrame, frames: list[pd.DataFrame]) -> dict[str, float]:
    """Return all the scores of some imputations."""
    if any(frame.isna().any(axis=None) for frame in frames):
        return {"left_gaps": True}
    tables = (
        designs.scores(complete, frames) if designs.design_of(complete) else score(complete, frames)
    )
    return tables | regression(name, complete, frames)


def play(folder: Path, name: str, mechanism: str, seed: int, method: str) -> dict[str, float]:
    """Run one method on one set of gaps."""
    complete = complete_rows(folder, name, seed)
    gaps = deleted(complete, name, mechanism, seed)
    if not applies(method, gaps):
        return {}
    if method == "mixmi":
        imp = mixmi.impute(gaps, design=designs.design_of(gaps), m=M, seed=seed, progress=False)
        return measure(name, complete, list(imp)) | {"warned": bool(imp.problems)}
    if method in ("mice", "jomo"):
        projected = designs.by_peer(method, gaps, M, seed, trial=True)[1]
        if projected > CAP_SECONDS:
            return {"over_cap": projected}
    return measure(name, complete, designs.by_peer(method, gaps, M, seed)[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("ledger", type=Path)
    parser.add_argument("--files", nargs="+", choices=FILES, default=list(FILES))
    parser.add_argument("--methods", nargs="*", choices=NAMES, default=list(NAMES))
    parser.add_argument("--replicates", type=int, default=4)
    args = parser.parse_args()
    ledger, seeds = Ledger(args.ledger), range(args.replicates)
    # Replicates take turns at the two mechanisms.
    for turn, name, method in itertools.product(seeds, args.files, args.methods):
        key = {"name": name, "mechanism": ("MCAR", "MAR")[turn % 2], "seed": FIRST_SEED + turn}
        key["method"] = method
        print(ledger.once(functools.partial(play, args.folder, **key), **key), flush=True)


if __name__ == "__main__":
    main()
