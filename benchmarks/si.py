"""The simulation studies of Si (2012), and of Si, Reiter and Hillygus (2016).

The thesis's text has lost its signs, and gives few figures outside its plots. What is ours says so.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from replications import (
    Figures,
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
from scipy.special import expit

import mixmi
from mixmi.models import published

DPMPM = Sampler(partial(published("dpmpm"), num_classes=20), 1000, 5, 100)
# Section 2.5.1, with coefficients of our own: an intercept, main effects and three products.
SIXTH = np.array([-1, 1, 1.1, -1.2, 0.9, 0.5, -1.4, 1.1, 0.8])
SEVENTH = np.array([-0.3, 1.5, -1.1, 1.1, 0.8, -0.9, 0.5, -1, 1.2, -1.3])


def few_items(impute: Any, seed: int) -> Figures:
    def sixth(y: Any) -> list[Any]:
        return [*y[:5], y[1] * y[2], y[2] * y[3], y[0] * y[3]]

    def seventh(y: Any) -> list[Any]:
        return [*y[:6], y[1] * y[2], y[0] * y[2], y[0] * y[1]]

    rng, c = np.random.default_rng(seed), all_cells(5)
    logits = -c.sum(0) + 0.5 * pairs(c) + c[0] * c[1] * c[2] - c[1] * c[2] * c[3]
    y = draw_cells(rng, c, logits - c[0] * c[3] * c[4], 5000)
    for truth, terms in [(SIXTH, sixth), (SEVENTH, seventh)]:
        y = np.vstack([y, rng.random(5000) < expit(truth[0] + truth[1:] @ terms(y))])
    first = hide(rng, y[0], np.take([0.1, 0.4, 0.4, 0.7], 2 * y[2] + y[3]))
    second = hide(rng, y[1], np.take([0.7, 0.4, 0.4, 0.1], 2 * y[4] + y[5]))
    last = hide(rng, y[6], np.take([0.5, 0.2, 0.3, 0.7], 2 * y[4] + y[5]))
    filled = [f.to_numpy(int).T for f in impute(as_items([first, second, *y[2:6], last]), seed)]
    fits = (np.hstack([logit(v[5], sixth(v)), logit(v[6], seventh(v))]) for v in filled)
    error, covered = judged(fits, np.r_[SIXTH, SEVENTH])
    return {"mean squared error": np.mean(error**2), "mean coverage": covered.mean()}


# Section 2.5.2. The items' sizes, and the twenty conditional shares of a first level, are ours.
WEIGHTS = np.array([0.3, 0.2, 0.4, 0.1])
CONDITIONALS = [
    [j + offset for offset in offsets]
    for offsets in [(0, 5), (0, 25), (0, 5, 10), (0, 5, 25), (0, 25, 30)]
    for j in range(4)
]


def fifty_items(seed: int) -> Figures:
    rng, h, tables = np.random.default_rng(seed), np.arange(1, 5), []
    for d in 2 + np.arange(50) % 5:
        each = np.maximum(h * (d - 1) / ((h + 1) * d**2), 0.05 * h)
        tables.append(np.array([each] * (d - 1) + [np.maximum(1 - (d - 1) * each, 1e-12)]))
    z = rng.choice(4, 1000, p=WEIGHTS)
    y = [choose(rng, np.log(table[:, z])) for table in tables]
    frames = DPMPM(as_items([*(hide(rng, own, 0.4) for own in y[:20]), *y[20:]]), seed)
    # The condition is any level but the first, which leaves enough rows.
    given = [WEIGHTS * np.prod([1 - tables[j][0] for j in js[1:]], 0) for js in CONDITIONALS]
    truth = [w @ tables[js[0]][0] / w.sum() for w, js in zip(given, CONDITIONALS, strict=True)]

    def shares(frame: pd.DataFrame) -> Any:
        v = frame.to_numpy(int).T
        hits = [v[js[0], (v[js[1:]] > 0).all(0)] == 0 for js in CONDITIONALS]
        return np.array([(x.mean(), x.var() / len(x)) for x in hits]).T

    covered = judged(map(shares, frames), np.array(truth))[1]
    return labelled("coverage of", [f"share {i}" for i in range(20)], covered)


def refreshed(y: Any, stays: Any, constant: int, first: int) -> tuple[pd.DataFrame, Any]:
    """Make the last 1,000 of 3,000 rows a refreshment sample, and hide what was not asked."""
    fresh, gaps = np.arange(3000) >= 2000, y.astype(float)
    gaps[constant : constant + first, fresh] = np.nan
    gaps[constant + first :, ~(stays | fresh)] = np.nan
    frame = as_items(gaps)
    waves = {1: list(frame)[constant : constant + first], 2: list(frame)[constant + first :]}
    return frame.assign(entry=1 + fresh), mixmi.Refreshment(waves, "entry")


def panel_errors(y: Any, stays: Any, constant: int, first: int, impute: Sampler, seed: int) -> Any:
    """Return the errors in the panel's later shares: of the stayers, and after imputing."""
    frame, design = refreshed(y, stays, constant, first)
    later, truth = design.waves[2], y[constant + first :, :2000].mean(1)
    completed = np.mean([f[later][:2000].mean() for f in impute(frame, seed, design)], 0)
    return frame[later][:2000].mean().to_numpy() - truth, completed - truth


