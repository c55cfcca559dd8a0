"""How well pipelines predict with our imputer, beside scikit-learn's IterativeImputer.

    python benchmarks/prediction.py DATA_FOLDER [file ...]

Each file keeps its own missing values, and loses a fifth of its predictors' cells at random. The
imputers see the same three folds, and feed the same two learners. A row's loss is its squared error
over the target's variance, so 1 less the mean loss is R-squared, also for a target of 0 and 1.
Differences are paired by row. Their standard errors take the fitted pipelines as given.

The files are CSV exports of public data in R packages on CRAN; `FILES` names each source.
"""

import argparse
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, SimpleImputer
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mixmi
from mixmi.sklearn import Imputer

MOST_ROWS, DELETED, FOLDS = 3000, 0.2, 3


class File(NamedTuple):
    """A file, its source, the target, and the predictors."""

    name: str
    source: str
    target: Callable[[pd.DataFrame], pd.Series]
    predictors: str


LIKERT = ["Very inaccurate", "Moderately inaccurate", "Slightly inaccurate"]
LIKERT += ["Slightly accurate", "Moderately accurate", "Very accurate"]
FILES = {
    "nhanes": File(
        "nhanes_2009_2012_adults.csv.gz",
        "NHANES::NHANESraw, aged 20 and over; CDC's National Center for Health Statistics",
        lambda d: d.BPSysAve,
        "Gender Age Race1 Education MaritalStatus Poverty Work Weight Height BMI Pulse BPDiaAve "
        "DirectChol TotChol Diabetes HealthGen PhysActive Smoke100",
    ),
    "sipp": File(
        "sipp08.csv.gz",
        "MixedDataImpute::sipp08; US Census Bureau",
        lambda d: np.log1p(d.total_earnings),
        "age sex race marital_status born_us own_kid edu_level occ worker_class union hourly hrs",
    ),
    "anes": File(
        "anes2000.csv",
        "poLCA::election; American National Election Studies 2000",
        lambda d: (d.VOTE3 == "Bush").where(d.VOTE3.notna()),
        "MORALG CARESG KNOWG LEADG DISHONG INTELG MORALB CARESB KNOWB LEADB DISHONB INTELB AGE "
        "GENDER PARTY",
    ),
    "bfi": File(
        "bfi.csv.gz",
        "psych::bfi; the SAPA project",
        lambda d: d.age,
        " ".join(f"{trait}{item}" for trait in "ACENO" for item in range(1, 6)) + " gender",
    ),
    "rotterdam": File(
        "rotterdam.csv",
        "survival::rotterdam; the Rotterdam tumour bank",
        lambda d: d.death,
        "year age meno size grade nodes pgr er hormon chemo",
    ),
    "brandsma": File(
        "brandsma.csv",
        "mice::brandsma; Brandsma and Knuver's Dutch primary schools",
        lambda d: d.lpo,
        "iqv iqp sex ses min rpg lpr apr ssi",
    ),
}
LEARNERS = {
    "ridge": lambda: make_pipeline(StandardScaler(), RidgeCV(np.logspace(-1, 4, 11))),
    "boosting": lambda: HistGradientBoostingRegressor(
        max_depth=3, learning_rate=0.08, random_state=0
    ),
}


