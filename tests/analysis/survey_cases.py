"""A simulated complex sample, its designs, and the estimates that are compared with R's.

``python -m tests.analysis.survey_cases`` runs survey_in_r.R, and writes survey_in_r.csv again.
"""

import functools
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import hadamard

import mixmi
from mixmi import Sampling
from mixmi.data.survey.preparing import read_survey
from tests.support import hot_deck

EXPECTED = Path(__file__).with_name("survey_in_r.csv")
ITEMS = ["x", "y", "group", "ill", "visits", "cost"]


def sample():
    """720 rows in 36 clusters. They form 12 strata of 2 to 4, and also 18 pairs."""
    rng, psu = np.random.default_rng(7), np.repeat(np.arange(36), 20)
    stratum = np.repeat(np.arange(12), [2, 3, 4] * 4)[psu]
    x = rng.normal(size=720) + rng.normal(0, 0.4, 36)[psu]
    group = rng.choice(["a", "b", "c"], 720)
    eta = 0.5 * x + 0.4 * (group == "b") + rng.normal(0, 0.3, 36)[psu]
    items = {
        "x": x,
        "y": 10 + eta + rng.normal(size=720),
        "group": group,
        "ill": np.where(rng.logistic(size=720) < eta - 0.7, "yes", "no"),
        "visits": rng.poisson(np.exp(0.5 * eta)),
        "cost": rng.gamma(3, np.exp(0.3 * eta)),
    }
    sampled = pd.Series(psu).groupby(stratum).transform("nunique").to_numpy()
    columns = {
        "psu": psu,
        "stratum": stratum,
        "lone": np.where(np.isin(psu, [4, 35]), 100 + psu, stratum),
        "region": np.where(psu % 3 + psu // 20 < 2, "north", "south"),
        "years": rng.uniform(1, 3, 720),
        "w": rng.uniform(20, 200, 720).round(2),
        "clusters": sampled + stratum,
        "fraction": (stratum + 1) / 15,
        "people": 20 * sampled * (2 + stratum),
        "lone_size": np.select([psu == 4, psu == 35], [1, 3], 9),
    }
    inside = [stratum == stratum[20 * c] for c in range(36)]
    signs = hadamard(32)[:, 1:20].T
    half = signs[psu // 2].T * (1 - 2 * (psu % 2))
    draws = rng.multinomial(35, np.full(36, 1 / 36), 40)[:, psu]
    factors = {
        "jk1": [(psu != c) * 36 / 35 for c in range(36)],
        "jkn": [np.where(inside[c], (psu != c) * sampled / (sampled - 1), 1) for c in range(36)],
        "jk2": [np.where(psu // 2 == pair, 2 * (psu % 2), 1) for pair in range(18)],
        "brr": 1 + half,
        "fay": 1 + 0.7 * half,
        "boot": draws * 36 / 35,
        "sdr": 1 + (signs[psu % 19] - signs[(psu + 1) % 19]).T * 2**-1.5,
    }
    for kind, table in factors.items():
        columns |= {f"{kind}_{r}": columns["w"] * factor for r, factor in enumerate(table)}
    columns |= {f"times_{r}": factor for r, factor in enumerate(factors["fay"])}
    incomplete = pd.DataFrame(items).mask(rng.random((720, len(items))) < 0.06)
    return pd.concat([incomplete, pd.DataFrame(columns)], axis=1)


FRAME = sample()


def replicates(prefix, kind, **more):
    names = [name for name in FRAME if name.startswith(f"{prefix}_")]
    return Sampling(**{"weight": "w", "replicates": names, "kind": kind} | more)


CLUSTERS = Sampling(weight="w", strata="stratum", cluster="psu")
LONELY = replace(CLUSTERS, strata="lone")
DESIGNS = {
    "weights": Sampling(weight="w"),
    "clusters": CLUSTERS,
    "population": replace(CLUSTERS, population="clusters"),
    "fraction": replace(CLUSTERS, population="fraction"),
    "population_alone": Sampling(strata="stratum", population="people"),
    "adjust": replace(LONELY, lonely="adjust", population="lone_size"),
    "average": replace(LONELY, lonely="average", population="lone_size"),
    "certainty": replace(LONELY, lonely="certainty"),
    "JK1": replicates("jk1", "JK1"),
    "JKn": replicates("jkn", "JKn"),
    "JK2": replicates("jk2", "JK2", mse=True),
    "BRR": replicates("brr", "BRR"),
    "Fay": replicates("fay", "Fay", rho=0.3),
    "factors": replicates("times", "Fay", rho=0.3, combined=False, mse=True),
    "bootstrap": replicates("boot", "bootstrap"),
    "SDR": replicates("sdr", "ACS", mse=True),
    "scale": replicates("boot", "bootstrap", scale=np.arange(40) / 800),
}
ESTIMATES = {
    "mean": lambda imp, s: imp.mean("y", sampling=s),
    "mean_by_region": lambda imp, s: imp.mean("y", "region", s),
    "mean_among": lambda imp, s: imp.mean("y", sampling=s, among="x > 1 and ill == 'yes'"),
    "shares_by_imputed": lambda imp, s: imp.shares("ill", "group", s),
    "quantiles": lambda imp, s: imp.quantile("cost", [0.25, 0.9], sampling=s),
    "median_by_region": lambda imp, s: imp.quantile("y", 0.5, "region", s),
    "linear": lambda imp, s: imp.glm("y ~ group + x + I(x**2)", sampling=s),
    "logistic_by_region": lambda imp, s: imp.glm("ill ~ x", "binomial", s, by="region"),
    "poisson_among": lambda imp, s: imp.glm(
        "visits ~ x + offset(log(years))", "quasipoisson", s, among="group == 'b'"
    ),
}
LINKS = {
    "gaussian": ("y", ["log", "inverse"]),
    "binomial": ("ill", ["probit", "cloglog"]),
    "gamma": ("cost", ["inverse", "log", "identity"]),
}


@functools.cache
def imputations():
    """Return three imputations of the sample."""
    return hot_deck(FRAME, m=3, exclude=[name for name in FRAME if name not in ITEMS])


def as_imputed(df, *filled, **arguments):
    """Return imputations with stated values, each a dict of one value by column, or three alike."""
    survey, codes = read_survey(df, **arguments)
    imputed = [
        {
            c.name: np.full(len(c.gaps), c.values.get_loc(one[c.name]) if c.name in one else 0)
            for c in survey.columns
            if c.modelled
        }
        for one in filled or [{}] * 3
    ]
    result = imputations()._result
    run = replace(result.run, imputed=imputed, parameters=[{}] * len(imputed))
    return mixmi.Imputations(replace(result, survey=survey, codes=codes, run=run), None)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        imputations().long(include=False).to_csv(long := Path(folder, "long.csv"), index=False)
        subprocess.run(["Rscript", EXPECTED.with_suffix(".R"), long, EXPECTED], check=True)