def five_items(dependent: bool, impute: Sampler, seed: int) -> Figures:
    """Section 5 of the article, with the values of its table 3."""
    rng, j = np.random.default_rng(seed), np.arange(5)[:, None]
    z = rng.choice(3, 3000, p=[0.4, 0.3, 0.3])
    stays = rng.random(3000) < np.take([0.8, 0.95, 0.6], z)
    later = np.where(stays | (not dependent), 0.38 + 0.03 * j + 0.2 * z, 0.76 + 0.01 * j - 0.3 * z)
    y = rng.random((10, 3000)) < np.vstack([0.25 - 0.05 * j + 0.3 * z, later])
    stayers, completed = panel_errors(y, stays, 0, 5, impute, seed)
    ends = labelled("bias of the stayers,", ["first item", "last item"], np.abs(stayers[[0, -1]]))
    return ends | {"mean bias of the completed panel": completed.mean()}


FOUR_CLASSES = np.array([0.6239, 0.0558, 0.0131, 0.3072])


def wide_panel(alike: int, impute: Sampler, seed: int) -> Figures:
    """Sections 4.5.3 and 4.6.2, where leavers answer in reverse after the first items."""
    rng, j = np.random.default_rng(seed), np.arange(1, 151)[:, None]
    h = 1 + rng.choice(4, 3000, p=FOUR_CLASSES)
    stays, usual = rng.random(3000) < h / (h + 1), h * j / (h * j + 2 * j + 2) / 2
    y = rng.random((150, 3000)) < np.where(stays | (j <= alike), usual, 1 - usual)
    stayers, completed = panel_errors(y, stays, 50, 50, impute, seed)
    return {
        "mean bias of the stayers": stayers.mean(),
        "mean bias of the completed panel": completed.mean(),
    }


def responses(seed: int) -> tuple[Any, Any, Any]:
    """Section 3.4: slopes from -4 to 4. The classes' probabilities are ours."""
    rng, slopes = np.random.default_rng(seed), np.linspace(-4, 4, 81)[1:]
    table = np.random.default_rng(0).uniform(0.55, 0.8, (80, 4))
    y = rng.random((80, 3000)) < table[:, rng.choice(4, 3000, p=FOUR_CLASSES)]
    intercept = 1.5 - np.round(slopes @ table @ FOUR_CLASSES)  # About 44% leave.
    return y, rng.random(3000) < expit(intercept + slopes @ y), slopes


