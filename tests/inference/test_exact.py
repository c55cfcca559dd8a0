"""The sampler against the exact posterior of a tiny file, found by listing every allocation."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import betaln, gammaln

from mixmi.models import blc, dpmpm
from tests.support import assert_mean, draws_of, edited, quick, slow

CODES = np.array([[0, 0], [0, 0], [1, 1], [1, 2], [0, -1], [-1, 2]])
FRAME = pd.DataFrame(CODES, columns=["a", "b"]).replace(-1, np.nan)
K, ITEM_PRIOR = 3, 0.4


def dirichlet_marginal(counts, prior):
    total = prior * counts.shape[-1]
    each = (gammaln(counts + prior) - gammaln(prior)).sum(-1)
    return np.exp((each + gammaln(total) - gammaln(total + counts.sum(-1))).sum())


def stick_marginal(prior):
    @functools.cache
    def marginal(sizes, cut=np.inf):
        def density(log_a):
            a = np.exp(log_a)
            sticks = [log_a + betaln(1 + n, a + sum(sizes[k + 1 :])) for k, n in enumerate(sizes)]
            return np.exp(sum(sticks[:-1]) + prior.logpdf(a) + log_a)

        return integrate.quad(density, -80, min(np.log(cut), 8), points=[-20, -5, -1], limit=200)[0]

    return marginal


def exact_posterior(marginal):
    """Return P(occupied = 1, 2, 3), P(two gaps take level 0), and P(concentration < 1)."""
    total, sums = 0.0, np.zeros(6)
    for z in map(np.array, itertools.product(range(K), repeat=len(CODES))):
        sizes = tuple(np.bincount(z, minlength=K).tolist())
        member = z == np.arange(K)[:, None]
        a, b = (member @ (CODES[:, [j]] == np.arange(d)).astype(int) for j, d in enumerate((2, 3)))
        likelihood = dirichlet_marginal(a, ITEM_PRIOR) * dirichlet_marginal(b, ITEM_PRIOR)
        gaps = [(c[0] + ITEM_PRIOR) / (c + ITEM_PRIOR).sum() for c in (b[z[4]], a[z[5]])]
        weight = marginal(sizes) * likelihood
        total += weight
        sums[:5] += weight * np.r_[len(set(z)) == np.arange(1, 4), gaps]
        sums[5] += marginal(sizes, 1.0) * likelihood
    return sums / total


CASES = {
    "dpmpm": (dpmpm, stick_marginal(stats.gamma(0.25, scale=4))),
    "dpmpm with a log-normal prior": (
        edited(dpmpm, ("dist.Gamma(0.25, 0.25)", "dist.LogNormal(0.5, 1.0)")),
        stick_marginal(stats.lognorm(1.0, scale=np.exp(0.5))),
    ),
    "blc": (
        functools.partial(blc, weight_prior=0.7),
        lambda sizes, cut=None: dirichlet_marginal(np.array(sizes), 0.7),
    ),
}


@pytest.mark.parametrize("case", ["dpmpm", *map(slow, list(CASES)[1:])])
def test_classes_concentration_and_imputations_match_enumeration(case):
    model, marginal = CASES[case]
    model = functools.partial(model, num_classes=K, item_prior=ITEM_PRIOR)
    imp = quick(FRAME, model, m=1200, num_chains=4, num_warmup=500, num_samples=30_000)
    exact, draws = exact_posterior(marginal), draws_of(imp)

    assert_mean(draws["occupied_classes"][..., None] == np.arange(1, 4), exact[:3])
    gaps = np.array([[d.loc[4, "b"] == 0, d.loc[5, "a"] == 0] for d in imp])
    assert_mean(gaps.reshape(-1, 4, 2).swapaxes(0, 1), exact[3:5])
    if case != "blc":
        assert_mean(draws["concentration"] < 1, exact[5])
