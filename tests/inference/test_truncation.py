"""The truncated mixture against the enumeration of all cells."""

import functools
import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import mixmi
from mixmi.distributions import Items
from mixmi.models import blc
from tests.support import assert_mean, assert_shares, draws_of, edited, extended, quick

LEVELS = (3, 2, 3, 2)
CELLS = np.array(list(itertools.product(*map(range, LEVELS))))
COLUMNS = CELLS + np.cumsum((0, *LEVELS))[:-1]
RULES = mixmi.Rules(impossible=["a == 0 and b == 1", "b == 0 and c != 1", {"a": 2, "c": 2}])
A, B, C, _ = CELLS.T
POSSIBLE = ~(((A == 0) & (B == 1)) | ((B == 0) & (C != 1)) | ((A == 2) & (C == 2)))
ROWS = [(0, 0, 1, 0), (0, 0, 1, 0), (1, 1, 2, 1), (2, 1, 0, 1), (1, -1, -1, 1), (-1, -1, 1, 0)]
ROWS += [(-1, 1, -1, -1), (2, -1, 1, 1), (0, -1, -1, 0)]
FRAME = pd.DataFrame(ROWS, columns=list("abcd")).replace(-1, np.nan)
FITS = np.array([((row == CELLS) | (np.array(row) < 0)).all(1) for row in ROWS])


def by_class(tables):
    cells = tables[..., COLUMNS].prod(-1) * POSSIBLE
    return cells / cells.sum(-1, keepdims=True)


@pytest.mark.parametrize("concentration", [1.0, 0.05])
def test_density_margins_and_gaps(concentration):
    rng, data = np.random.default_rng(0), mixmi.encode(FRAME, rules=RULES)
    table = np.hstack([rng.dirichlet(np.full(d, concentration), 9) for d in LEVELS]).clip(1e-30)
    log_prob, margins, filled = found(table, data)
    cells = by_class(table)
    assert log_prob == pytest.approx(np.log((cells * FITS).sum(1)), abs=1e-3)
    assert margins[:, 5:8] == pytest.approx(cells @ np.eye(3)[C], abs=1e-4)
    drawn = np.ravel_multi_index(np.asarray(filled).T, LEVELS)
    counts = [np.bincount(own, minlength=len(CELLS)) for own in drawn]
    assert_shares(counts, cells * FITS / (cells * FITS).sum(1, keepdims=True))


@jax.jit
def found(table, data):
    fn, keys = (
        Items(table, np.arange(9), LEVELS, data.possible),
        jax.random.split(jax.random.key(0), 4000),
    )
    return fn.log_prob(data.codes), fn.mixed_table, jax.vmap(fn.fill, (0, None))(keys, data.codes)


BY_NUTS = edited(blc, ("Items(item_probs,", "Items(item_probs * 1.0,"))


@pytest.mark.slow
@pytest.mark.parametrize("model", [blc, extended(BY_NUTS)], ids=["exact draws", "NUTS"])
def test_the_posterior_is_the_truncated_one(model):
    """The reference weights draws from the prior by a likelihood that is summed over all cells."""
    rng, size = np.random.default_rng(0), 150_000
    tables = np.concatenate([rng.dirichlet(np.full(d, 0.7), (size, 2)) for d in LEVELS], -1)
    weights = rng.dirichlet([2.0, 2.0], size)

    def margins_and_weights(truncated):
        cells = by_class(tables) if truncated else tables[..., COLUMNS].prod(-1) * POSSIBLE
        mixed = np.einsum("sk,skc->sc", weights, cells)
        log_weights = np.log(mixed @ FITS.T).sum(1)
        return mixed / mixed.sum(1, keepdims=True), np.exp(log_weights - logsumexp(log_weights))

    model = functools.partial(model, num_classes=2, weight_prior=2.0, item_prior=0.7)
    settings = {"m": 400, "num_chains": 4, "num_warmup": 300, "num_samples": 5000}
    imp = quick(FRAME, model, rules=RULES, keep_sites=["weights", "item_probs"], **settings)
    draws = draws_of(imp)
    ours = np.einsum("cdk,cdkx->cdx", draws["weights"], by_class(draws["item_probs"].astype(float)))
    cells, importance = margins_and_weights(truncated=True)
    expected = importance @ cells
    error = np.sqrt(importance**2 @ (cells - expected) ** 2)
    assert_mean(ours[..., POSSIBLE], expected[POSSIBLE], error[POSSIBLE])
    # Rejecting impossible imputations, without dividing by the possible share, is far off.
    naive = np.matmul(*margins_and_weights(truncated=False)[::-1])
    with pytest.raises(AssertionError):
        assert_mean(ours[..., POSSIBLE], naive[POSSIBLE], error[POSSIBLE])
    row = cells * FITS[6] / (cells * FITS[6]).sum(1, keepdims=True)
    drawn = [np.ravel_multi_index(d.loc[6].to_numpy(int), LEVELS) for d in imp]
    assert_shares(np.bincount(drawn, minlength=len(CELLS)), importance @ row)
