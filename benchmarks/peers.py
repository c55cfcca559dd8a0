"""Calling the R peers, where they are already installed."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd

READ = """
d <- read.csv(input, stringsAsFactors = TRUE, na.strings = "", check.names = FALSE)
"""


def installed(package: str) -> bool:
    """Whether R is there and has the package."""
    if not shutil.which("Rscript"):
        return False
    check = f"quit(status = !requireNamespace('{package}', quietly = TRUE))"
    return subprocess.run(["Rscript", "-e", check], capture_output=True).returncode == 0


def run_r(frame: pd.DataFrame, script: str) -> pd.DataFrame:
    """Run a script that finds the frame as ``d`` and leaves a data frame as ``result``."""
    with tempfile.TemporaryDirectory() as name:
        source, result, program = (Path(name, file) for file in ("in.csv", "out.csv", "run.R"))
        frame.to_csv(source, index=False)
        write = "write.csv(result, commandArgs(TRUE)[2], row.names = FALSE, na = '')"
        program.write_text(f"input <- commandArgs(TRUE)[1]{READ}{script}\n{write}\n")
        done = subprocess.run(["Rscript", program, source, result], capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        texts = dict.fromkeys(frame.select_dtypes(exclude="number").columns, str)
        return pd.read_csv(result, keep_default_na=False, na_values=[""], dtype=texts)


def mice(frame: pd.DataFrame, m: int, seed: int, cart: bool) -> tuple[list[pd.DataFrame], float]:
    """Return mice's imputations, with its default five cycles, and the seconds that they took."""
    method = "'cart'" if cart else "NULL"
    long = run_r(
        frame,
        f"""
        took <- system.time(imp <- mice::mice(d, m = {m}, method = {method}, seed = {seed},
                                              printFlag = FALSE, nnet.MaxNWts = 20000))
        result <- cbind(mice::complete(imp, "long"), .seconds = took[["elapsed"]])
        """,
    )
    return [block[frame.columns] for _, block in long.groupby(".imp")], long[".seconds"].iloc[0]


def npbayes_sweep(frame: pd.DataFrame, classes: int, warmup: int, sweeps: int) -> pd.DataFrame:
    """Time five batches of NPBayesImputeCat's sweeps."""
    return run_r(
        frame,
        f"""
        library(NPBayesImputeCat)
        model <- CreateModel(d, NULL, {classes}, 0, 0.25, 0.25, 1)
        model$Run(0, {warmup}, 1, TRUE)
        took <- replicate(5, system.time(model$Run(0, {sweeps}, 1, TRUE))[["elapsed"]])
        result <- data.frame(ms = 1000 * took / {sweeps},
                             occupied = length(unique(model$snapshot$z)))
        """,
    )
