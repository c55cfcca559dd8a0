"""The calls whose results release 0.1.0 stored. They must never change."""

import functools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import mixmi

SHORT = {"m": 2, "seed": 1, "num_chains": 2, "num_warmup": 4, "num_samples": 4, "progress": False}
STORED = Path(__file__).parent / "stored"
ITEMS = ["vote", "health"]


def survey():
    """48 rows, made by arithmetic so that no generator's stream matters."""
    row = np.arange(48)
    health = pd.Categorical.from_codes(row * row // 5 % 3, ["poor", "fair", "good"], ordered=True)
    return pd.DataFrame(
        {
            "vote": pd.Series(np.where(row * 7 % 5 < 2, "yes", "no")).mask(row % 7 == 1),
            "health": pd.Series(health).mask(row % 9 == 2),
            "pay": pd.Series(row * 37 % 101 / 4 + 10).mask(row % 8 == 3),
            "age": pd.Series(20 + row * 11 % 29, dtype="Int64").mask(row % 10 == 4),
            "note": pd.Series(np.where(row % 2, "nan", "phoned")).mask(row % 3 == 0),
            "seen": pd.date_range("2020-03-01", periods=48, tz="Europe/Paris", unit="s"),
            "school": row // 4,
            "region": np.where(row < 24, "north", "south"),
            "weight": 1 + row % 4 / 2,
        }
    ).set_axis([f"p{number}" for number in row])


def calls():
    """Return, by kind of run, the columns and the arguments of `impute`."""
    blc = functools.partial(mixmi.models.blc, num_classes=4)
    sampling = mixmi.Sampling(weight="weight", strata="region", cluster="school")
    em = {"model": functools.partial(mixmi.models.mllc, num_classes=2)}
    return {
        "flat": ([*ITEMS, "pay", "age", "note", "seen"], {"exclude": ["note", "seen"]}),
        "multilevel": ([*ITEMS, "school", "region"], {"design": mixmi.Multilevel("school")}),
        "strata": ([*ITEMS, "region"], {"model": blc, "by": "region"}),
        "sampling": ([*ITEMS, "weight", "region", "school"], {"model": blc, "sampling": sampling}),
        "em": (ITEMS, em | dict.fromkeys(["num_chains", "num_warmup", "num_samples"])),
    }


def run(kind, **more):
    columns, arguments = calls()[kind]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mixmi.ConvergenceWarning)
        return mixmi.impute(survey()[columns], **SHORT | arguments | more)
