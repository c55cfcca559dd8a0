"""What several test modules share."""

import functools
import inspect
import warnings
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.contrib.funsor import config_enumerate
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS

import mixmi
from mixmi.data.survey.preparing import read_survey

ROOT = Path(__file__).resolve().parents[1]
SURVEYS = ROOT.parent / "shared" / "data"
# Each comparison allows this many Monte Carlo standard errors: 1 false alarm in 150,000.
Z = 4.5
VOTERS = mixmi.Refreshment({2020: ["approve_2020"], 2024: ["approve_2024"]}, "entry")


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def extended(*values):
    return pytest.param(*values, marks=pytest.mark.extended)


def survey_file(name):
    if not (SURVEYS / name).exists():
        pytest.skip(f"{name} is not at hand")
    return SURVEYS / name


def small_survey(rows=120, seed=0, prop=0.2):
    """Four items that two well-separated classes govern."""
    rng = np.random.default_rng(seed)
    second = rng.random(rows) < 0.35
    items = {
        "a": ([0.9, 0.1], [0.15, 0.85]),
        "b": ([0.7, 0.2, 0.1], [0.1, 0.2, 0.7]),
        "c": ([0.2, 0.8], [0.85, 0.15]),
        "d": ([0.8, 0.2], [0.3, 0.7]),
    }
    frame = pd.DataFrame(
        {
            name: np.where(second, rng.choice(len(q), rows, p=q), rng.choice(len(p), rows, p=p))
            for name, (p, q) in items.items()
        }
    )
    return mixmi.ampute(frame, prop, seed=seed)


def quick(df, model=None, **arguments):
    """A run too short for inference, for tests of everything else."""
    if not (model or "design" in arguments):
        model = functools.partial(mixmi.models.blc, num_classes=4)
    settings = {"m": 2, "seed": 0, "num_chains": 2, "num_warmup": 10, "num_samples": 10}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mixmi.ConvergenceWarning)
        return mixmi.impute(df, model, progress=False, **settings | arguments)


def edited(model, *replacements, **names):
    """Paste a model's source and edit it, as a user would in a notebook."""
    parts = [
        part
        for name, part in model.__globals__.items()
        if name.startswith("_") and getattr(part, "__module__", None) == model.__module__
    ]
    source = "\n".join(map(inspect.getsource, [model, *parts]))
    for old, new in replacements:
        assert source.count(old) == 1, old
        source = source.replace(old, new)
    scope = model.__globals__ | vars(mixmi.distributions) | {"jnp": jax.numpy} | names
    exec(source, scope)
    return scope[model.__name__]


def plain_nuts(model, data, num_warmup, num_samples, **settings):
    """Draw with NumPyro alone. One jit around it spares hundreds of small compilations."""
    kernel = NUTS(config_enumerate(model), **settings)
    mcmc = MCMC(kernel, num_warmup=num_warmup, num_samples=num_samples, progress_bar=False)

    def run(key):
        mcmc.run(key, data)
        return mcmc.get_samples(group_by_chain=True)

    return jax.device_get(jax.jit(run)(jax.random.key(0)))


def draws_of(imp):
    return {name: x.to_numpy() for name, x in imp.to_arviz()["posterior"].data_vars.items()}


def standard_error(draws):
    """The Monte Carlo error of the mean of (chains, draws, ...)."""
    draws = np.asarray(draws, float)
    size = np.minimum(effective_sample_size(draws), draws.shape[0] * draws.shape[1])
    return draws.std((0, 1)) / np.sqrt(size)


def assert_mean(draws, expected, error=0.0):
    draws = np.asarray(draws, float)
    z = (draws.mean((0, 1)) - expected) / np.hypot(standard_error(draws), error)
    assert np.all(np.abs(z) < Z), z


def assert_same_distribution(ours, theirs):
    """Compare the means and the variances of two sets of chains."""
    ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
    centre = theirs.mean((0, 1))
    for a, b in [(ours, theirs), ((ours - centre) ** 2, (theirs - centre) ** 2)]:
        assert_mean(a, b.mean((0, 1)), standard_error(b))


def assert_shares(counts, probs):
    counts, probs = np.asarray(counts), np.asarray(probs, float)
    total = counts.sum(-1, keepdims=True)
    assert np.all(np.abs(counts - total * probs) <= Z * np.sqrt(total * probs * (1 - probs)) + 1e-3)


def hot_deck(df, m=5, **arguments):
    """Imputations from scattered donors. They are the same on every machine, so R can check."""
    survey, codes = read_survey(df, **arguments)

    def donated(column, number):
        answers = codes[column.name][codes[column.name] >= 0]
        return answers[
            (column.gaps.astype(int) * 7919 + number * 104729) ** 2 % 1000003 % len(answers)
        ]

    imputed = [{c.name: donated(c, i) for c in survey.columns if c.modelled} for i in range(m)]
    result = quick(small_survey())._result
    run = replace(result.run, imputed=imputed, parameters=[{}] * m)
    return mixmi.Imputations(replace(result, survey=survey, codes=codes, run=run), None)


def quick_in_schools(**arguments):
    """Fit the default's parts for a design: a mixture with effects, and a varying slope."""
    frame = small_survey(128).assign(school=np.arange(128) // 8, y=np.arange(128) % 3 > 0)
    model = functools.partial(mixmi.models.factor_mixture, num_classes=2, num_factors=1)
    told = {"design": mixmi.Multilevel("school"), "formulas": "y ~ a + (1 + a | school)"}
    return quick(frame, model, **told, **arguments)
