"""The same function under the driver and under NUTS with funsor's enumeration."""

import functools

import numpy as np
import pytest

import mixmi
from mixmi.models import blc, dpmpm
from tests.support import (
    assert_same_distribution,
    draws_of,
    edited,
    extended,
    plain_nuts,
    quick,
    small_survey,
)

FRAME = small_survey(60)
ITEM_PROBS = 'numpyro.sample("item_probs", ItemDirichlet(item_prior, data.levels))'
ANSWERS = 'numpyro.sample("answers",'
LOG_NORMAL = ("dist.Gamma(0.25, 0.25)", "dist.LogNormal(0.5, 0.6)")
LOGISTIC_NORMAL = (
    ITEM_PROBS,
    'numpyro.deterministic("item_probs", item_softmax(numpyro.sample("item_logits", '
    "dist.Normal(0, 1.2).expand([data.num_levels]).to_event(1)), data.levels))",
)
LEARNED_PRIOR = [
    ("ItemDirichlet(item_prior,", "ItemDirichlet(strength,"),
    (
        "    weights = ",
        '    strength = numpyro.sample("strength", dist.Gamma(8, 8))\n    weights = ',
    ),
]
EXTRA_OUTCOME = [
    (
        "    weights = ",
        '    means = numpyro.sample("means", dist.Normal(0, 1).expand([3]).to_event(1))\n'
        "    weights = ",
    ),
    (ANSWERS, f'numpyro.sample("y", dist.Normal(means[z], 1.5), obs=Y)\n        {ANSWERS}'),
]
Y = np.where(FRAME["a"].fillna(0) == 1, 2.0, -1.0)
PENALTY = (
    '    with numpyro.plate("rows"',
    '    numpyro.factor("penalty", -3 * weights[0])\n    with numpyro.plate("rows"',
)

CASES = {
    "dpmpm": (dpmpm, []),
    "blc": (functools.partial(blc, weight_prior=2.0), []),
    "log-normal concentration and logistic-normal items": (
        edited(dpmpm, LOG_NORMAL, LOGISTIC_NORMAL),
        ["concentration", "item_logits"],
    ),
    "a learned item prior, an outcome of the classes and a factor on the weights": (
        edited(dpmpm, LOG_NORMAL, *LEARNED_PRIOR, *EXTRA_OUTCOME, PENALTY, Y=Y),
        ["concentration", "strength", "weights"],
    ),
}


def label_free(draws):
    """Two margins, two cells of two-way tables, and the scalar sites."""
    weights, table = np.asarray(draws["weights"]), np.asarray(draws["item_probs"])
    products = [table[..., 0], table[..., 4], table[..., 0] * table[..., 2]]
    products.append(table[..., 1] * table[..., 5])
    found = [(weights * product).sum(-1) for product in products]
    found += [np.log(draws[name]) for name in ("concentration", "strength") if name in draws]
    return np.stack(found, -1)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["dpmpm", *map(extended, list(CASES)[1:])])
def test_both_routes_give_one_posterior(case):
    model, by_nuts = CASES[case]
    model = functools.partial(model, num_classes=3, item_prior=1.0)
    kept = ["weights", "item_probs"]
    imp = quick(FRAME, model, num_chains=4, num_warmup=500, num_samples=4000, keep_sites=kept)
    steps = [line.split()[0] for line in imp.summary().splitlines() if line.endswith("  NUTS")]
    assert steps == by_nuts

    theirs = plain_nuts(model, mixmi.encode(FRAME), 500, 4000, target_accept_prob=0.9)
    assert_same_distribution(label_free(draws_of(imp)), label_free(theirs))
