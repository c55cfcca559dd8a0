"""Calling the peers, where they are already installed."""

import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

Imputed = tuple[list[pd.DataFrame], float]
READ = """
d <- read.csv(input, stringsAsFactors = TRUE, na.strings = "", check.names = FALSE)
"""
# Processor time, where that is less, so that a busy machine does not count against a peer.
SECONDS = 'min(took[["elapsed"]], took[["user.self"]] + took[["sys.self"]])'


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


def mice(frame: pd.DataFrame, m: int, seed: int, cart: bool, cycles: int = 5) -> Imputed:
    """Return mice's imputations, after its default five cycles, and the seconds that they took."""
    method = "'cart'" if cart else "NULL"
    long = run_r(
        frame,
        f"""
        loadNamespace("mice")
        took <- system.time(imp <- mice::mice(d, m = {m}, method = {method}, seed = {seed},
                                              maxit = {cycles}, printFlag = FALSE,
                                              remove.collinear = FALSE, nnet.MaxNWts = 20000))
        result <- cbind(mice::complete(imp, "long"), .seconds = {SECONDS})
        """,
    )
    return [block[frame.columns] for _, block in long.groupby(".imp")], long[".seconds"].iloc[0]


def smcfcs(frame: pd.DataFrame, m: int, seed: int, formula: str, kind: str) -> Imputed:
    """Return smcfcs's imputations, after its default ten cycles, and the seconds that they took.

    It uses only the columns that the formula names. A column under ``np.log`` is imputed as its
    log, since a normal draw of it could be negative.
    """
    logged = re.findall(r"np\.log\((\w+)\)", formula)
    formula = re.sub(r"np\.log\((\w+)\)", r"\1", formula)
    long = run_r(
        frame.assign(**{name: np.log(frame[name]) for name in logged}),
        f"""
        library(survival)
        library(smcfcs)
        set.seed({seed})
        formula <- "{formula}"
        method <- sapply(d, function(v) if (!anyNA(v)) "" else if (is.numeric(v)) "norm"
                                        else if (nlevels(v) == 2) "logreg" else "mlogit")
        method[all.vars(as.formula(formula)[[2]])] <- ""
        took <- system.time(imp <- smcfcs(d, "{kind}", formula, unname(method), m = {m}))
        result <- cbind(do.call(rbind, imp$impDatasets), .imp = rep(seq_len({m}), each = nrow(d)),
                        .seconds = {SECONDS})
        """,
    )
    long = long.assign(**{name: np.exp(long[name]) for name in logged})
    return [block[frame.columns] for _, block in long.groupby(".imp")], long[".seconds"].iloc[0]


def jomo(frame: pd.DataFrame, group: str, m: int, seed: int, between: int = 20) -> Imputed:
    """Return jomo's imputations with random intercepts, and the seconds that they took.

    Group-level columns are filled from the other members, and enter as covariates. It runs 200
    sweeps of warm-up and 20 between imputations, where its defaults are 1,000 of each.
    """
    by_group = frame.groupby(group)
    known = by_group.transform("first").loc[:, by_group.nunique().max() == 1]
    known = known.ffill().bfill()  # jomo takes no gap in a covariate.
    frame = frame.drop(columns=[group, *known]).join(frame[group]).join(known.add_prefix("."))
    long = run_r(
        frame,
        f"""
        set.seed({seed})
        covariate <- startsWith(names(d), ".")
        x <- d[covariate]
        x[] <- lapply(x, function(v) if (is.numeric(v)) c(scale(v)) else v)
        took <- system.time(imp <- jomo::jomo(
            d[!covariate & names(d) != "{group}"], X = data.frame(model.matrix(~., x)),
            clus = d["{group}"], nburn = {10 * between}, nbetween = {between},
            nimp = {m}, output = 0))
        result <- cbind(imp[imp$Imputation > 0, ], .seconds = took[["elapsed"]])
        """,
    )
    names = [name for name in frame if name != group and not name.startswith(".")]
    blocks = (block[names].set_axis(frame.index) for _, block in long.groupby("Imputation"))
    return [block.join(known) for block in blocks], long[".seconds"].iloc[0]


def npbayes(frame: pd.DataFrame, m: int, seed: int) -> Imputed:
    """Return NPBayesImputeCat's imputations with 30 classes, at sweeps 1,000, 1,100 and on."""
    long = run_r(
        frame,
        f"""
        library(NPBayesImputeCat)
        took <- system.time({{
            model <- CreateModel(d, NULL, 30, 0, 0.25, 0.25, {seed})
            model$Run(0, 900, 1, TRUE)
            drawn <- lapply(seq_len({m}), function(i) {{
                model$Run(0, 100, 1, TRUE)
                cbind(GetDataFrame(model$snapshot$ImputedX, d), .imp = i)
            }})
        }})
        result <- cbind(do.call(rbind, drawn), .seconds = took[["elapsed"]])
        """,
    )
    return [block[frame.columns] for _, block in long.groupby(".imp")], long[".seconds"].iloc[0]


