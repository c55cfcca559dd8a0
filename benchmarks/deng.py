"""The simulation studies of Deng (2012)."""

import itertools
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from replications import Figures, Sampler, Study, all_cells, judged, labelled, logit
from scipy.special import expit

import mixmi
from mixmi.data.encoding import to_arrays
from mixmi.data.survey.preparing import read_survey
from mixmi.distributions import additive_equations, chain_terms
from mixmi.models import additive_nonignorable, published
from mixmi.reporting.quantities import label_axes

Truth = dict[str, dict[str, float]]
TWO_WAVES: Truth = {
    "y1": {"1": 0.3, "x": -0.4},
    "y2": {"1": 0.3, "x": -0.3, "y1": 0.7},
    "w1": {"1": -0.4, "x": 1.0, "y1": -0.7, "y2": 1.3},
}
MECHANISMS = {"hausman_wise": "w1 ~ y1", "mar": "w1 ~ y2", "additive": None}
SHOWN = ["y2 ~ 1", "y2 ~ y1", "w1 ~ 1", "w1 ~ y1", "w1 ~ y2"]
# Tables 2.1 to 2.3: by the data's mechanism and the model's, the means of those that it has.
MEANS = {
    "hausman_wise": [
        (0.31, 0.71, -0.37, 1.25),
        (0.57, 0.72, 0.36, 0),
        (0.31, 0.71, -0.36, 0, 1.24),
    ],
    "mar": [(0.36, 0.8, -0.49, -0.42), (0.29, 0.68, -0.45, -0.69), (0.29, 0.71, -0.4, -0.7, 0)],
    "additive": [
        (0.45, 0.69, -0.44, 0.72),
        (0.54, 0.83, -0.01, 0),
        (0.32, 0.69, -0.37, -0.69, 1.25),
    ],
}


def three_waves(asked_again: bool, followed_up: bool) -> Truth:
    """Return the true values of tables B.1 to B.4."""
    y3 = {"1": 0.1, "x": 0.3, "y1": -1.0, "y2": 1.0, "y1:y2": 0.2}
    w2 = {"1": 0.1, "x": 0.2, "y1": 0.8, "y2": 1.0, "y3": -0.5, "y1:y2": 0.1}
    if asked_again:
        y3, w2 = y3 | {"w1": -0.5, "y1:w1": 0.8}, w2 | {"w1": 0.5, "y1:w1": -1.0}
    if followed_up:
        y3, w2 = y3 | {"w1": -0.5, "y2:w1": -1.0}, w2 | {"w1": 0.5, "y2:w1": -0.5}
    if asked_again and followed_up:  # As printed; its estimates suggest 0.2 and 0.8 once more.
        y3 |= {"y1:y2": 0.5, "y1:w1": 0.2}
    first = {"y1": {"1": 0.1, "x": 0.5}, "y2": {"1": 0.1, "x": 0.2, "y1": 0.7}}
    return first | {"w1": {"1": 0.1, "x": -0.3, "y1": 0.7, "y2": 1.0}, "y3": y3, "w2": w2}


