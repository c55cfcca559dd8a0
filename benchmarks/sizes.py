"""How often D1 and D3 reject a true null at 5%, beside the same test of the complete data.

    python benchmarks/sizes.py [results.jsonl]

The outcome depends on z, and not on x1 or x2. These two are missing together in about 30% of the
rows, more often where z is high, and are imputed five times from Bayesian normal regressions.
"""

import contextlib
import functools
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from ledger import Ledger
from scipy.special import chdtrc, expit, fdtrc
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

from mixmi.analysis.pooling.comparing import _d1, _d3
from mixmi.analysis.pooling.likelihood_checks import check_likelihood
from mixmi.analysis.pooling.readers import read_fit

ROWS, M, BATCH = 200, 5, 50
GROUP, WEIGHT = np.arange(ROWS) // 8, np.resize([0.5, 1, 2], ROWS)
FAMILIES, LOG = sm.families, sm.families.links.Log()
OUTCOMES = {
    "normal": lambda rng, eta: rng.normal(eta),
    "uneven": lambda rng, eta: rng.normal(eta, WEIGHT**-0.5),
    "grouped": lambda rng, eta: rng.normal(eta + rng.normal(size=ROWS)[GROUP]),
    "binary": lambda rng, eta: rng.binomial(1, expit(eta)),
    "count": lambda rng, eta: rng.poisson(np.exp(eta)),
    "spread": lambda rng, eta: rng.poisson(rng.gamma(1, np.exp(1 + eta))),
    "zeros": lambda rng, eta: rng.poisson(np.exp(1 + eta)) * rng.binomial(1, 0.7, ROWS),
    "gamma": lambda rng, eta: rng.gamma(1, np.exp(eta)),
    "wald": lambda rng, eta: rng.wald(np.exp(eta), 4),
    "share": lambda rng, eta: rng.beta(8 * expit(eta), 8 * expit(-eta)),
    "grade": lambda rng, eta: np.digitize(rng.logistic(eta), [-0.7, 0.7]),
}


def fitted(model: Any, *, constant: bool = True, fit: Any = None, **options: Any) -> Any:
    return lambda y, x: model(y, x if constant else x.iloc[:, 1:], **options).fit(**fit or {})


def cox(y: pd.Series, x: pd.DataFrame) -> Any:
    return sm.PHReg(y.clip(upper=0.5), x.iloc[:, 1:], status=(y < 0.5).to_numpy()).fit()


QUIET, NEWTON = {"disp": 0}, {"disp": 0, "method": "newton"}
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": GROUP}}
# The outcome, the fit, and the number of samples. The slow fits have fewer.
MODELS = {
    "OLS": ("normal", fitted(sm.OLS), 200),
    "WLS": ("uneven", fitted(sm.WLS, weights=WEIGHT), 200),
    "GLS": ("uneven", fitted(sm.GLS, sigma=1 / WEIGHT), 200),
    "Gaussian GLM": ("normal", fitted(sm.GLM), 200),
    "gamma GLM": ("gamma", fitted(sm.GLM, family=FAMILIES.Gamma(LOG)), 200),
    "inverse Gaussian GLM": ("wald", fitted(sm.GLM, family=FAMILIES.InverseGaussian(LOG)), 200),
    "binomial GLM": ("binary", fitted(sm.GLM, family=FAMILIES.Binomial()), 200),
    "Poisson": ("count", fitted(sm.Poisson, fit=QUIET), 200),
    "logit": ("binary", fitted(sm.Logit, fit=QUIET), 200),
    "probit": ("binary", fitted(sm.Probit, fit=QUIET), 200),
    "negative binomial": ("spread", fitted(sm.NegativeBinomial, fit=QUIET), 100),
    "zero-inflated": ("zeros", fitted(sm.ZeroInflatedPoisson, fit=QUIET), 100),
    "multinomial": ("grade", fitted(sm.MNLogit, fit=QUIET), 100),
    "ordinal": ("grade", fitted(OrderedModel, constant=False, distr="logit", fit=NEWTON), 50),
    "beta": ("share", fitted(BetaModel, fit=QUIET), 100),
    "conditional logit": ("binary", fitted(ConditionalLogit, constant=False, groups=GROUP), 50),
    "Cox": ("gamma", cox, 100),
    "mixed": ("grouped", fitted(sm.MixedLM, groups=GROUP, fit={"reml": False}), 50),
    "HC3 errors": ("uneven", fitted(sm.OLS, fit={"cov_type": "HC3"}), 200),
    "clustered errors": ("grouped", fitted(sm.OLS, fit=CLUSTERED), 200),
    "quasi-Poisson": (
        "spread",
        fitted(sm.GLM, family=FAMILIES.Poisson(), fit={"scale": "X2"}),
        100,
    ),
    "GEE": ("grouped", fitted(sm.GEE, groups=GROUP), 100),
    "quantile": ("normal", fitted(sm.QuantReg), 100),
    "RLM": ("normal", fitted(sm.RLM), 100),
}


