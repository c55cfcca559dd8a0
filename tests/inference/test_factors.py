"""factor_mixture against simulation-based calibration and plain NUTS."""

import functools

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import mixmi
from mixmi.api.choosing import default_model
from mixmi.distributions import FactorItems
from mixmi.encoded import Encoded
from mixmi.inference.state import make_inputs
from mixmi.inference.sweep.plan import make_plan
from mixmi.inference.tracing.sites import placeholder, sample_sites, trace_model
from mixmi.kernels import passes
from mixmi.kernels.factors import steepest
from mixmi.models import factor_mixture
from mixmi.reporting.summary import model_name
from tests.inference.calibration import calibration_ranks, on_files, stick_breaking, uniformity
from tests.support import (
    Z,
    assert_same_distribution,
    assert_shares,
    draws_of,
    edited,
    plain_nuts,
    quick,
    small_survey,
)

LEVELS, ROWS = (2, 3, 2), 20
ITEMS = np.split(np.arange(7), [2, 5])
# The default's tails give answers that are all but certain, which a short chain cannot leave.
TAME = [
    ("dist.Gamma(sparsity_shape, 0.03)", "dist.Gamma(3.0, 2.0)"),
    ("dist.Gamma(0.25, 0.25)", "dist.Gamma(4.0, 4.0)"),
    ("dist.Gamma(np.ones(q), 0.05)", "dist.Gamma(4 * np.ones(q), 2.0)"),
]
SMALL = {"num_classes": 2, "num_factors": 2, "num_curves": 2, "item_prior": 0.7}
CALIBRATED = functools.partial(edited(factor_mixture, *TAME), **SMALL)


def level_probs(table, z, loadings, factors, scores):
    curves = [2**0.5 * np.cos(k * np.pi * special.ndtr(scores)) for k in (1, 2)]
    logits = np.log(table)[z] + np.hstack([factors, *curves]) @ loadings
    return [special.softmax(logits[:, own].astype(float), 1) for own in ITEMS]


def simulate(rng):
    concentration = rng.gamma(4.0, 0.25)
    z = rng.choice(2, ROWS, p=stick_breaking(rng, concentration, 2))
    table = np.hstack([rng.dirichlet(np.full(d, 0.7), 2) for d in LEVELS])
    centres, precisions = rng.normal(size=(2, 2)), rng.gamma(4.0, 0.5, (2, 2))
    sparsity, loadings = rng.gamma(3.0, 0.5, (6, 3)), rng.normal(0, 0.5, (2, 2))
    item_loadings = rng.normal(0, np.repeat(sparsity, LEVELS, 1) ** -0.5)
    factors = rng.normal(size=(ROWS, 2))
    scores = rng.normal(centres[z] + factors @ loadings, precisions[z] ** -0.5)
    probs = level_probs(table, z, item_loadings, factors, scores)
    x = np.stack([rng.multinomial(1, p).argmax(1) for p in probs], 1)

    bounds = np.stack([np.floor(2 * scores), np.floor(2 * scores) + 1]) / 2
    bounds[:, rng.random((ROWS, 2)) < 0.3] = [[-np.inf], [np.inf]]
    codes = np.where(rng.random(x.shape) < 0.3, -1, x).astype(np.int8)
    data = Encoded(codes, 1 / np.repeat(LEVELS, LEVELS), LEVELS, bounds, np.zeros((ROWS, 2)))
    values = {"concentration": concentration, "z": z, "item_probs": table, "centres": centres}
    values |= {"precisions": precisions, "sparsity": sparsity, "item_loadings": item_loadings}
    return make_inputs(data), values | {"loadings": loadings, "factors": factors}, (x, scores)


def quantities(values, completed, _inputs):
    (x, scores, *_), z, factors = completed, values["z"], values["factors"]
    probs = level_probs(values["item_probs"], z, values["item_loadings"], factors, scores)
    residual = scores - values["centres"][z] - factors @ values["loadings"]
    return np.array(
        [
            values["concentration"],
            values["sparsity"][:2].sum(),
            values["sparsity"][2, 1],
            np.sum(values["item_loadings"][:2] ** 2),
            values["item_loadings"][4, 3] - values["item_loadings"][4, 2],
            np.sum(factors**2),
            values["item_probs"][z, 2].mean(),
            *(np.log(p[np.arange(ROWS), x[:, j]]).sum() for j, p in enumerate(probs)),
            np.sum(residual**2 * values["precisions"][z]),
            scores[:, 0] @ x[:, 0],
            x[:, 0] @ x[:, 2],
            x.sum(),
        ]
    )


