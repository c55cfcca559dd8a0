"""Repeated samples from SIPP, with the gaps of Murray and Reiter (2016, section 4.1)."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from replications import Figures, Sampler, Study, judged, labelled, logit
from scipy.special import expit
from surveys import read

import mixmi
from mixmi.models import published

SIZE, COMPLETE = 6000, 180
BLOCKS = {
    "own_kid": ["race", "marital_status", "born_us"],
    "total_earnings": ["edu_level", "occ", "worker_class", "union", "hourly", "hrs"],
}
SUBGROUPS = "own_kid ~ sex * race * (age + I(age**2))"
AGES = [0, 18, 25, 35, 45, 55, 65, np.inf]


def with_gaps(sample: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    male, age = (sample.sex == "Male").to_numpy(), sample.age.to_numpy()
    logits = {
        "total_earnings": -0.25 + 0.5 * male - ((age - 25 - 25 * male) / 25) ** 2,
        "own_kid": -1.5 * male - ((age - 40 + 10 * male) / (30 + 10 * male)) ** 2,
    }
    lost = {name: rng.random(SIZE) < expit(own) for name, own in logits.items()}
    for cause, names in BLOCKS.items():
        shared = 0.3**0.5 * rng.normal(size=SIZE)
        for name in names:
            noise = shared + 0.7**0.5 * rng.normal(size=SIZE)
            lost[name] = rng.random(SIZE) < expit(-1 + 0.7 * lost[cause] + 1.25 * noise)
    exposed = np.arange(SIZE) >= COMPLETE
    return sample.assign(**{name: sample[name].mask(own & exposed) for name, own in lost.items()})


def with_child(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the share with a child at home, and the rows, by sex, race and age."""
    cells = [frame.sex, frame.race, pd.cut(frame.age, AGES, right=False).astype(str)]
    return (frame.own_kid != "0").groupby(cells).agg(["mean", "size"])


def replicate(folder: Path, impute: Any, seed: int) -> Figures:
    population, rng = read(folder / "sipp08.csv.gz"), np.random.default_rng(seed)
    truth, fraction = with_child(population), SIZE / len(population)
    truth = truth[fraction * truth["size"] * np.minimum(truth["mean"], 1 - truth["mean"]) >= 10]
    gaps = with_gaps(population.sample(SIZE, random_state=rng).reset_index(drop=True), rng)
    tables = (with_child(frame).loc[truth.index].to_numpy().T for frame in impute(gaps, seed))
    fits = ((p, (1 - fraction) * p * (1 - p) / (n - 1)) for p, n in tables)
    error, covered = judged(fits, truth["mean"].to_numpy())
    cells = [" ".join(cell) for cell in truth.index]
    return labelled("coverage of", cells, covered) | labelled("bias of", cells, error)


def worst_cell(folder: Path, seed: int) -> Figures:
    """Black women of 25 to 34: how much is seen, and what race as a main effect predicts."""
    people, rng = read(folder / "sipp08.csv.gz"), np.random.default_rng(seed)
    people["cell"] = (
        (people.sex == "Female") & (people.race == "Black") & people.age.between(25, 34)
    )
    child, married = people.own_kid != "0", people.marital_status.str.startswith("Married")
    ages = pd.cut(people.age, [0, 25, 35, 45, 55, np.inf], right=False)
    male, by_age = people.sex == "Male", pd.get_dummies(ages).to_numpy().T
    others = pd.get_dummies(people[["race", "edu_level", "born_us"]], drop_first=True).to_numpy().T
    terms = [
        *by_age[1:],
        *(by_age * male.to_numpy()),
        *(by_age * married.to_numpy()),
        male & married,
        *others,
    ]
    coefs = logit(child, terms)[0]
    sample = people.sample(SIZE, random_state=rng).reset_index(drop=True)
    seen = with_gaps(sample, rng)[["race", "own_kid"]].notna().all(axis=1)
    return {
        "true share": child[people.cell].mean(),
        "predicted share": expit(coefs[0] + coefs[1:] @ np.array(terms))[people.cell].mean(),
        "rows": sample.cell.sum(),
        "rows with both observed": seen[sample.cell].sum(),
        "error of the complete sample": (sample.own_kid != "0")[sample.cell].mean()
        - child[people.cell].mean(),
    }


def by_default(gaps: pd.DataFrame, seed: int, formulas: str | None = None) -> list[pd.DataFrame]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mixmi.ConvergenceWarning)
        return list(mixmi.impute(gaps, formulas=formulas, m=10, seed=seed, progress=False))


def studies(folder: Path) -> dict[str, Study]:
    """Return the study with the paper's model, our default, and that when told the subgroups."""
    methods = {
        "hcmm_ld": Sampler(published("hcmm_ld"), 600, 10, 60),
        "default": by_default,
        "told": partial(by_default, formulas=SUBGROUPS),
    }
    found = {
        f"murray {n}": Study(partial(replicate, folder, m), {}, 500) for n, m in methods.items()
    }
    return found | {"murray cell": Study(partial(worst_cell, folder), {}, 0)}
