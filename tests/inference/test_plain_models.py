"""Models in NumPyro's own distributions, as its examples write them."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.ops.indexing import Vindex

import mixmi
from mixmi.inference.state import Context, State, make_inputs
from mixmi.inference.steps.conjugate import selected_statistics
from mixmi.inference.sweep.plan import make_plan
from tests.support import (
    assert_same_distribution,
    assert_shares,
    draws_of,
    edited,
    plain_nuts,
    quick,
    small_survey,
)

FRAME = small_survey(60)
OBSERVE = 'numpyro.sample(f"x_{j}", dist.Categorical(table[z]).mask(x >= 0), obs=x)'


def latent_classes(data, num_classes=3):
    weights = numpyro.sample("weights", dist.Dirichlet(jnp.ones(num_classes)))
    tables = []
    with numpyro.plate("classes", num_classes):
        for j, size in enumerate(data.levels):
            tables.append(numpyro.sample(f"table_{j}", dist.Dirichlet(jnp.ones(size))))
    with numpyro.plate("rows", data.num_rows):
        z = numpyro.sample("z", dist.Categorical(weights))
        for j, table in enumerate(tables):
            x = data.codes[:, j]
            numpyro.sample(f"x_{j}", dist.Categorical(table[z]).mask(x >= 0), obs=x)


def in_a_plate(data, num_classes=3):
    """The items share a plate, and so a table that is as wide as the widest."""
    weights = numpyro.sample("weights", dist.Dirichlet(jnp.ones(num_classes)))
    prior = dist.Dirichlet(jnp.ones(max(data.levels))).expand([num_classes, data.num_items])
    table = numpyro.sample("table", prior.to_event(2))
    with numpyro.plate("rows", data.num_rows, dim=-2):
        z = numpyro.sample("z", dist.Categorical(weights))
        with numpyro.plate("items", data.num_items, dim=-1) as j:
            answers = dist.Categorical(Vindex(table)[z, j, :]).mask(data.codes >= 0)
            numpyro.sample("x", answers, obs=jnp.maximum(data.codes, 0))


def with_numbers(data):
    """An item of two levels, a skewed measurement and a count."""
    share = numpyro.sample("share", dist.Beta(2.0, 2.0))
    with numpyro.plate("classes", 2):
        chance = numpyro.sample("chance", dist.Beta(1.0, 1.0))
        centre = numpyro.sample("centre", dist.Normal(0.0, 1.5))
        precision = numpyro.sample("precision", dist.Gamma(3.0, 2.0))
        rate = numpyro.sample("rate", dist.Gamma(4.0, 1.0))
    yes, (size, count) = data.codes[:, 0], data.values.T
    with numpyro.plate("rows", data.num_rows):
        z = numpyro.sample("z", dist.Bernoulli(share))
        numpyro.sample("yes", dist.Bernoulli(chance[z]).mask(yes >= 0), obs=yes)
        logs = dist.Normal(centre[z], precision[z] ** -0.5).mask(~jnp.isnan(size))
        numpyro.sample("size", logs, obs=jnp.log(size))
        numpyro.sample("count", dist.Poisson(rate[z]).mask(~jnp.isnan(count)), obs=count)


def numbers_frame(rows, seed=0):
    rng = np.random.default_rng(seed)
    second = rng.random(rows) < 0.4
    columns = {
        "yes": rng.random(rows) < 0.2 + 0.6 * second,
        "size": np.exp(rng.normal(2.0 * second - 1, 0.7)),
        "count": rng.poisson(2 + 5 * second),
    }
    return pd.DataFrame(columns)


NUMBERS = mixmi.ampute(numbers_frame(40), 0.2, seed=0)
CONTINUOUS = {"continuous": ["size", "count"]}
SPELLINGS = {
    "in a loop": latent_classes,
    "in a plate": in_a_plate,
    "under a handler": edited(
        latent_classes,
        (
            OBSERVE,
            "with numpyro.handlers.mask(mask=x != -1): "
            'numpyro.sample(f"x_{j}", dist.Categorical(jnp.take(table, z, 0)), obs=x.clip(0))',
        ),
    ),
    "by obs_mask": edited(
        latent_classes, (".mask(x >= 0), obs=x)", ", obs=jnp.maximum(x, 0), obs_mask=x >= 0)")
    ),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_tables_are_conjugate_however_the_model_is_written(spelling):
    data = mixmi.encode(FRAME)
    plan, z = make_plan(SPELLINGS[spelling], data, 0), np.arange(60) % 3
    assert set(plan.methods.values()) == {"exact Dirichlet draw", "exact draw, by enumeration"}
    assert [p for columns in plan.columns.values() for p in columns.positions] == [0, 1, 2, 3]

    @jax.jit
    def counts(inputs):
        values = {name: jnp.ones(plan.graph.shapes[name]) for name in plan.methods}
        state = State(None, values | {"z": z.reshape(values["z"].shape)}, {}, {}, None)
        context = Context(plan.model, inputs)
        return selected_statistics(plan.steps[0].selections, plan.graph, state, context)

    found = counts(make_inputs(data))
    for j, name in enumerate(FRAME):
        expected = pd.crosstab(z, FRAME[name]).to_numpy()
        counted = found["table"][0, :, j] if "table" in found else found[f"table_{j}"][0]
        np.testing.assert_array_equal(counted[:, : expected.shape[1]], expected)


@pytest.mark.parametrize(
    ("edits", "by_nuts"),
    [
        ([], set()),
        ([("precision[z] ** -0.5", "1 / jnp.sqrt(precision)[z]")], set()),
        (
            [("precision[z] ** -0.5", "jnp.sqrt(precision[z])"), ("Gamma(3", "InverseGamma(3")],
            set(),
        ),
        ([("precision[z] ** -0.5", "precision[z]")], {"precision"}),
        ([("Normal(centre[z],", "Normal(centre[z] * rate[z],")], {"centre", "rate"}),
        ([("rate[z]", "rate[(centre[z] > 0) * 1]")], {"centre", "rate"}),
        ([("Bernoulli(chance[z])", "Bernoulli(logits=chance[z])")], {"chance"}),
    ],
)
def test_only_what_the_trace_shows_to_be_conjugate_is_drawn_exactly(edits, by_nuts):
    plan = make_plan(edited(with_numbers, *edits), mixmi.encode(NUMBERS, **CONTINUOUS), 0)
    assert {name for name, method in plan.methods.items() if method == "NUTS"} == by_nuts


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ((".mask(x >= 0), obs=x", ", obs=x.clip(0)"), "observes 'a', 'b', 'c'.*mask"),
        (("x >= 0)", "(data.codes >= 0).all(1))"), "observes 'a'"),
        (("in enumerate(tables)", "in enumerate(tables[:3])"), r"observes 'd'\..*exclude"),
        (("obs=x)", "obs=x.clip(0, 1))"), "observes 'b'"),
        (("table[z]", "table[z * (data.codes[:, 0] > 0)]"), "'x_0' depends on a column that has"),
        (("table[z]", "table[z[::-1]]"), "'z' of other rows"),
        (('plate("rows", data.num_rows)', 'plate("rows", 1)'), "needs a plate"),
    ],
)
def test_what_would_impute_wrongly_is_refused(edit, message):
    with pytest.raises(ValueError, match=message):
        quick(FRAME, edited(latent_classes, edit))


def test_a_continuous_column_without_a_site_is_named():
    with pytest.raises(ValueError, match=r"observes 'pay'.*data\.values"):
        quick(FRAME.assign(pay=np.arange(60) ** 1.5), latent_classes)


def test_a_complete_column_may_be_a_predictor_and_a_column_may_be_closed_over():
    def model(data, count):
        with numpyro.plate("levels", 2):
            rate = numpyro.sample("rate", dist.Gamma(1.0, 0.1))
        with numpyro.plate("rows", data.num_rows):
            counts = dist.Poisson(rate[data.codes[:, 0]]).mask(count >= 0)
            numpyro.sample("count", counts, obs=count)

    frame = mixmi.ampute(numbers_frame(40)[["yes", "count"]], 0.3, columns=["count"], seed=0)
    count = frame["count"].fillna(-1).to_numpy(int)
    imp = quick(
        frame,
        functools.partial(model, count=count),
        continuous="count",
        num_samples=2000,
        keep_sites="rate",
    )
    seen = frame.dropna().groupby("yes")["count"]
    exact = np.random.default_rng(0).gamma(1 + seen.sum(), 1 / (0.1 + seen.size()), (2, 2000, 2))
    assert_same_distribution(draws_of(imp)["rate"], exact)
    assert set(imp[0]["count"]) == set(frame["count"].dropna())


@pytest.fixture(scope="module")
def fitted():
    kept = ["weights", *(f"table_{j}" for j in range(4))]
    settings = {"num_chains": 4, "num_warmup": 200, "num_samples": 3000, "keep_sites": kept}
    return quick(FRAME, latent_classes, m=600, **settings)


def label_free(draws):
    a, b, c, d = (np.asarray(draws[f"table_{j}"]) for j in range(4))
    products = [a[..., 0], b[..., 2], a[..., 0] * b[..., 0], c[..., 1] * d[..., 0]]
    return np.stack([(np.asarray(draws["weights"]) * x).sum(-1) for x in products], -1)


@pytest.mark.main_path
def test_the_imputations_follow_the_posterior_predictive_distribution(fitted):
    draws, codes = draws_of(fitted), np.asarray(mixmi.encode(FRAME).codes)
    completed = np.array([frame.to_numpy(int) for frame in fitted])
    assert (completed == codes)[:, codes >= 0].all()
    for row in np.flatnonzero(codes[:, 1] < 0):
        answers = [draws[f"table_{j}"][..., x] for j, x in enumerate(codes[row]) if x >= 0]
        joint = draws["weights"] * np.prod(answers, 0)
        chances = np.einsum("cdk,cdkl->cdl", joint / joint.sum(-1)[..., None], draws["table_1"])
        assert_shares(np.bincount(completed[:, row, 1], minlength=3), chances.mean((0, 1)))


@pytest.mark.extended
def test_plain_nuts_agrees_on_latent_classes(fitted):
    theirs = plain_nuts(latent_classes, mixmi.encode(FRAME), 500, 4000, target_accept_prob=0.9)
    assert_same_distribution(label_free(draws_of(fitted)), label_free(theirs))


@pytest.mark.extended
def test_plain_nuts_agrees_on_numbers():
    def summaries(draws):
        weights = np.stack([1 - draws["share"], draws["share"]], -1)
        terms = [draws["chance"], draws["centre"], np.log(draws["precision"]), draws["rate"]]
        terms.append(draws["centre"] * draws["rate"])
        return np.stack([(weights * term).sum(-1) for term in terms], -1)

    kept = ["chance", "centre", "precision", "rate"]
    imp = quick(NUMBERS, with_numbers, num_samples=6000, keep_sites=kept, **CONTINUOUS)
    theirs = plain_nuts(with_numbers, mixmi.encode(NUMBERS, **CONTINUOUS), 500, 4000)
    assert_same_distribution(summaries(draws_of(imp)), summaries(theirs))


@pytest.mark.extended
def test_numbers_that_are_missing_at_random_are_pooled_without_bias(tmp_path):
    whole = numbers_frame(1500)
    frame = mixmi.ampute(whole, 0.4, columns=["size", "count"], given=["yes"], seed=1)
    imp = mixmi.impute(frame, with_numbers, m=20, seed=1, progress=False, **CONTINUOUS)
    pooled = imp.mean(["size", "count"])
    errors = (pooled.estimate - whole.mean()[pooled.index]) / pooled.std_error
    assert (errors.abs() < 2).all()
    assert (frame["count"].mean() - whole["count"].mean()) / pooled.std_error["count"] < -3
    assert not imp.check().flagged.any()

    imp.save(tmp_path / "run.mixmi")
    again = mixmi.load(tmp_path / "run.mixmi")
    assert len(again.extend(m=1, model=with_numbers, progress=False)) == 21
    new = pd.DataFrame({"yes": [True], "size": [np.nan], "count": [np.nan]})
    counts = [d["count"][0] for d in again.impute(new, seed=1, model=with_numbers)]
    assert abs(np.mean(counts) - whole["count"][whole.yes].mean()) < 4.5 * 3.2 / 20**0.5


@pytest.mark.extended
def test_a_plate_of_items_imputes_only_levels_that_exist():
    imp = quick(FRAME, in_a_plate, m=10)
    assert all(set(d[name]) == set(FRAME[name].dropna()) for d in imp for name in FRAME)
    assert len(imp.impute(FRAME.head(4), seed=0)[0].dropna()) == 4
