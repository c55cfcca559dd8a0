"""The speed of Deng's two-wave fit, beside plain NUTS on uncollapsed rows. Use an idle machine."""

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
from deng import TWO_WAVES, simulate
from numpyro.contrib.funsor import config_enumerate
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS

import mixmi
from mixmi.models import additive_nonignorable


def fit(frame: pd.DataFrame, design: Any, **settings: Any) -> Any:
    """Return the draws of the coefficients."""
    imp = mixmi.impute(
        frame, additive_nonignorable, design=design, m=4, seed=1, progress=False, **settings
    )
    return imp.to_arviz()["posterior"]["coefficients"]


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
    speed()
