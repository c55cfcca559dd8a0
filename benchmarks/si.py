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
from scipy.special import expit

import mixmi
from mixmi.models import blpm, dependent_blpm, dpmpm, selection_dpmpm

DPMPM = Sampler(partial(dpmpm, num_classes=20, item_prior=1.0), 1000, 5, 100)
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


def selection(impute: Sampler, seed: int) -> Figures:
    """Section 3.4: 81 coefficients from -4 to 4. The classes' probabilities are ours."""
    rng, truth = np.random.default_rng(seed), np.linspace(-4, 4, 81)
    table = np.random.default_rng(0).uniform(0.55, 0.8, (80, 4))
    y = rng.random((80, 3000)) < table[:, rng.choice(4, 3000, p=FOUR_CLASSES)]
    truth[0] = -np.round(truth[1:] @ table @ FOUR_CLASSES) + 1.5  # So that about 44% leave.
    stays = rng.random(3000) < expit(truth[0] + truth[1:] @ y)
    frame, design = refreshed(y, stays, 40, 20)
    draws = impute.coefficients(frame, seed, design)[:, 1:]
    low, high = np.quantile(draws, [0.025, 0.975], 0)
    covered, mean, truth = (low <= truth[1:]) & (truth[1:] <= high), draws.mean(0), truth[1:]
    whole = logit(stays[:2000], y[:, :2000])[0][1:]
    return {
        "slope of maximum likelihood with nothing hidden": whole @ truth / (truth @ truth),
        "mean coverage": covered.mean(),
        "mean coverage, wave 2's items": covered[60:].mean(),
        "slope of the estimates on the truth": mean @ truth / (truth @ truth),
    }


def pattern(depends: str, sweeps: int) -> Sampler:
    model = partial(blpm, num_classes=10, depends=depends, centred=False, item_prior=1.0)
    return Sampler(model, sweeps // 2, 10, sweeps // 20)


SELECTION = partial(selection_dpmpm, num_classes=10, scale=2.5, repeats=False, item_prior=1.0)
DEPENDENT = partial(dependent_blpm, num_classes=10, depends="none", centred=False, item_prior=1.0)
STAYERS = ["bias of the stayers, first item", "bias of the stayers, last item"]
STUDIES = {
    "si 2.5.1 dpmpm": Study(partial(few_items, DPMPM), {}, 500),
    "si 2.5.1 mice": Study(partial(few_items, by_mice), {}, 500),
    "si 2.5.2": Study(fifty_items, {}, 100),
    "si 3.4": Study(
        partial(selection, Sampler(SELECTION, 1000, 100, 10)), {"mean coverage": 0.95}, 50
    ),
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
