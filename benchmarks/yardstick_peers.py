"""jomo and mice on the grouped and panel studies, at their default lengths.

Neither has a second grouping. In long form they get the analysis's innermost one, and lose the
schools above it. In wide form, a person's first school is a predictor.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
import peers
from peers import SECONDS, Imputed, run_r
from yardstick_mixed import BAR
from yardstick_studies import Study

from mixmi import Longitudinal


def jomo(study: Study, gaps: pd.DataFrame, m: int, seed: int, sweeps: int = 1000) -> Imputed:
    """Tell jomo the analysis. One that it cannot state gets its joint model, wide for a panel."""
    settings = f"nimp = {m}, nburn = {sweeps}, nbetween = {sweeps}, output = 0"

    def run(frame: pd.DataFrame, call: str, before: str = "") -> Imputed:
        script = f"""
            library(jomo)
            set.seed({seed})
            {before}
            took <- system.time(imp <- {call})
            result <- cbind(imp[imp$Imputation > 0, ], .seconds = {SECONDS})
            """
        long = run_r(frame, script)
        incomplete = frame.columns[frame.isna().any()]
        blocks = (own[incomplete].set_axis(frame.index) for _, own in long.groupby("Imputation"))
        return [frame.assign(**block) for block in blocks], long[".seconds"].iloc[0]

    if study.analysis and isinstance(study.design, Longitudinal):
        before = "y <- d[sapply(d, anyNA)]; x <- data.frame(model.matrix(~., d[!sapply(d, anyNA)]))"
        return in_wide_form(gaps, lambda wide: run(wide, f"jomo(y, X = x, {settings})", before))

    *outer, (slope, group) = BAR.findall(study.formula)
    frame = gaps.drop(columns=[name for _, name in outer])
    constant = f"constant <- names(d) %in% {vector(constants(frame, group))}"
    if study.analysis:
        members = f"d[!constant & names(d) != '{group}']"
        call = f"jomo({members}, X = cbind(one = 1, d[constant]), clus = d['{group}'], {settings})"
    else:
        formula = f"{BAR.sub('', study.formula)} + (1{f' + {slope}' * bool(slope)} | {group})"
        function, outcome = "jomo.lmer", formula.split()[0]
        if study.family == "logistic":
            function, constant = "jomo.glmer", f"{constant}; d${outcome} <- factor(d${outcome})"
        call = f"{function}({formula}, d, level = 1 + constant, {settings})"
    frames, seconds = run(frame, call, constant)
    return [gaps.assign(**own) for own in frames], seconds


def mice(study: Study, gaps: pd.DataFrame, m: int, seed: int) -> Imputed:
    """Run mice's defaults on a panel's wide form, or its two-level methods on groups.

    Those have the groups' means of all predictors. If the analysis has a varying slope, its
    predictor and the outcome each get a varying slope on the other.
    """
    if isinstance(study.design, Longitudinal):
        return in_wide_form(gaps, lambda wide: peers.mice(wide, m, seed, cart=False))
    *outer, (slope, group) = BAR.findall(study.formula)
    frame = gaps.drop(columns=[name for _, name in outer])
    # Its two-level methods take no factors. These are all complete.
    frame = pd.get_dummies(frame, drop_first=True, dtype=int)
    long = run_r(
        frame,
        f"""
        library(mice)
        constant <- names(d) %in% {vector(constants(frame, group))}
        method <- ifelse(sapply(d, anyNA), ifelse(constant, "2lonly.pmm", "2l.pan"), "")
        roles <- make.predictorMatrix(d)
        roles[!constant, !constant] <- 3
        pair <- {vector([study.formula.split()[0], slope] if slope else [])}
        roles[pair, pair] <- 4
        roles[, "{group}"] <- -2
        diag(roles) <- 0
        took <- system.time(imp <- mice(d, m = {m}, method = method, predictorMatrix = roles,
                                        seed = {seed}, printFlag = FALSE))
        result <- cbind(complete(imp, "long"), .seconds = {SECONDS})
        """,
    )
    blocks = (own[list(study.gaps)].set_axis(gaps.index) for _, own in long.groupby(".imp"))
    return [gaps.assign(**block) for block in blocks], long[".seconds"].iloc[0]


def in_wide_form(gaps: pd.DataFrame, impute: Callable[[pd.DataFrame], Imputed]) -> Imputed:
    """Impute a panel with a row for each person. Absent rows are imputed too, and then dropped."""
    fixed = [*constants(gaps, "id"), *gaps.columns.intersection(["school"])]
    people = gaps.groupby("id")[list(dict.fromkeys(fixed))].first()
    if "school" in people:
        people["school"] = "s" + people.school.astype(str)
    wave = gaps.time.rank(method="dense").astype(int)
    varying = gaps.drop(columns=["id", "time", *people]).set_index([gaps.id, wave]).unstack()
    wide = people.join(varying.set_axis([f"{name}_{t}" for name, t in varying], axis=1))
    frames, seconds = impute(wide.reset_index(drop=True))
    cells = wide.index.get_indexer(gaps.id), wave.to_numpy() - 1

    def long(frame: pd.DataFrame, name: str) -> np.ndarray:
        return frame[[f"{name}_{t}" for t in sorted(set(wave))]].to_numpy()[cells]

    incomplete = gaps.columns[gaps.isna().any()]
    return [gaps.assign(**{n: long(frame, n) for n in incomplete}) for frame in frames], seconds


def constants(frame: pd.DataFrame, group: str) -> list[str]:
    """Return the columns that have one value in each group."""
    most = frame.groupby(group).nunique().max()
    return list(most.index[most == 1])


def vector(names: list[str]) -> str:
    """Write names as a vector in R."""
    return f"c({', '.join(map(repr, names))})"