def mixed_data_impute(
    frame: pd.DataFrame, m: int, seed: int, classes: tuple[int, int, int]
) -> list[pd.DataFrame]:
    """Return MixedDataImpute's imputations under its own priors, at sweeps 1,050, 1,100 and on."""
    long = run_r(
        frame,
        f"""
        library(MixedDataImpute)
        set.seed({seed})
        amount <- sapply(d, is.numeric)
        drawn <- hcmm_impute(
            d[!amount], d[amount], kz = {classes[0]}, kx = {classes[1]}, ky = {classes[2]},
            num.impute = {m}, num.burnin = 1000, num.skip = 50, status = 10^6
        )$imputations
        result <- cbind(do.call(rbind, drawn), .imp = rep(seq_len({m}), each = nrow(d)))
        """,
    )
    return [block[frame.columns] for _, block in long.groupby(".imp")]


def iterative(frame: pd.DataFrame, m: int, seed: int) -> Imputed:
    """Return scikit-learn's IterativeImputer's draws, on indicators, after five cycles.

    It knows only numbers. An item takes its largest indicator, and an amount the nearest value.
    """
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    began, frames, blocks = time.perf_counter(), [], {}
    amounts = frame.select_dtypes("number").columns
    for name, column in frame.items():
        block = column.to_frame() if name in amounts else pd.get_dummies(column, drop_first=True)
        blocks[name] = block.astype(float).mask(column.isna(), axis=0)
    wide = pd.concat(blocks, axis=1)
    for i in range(m):
        imputer = IterativeImputer(sample_posterior=True, max_iter=5, random_state=1000 * seed + i)
        drawn = pd.DataFrame(imputer.fit_transform(wide.to_numpy()), columns=wide.columns)
        filled = {}
        for name, column in frame.items():
            values, own = np.sort(column.dropna().unique()), drawn[name].to_numpy()
            if name in amounts:
                filled[name] = values[np.searchsorted((values[1:] + values[:-1]) / 2, own[:, 0])]
            else:
                filled[name] = values[np.c_[1 - own.sum(1), own].argmax(1)]
        frames.append(pd.DataFrame(filled))
    return frames, time.perf_counter() - began


def bmlc_sweep(frame: pd.DataFrame, classes: tuple[int, int], sweeps: int) -> pd.DataFrame:
    """Time five batches of BMLCimpute's sweeps, on a group column, 5 row and 5 group items."""
    return run_r(
        frame,
        f"""
        library(BMLCimpute)
        converted <- convData(d, GID = 1, var2 = 7:11)
        seconds <- function(sweeps) system.time(multilevelLCMI(
            converted, L = {classes[0]}, K = {classes[1]}, it1 = sweeps, it2 = 2, it3 = 1,
            it.print = 10^6, v = 1, I = 1, pri2 = 50, pri1 = 5, priresp = 0.05, priresp2 = 0.05,
            estimates = FALSE
        ))[["elapsed"]]
        took <- replicate(5, seconds({sweeps} + 2) - seconds(2))
        result <- data.frame(ms = 1000 * took / {sweeps}, occupied = "unknown")
        """,
    )


def npbayes_sweep(
    frame: pd.DataFrame, classes: int, warmup: int, sweeps: int, zeros: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Time five batches of NPBayesImputeCat's sweeps, with structural zeros if given."""
    both = frame if zeros is None else pd.concat([frame, zeros])
    return run_r(
        both,
        f"""
        library(NPBayesImputeCat)
        d[] <- lapply(d, factor)
        own <- seq_len({len(frame)})
        zeros <- if (nrow(d) > length(own)) d[-own, ]
        most_added <- if (is.null(zeros)) 0 else 1000000
        model <- CreateModel(d[own, ], zeros, {classes}, most_added, 0.25, 0.25, 1)
        model$Run(0, {warmup}, 1, TRUE)
        took <- replicate(5, system.time(model$Run(0, {sweeps}, 1, TRUE))[["elapsed"]])
        result <- data.frame(ms = 1000 * took / {sweeps},
                             occupied = length(unique(model$snapshot$z)))
        """,
    )


def npbayes_draws(
    classes: int, warmup: int, draws: int, thinning: int, frame: pd.DataFrame, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return one chain's class weights, and its tables with the items end to end."""
    with tempfile.TemporaryDirectory() as name:
        path = Path(name, "draws")
        run_r(
            frame,
            f"""
            library(NPBayesImputeCat)
            d[] <- lapply(d, factor)
            model <- CreateModel(d, NULL, {classes}, 0, 0.25, 0.25, {seed})
            model$Run(0, {warmup}, 1, TRUE)
            out <- file("{path}", "wb")
            for (i in seq_len({draws})) {{
                model$Run(0, {thinning}, 1, TRUE)
                now <- model$snapshot
                tables <- lapply(seq_along(d), function(j) t(now$psi[1:nlevels(d[[j]]), , j]))
                writeBin(c(now$nu, unlist(tables)), out, size = 4)
            }}
            close(out)
            result <- data.frame(done = TRUE)
            """,
        )
        found = np.fromfile(path, np.float32).reshape(draws, -1, classes)
    return found[:, 0], found[:, 1:].swapaxes(1, 2)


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