@on_files(200)
def test_ranks_are_uniform_with_gaps_in_answers_and_amounts(files, monkeypatch):
    if files == 100:  # Two blocks of rows, the second mostly padding.
        monkeypatch.setattr(passes, "BLOCK_CELLS", 1)
        monkeypatch.setattr(passes, "LEAST_ROWS", 16)
    assert uniformity(calibration_ranks(CALIBRATED, simulate, quantities, files, 50)) > 0.001


@pytest.mark.extended
@pytest.mark.parametrize(
    "edits", [[], [("ItemLoadings(sparsity, data.levels)", "laplace(data.num_levels)")]]
)
def test_plain_nuts_agrees(edits):
    def laplace(width):
        return dist.Laplace().expand([4, width]).to_event(2)

    model = edited(factor_mixture, *TAME, *edits, laplace=laplace)
    model = functools.partial(model, **SMALL | {"item_prior": 1.0})
    frame = small_survey(20).assign(y=np.r_[np.nan, np.nan, np.arange(18) % 7 * 1.5])
    kept = ["item_loadings", "factors", "scores", "sparsity", "item_probs", "weights"]

    def label_free(draws):
        shared = np.einsum("...nr,...rl->...nl", draws["factors"], draws["item_loadings"][:, :, :2])
        parts = [shared[:, :, :3], draws["item_loadings"][:, :, 2:], draws["scores"][:, :, :4]]
        parts += [draws["sparsity"], (draws["weights"][..., None] * draws["item_probs"]).sum(2)]
        return np.concatenate([np.reshape(x, (*x.shape[:2], -1)) for x in parts], -1)

    lengths = {"num_chains": 4, "num_warmup": 500, "num_samples": 5000}
    imp = quick(frame, model, keep_sites=kept, continuous="y", **lengths)
    theirs = plain_nuts(model, mixmi.encode(frame, continuous="y"), 500, 3000, max_tree_depth=6)
    assert_same_distribution(label_free(draws_of(imp)), label_free(theirs))


@pytest.mark.parametrize(
    ("edit", "by_nuts"),
    [
        (TAME[0], set()),
        (("dist.Normal().expand", "dist.Normal(1.0, 2.0).expand"), set()),
        (("dist.Gamma(sparsity_shape, 0.03)", "dist.LogNormal()"), {"sparsity"}),
        (("dist.Normal().expand", "dist.StudentT(4.0).expand"), {"factors"}),
        (("levels, item_loadings,", "levels, 2 * item_loadings,"), {"item_loadings", "sparsity"}),
        (("item_probs, z,", "1 * item_probs, z,"), {"item_probs"}),
    ],
)
def test_an_edited_prior_goes_to_nuts(edit, by_nuts):
    data = mixmi.encode(mixmi.datasets.earnings().head(60))
    methods = make_plan(edited(factor_mixture, edit), data, 10).methods
    assert {name for name, method in methods.items() if method == "NUTS"} == by_nuts


def test_scores_whose_gaps_are_summed_out_cannot_predict():
    model = edited(factor_mixture, ("data.num_items > 0", "False"))
    with pytest.raises(ValueError, match="predictive=True"):
        make_plan(model, mixmi.encode(mixmi.datasets.earnings().head(60)), 10)


def test_answers_have_the_stated_probabilities():
    rng = np.random.default_rng(0)
    table, z = np.hstack([rng.dirichlet(np.ones(d), 2) for d in LEVELS]), np.arange(4) % 2
    rest = rng.normal(size=(6, 7)), rng.normal(size=(4, 2)), rng.normal(size=(4, 2))
    fn, probs = FactorItems(table, z, LEVELS, *rest), level_probs(table, z, *rest)
    found = fn.log_prob(np.tile([1, -1, 0], (4, 1)))
    np.testing.assert_allclose(found, np.log(probs[0][:, 1] * probs[2][:, 0]), atol=1e-4)
    np.testing.assert_allclose(fn.expected_shares(), np.hstack(probs).mean(0), atol=1e-5)
    drawn = np.asarray(jax.jit(lambda key: fn.sample(key, (4000,)))(jax.random.key(0)))
    assert_shares((drawn[..., 1, None] == np.arange(3)).sum(0), probs[1])
    codes, keys = np.tile([1, -1, -1], (4, 1)), jax.random.split(jax.random.key(0), 4000)
    filled = np.asarray(jax.jit(jax.vmap(lambda key: fn.fill(key, codes)))(keys))
    assert (filled[..., 0] == 1).all()
    for j, size in [(1, 3), (2, 2)]:
        assert_shares((filled[..., j, None] == np.arange(size)).sum(0), probs[j])