def simulate(
    truth: Truth, seed: int, asked_again: bool = False, followed_up: bool = False
) -> tuple[pd.DataFrame, mixmi.Refreshment]:
    """Return a panel of 10,000 and refreshment samples of 5,000 in all."""
    waves, rng = [1, 2, 3][: 2 + ("y3" in truth)], np.random.default_rng(seed)
    entry = np.r_[np.ones(10_000, int), np.repeat(waves[1:], 5000 // len(waves[1:]))]
    v = {"1": np.ones(len(entry)), "x": rng.random(len(entry)) < 0.5}
    for name, terms in truth.items():
        logits = sum(b * np.prod([v[f] for f in term.split(":")], 0) for term, b in terms.items())
        v[name] = rng.random(len(entry)) < expit(logits)
    seen = {1: entry == 1, 2: (entry == 2) | ((entry == 1) & v["w1"])}
    if "y3" in truth:
        asked = ((entry == 1) & (asked_again | v["w1"])) | ((entry == 2) & followed_up)
        seen[3] = (entry == 3) | (asked & v["w2"])
    answers = {f"y{t}": np.where(seen[t], v[f"y{t}"], np.nan) for t in waves}
    design = mixmi.Refreshment({t: f"y{t}" for t in waves}, "entry")
    return pd.DataFrame({"entry": entry, "x": 1 * v["x"], **answers}), design


def flat(truth: Truth) -> dict[str, float]:
    return {f"{name} ~ {term}": b for name, terms in truth.items() for term, b in terms.items()}


def posterior(
    sampler: Sampler, data: tuple[pd.DataFrame, Any], seed: int, model: Any
) -> pd.DataFrame:
    """Return the draws of the coefficients, named as in the true values."""
    survey, codes = read_survey(data[0], design=data[1])
    arrays = to_arrays(survey, codes)
    terms = chain_terms(arrays, additive_equations(arrays, model))
    names = pd.Index(label_axes(survey, terms)["coefficients"][1])
    for old, new in {"=1": "", "Intercept": "1", "stayed_2": "w1", "stayed_3": "w2"}.items():
        names = names.str.replace(old, new)
    return pd.DataFrame(sampler.coefficients(data[0], seed, data[1]), columns=names)


def coverage(draws: pd.DataFrame, truth: dict[str, float]) -> float:
    true = pd.Series(truth)[draws.columns]
    return ((draws.quantile(0.025) <= true) & (true <= draws.quantile(0.975))).mean()


def two_waves(mechanism: str, model: str, seed: int) -> Figures:
    dropped = (MECHANISMS[mechanism] or "").removeprefix("w1 ~ ")
    truth = TWO_WAVES | {"w1": {t: b * (t != dropped) for t, b in TWO_WAVES["w1"].items()}}
    draws = posterior(SAMPLERS[model], simulate(truth, seed), seed, model)
    shown = [term for term in SHOWN if term in draws]
    found = labelled("mean of", shown, draws[shown].mean())
    return found | {"mean coverage": coverage(draws, flat(truth))}


def later_waves(sampler: Sampler, asked_again: bool, followed_up: bool, seed: int) -> Figures:
    truth = three_waves(asked_again, followed_up)
    data = simulate(truth, seed, asked_again, followed_up)
    draws = posterior(sampler, data, seed, "additive")
    return {"mean coverage": coverage(draws, flat(truth))}


def panel_alone(seed: int) -> Figures:
    """Tables 2.4 and 2.5, with 40 draws of 5 imputations, where the thesis has 100 of 10."""
    frame, design = simulate(TWO_WAVES, seed)
    survey, drawn = NESTED.arrays(frame, seed, design)
    places = [{"x": 4, "y1": 2, "y2": 1}[item.column.name] for item in survey.panel.items]
    codes = drawn.codes[:, :, :10_000].reshape(-1, 10_000, 3)
    (x, y1, y2), truth = all_cells(3), np.array(list(TWO_WAVES["y2"].values()))
    fits = [logit(y2, [x, y1], np.bincount(own @ places, minlength=8)) for own in codes]
    found = labelled("Rubin's coverage of", GAMMAS, judged(fits[::5], truth)[1])
    return found | labelled("two-stage coverage of", GAMMAS, judged(fits, truth, per_draw=5)[1])


GAMMAS = ["gamma 0", "gamma 1", "gamma 2"]
MODEL = published("additive_nonignorable")
SAMPLERS = {m: Sampler(partial(MODEL, mechanism=m), 300, 400, 1) for m in MECHANISMS}
OUR_PRIOR = Sampler(additive_nonignorable, 300, 400, 1)
NESTED = Sampler(MODEL, 300, 40, 3, per_draw=5)
STUDIES = {
    "deng 2.4, 2.5": Study(
        panel_alone,
        labelled("Rubin's coverage of", GAMMAS, [0.992, 0.984, 0.964])
        | labelled("two-stage coverage of", GAMMAS, [0.972, 0.91, 0.872]),
        500,
    )
}
for table, (mechanism, rows) in enumerate(MEANS.items(), 1):
    for (model, dropped), means in zip(MECHANISMS.items(), rows, strict=True):
        paper = labelled("mean of", [term for term in SHOWN if term != dropped], means)
        STUDIES[f"deng 2.{table} {model}"] = Study(partial(two_waves, mechanism, model), paper, 100)
for table, (followed_up, again) in enumerate(itertools.product([False, True], repeat=2), 1):
    replicate = partial(later_waves, SAMPLERS["additive"], again, followed_up)
    STUDIES[f"deng B.{table}"] = Study(replicate, {}, 1)
    if followed_up:  # These designs identify some terms so weakly that the prior matters.
        replicate = partial(later_waves, OUR_PRIOR, again, followed_up)
        STUDIES[f"deng B.{table} our prior"] = Study(replicate, {}, 0)
