"""One data set from each of Deng's (2012) designs, and the speed of the two-wave fit.

python benchmarks/deng.py recovery    tables 2.3 and B.1 to B.4
python benchmarks/deng.py speed       beside plain NUTS on uncollapsed rows; use an idle machine
"""

import argparse
import functools
import itertools
import os
import time
from typing import Any

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.contrib.funsor import config_enumerate
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS
from scipy.special import expit

import mixmi
from mixmi.models import additive_nonignorable

Truth = dict[str, dict[str, float]]
TWO_WAVES: Truth = {
    "y1": {"1": 0.3, "x": -0.4},
    "y2": {"1": 0.3, "x": -0.3, "y1": 0.7},
    "w1": {"1": -0.4, "x": 1.0, "y1": -0.7, "y2": 1.3},
}
# Table 2.3's means over 100 data sets, in the same order.
BIASED = {
    "hausman_wise": [0.29, -0.39, 0.45, -0.35, 0.69, -0.44, 0.95, 0.72],
    "mar": [0.28, -0.40, 0.54, -0.39, 0.83, -0.01, 0.87, -0.00],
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
    truth: Truth, seed: int, asked_again: bool = False, followed_up: bool = False, times: int = 1
) -> tuple[pd.DataFrame, mixmi.Refreshment]:
    """Return a panel of 10,000 and refreshment samples of 5,000 in all, or ``times`` as many."""
    waves, rng = [1, 2, 3][: 2 + ("y3" in truth)], np.random.default_rng(seed)
    entry = np.r_[np.ones(10_000, int), np.repeat(waves[1:], 5000 // len(waves[1:]))]
    entry = np.tile(entry, times)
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


def fit(frame: pd.DataFrame, design: Any, mechanism: str = "additive", **settings: Any) -> Any:
    """Return the draws of the coefficients, named as in the true values."""
    model = functools.partial(additive_nonignorable, mechanism=mechanism)
    imp = mixmi.impute(frame, model, design=design, m=4, seed=1, progress=False, **settings)
    draws = imp.to_arviz()["posterior"]["coefficients"]
    terms = pd.Index(draws["term"].to_numpy()).str.replace("=1", "").str.replace("Intercept", "1")
    terms = terms.str.replace("stayed_2", "w1").str.replace("stayed_3", "w2")
    return draws.assign_coords(term=terms.to_numpy())


def compare(label: str, draws: Any, expected: dict[str, float]) -> None:
    """Print how far the posterior means are from the expected values, in standard deviations."""
    mean, sd = (f(("chain", "draw")).to_series() for f in (draws.mean, draws.std))
    assert set(mean.index) == set(expected)
    z = (mean - pd.Series(expected)) / sd
    print(f"{label}: {len(z)} coefficients, {(z.abs() < 1.96).sum()} within 1.96 sd, ", end="")
    print(f"furthest {z.abs().idxmax()} at {z.abs().max():.1f} sd; largest sd {sd.max():.2f}")
    if len(z) < 10:
        print("   ", ", ".join(f"{term}: {value:.2f}" for term, value in mean.items()))


def flat(truth: Truth) -> dict[str, float]:
    return {f"{name} ~ {term}": b for name, terms in truth.items() for term, b in terms.items()}


def recovery() -> None:
    truth = flat(TWO_WAVES)
    for times in (
        1,
        20,
    ):  # The larger file shows the bias apart from the noise.
        data, label = simulate(TWO_WAVES, 1, times=times), f"Table 2.3, {15 * times},000 rows"
        compare(f"{label}, additive", fit(*data), truth)
        for mechanism, dropped in {"hausman_wise": "w1 ~ y1", "mar": "w1 ~ y2"}.items():
            means = dict(zip([t for t in truth if t != dropped], BIASED[mechanism], strict=True))
            compare(f"{label}, {mechanism}, against its biased means", fit(*data, mechanism), means)
    for table, (followed_up, again) in enumerate(itertools.product([False, True], repeat=2), 1):
        values = three_waves(again, followed_up)
        compare(f"Table B.{table}", fit(*simulate(values, table, again, followed_up)), flat(values))


def uncollapsed(frame: pd.DataFrame) -> None:
    """The same model with Bernoulli sites, of which funsor enumerates the missing ones."""
    b = numpyro.sample("coefs", dist.Normal(0, 2.5).expand([9]).to_event(1))
    kinds = frame.assign(w=frame.y2.notna().where(frame.entry == 1)).astype(float)
    for kind, rows in kinds.groupby(kinds.w.fillna(-1)):
        seen = {c: None if rows[c].isna().any() else rows[c].to_numpy(int) for c in rows}
        with numpyro.plate(f"rows {kind}", len(rows)):
            x = seen["x"]
            y1 = numpyro.sample(
                f"y1 {kind}", dist.Bernoulli(logits=b[0] + b[1] * x), obs=seen["y1"]
            )
            second = dist.Bernoulli(logits=b[2] + b[3] * x + b[4] * y1)
            y2 = numpyro.sample(f"y2 {kind}", second, obs=seen["y2"])
            if kind >= 0:
                stays = dist.Bernoulli(logits=b[5] + b[6] * x + b[7] * y1 + b[8] * y2)
                numpyro.sample(f"w {kind}", stays, obs=seen["w"])


def speed() -> None:
    """Time one chain of 500 + 1,000 draws on one core, first with compiling and then without."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    frame, design = simulate(TWO_WAVES, 1)

    def plain(dense: bool) -> Any:
        kernel = NUTS(config_enumerate(functools.partial(uncollapsed, frame)), dense_mass=dense)
        mcmc = MCMC(kernel, num_warmup=500, num_samples=1000, progress_bar=False)
        run = jax.jit(lambda key: (mcmc.run(key), mcmc.get_samples(True)["coefs"])[1])
        return lambda: run(jax.random.key(1))

    routes = {
        "mixmi": lambda: fit(frame, design, num_chains=1, num_warmup=500, num_samples=1000),
        "plain NUTS": plain(False),
        "plain NUTS, dense mass": plain(True),
    }
    for (name, route), turn in itertools.product(routes.items(), ["first", "second"]):
        began = time.perf_counter()
        least = effective_sample_size(np.asarray(route(), float)).min()
        took = time.perf_counter() - began
        print(
            f"{name}, {turn} call: {took:.1f} s, least ESS {least:.0f}, {least / took:.1f} a second"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["recovery", "speed"])
    {"recovery": recovery, "speed": speed}[parser.parse_args().study]()
