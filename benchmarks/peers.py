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


def hcmm_sweep(frame: pd.DataFrame, classes: tuple[int, int, int], sweeps: int) -> pd.DataFrame:
    """Time five batches of MixedDataImpute's sweeps.

    It runs whole chains only, so a batch is a chain less the time of a very short one.
    """
    return run_r(
        frame,
        f"""
        library(MixedDataImpute)
        amount <- sapply(d, is.numeric)
        seconds <- function(sweeps) system.time(hcmm_impute(
            d[!amount], d[amount], kz = {classes[0]}, kx = {classes[1]}, ky = {classes[2]},
            num.impute = 1, num.burnin = sweeps, num.skip = 1, thin.trace = -1, status = 10^6
        ))[["elapsed"]]
        took <- replicate(5, seconds({sweeps} + 2) - seconds(2))
        result <- data.frame(ms = 1000 * took / {sweeps}, occupied = "unknown")
        """,
    )