def imputed(rng: np.random.Generator, x: pd.DataFrame, y: pd.Series, missing: Any) -> pd.DataFrame:
    """Draw x1 and x2 given z and y, with the regressions' parameters from their posterior."""
    values = x.to_numpy(copy=True)
    known = np.c_[values[:, :2], y]
    inverse = np.linalg.inv(known[~missing].T @ known[~missing])
    for column in (2, 3):
        slopes = inverse @ known[~missing].T @ values[~missing, column]
        residuals = values[~missing, column] - known[~missing] @ slopes
        variance = residuals @ residuals / rng.chisquare(len(residuals) - 3)
        slopes = rng.multivariate_normal(slopes, variance * inverse, method="cholesky")
        values[missing, column] = rng.normal(known[missing] @ slopes, variance**0.5)
    return pd.DataFrame(values, columns=x.columns)


def batch(name: str, number: int) -> dict[str, Any]:
    """Return each test's share of rejections in one batch of samples."""
    outcome, fit, _ = MODELS[name]
    rng, samples = np.random.default_rng([number, *name.encode()]), []
    for _ in range(BATCH):
        z, x1, x2 = rng.normal(size=(3, ROWS))
        x = pd.DataFrame({"const": 1.0, "z": z, "x1": x1 + z / 2, "x2": x2})
        y = pd.Series(OUTCOMES[outcome](rng, 0.4 * z), name="y")
        missing = rng.random(ROWS) < expit(z / 2 - 0.9)
        complete, reduced = fit(y, x), fit(y, x.iloc[:, :2])
        full = [fit(y, imputed(rng, x, y, missing)) for _ in range(M)]
        samples.append(rejections(full, complete, reduced))
    return pd.DataFrame(samples).astype(float).mean().to_dict()


def rejections(full: list[Any], complete: Any, reduced: Any) -> dict[str, bool]:
    """Apply the formulas of `compare`, but match the terms only once, which saves most time."""
    fit, found = read_fit(complete), {}
    at = np.flatnonzero(fit.estimates.index.get_level_values(-1).isin(["x1", "x2"]))
    k = len(at)
    for test, results in [("Wald", [complete] * 2), ("D1", full)]:
        q = np.array([np.ravel(one.params, "F")[at] for one in results])
        u = np.array([np.asarray(one.cov_params())[np.ix_(at, at)] for one in results])
        found[test] = _d1(q, u, fit.dfcom)
    with contextlib.suppress(ValueError):  # D3 is refused.
        check_likelihood(complete, ROWS, None)
        found["LR"] = 2 * (complete.llf - reduced.llf) / k, np.inf
    if "LR" in found:
        found["D3"] = _d3(full, [reduced] * M, k)
    return {
        test: (fdtrc(k, df, f) if df < 1e9 else chdtrc(k, k * f)) < 0.05
        for test, (f, df, *_) in found.items()
    }


def main(path: str = "sizes.jsonl") -> None:
    warnings.simplefilter("ignore")
    ledger = Ledger(Path(path))
    for number in range(max(samples for *_, samples in MODELS.values()) // BATCH):
        for name in (name for name in MODELS if number * BATCH < MODELS[name][2]):
            ledger.once(functools.partial(batch, name, number), model=name, batch=number)
    report(ledger)


def report(ledger: Ledger) -> None:
    """Print the percentages of rejections, with their Monte Carlo error."""
    by_model = ledger.table().drop(columns="batch").groupby("model", sort=False)
    table = 100 * by_model.sum(min_count=1).div(by_model.size(), axis=0)
    table["samples"] = BATCH * by_model.size()
    table["error"] = 100 * np.sqrt(0.05 * 0.95 / table.samples)
    print(table.round(1).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
