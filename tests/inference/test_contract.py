"""Any likelihood goes with any class step: of rows, of groups, or of paths."""

import functools
import itertools

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from jax.scipy.special import logsumexp
from scipy import special, stats

import mixmi
from mixmi.data.encoding import to_arrays
from mixmi.data.survey.preparing import read_survey
from mixmi.distributions import Choice, FactorItems, ItemDirichlet, markov_path, members
from tests.inference.counts import Counts
from tests.support import (
    assert_mean,
    assert_same_distribution,
    draws_of,
    extended,
    plain_nuts,
    quick,
    slow,
)

SHAPE, RATE = 3.0, 0.5
# Three units with three rows each: few enough to sum over every allocation to two classes.
FRAME = pd.DataFrame(
    {"id": np.arange(9) // 3, "wave": np.arange(9) % 3, "n": [1, 2, None, 9, 7, 3, 12, None, 8]}
)
WEIGHTS, MIXING = np.array([0.6, 0.4]), np.array([[0.9, 0.1], [0.2, 0.8]])


def rates_of(number):
    return numpyro.sample("rates", dist.Gamma(SHAPE, RATE).expand([number]).to_event(1))


def observe(counts, data):
    n = data.values[..., 0]
    numpyro.sample("n", counts.mask(~jnp.isnan(n)).to_event(n.ndim - 1), obs=n)


def poisson(rates, index):
    return dist.Poisson(rates[index])


def by_rows(data, counts):
    rates = rates_of(2)
    with numpyro.plate("rows", data.num_rows):
        observe(counts(rates, numpyro.sample("z", dist.Categorical(WEIGHTS))), data)


def by_groups(data, counts):
    rates = rates_of(2)
    with numpyro.plate("groups", data.groups.num_rows):
        w = numpyro.sample("w", dist.Categorical(WEIGHTS))
    with members(w, data) as group_class:
        mixing = dist.Categorical(jnp.asarray(MIXING)[group_class])
        z = numpyro.sample("z", Choice(MIXING, group_class) if counts is Counts else mixing)
        observe(counts(rates, z), data)


def by_paths(data, counts):
    rates = rates_of(2)
    with numpyro.plate("people", data.groups.num_rows):
        w = numpyro.sample("w", dist.Categorical(jnp.ones(1)))
        states = markov_path("z", jnp.array([WEIGHTS]), jnp.array([MIXING]), w, data)
        observe(counts(rates, states), data)


# Each model, its design, and the prior probability of the (units, rows) classes z.
DESIGNS = {
    "rows": (by_rows, None, lambda z: WEIGHTS[z].prod()),
    "groups": (
        by_groups,
        mixmi.Multilevel("id"),
        lambda z: (WEIGHTS @ MIXING[:, z].prod(-1)).prod(),
    ),
    "paths": (
        by_paths,
        mixmi.Longitudinal("id", "wave"),
        lambda z: WEIGHTS[z[:, 0]].prod() * MIXING[z[:, :-1], z[:, 1:]].prod(),
    ),
}


def exact_posterior(prior):
    """Return the mean of both rates, and of each missing count once it is matched to a donor."""
    n = FRAME.n.to_numpy(float)
    seen, counts = ~np.isnan(n), np.arange(80)
    donors = np.unique(n[seen])
    nearest = donors[np.abs(counts[:, None] - donors).argmin(1)]
    weights, means = [], []
    for z in map(np.array, itertools.product([0, 1], repeat=9)):
        shape = SHAPE + np.bincount(z[seen], n[seen], 2)
        rate = RATE + np.bincount(z[seen], minlength=2)
        evidence = special.gammaln(shape) - shape * np.log(rate)
        weights.append(prior(z.reshape(3, 3)) * np.exp(evidence.sum()))
        predictive = stats.nbinom.pmf(counts[:, None], shape, rate / (rate + 1))
        means.append([*(shape / rate), *(nearest @ predictive)[z[~seen]]])
    return np.average(means, 0, weights)


@pytest.mark.parametrize("design", [d if d == "rows" else slow(d) for d in DESIGNS])
@pytest.mark.parametrize("counts", [Counts, extended(poisson)])
def test_counts_have_the_exact_posterior_under_every_design(design, counts):
    model, given, prior = DESIGNS[design]
    unused = {"rows": ["id", "wave"], "groups": ["wave"], "paths": []}[design]
    imp = quick(
        FRAME.drop(columns=unused),
        functools.partial(model, counts=counts),
        design=given,
        continuous="n",
        m=600,
        num_chains=1,
        num_samples=12_000,
        keep_sites="rates",
    )
    assert ("from the sums" in imp.summary()) == (counts is Counts)
    assert "NUTS" not in imp.summary()
    expected = exact_posterior(prior)
    assert_mean(draws_of(imp)["rates"], expected[:2])
    assert_mean([[d.n[FRAME.n.isna()] for d in imp]], expected[2:])


def grouped_factors(data, enumerated=False):
    """Shared factors under groups. For NUTS, the classes are summed out by hand."""
    weights = numpyro.sample("weights", dist.Dirichlet(np.full((2, 2), 2.0)).to_event(1))
    table = numpyro.sample("table", ItemDirichlet(2.0, data.levels).expand([2]).to_event(1))
    loadings = numpyro.sample("loadings", dist.Normal().expand([1, data.num_levels]).to_event(2))
    normal = dist.Normal().expand([1]).to_event(1)
    if enumerated:
        factors = numpyro.sample("factors", normal.expand([data.num_rows]).to_event(1))
        laws = [FactorItems(table, k, data.levels, loadings, factors) for k in (0, 1)]
        by_class = jnp.stack([law.log_prob(data.codes) for law in laws])
        by_row = logsumexp(jnp.log(weights)[..., None] + by_class, 1)
        by_group = by_row @ (data.membership[:, None] == np.arange(6)) + np.log(WEIGHTS)[:, None]
        return numpyro.factor("answers", logsumexp(by_group, 0).sum())
    with numpyro.plate("groups", data.groups.num_rows):
        w = numpyro.sample("w", dist.Categorical(WEIGHTS))
    with members(w, data) as group_class:
        z = numpyro.sample("z", Choice(weights, group_class))
        items = FactorItems(table, z, data.levels, loadings, numpyro.sample("factors", normal))
        return numpyro.sample("answers", items, obs=data.codes)


@pytest.mark.extended
def test_shared_factors_go_with_groups():
    def label_free(draws):
        table, loadings = np.asarray(draws["table"]), np.asarray(draws["loadings"])[:, :, 0]
        by_group = np.einsum("...gk,...k->...g", draws["weights"], table[..., 0])
        slopes = loadings[..., ::2] - loadings[..., 1::2]
        terms = [by_group @ WEIGHTS, by_group.var(-1), (table[..., 0] * table[..., 2]).sum(-1)]
        return np.stack([*terms, slopes[..., 0] * slopes[..., 1], slopes[..., 2] ** 2], -1)

    rng, group = np.random.default_rng(0), np.arange(30) // 5
    tendency = 2.0 * (group % 2) - 1 + rng.normal(size=30)
    items = pd.DataFrame(1 * (tendency + rng.logistic(size=(3, 30)) > 0).T, columns=list("abc"))
    frame, design = mixmi.ampute(items, 0.15, seed=0).assign(id=group), mixmi.Multilevel("id")
    kept = ["weights", "table", "loadings"]
    imp = quick(
        frame, grouped_factors, design=design, num_warmup=300, num_samples=10_000, keep_sites=kept
    )
    assert "NUTS" not in imp.summary()
    data = to_arrays(*read_survey(frame, design=design))
    theirs = plain_nuts(functools.partial(grouped_factors, enumerated=True), data, 500, 5000)
    assert_same_distribution(label_free(draws_of(imp)), label_free(theirs))
