"""Score and time `impute` on grouped files and panels, beside mice and jomo if asked.

python benchmarks/designs.py DATA_FOLDER --settings hsb timss ess --methods default mice jomo
python benchmarks/designs.py DATA_FOLDER --settings psid rlms mvad --methods default cart

The method "flat" is factor_mixture without the groups. surveys.py names the files' sources.
"""

import argparse
import functools
import time
from pathlib import Path

import pandas as pd
import peers
from scores import levels_of, score
from surveys import read

import mixmi
from mixmi.analysis.checks.scores import changes, clustering_kept
from mixmi.models import bmlc, bmlm, factor_mixture, hdpmpm, published

GROUPED, PANELS = (
    ("hsb", "timss", "ess", "ess-all"),
    ("psid", "rlms", "mvad", "psid-two", "psid-short"),
)
# Two parts of PSID have 500 people, and lose none of these columns.
PSID_GIVEN = ("race", "age_1986_shifted", "education_years")
MODELS = {
    "default": None,
    "flat": factor_mixture,
    "factor_mixture": factor_mixture,
    "bmlc": bmlc,
    "bmlm": bmlm,
    "hdpmpm": hdpmpm,
    "bmlc-paper": functools.partial(published("bmlc"), item_prior=0.05),
    "bmlm-paper": functools.partial(published("bmlm"), item_prior=0.05),
}
PEERS = {"mice": "mice", "cart": "mice", "jomo": "jomo"}


def complete_file(folder: Path, name: str) -> pd.DataFrame:
    """Return complete rows, with the columns ``group``, or ``id`` and ``wave``."""
    if name == "hsb":
        frame = read(folder / "hsb82.csv").rename(columns={"school": "group"})
    elif name == "timss":
        # On all 128 columns the peers would take days.
        frame = read(folder / "timss2019_turkey_grade8.csv.gz").dropna()
        kept = ["IDSCHOOL", *frame.columns[4:24], "BSDAGE", "BSMMAT01", "BCBG05B", "BCDGSBC"]
        frame = frame[kept].rename(columns={"IDSCHOOL": "group"})
    elif name.startswith("ess"):
        frame = read(folder / "ess_countries.csv.gz").dropna().rename(columns={"country": "group"})
        frame = frame if name == "ess-all" else frame.sample(3000, random_state=0)
    elif name == "mvad":
        wide = read(folder / "mvad_wide.csv").drop(columns="weight")
        frame = mixmi.to_long(wide, {"activity": wide.columns[-72:]})
        frame["wave"] = frame["wave"].cat.codes
    elif name == "psid-two":
        frame = complete_file(folder, "psid").query("id <= 500")
        frame = frame[["id", "wave", *PSID_GIVEN, "employed", "children_6_13"]]
    elif name == "psid-short":
        frame = complete_file(folder, "psid").query("id <= 500 and wave <= 1990")
    else:
        frame = read(folder / f"{name}_long.csv").rename(columns={"year": "wave"})
    return frame.reset_index(drop=True)


def with_gaps(complete: pd.DataFrame, seed: int, given: tuple[str, ...] = ()) -> pd.DataFrame:
    """Delete 30% of the cells. A person's constant item is one cell, as in the wide file."""
    items = complete.columns.difference(["group", "id", "wave", *given], sort=False)
    gaps = mixmi.ampute(complete, 0.3, columns=items, given=given, seed=seed)
    if "id" in complete:
        for name in items.difference(repeated(complete)):
            lost = gaps[name].isna().groupby(gaps["id"]).transform("first")
            gaps[name] = complete[name].astype(gaps[name].dtype).mask(lost)
    return gaps


def repeated(panel: pd.DataFrame) -> list[str]:
    """Return the items that change over the waves."""
    most = panel.drop(columns="wave").groupby("id").nunique().max()
    return list(most.index[most > 1])


def by_peer(
    method: str, gaps: pd.DataFrame, m: int, seed: int, trial: bool = False
) -> peers.Imputed:
    """Run a peer, on the flat or the wide file unless it is jomo.

    A trial does one cycle of mice or about a twentieth of jomo's work, and scales the time.
    """
    if method == "jomo":
        frames, seconds = peers.jomo(gaps, "group", m, seed, 1 if trial else 20)
        return frames, seconds * (20 if trial else 1)
    varying = repeated(gaps) if "id" in gaps else []
    flat = mixmi.to_wide(gaps, varying) if varying else gaps
    flat = flat.drop(columns=["id", "group"], errors="ignore")
    if method in ("mice", "cart"):
        number, cycles = (1, 1) if trial else (m, 5)
        frames, seconds = peers.mice(flat, number, seed, method == "cart", cycles)
        seconds *= 5 * m if trial else 1
    else:
        frames, seconds = (peers.npbayes if method == "npbayes" else peers.iterative)(flat, m, seed)
    return [mixmi.to_long(frame, varying) if varying else frame for frame in frames], seconds


def scores(complete: pd.DataFrame, frames: list[pd.DataFrame]) -> dict[str, float]:
    """Return the scores. A panel's wave counts as an item."""
    if "group" in complete:
        items = complete.drop(columns="group")
        varying = items.loc[:, items.groupby(complete["group"]).nunique().max() > 1]
        kept = clustering_kept(levels_of(varying), varying, frames, complete["group"])
        return score(items, frames) | {"clustering_kept": kept}
    varying = complete[repeated(complete)]
    found = changes(levels_of(varying), varying, frames, complete["id"], complete.index)
    items = complete.drop(columns="id").astype({"wave": str})
    return score(items, [frame.astype({"wave": str}) for frame in frames]) | {"changes": found}


def design_of(frame: pd.DataFrame) -> mixmi.Multilevel | mixmi.Longitudinal | None:
    """Return the design of one of the files."""
    if "group" in frame:
        return mixmi.Multilevel("group")
    return mixmi.Longitudinal("id", "wave") if "id" in frame else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--settings", nargs="+", choices=[*GROUPED, *PANELS], required=True)
    parser.add_argument("--methods", nargs="+", choices=[*MODELS, *PEERS], default=["default"])
    parser.add_argument("-m", type=int, default=10)
    parser.add_argument("--seeds", nargs="+", type=int, default=[101])
    args = parser.parse_args()
    for name in args.settings:
        complete = complete_file(args.folder, name)
        for seed in args.seeds:
            gaps = with_gaps(complete, seed, PSID_GIVEN if name.startswith("psid-") else ())
            for method in args.methods:
                if method in MODELS:
                    began = time.perf_counter()
                    told = {"exclude": "group"} if method == "flat" else {"design": design_of(gaps)}
                    imp = mixmi.impute(
                        gaps, MODELS[method], m=args.m, seed=seed, progress=False, **told
                    )
                    frames, seconds = list(imp), time.perf_counter() - began
                elif peers.installed(PEERS[method]):
                    frames, seconds = by_peer(method, gaps, args.m, seed)
                else:
                    print(f"{PEERS[method]} is not installed, so it is left out.")
                    continue
                found = scores(complete, frames) | {"seconds": float(seconds)}
                print(name, method, seed, {k: round(v, 3) for k, v in found.items()}, flush=True)


if __name__ == "__main__":
    main()