def load(folder: Path, file: File) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the predictors, with more missing values, and the target."""
    df = pd.read_csv(folder / file.name, keep_default_na=False, na_values=[""])
    df["target"] = file.target(df).astype(float)
    for name in (name for name in df if df[name].isin(LIKERT).any()):
        df[name] = df[name].map({label: score for score, label in enumerate(LIKERT, 1)})
    df = df[np.isfinite(df.target)]
    df = df.sample(min(len(df), MOST_ROWS), random_state=0).reset_index(drop=True)
    return mixmi.ampute(df[file.predictors.split()], DELETED, seed=0), df.target.to_numpy()


def indicators(X: pd.DataFrame) -> np.ndarray:
    """Return the labels as columns of 0 and 1 that are missing where the label is.

    Where there are two labels one column serves. That is how IterativeImputer can take them.
    """
    blocks = []
    for _, column in X.items():
        if pd.api.types.is_numeric_dtype(column):
            blocks.append(column.to_numpy(float, na_value=np.nan)[:, None])
        else:
            block = pd.get_dummies(column, drop_first=column.nunique() == 2, dtype=float)
            blocks.append(np.where(column.isna().to_numpy()[:, None], np.nan, block))
    return np.hstack(blocks)


def losses(X: pd.DataFrame, y: np.ndarray) -> tuple[pd.DataFrame, dict[str, float]]:
    """Return each row's held-out loss by imputer and learner, and each imputer's seconds a fold."""
    coded, seconds = indicators(X), defaultdict(list)
    loss: dict[Any, np.ndarray] = defaultdict(lambda: np.zeros(len(y)))
    for fold, (train, test) in enumerate(KFold(FOLDS, shuffle=True, random_state=0).split(X)):
        imputers = {
            "mixmi": (Imputer(one_hot=True, random_state=fold), X.iloc),
            "iterative": (IterativeImputer(random_state=fold), coded),
            "mean": (SimpleImputer(), coded),
        }
        tables = {}
        for name, (imputer, rows) in imputers.items():
            start = time.process_time()
            tables[name] = imputer.fit_transform(rows[train]), imputer.transform(rows[test])
            seconds[name].append(time.process_time() - start)
        tables["modes"] = tuple(_with_modes(t, X, imputers["mixmi"][0]) for t in tables["mixmi"])
        for name, (training, new) in tables.items():
            for learner, make in LEARNERS.items():
                errors = make().fit(training, y[train]).predict(new) - y[test]
                loss[learner, name][test] = errors**2 / y.var()
    return pd.DataFrame(loss), {name: float(np.median(s)) for name, s in seconds.items()}


def _with_modes(table: np.ndarray, X: pd.DataFrame, imputer: Imputer) -> np.ndarray:
    """Return what the default imputer and then a OneHotEncoder would give."""
    table, names = table.copy(), pd.Index(imputer.get_feature_names_out())
    for _, column in X.select_dtypes(exclude="number").items():
        own = names.isin([f"{column.name}_{label}" for label in column.dropna().unique()])
        table[:, own] = np.eye(own.sum())[table[:, own].argmax(1)]
    return table


def gain(loss: pd.DataFrame, name: str) -> tuple[float, float]:
    """Return an imputer's R-squared less IterativeImputer's, and its standard error."""
    differences = loss["iterative"] - loss[name]
    return differences.mean(), differences.sem()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("files", nargs="*", default=list(FILES))
    args, gains = parser.parse_args(), defaultdict(list)
    warnings.simplefilter("ignore", ConvergenceWarning)
    for key in args.files:
        X, y = load(args.folder, FILES[key])
        loss, seconds = losses(X, y)
        times = ", ".join(f"{name} {s:.1f} s" for name, s in seconds.items())
        print(f"{key}: {X.shape}, {X.isna().mean().mean():.0%} missing. A fold: {times}")
        for learner in LEARNERS:
            line = " ".join(f"{name} {1 - x:.3f}" for name, x in loss[learner].mean().items())
            for name in ("mixmi", "modes"):
                gains[learner, name].append(pair := gain(loss[learner], name))
                line += f" | gain of {name} {pair[0]:+.4f} ({pair[1]:.4f})"
            print(f"  {learner}: {line}", flush=True)
    for (learner, name), pairs in gains.items():
        means, errors = np.transpose(pairs)
        error = np.linalg.norm(errors) / len(errors)
        print(f"Mean gain of {name} with {learner}: {means.mean():+.4f} ({error:.4f})")


if __name__ == "__main__":
    main()