def recovered(draws: Any, slopes: Any) -> Figures:
    low, high = np.quantile(draws, [0.025, 0.975], 0)
    covered = (low <= slopes) & (slopes <= high)
    return {
        "mean coverage": covered.mean(),
        "mean coverage, wave 2's items": covered[60:].mean(),
        "slope of the estimates on the truth": draws.mean(0) @ slopes / (slopes @ slopes),
    }


def selection(impute: Sampler, seed: int) -> Figures:
    y, stays, slopes = responses(seed)
    frame, design = refreshed(y, stays, 40, 20)
    return recovered(impute.coefficients(frame, seed, design)[:, 1:], slopes)


def nothing_hidden(seed: int) -> Figures:
    """The same regression and Cauchy priors on the complete panel, by HMC without mixmi."""
    y, stays, slopes = responses(seed)
    x, stays = np.c_[np.ones(2000), (y - y.mean(1, keepdims=True)).T[:2000]], stays[:2000]
    rng, scales = np.random.default_rng([seed, 1]), np.r_[10, np.full(80, 2.5)]

    def energy(b: Any) -> float:
        return np.logaddexp(0, (1 - 2 * stays) * (x @ b)).sum() + np.log1p((b / scales) ** 2).sum()

    def gradient(b: Any) -> Any:
        return (expit(x @ b) - stays) @ x + 2 * b / (scales**2 + b**2)

    b = minimize(energy, np.zeros(81), jac=gradient, method="L-BFGS-B").x
    curvature = x.T * expit(x @ b) * expit(-x @ b) @ x + np.diag(scales**-2.0)
    root, draws = np.linalg.cholesky(np.linalg.inv(curvature)), []
    for _ in range(500):
        momentum, new, step = rng.normal(size=81), b, rng.uniform(0.3, 0.45)
        before = energy(b) + momentum @ momentum / 2
        for _ in range(4):
            new = new + step / 2 * root @ momentum
            momentum = momentum - step * gradient(new) @ root
            new = new + step / 2 * root @ momentum
        if np.log(rng.random()) < before - energy(new) - momentum @ momentum / 2:
            b = new
        draws.append(b[1:])
    return recovered(np.array(draws[50:]), slopes)


def pattern(depends: str, sweeps: int) -> Sampler:
    model = partial(published("blpm"), num_classes=10, depends=depends)
    return Sampler(model, sweeps // 2, 10, sweeps // 20)


def attrition(**prior: Any) -> Sampler:
    return Sampler(partial(published("selection_dpmpm"), num_classes=10, **prior), 500, 1000, 1)


DEPENDENT = partial(published("dependent_blpm"), num_classes=10, depends="none")
STAYERS = ["bias of the stayers, first item", "bias of the stayers, last item"]
STUDIES = {
    "si 2.5.1 dpmpm": Study(partial(few_items, DPMPM), {}, 500),
    "si 2.5.1 mice": Study(partial(few_items, by_mice), {}, 500),
    "si 2.5.2": Study(fifty_items, {}, 100),
    "si 3.4 as printed": Study(partial(selection, attrition()), {"mean coverage": 0.95}, 50),
    # A prior with the spread of the true slopes.
    "si 3.4 normal prior": Study(partial(selection, attrition(prior="normal", scale=2.3)), {}, 0),
    "si 3.4 hiding nothing": Study(nothing_hidden, {}, 0),
    "si 4.5.3 dependent_blpm": Study(
        partial(wide_panel, 0, Sampler(DEPENDENT, 300, 10, 30)), {}, 1
    ),
    "si 4.6.2 blpm": Study(partial(wide_panel, 100, pattern("later", 600)), {}, 1),
}
for name, sampler in {"blpm": pattern("later", 2000), "dpmpm": pattern("none", 1000)}.items():
    for case, biases in {"dependent": (0.031, 0.046), "independent": (0.016, 0.016)}.items():
        replicate = partial(five_items, case == "dependent", sampler)
        STUDIES[f"article 5 {case} {name}"] = Study(
            replicate, dict(zip(STAYERS, biases, strict=True)), 100
        )
