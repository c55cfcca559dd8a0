"""Tied cells against exact enumeration, and against rejection from the model without rules."""

import functools
import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from scipy.stats import chi2

from mixmi import Longitudinal, Multilevel, Rules
from mixmi.data.encoding import to_arrays
from mixmi.inference.compiling.compiled import Traced
from mixmi.kernels.keys import new_key
from mixmi.kernels.regions import wander
from mixmi.models import blc, bmlc, bmlm, factor_mixture, hcmm_ld
from tests.relations_support import (
    assert_kept,
    assert_obeyed,
    at_random,
    linear_rules,
    read,
    texts_of,
    with_gaps,
)
from tests.support import Z, extended, quick, slow

COPIES = 4000


def wandered(survey, codes, moves):
    held = to_arrays(survey, codes).held

    def run(held):
        return wander(new_key(0), held.region, held.start, jax.numpy.full(len(held.rows), moves))[0]

    return np.asarray(Traced(run, held, rough=True).compile()(held))[
        :, : len(survey.holding.rows)
    ], held


def columns_of(kind, rng):
    if kind == "items":  # No pair of these values has the sum of another pair.
        return rng.choice([0, 1, 3, 7], (400, 4), p=[0.4, 0.3, 0.2, 0.1])
    return rng.geometric(0.12, (60, 4)) * (rng.random((60, 4)) < 0.6)


@pytest.mark.parametrize(
    ("kind", "known", "rules"),
    [
        ("items", {"t": 10}, ["a + b + c + d != t"]),
        ("amounts", {"t": 23}, ["a + b + c != t", "d > t - 20"]),
        slow("amounts", {"t": 31}, ["2 * a + 3 * b - c != t", "c + d > t - 26"]),
        slow("amounts", {"t": 12, "u": 9, "v": 14}, ["a + b != t", "c + d != u", "a + c != v"]),
        slow(
            "items",
            {"t": 4},
            ["a == 1 and b + c != t", "a != 1 and b + d < t", "d in [1, 3] and c > t"],
        ),
    ],
)
def test_the_moves_keep_the_product_of_the_margins_within_the_rules(kind, known, rules):
    df = pd.DataFrame(columns_of(kind, np.random.default_rng(0)), columns=list("abcd"), dtype=float)
    df = pd.concat([df, pd.DataFrame(known, range(COPIES))], ignore_index=True)
    survey, codes = read(df, rules=Rules(impossible=rules), exclude=list(known), structure=False)
    points, held = wandered(survey, codes, 300)

    supports, masses = survey.holding.supports, np.exp(np.asarray(held.region.log_masses, float))
    ranges = [np.arange(*(ends + np.array([0, 1]))) for ends in survey.holding.ranges[..., 0].T]
    ways = np.array(list(itertools.product(*ranges))).T
    numbers = pd.DataFrame(
        {
            s.name: s.grid.numbers(k) if s.grid else np.array([0, 1, 3, 7])[k]
            for s, k in zip(supports, ways, strict=True)
        }
    )
    weights = np.prod([m[s.segments(k)] for s, m, k in zip(supports, masses, ways, strict=True)], 0)
    weights *= ~np.any([numbers.assign(**known).eval(rule) for rule in rules], 0)
    expected = COPIES * weights / weights.sum()
    place = np.ravel_multi_index(points - ways[:, :1], [len(r) for r in ranges])
    counts = np.bincount(place, minlength=len(weights))
    assert not counts[weights == 0].any()
    common = expected > 10
    counts, expected = (np.r_[x[common], x[~common].sum() + 1] for x in (counts, expected))
    assert common.sum() > 3
    assert chi2.sf(((counts - expected) ** 2 / expected).sum(), common.sum()) > 1e-5


@pytest.mark.slow
@settings(max_examples=12, phases=[Phase.generate])
@given(linear_rules())
def test_no_move_breaks_random_linear_rules(case):
    df, rules = case
    survey, codes = read(df, rules=Rules(impossible=texts_of(rules)))
    d = at_random(survey, codes, wandered(survey, codes, 60)[0] if survey.holding else None)
    assert_kept(df, d)
    assert_obeyed(d, rules)


