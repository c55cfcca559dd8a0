"""Score and time `impute` on real files, beside mice if asked.

python benchmarks/quality.py DATA_FOLDER --settings sipp nhanes --replicates 5
python benchmarks/quality.py DATA_FOLDER --settings sipp --replicates 1 --methods default cart
"""

import argparse
import functools
import sys
import time
from pathlib import Path

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
import pandas as pd
import peers
from scores import score
from surveys import SETTINGS, with_gaps

import mixmi
from mixmi.encoded import Encoded
from mixmi.models import blc, dpmpm, hcmm_ld


def latent_classes(data: Encoded, num_classes: int = 20) -> None:
    """The model in plain NumPyro that docs/editing-models.md starts from."""
    weights = numpyro.sample("weights", dist.Dirichlet(jnp.full(num_classes, 5.0)))
    tables = []
    with numpyro.plate("classes", num_classes):
        for j, size in enumerate(data.levels):
            tables.append(numpyro.sample(f"table_{j}", dist.Dirichlet(jnp.full(size, 0.2))))
    with numpyro.plate("rows", data.num_rows):
        z = numpyro.sample("z", dist.Categorical(weights))
        for j, table in enumerate(tables):
            x = data.codes[:, j]
            numpyro.sample(f"x_{j}", dist.Categorical(table[z]).mask(x >= 0), obs=x)


MODELS = {
    "default": None,
    "blc": blc,
    "plain": latent_classes,
    "dpmpm": dpmpm,
    "dpmpm-paper": mixmi.models.published("dpmpm"),
    "blc-paper": functools.partial(blc, weight_prior=20.0, item_prior=0.05, min_classes=1),
    "hcmm_ld": hcmm_ld,
}
PEERS = {"mice": False, "cart": True}


def measure(
    method: str, complete: pd.DataFrame, gaps: pd.DataFrame, m: int, seed: int
) -> dict[str, float]:
    """Impute once. The first run of a shape includes compiling."""
    if method in PEERS:
        frames, seconds = peers.mice(gaps, m, seed, cart=PEERS[method])
        return score(complete, frames) | {"seconds": seconds}
    began = time.perf_counter()
    imp = mixmi.impute(gaps, MODELS[method], m=m, seed=seed, progress=False)
    frames = list(imp)
    seconds = time.perf_counter() - began
    print(imp.summary().split("\nModel: ", 1)[1], file=sys.stderr)
    return score(complete, frames) | {"seconds": seconds, "warned": float(bool(imp.problems))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, required=True)
    parser.add_argument("--methods", nargs="+", choices=[*MODELS, *PEERS], default=["default"])
    parser.add_argument("-m", type=int, default=10)
    parser.add_argument("--replicates", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=101)
    args = parser.parse_args()
    methods = [name for name in args.methods if name not in PEERS or peers.installed("mice")]
    if methods != args.methods:
        print("mice is not installed, so it is left out.")

    rows = []
    for name in args.settings:
        for seed in range(args.first_seed, args.first_seed + args.replicates):
            complete, gaps = with_gaps(args.folder, SETTINGS[name], seed)
            for method in methods:
                found = measure(method, complete, gaps, args.m, seed)
                print(name, method, seed, {k: round(v, 3) for k, v in found.items()}, flush=True)
                rows.append({"setting": name, "method": method} | found)
    table = pd.DataFrame(rows).groupby(["setting", "method"], sort=False).agg(["mean", "sem"])
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
