"""The simulation studies of Vidotto (2018). The numbers of classes are the thesis's averages."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from replications import (
    Figures,
    Fit,
    Sampler,
    Study,
    all_cells,
    as_items,
    by_mice,
    choose,
    draw_cells,
    hide,
    judged,
    labelled,
    logit,
    pairs,
)
from scipy.optimize import minimize
from scipy.special import expit, logsumexp

import mixmi
from mixmi.models import factor_mixture, published

# Section 3.3.1: three-level items, and a multinomial logit.
TRUTH_1 = np.array(
    [-0.1, 1, -1.7, 1.5, -0.6, 0.5, -0.25, 0.1, -0.6, 1.8, -1.25, 1, 1, -0.5, -0.5, 0.2]
)
SHOWN_1 = {"b1,2": 2, "b1,3": 3, "b1,25": 6, "b1,34": 7, "b2,25": 14, "b2,34": 15}
LOW_Y2 = np.array([[0.1, 0.025, 0.125], [0.15, 0.075, 0.05], [0.125, 0.2, 0.15]])
LOW_Y3 = np.array([[0.125, 0.075, 0.1], [0.1, 0.15, 0.175], [0.15, 0.05, 0.125]])


def terms_1(y: Any) -> list[Any]:
    return [*y[:5], y[1] * y[4], y[2] * y[3]]


def relative(fits: Any, truth: Any, shown: dict[str, int]) -> Figures:
    error, covered = judged(fits, truth)
    at = list(shown.values())
    bias = labelled("relative bias", shown, error[at] / truth[at])
    return bias | labelled("coverage", shown, covered[at])


def interactions(times: int, impute: Any, seed: int) -> Figures:
    rng, c = np.random.default_rng(seed), all_cells(5, 3)
    logits = -0.5 * c.sum(0) - pairs(c) - 0.2 * c[0] * c[2] * c[4] + 0.5 * c[1] * c[3] * c[4]
    y = draw_cells(rng, c, logits, 5000)
    odds = TRUTH_1.reshape(2, -1) @ np.array([np.ones(5000), *terms_1(y)])
    y = np.vstack([y, choose(rng, np.vstack([np.zeros(5000), odds]))])
    y2, y3 = (
        hide(rng, y[1], times * LOW_Y2[y[0], y[3]]),
        hide(rng, y[2], times * LOW_Y3[y[4], y[5]]),
    )
    cells = all_cells(6, 3)

    def fit(frame: pd.DataFrame) -> Fit:
        counts = np.bincount(frame.to_numpy(int) @ 3 ** np.arange(5, -1, -1), minlength=3**6)
        return logit(cells[5], terms_1(cells), counts)

    frames = impute(as_items([y[0], y2, y3, *y[3:]]), seed)
    return relative(map(fit, frames), TRUTH_1, SHOWN_1)


# Section 3.3.2: 21 binary items.
SLOPES_2 = [0.8, 1.8, -0.95, -0.9, 0.8, 1.1, -0.5, 0.6, 1, 0.55, -0.6, 0.75, -1.2, 0, 0, -0.45]
TRUTH_2 = np.array([-1.9, *SLOPES_2, -0.85, 0.55, 0, 0, 1.3, -0.85, 0.45])
SHOWN_2 = {"b1": 1, "b6": 6, "b16": 16, "b1.5": 21, "b1.17": 22, "b1.5.17": 23}
GAPS_2 = {
    0: (2, 3, [0.15, 0.05, 0.25, 0.3]),
    5: (4, 20, [0.3, 0.2, 0.1, 0.35]),
    15: (8, 9, [0.3, 0.25, 0.1, 0.4]),
    19: (13, 14, [0.35, 0.1, 0.1, 0.45]),
}


def terms_2(y: Any) -> list[Any]:
    return [*y[:20], y[0] * y[4], y[0] * y[16], y[0] * y[4] * y[16]]


def many_items(impute: Any, seed: int) -> Figures:
    rng, c = np.random.default_rng(seed), all_cells(15)
    logits = -0.15 * c.sum(0) + 0.5 * pairs(c[:5]) - 0.1 * pairs(c[5:11]) + 0.15 * pairs(c[11:])
    logits += 0.3 * c[0] * c[1] * c[6] + 0.6 * c[2] * c[3] * c[7] - 0.4 * c[5] * c[8] * c[9]
    others = rng.random((5, 2000)) < np.c_[[0.7, 0.6, 0.55, 0.6, 0.7]]
    y = np.vstack([draw_cells(rng, c, logits, 2000), others])
    y = np.vstack([y, rng.random(2000) < expit(TRUTH_2[0] + TRUTH_2[1:] @ terms_2(y))])
    gaps = list(y)
    for j, (a, b, chances) in GAPS_2.items():
        gaps[j] = hide(rng, y[j], np.take(chances, 2 * y[a] + y[b]))
    filled = (frame.to_numpy(int).T for frame in impute(as_items(gaps), seed))
    return relative((logit(own[20], terms_2(own)) for own in filled), TRUTH_2, SHOWN_2)


# Section 4.3: a logit with random intercepts.
TRUTH_4 = np.array([-0.5, 1.35, -1, -0.4, 0.8, -0.75, 0.25, 0.15, 0.5, 0.85, 0.45, -0.6, 0.3])
NODES, MASSES = np.polynomial.hermite_e.hermegauss(21)


def design_4(v: Any) -> Any:
    """Return the terms, from the five row items, the outcome and the five group items."""
    return np.stack([np.ones_like(v[0]), *v[:5], v[1] * v[3], v[4] * v[8], *v[6:]], -1)


def intercept_variance(v: Any) -> float:
    """Fit by Gauss-Hermite quadrature. ``v`` is (columns, groups, members)."""
    x, sign = design_4(v), 2 * v[5, ..., None] - 1

    def loss(coefs: Any) -> tuple[float, Any]:
        p = expit(sign * ((x @ coefs[:-1])[..., None] + coefs[-1] * NODES))
        by_node = np.log(p).sum(1) + np.log(MASSES)
        totals = logsumexp(by_node, 1, keepdims=True)
        pull = sign * (1 - p) * np.exp(by_node - totals)[:, None]
        return -totals.sum(), -np.r_[np.tensordot(pull.sum(2), x, 2), (pull @ NODES).sum()]

    return minimize(loss, np.r_[TRUTH_4, 1], jac=True, method="L-BFGS-B", tol=1e-7).x[-1] ** 2


def grouped(groups: int, impute: Sampler, seed: int) -> Figures:
    rng, c, size = np.random.default_rng(seed), all_cells(5), 1000 // groups
    z = draw_cells(rng, c, -0.1 * c.sum(0) + 0.1 * pairs(c) + 0.8 * c[0] * c[1] * c[3], groups)
    own = 1.5 * c.sum(0) - 0.5 * pairs(c) - 1.5 * c[0] * c[1] * c[2] + c[2] * c[3] * c[4]
    logits = own[:, None] + np.c_[2.25 * c[3], 1.5 * c[1], -2.3 * c[2]] @ z[[0, 1, 3]]
    y = c[:, choose(rng, np.repeat(logits[..., None], size, 2))]
    z = np.repeat(z[..., None], size, 2)
    v = np.concatenate([y, y[:1], z])
    odds = design_4(v) @ TRUTH_4 + rng.normal(size=(groups, 1))
    v[5] = rng.random(odds.shape) < expit(odds)
    gaps = v.astype(float)
    gaps[0] = hide(rng, v[0], np.take([0.05, 0.55, 0.4, 0.14], 2 * v[2] + v[3]))
    gaps[1] = hide(rng, v[1], np.take([0.15, 0.25, 0.65, 0.35], 2 * v[2] + v[5]))
    gaps[4] = hide(rng, v[4], np.take([0.01, 0.1, 0.55, 0.2], 2 * v[3] + v[9]))
    gaps[6] = hide(rng, v[6, :, :1], np.take([0.15, 0.4], v[7, :, :1]))
    gaps[7] = hide(rng, v[7, :, :1], np.take([0.1, 0.5], v[10, :, :1]))
    frame = as_items(gaps).assign(group=np.repeat(np.arange(groups), size))
    frames = impute(frame, seed, mixmi.Multilevel("group"))
    found = [intercept_variance(f.to_numpy(int).T[:11].reshape(v.shape)) for f in frames]
    complete = intercept_variance(v)
    return {
        "bias, complete data": complete - 1,
        "bias, added by imputing": np.mean(found) - complete,
    }


# Section 5.3: an autoregressive logit over ten waves.
TERMS_5 = ["b0", "b1", "b2", "b3", "b12", "rho", "tau"]
TRUTHS_5 = {
    1: np.array([-0.4, 0.6, -1, 0.8, -0.8, 0.75, 0.2]),
    2: np.array([-0.8, 0.6, -0.9, 0.8, -1, 0.75, 0.2, 0.3, -0.2, 0.75, 0.6]),
}


def lagged(y: Any) -> Any:
    return np.pad(y[..., :-1], [(0, 0)] * (y.ndim - 1) + [(1, 0)])


def terms_5(v: Any) -> Any:
    """Return the terms from (columns, people, waves): four items, then any constant ones."""
    return np.array([*v[:3], v[0] * v[1], lagged(v[3]), lagged(v[2]), *v[4:]])


def simulate_panel(study: int, rng: np.random.Generator) -> Any:
    c, truth, v = all_cells(3), TRUTHS_5[study], np.zeros((4 * study, 200, 10), int)
    v[:3, :, 0] = draw_cells(rng, c, -0.5 * c.sum(0) + pairs(c) - 0.5 * c.prod(0), 200)
    if study == 2:
        c = all_cells(4)
        v[4:] = draw_cells(rng, c, 0.5 * c.sum(0) - pairs(c) + 2.8 * c[:3].prod(0), 200)[..., None]
    for t in range(10):
        if t:
            last = v[:3, :, t - 1]
            v[:3, :, t] = rng.random((3, 200)) < expit(0.65 * last - 0.15 * last.sum(0))
        v[3, :, t] = rng.random(200) < expit(truth[0] + truth[1:] @ terms_5(v)[..., t])
    (first, by_now), (second, by_last) = [(1, 2), (3, 0)] if study == 1 else [(2, 1), (0, 3)]
    gaps, later = v.astype(float), np.where(lagged(v[by_last]), 0.25, 0.35)
    gaps[first] = hide(rng, v[first], np.where(v[by_now], 0.2, 0.45))
    gaps[second] = hide(rng, v[second], np.where(np.arange(10), later, 0.3))
    if study == 2:
        gaps[4] = hide(rng, v[4, :, :1], np.take([0.1, 0.3], v[6, :, :1]))
        gaps[5] = hide(rng, v[5, :, :1], np.take([0.15, 0.35], v[7, :, :1]))
        gaps[:4, rng.random((200, 10)) < 0.05] = np.nan
    return gaps


def panel(study: int, impute: Sampler | None, seed: int) -> Figures:
    gaps = simulate_panel(study, np.random.default_rng(seed))
    if impute:
        person, wave = np.divmod(np.arange(2000), 10)
        design = mixmi.Longitudinal("id", "wave")
        frames = impute(as_items(gaps).assign(id=person, wave=wave), seed, design)
        filled = [f.to_numpy(int).T[: len(gaps)].reshape(gaps.shape) for f in frames]
    else:
        frames = by_mice(as_items(gaps.swapaxes(1, 2).reshape(-1, 200)), seed)
        filled = [f.to_numpy().T.reshape(-1, 10, 200).swapaxes(1, 2) for f in frames]
    fits = (logit(v[3].ravel(), terms_5(v).reshape(-1, 2000)) for v in filled)
    error, covered = judged(fits, TRUTHS_5[study])
    return labelled("bias", TERMS_5, error[:7]) | labelled("coverage", TERMS_5, covered[:7])


def by_mllc(gaps: pd.DataFrame, seed: int) -> list[pd.DataFrame]:
    model = partial(published("mllc"), num_classes=16)
    return list(mixmi.impute(gaps, model, m=10, seed=seed, progress=False))


def by_slopes(gaps: pd.DataFrame, seed: int) -> list[pd.DataFrame]:
    """Declare only the columns with gaps as factors, so that mice gives the others one slope."""
    return by_mice(gaps, seed, numeric=gaps.columns[gaps.notna().all()])


def chain(name: str, sweeps: int = 2000, m: int = 20, **arguments: Any) -> Sampler:
    return Sampler(partial(published(name), **arguments), sweeps // 2, m, sweeps // 2 // m)


def table(
    terms: Any, bias: list[float], coverage: list[float], kind: str = "relative bias"
) -> Figures:
    return labelled(kind, terms, bias) | labelled("coverage", terms, coverage)


BLC_1 = chain("blc", num_classes=16, weight_prior=20.0)
DPMM_1 = chain("dpmpm", num_classes=20)
STUDIES = {
    "vidotto 3.3 blc": Study(
        partial(interactions, 1, BLC_1),
        table(SHOWN_1, [0, 0, -0.02, 0.05, -0.02, -0.02], [0.94, 0.96, 0.94, 0.97, 0.97, 0.95]),
        500,
    ),
    "vidotto 3.3 dpmpm": Study(
        partial(interactions, 1, DPMM_1),
        table(SHOWN_1, [0, 0, -0.1, -0.52, -0.14, -0.4], [0.94, 0.95, 0.95, 0.96, 0.95, 0.94]),
        500,
    ),
    "vidotto 3.4 blc": Study(
        partial(interactions, 2, BLC_1),
        table(SHOWN_1, [0, 0, -0.02, -0.04, -0.1, -0.09], [0.93, 0.95, 0.96, 0.95, 0.95, 0.95]),
        500,
    ),
    "vidotto 3.4 dpmpm": Study(
        partial(interactions, 2, DPMM_1),
        table(
            SHOWN_1, [0.01, -0.01, -0.17, -0.99, -0.33, -0.75], [0.95, 0.95, 0.96, 0.92, 0.89, 0.87]
        ),
        500,
    ),
    "vidotto 3.4 mllc": Study(
        partial(interactions, 2, by_mllc),
        table(SHOWN_1, [0, 0.01, -0.02, 0.35, -0.02, 0.09], [0.94, 0.94, 0.96, 0.95, 0.96, 0.94]),
        500,
    ),
    "vidotto 3.4 mice": Study(
        partial(interactions, 2, by_mice),
        table(
            SHOWN_1, [-0.12, -0.18, -0.38, 0.34, -0.13, 0.02], [0.48, 0.17, 0.96, 0.98, 0.96, 0.99]
        ),
        500,
    ),
    "vidotto 3.4 factor_mixture": Study(
        partial(interactions, 2, Sampler(factor_mixture, 400, 20, 20)), {}, 0
    ),
    "vidotto 3.8 blc": Study(
        partial(many_items, chain("blc", num_classes=16, weight_prior=80.0)),
        table(
            SHOWN_2,
            [-0.04, -0.08, -0.08, -0.09, -0.12, -0.05],
            [0.94, 0.91, 0.94, 0.96, 0.96, 0.94],
        ),
        200,
    ),
    "vidotto 3.8 dpmpm": Study(
        partial(many_items, chain("dpmpm", num_classes=36, item_prior=0.01)),
        table(
            SHOWN_2, [0.02, -0.12, -0.13, -0.22, -0.16, -0.06], [0.96, 0.87, 0.94, 0.96, 0.97, 0.94]
        ),
        200,
    ),
    "vidotto 4.2 50 groups": Study(
        partial(grouped, 50, chain("bmlc", 1000, 5, num_classes=(9, 11))),
        {"bias, complete data": -0.14, "bias, added by imputing": -0.03},
        500,
    ),
    "vidotto 4.2 200 groups": Study(
        partial(grouped, 200, chain("bmlc", 1000, 5, num_classes=(10, 11))),
        {"bias, complete data": -0.05, "bias, added by imputing": -0.03},
        500,
    ),
    "vidotto 5.2 bmlm": Study(
        partial(panel, 1, chain("bmlm", 1000, 10, num_classes=(1, 15), weight_prior=(1.0, 5.0))),
        table(
            TERMS_5,
            [0.03, -0.07, 0.01, -0.03, 0.08, 0.04, -0.05],
            [0.94, 0.94, 0.96, 0.92, 0.97, 0.97, 0.98],
            "bias",
        ),
        200,
    ),
    "vidotto 5.2 mice": Study(
        partial(panel, 1, None),
        table(
            TERMS_5,
            [0.12, -0.26, 0, -0.09, 0.42, -0.15, 0],
            [0.89, 0.66, 1, 0.88, 0.58, 0.8, 0.95],
            "bias",
        ),
        200,
    ),
    "vidotto 5.4 bmlm": Study(
        partial(panel, 2, chain("bmlm", 1000, 10, num_classes=(8, 11), sticky=False)),
        table(
            TERMS_5,
            [0.1, 0, 0, -0.02, 0, -0.05, -0.05],
            [0.92, 0.94, 0.96, 0.94, 0.97, 0.94, 0.96],
            "bias",
        ),
        200,
    ),
}
STUDIES["vidotto 3.4 numeric mice"] = STUDIES["vidotto 3.4 mice"]._replace(
    replicate=partial(interactions, 2, by_slopes)
)