@pytest.mark.extended
@settings(max_examples=4, phases=[Phase.generate])
@given(linear_rules())
def test_no_imputation_breaks_random_linear_rules(case):
    df, rules = case
    for d in quick(df, design=None, rules=Rules(impossible=texts_of(rules))):
        assert_kept(df, d)
        assert_obeyed(d, rules)


def people(size):
    """Three visits of each, with two items and two counts that go together."""
    rng = np.random.default_rng(0)
    trait = rng.normal(size=size // 3).repeat(3) + 0.4 * rng.normal(size=size)
    df = pd.DataFrame(
        {q: np.digitize(trait + 0.7 * rng.normal(size=size), [-0.8, 0, 0.8]) for q in ("q1", "q2")}
    )
    df = df.assign(
        **{n: np.clip(np.round(10 + 3 * trait + 2.5 * rng.normal(size=size)), 2, 18) for n in "ab"}
    )
    return df.assign(
        sign=np.where(trait + rng.normal(size=size) > 0, "+", "-"),
        id=np.arange(size) // 3,
        t=np.arange(size) % 3,
    )


PANEL = Longitudinal("id", "t")


@pytest.mark.parametrize(
    ("model", "arguments"),
    [
        slow(functools.partial(blc, num_classes=6), {"categorical": ["a", "b"]}),
        extended(functools.partial(hcmm_ld, num_classes=(2, 4, 4)), {}),
        extended(
            functools.partial(factor_mixture, num_classes=4, num_factors=2),
            {"formulas": "b ~ a * q1"},
        ),
        extended(functools.partial(bmlm, num_classes=(2, 3)), {"design": PANEL}),
        extended(functools.partial(bmlc, num_classes=(2, 4)), {"design": Multilevel("id")}),
        extended(None, {"design": PANEL, "formulas": ["q1 ~ a + t"]}),
    ],
    ids=["blc", "hcmm_ld", "formula", "bmlm", "bmlc", "long form"],
)
def test_draws_within_rules_are_the_models_own_that_obey_them(model, arguments):
    """New people, alike but for their limits, are imputed from one draw of the parameters."""
    complete = people(900).assign(total=np.nan, least=np.nan)
    df = with_gaps(complete, 0.1, columns=["q1", "q2", "a", "b"])
    rules = Rules(impossible=["q1 + q2 != total", "a + b - 4 * q1 < least"])
    exclude = ["total", "least", *([] if "design" in arguments else ["id", "t"])]
    imp = quick(
        df,
        model,
        **{"design": None} | arguments,
        rules=rules,
        exclude=exclude,
        m=1,
        num_chains=1,
        num_warmup=100,
    )

    size, limited = 3 * 5000, 3 * 1000
    new = pd.DataFrame({"id": 1000 + np.arange(size) // 3, "t": np.arange(size) % 3, "sign": "+"})
    new = new.assign(q1=np.nan, q2=np.nan, a=np.nan, b=np.nan, total=np.nan, least=np.nan)
    new.loc[new.t == 2, ["q1", "a"]] = 3, 14
    new.loc[(new.index < limited) & (new.t == 0), "total"] = 4
    new.loc[(new.index < limited) & (new.t == 1), "least"] = 14
    d = imp.impute(new, seed=0)[0]
    values = d[["q1", "q2", "a", "b"]].to_numpy(float).reshape(-1, 3, 4)
    obeying = (values[:, 0, :2].sum(1) == 4) & (values[:, 1] @ [-4, 0, 1, 1] >= 14)
    assert obeying[: limited // 3].all()
    values = np.c_[values[:, :2].reshape(-1, 8), values[:, 2, 1::2]]
    ours, rejection = values[: limited // 3], values[limited // 3 :][obeying[limited // 3 :]]
    assert len(rejection) > 300
    for power in (1, 2):
        one, other = ((x - rejection.mean(0)) ** power for x in (ours, rejection))
        error = np.sqrt(one.var(0) / len(one) + other.var(0) / len(other))
        z = (one.mean(0) - other.mean(0)) / error
        assert np.abs(z).max() < Z