@given(st.integers(0, 10**6))
def test_the_bound_on_the_curvature_holds_and_is_close(seed):
    matrix = stats.wishart(6, np.eye(5) + 3).rvs(random_state=seed)
    largest = np.linalg.eigvalsh(matrix / np.sqrt(np.outer(*[np.diag(matrix)] * 2)))[-1]
    assert 0.9999 * largest <= steepest(matrix) <= 1.0001 * 5**0.125 * largest


def battery(rows, items=8, seed=0):
    rng = np.random.default_rng(seed)
    traits = rng.normal(size=(rows, 4))[:, np.arange(items) % 4]
    answers = np.digitize(traits + 0.5 * rng.normal(size=traits.shape), [-0.8, 0, 0.8])
    return pd.DataFrame(answers).add_prefix("q")


@pytest.mark.extended
def test_a_battery_a_curve_twins_and_a_constant_are_kept_also_in_new_rows():
    rng = np.random.default_rng(1)
    complete = battery(2000).assign(age=rng.uniform(18, 80, 2000), same="yes")
    complete = complete.assign(parent=complete.age.between(30, 55), twin=complete.q1)
    frame = mixmi.ampute(complete, 0.3, given="q2", seed=0)
    imp = mixmi.impute(frame[:1500], m=4, seed=0, progress=False)
    for run, gaps in [(imp, frame[:1500].isna()), (imp.impute(frame[1500:]), frame[1500:].isna())]:
        rows = {name: pd.concat(d[gaps[name]] for d in run) for name in ("q0", "parent", "twin")}
        assert rows["q0"].q0.corr(rows["q0"].q4) > complete.q0.corr(complete.q4) - 0.1
        assert (rows["parent"].parent == rows["parent"].age.between(30, 55)).mean() > 0.9
        # Copying the twin's neighbour would match in 55%. blc reaches 88%.
        assert (rows["twin"].twin == rows["twin"].q1).mean() > 0.8


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (battery(400), "factor_mixture"),
        (battery(400).assign(x=np.arange(400) / 7, y=np.arange(400) * 37 % 101), "factor_mixture"),
        (battery(200), "blc"),
        (battery(400, items=6), "blc"),
        (battery(400).assign(job=pd.Categorical(np.arange(400) % 60)), "blc"),
        (battery(400).assign(x=np.arange(400) / 7, y=(np.arange(400) - 200) ** 2), "hcmm_ld"),
    ],
)
def test_the_default_follows_the_file(frame, expected):
    assert model_name(default_model(mixmi.encode(frame))[0]).startswith(expected)


def test_the_recorded_likelihood_does_not_follow_the_factors_share_of_the_variance():
    """Both splits give the scores one law, so their likelihoods agree once the overfit is off."""
    rng, rows = np.random.default_rng(0), 4000
    y = rng.normal(size=(rows, 1))
    frame = pd.DataFrame({"y": y[:, 0], "a": np.arange(rows) % 2})
    model = functools.partial(factor_mixture, num_classes=1, num_factors=1)
    plan, found = make_plan(model, data := mixmi.encode(frame), 0), []
    for share in (0.5, 0.99):
        factors = rng.normal(share**0.5 * y, (1 - share) ** 0.5)
        values = {"z": np.zeros(rows, int), "factors": factors, "scores": y}
        values |= {"centres": np.zeros((1, 1)), "loadings": np.full((1, 1), share**0.5)}
        values["precisions"] = np.full((1, 1), 1 / (1 - share))
        site = sample_sites(trace_model(model, data, values, placeholder))["scores"]
        found.append(site.log_prob().mean() - plan.likelihoods["scores"].overfit(site) / rows)
    assert abs(found[0] - found[1]) < Z / np.sqrt(rows)
