"""A small study that the tests of pooling share."""

import numpy as np
import pandas as pd

from mixmi.analysis.pooling.fits import pool_fits
from mixmi.analysis.pooling.origins import analyse

N = 160


def study(seed=0):
    rng, site = np.random.default_rng(seed), np.arange(N) % 8
    x, z = rng.normal(size=(2, N))
    y = 0.4 * x + rng.normal(0, 0.7, 8)[site] + rng.normal(size=N)
    return pd.DataFrame(
        {
            "site": site,
            "wave": np.arange(N) // 8,
            "x": x,
            "z": z,
            "y": y,
            "ward": rng.choice(["a", "b", "c"], N).astype(object),
            "ill": (y > 0) * 1,
            "grade": np.digitize(y, [-0.5, 0.5]),
            "visits": rng.poisson(rng.gamma(3, 1, N)) * (rng.random(N) < 0.8),
            "time": rng.exponential(np.exp(x / 3)),
            "died": (np.arange(N) % 5 < 2) * 1,
            "w": rng.uniform(0.5, 3, N),
        }
    )


D = study()


def pooled(analysis, frames=(D, D), **options):
    return pool_fits(analyse(analysis, frames), **options)


def assert_equals_fit(table, estimates, errors, df):
    np.testing.assert_allclose(table.estimate, np.ravel(estimates, "F"))
    np.testing.assert_allclose(table.std_error, np.ravel(errors, "F"))
    np.testing.assert_allclose(table.df, df)
