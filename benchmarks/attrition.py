"""How much attrition bias is left, on real files split into a panel and a refreshment sample.

python benchmarks/attrition.py DATA_FOLDER [--settings ...] [--models default blpm] [--seeds 3]

8,000 complete rows form the panel and 4,000 the refreshment. 35% leave, by their answer to one
item, so that the stayers are off by 0.10 on it. That item belongs to wave 2 or, for ignorable
attrition, to wave 1. The truth is the panel before anyone left.
"""

import argparse
import itertools
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from surveys import read

import mixmi

PANEL, REFRESHMENT, STAYERS, BIAS = 8000, 4000, 0.65, 0.10
# A file, and the numbers of its categorical columns that form the two waves. The rest are constant.
SETTINGS = {
    "sipp-1": ("sipp08.csv.gz", 1, 1),
    "sipp-2": ("sipp08.csv.gz", 2, 2),
    "ess-2": ("ess_countries.csv.gz", 2, 2),
    "ess-20": ("ess_countries.csv.gz", 2, 20),
}


def split(
    folder: Path, setting: str, ignorable: bool, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame, mixmi.Refreshment, pd.Series]:
    """Return the true panel, the observed file, its design, and the answer that drives leaving."""
    file, first, second = SETTINGS[setting]
    rng, frame = np.random.default_rng(seed), read(folder / file)
    frame = frame.loc[:, (frame.nunique() <= 12) & (frame.isna().mean() < 0.2)].dropna()
    frame = frame.map(lambda value: value if isinstance(value, str) else f"{value:g}")
    frame = frame.sample(PANEL + REFRESHMENT, random_state=seed).reset_index(drop=True)
    usable = [c for c in frame if frame[c].value_counts(normalize=True).between(0.3, 0.7).any()]
    drivers = list(rng.choice(usable, 2, replace=False))
    others = [c for c in rng.permutation(list(frame)) if c not in drivers]
    waves = {
        1: [drivers[0], *others[: first - 1]],
        2: [drivers[1], *others[first - 1 : first + second - 2]],
    }
    frame = frame[[*waves[1], *waves[2], *others[first + second - 2 :][:5]]]
    driver = frame[drivers[0 if ignorable else 1]]
    answer = (driver.value_counts(normalize=True) - 0.5).abs().idxmin()
    gave, fresh = (driver == answer).to_numpy(), np.arange(len(frame)) >= PANEL
    share = gave[~fresh].mean()
    chance = STAYERS * np.where(gave, (share + BIAS) / share, (1 - share - BIAS) / (1 - share))
    observed = frame.assign(entry=1 + fresh)
    observed.loc[fresh, waves[1]] = None
    observed.loc[~fresh & (rng.random(len(frame)) > chance), waves[2]] = None
    design = mixmi.Refreshment(waves, "entry")
    return frame[~fresh], observed, design, pd.Series({driver.name: answer})


def score(folder: Path, setting: str, model: str, ignorable: bool, seed: int) -> dict[str, object]:
    """Return the errors of the stayers and of the completed panel over all wave-2 shares."""
    truth, observed, design, driver = split(folder, setting, ignorable, seed)
    began = time.perf_counter()
    function = None if model == "default" else getattr(mixmi.models, model)
    imp = mixmi.impute(observed, function, design=design, m=10, seed=seed, progress=False)
    table = imp.attrition().loc[2]
    true = np.array([(truth[column] == level).mean() for column, level in table.index])
    errors = table[["stayers", "refreshment", "completed"]].sub(true, axis=0)
    at = errors.stayers.abs().idxmax() if ignorable else next(driver.items())
    return {
        "stayers": errors.stayers[at],
        "refreshment": errors.refreshment[at],
        "completed": errors.completed[at],
        "worst": errors.completed.abs().max(),
        "worst_refreshment": errors.refreshment.abs().max(),
        "rms": (errors.completed**2).mean() ** 0.5,
        "rms_refreshment": (errors.refreshment**2).mean() ** 0.5,
        "coverage": ((table.completed_low <= true) & (true <= table.completed_high)).mean(),
        "problems": len(imp.problems),
        "seconds": time.perf_counter() - began,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=list(SETTINGS))
    parser.add_argument("--models", nargs="+", default=["default"])
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    warnings.simplefilter("ignore", mixmi.ConvergenceWarning)
    seeds = range(101, 101 + args.seeds)
    for seed, *case in itertools.product(seeds, args.settings, args.models, [False, True]):
        found = score(args.folder, *case, seed)
        figures = " ".join(f"{name} {value:.3g}" for name, value in found.items())
        print(*case[:2], "ignorable" if case[2] else "nonignorable", seed, figures, flush=True)


if __name__ == "__main__":
    main()
