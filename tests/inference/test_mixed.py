"""Calibration of hcmm_ld with gaps on both sides, and its agreement with plain NUTS."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mixmi
from mixmi.encoded import Encoded
from mixmi.inference.likelihoods import regression_scores
from mixmi.inference.state import make_inputs
from mixmi.inference.sweep.plan import make_plan
from mixmi.models import hcmm_ld
from tests.inference.calibration import calibration_ranks, on_files, stick_breaking, uniformity
from tests.support import assert_same_distribution, draws_of, edited, plain_nuts, quick

LEVELS, ROWS, CLASSES = (2, 3), 16, (2, 3, 3)
PRECISION = "dist.Gamma(0.5, precision_rate).expand([q])"
# Vaguer priors give scores in the thousands, which real data never have, and a funnel that plain
# NUTS cannot enter.
TAME = [(PRECISION, "dist.Gamma(6.0, 2.0).expand([q])")]
CALIBRATED = functools.partial(
    edited(hcmm_ld, *TAME),
    num_classes=CLASSES,
    item_prior=0.7,
    effect_variance=0.25,
    intercept_scale=2.0,
    min_variance=0.0,
)


def simulate(rng):
    alpha, beta_x, beta_y = rng.gamma(0.5, 2.0, 3)
    z = rng.choice(2, ROWS, p=stick_breaking(rng, alpha, 2))
    hx, hy = (
        rng.multinomial(1, np.array([stick_breaking(rng, beta, 3) for _ in range(2)])[z]).argmax(1)
        for beta in (beta_x, beta_y)
    )
    tables = [rng.dirichlet(np.full(d, 0.7), 3) for d in LEVELS]
    x = np.stack([rng.multinomial(1, table[hx]).argmax(1) for table in tables], 1)
    mean, precision = rng.normal(0, 0.5, (6, 2)), rng.gamma(6.0, 0.5, 2)
    scale = stats.wishart(4, np.eye(2) / 3).rvs(random_state=rng)
    coefs = rng.normal(mean, np.c_[[2, 1, 1, 1, 1, 1]] * precision**-0.5, (3, 6, 2))
    tril = np.linalg.cholesky(stats.invwishart(3, scale).rvs(3, random_state=rng))
    scores = coefs[hy, 0] + coefs[hy, 1 + x[:, 0]] + coefs[hy, 3 + x[:, 1]]
    scores += (tril[hy] @ rng.normal(size=(ROWS, 2, 1)))[..., 0]

    # Both amounts are rounded, and the second has a spike that holds all its negative scores.
    bounds = np.stack([np.floor(4 * scores), np.floor(4 * scores) + 1]) / 4
    bounds[:, scores[:, 1] < 0, 1] = [[-np.inf], [0.0]]
    bounds[:, rng.random((ROWS, 2)) < 0.3] = [[-np.inf], [np.inf]]
    codes = np.where(rng.random(x.shape) < 0.3, -1, x).astype(np.int8)
    data = Encoded(codes, 1 / np.repeat(LEVELS, LEVELS), LEVELS, bounds, np.zeros((ROWS, 2)))
    values = {"concentration": alpha, "x_concentration": beta_x, "y_concentration": beta_y}
    values |= {"coef_mean": mean, "coef_precision": precision, "scale": scale, "coefs": coefs}
    values |= {"scale_tril": tril, "hx": hx, "hy": hy, "z": z, "item_probs": np.hstack(tables)}
    return make_inputs(data), values, (x, scores)


def quantities(values, completed, _inputs):
    (x, scores, *_), hy = completed, values["hy"]
    coefs, tril = values["coefs"][hy], values["scale_tril"][hy]
    rows = np.arange(ROWS)
    residual = scores - coefs[:, 0] - coefs[rows, 1 + x[:, 0]] - coefs[rows, 3 + x[:, 1]]
    return np.array(
        [
            *(values[name] for name in ("concentration", "x_concentration", "y_concentration")),
            *(len(set(values[name].tolist())) for name in ("z", "hx", "hy")),
            values["coef_precision"][0],
            values["coef_mean"][2, 1] - values["coef_mean"][1, 1],
            np.sum((coefs[0] - values["coef_mean"]) ** 2),
            *values["scale"][0],
            *tril[0, 1],
            values["item_probs"][values["hx"], 2 + x[:, 1]].sum(),
            np.sum(np.linalg.solve(tril, residual[..., None]) ** 2),
            scores[:, 0] @ scores[:, 1],
            scores[:, 1] @ x[:, 0],
            x.sum(),
        ]
    )


@on_files(200)
def test_ranks_are_uniform_with_gaps_on_both_sides(files):
    assert uniformity(calibration_ranks(CALIBRATED, simulate, quantities, files, 50)) > 0.001


@pytest.mark.extended
def test_ranks_are_uniform_where_few_rows_draw_their_scores_jointly(monkeypatch):
    monkeypatch.setattr(regression_scores, "FEW_COLUMNS", 1)
    assert uniformity(calibration_ranks(CALIBRATED, simulate, quantities, 150, 50)) > 0.001


def small_frame():
    rng = np.random.default_rng(0)
    a = rng.integers(0, 2, 24)
    y = rng.normal(a, 1.0)
    frame = pd.DataFrame({"a": a, "y": y, "w": np.maximum(y + rng.normal(size=24), 0.5)})
    frame.loc[[0, 1, 2], "y"] = frame.loc[[2, 3, 4], "w"] = np.nan
    return frame


@pytest.mark.extended
def test_plain_nuts_agrees_where_the_items_are_complete():
    priors = {
        "item_prior": 1.0,
        "effect_variance": 0.25,
        "min_variance": 0.01,
    }
    model = functools.partial(edited(hcmm_ld, *TAME), num_classes=2, intercept_scale=2.0, **priors)
    kept = ["scores", "coef_mean", "coef_precision", "scale"]

    def label_free(draws):
        parts = [draws["scores"][..., :5, :].clip(-3, 3), draws["coef_mean"], draws["scale"]]
        parts += [draws["coef_precision"], draws["x_concentration"]]
        return np.concatenate([np.reshape(x, (*x.shape[:2], -1)) for x in parts], -1)

    frame, kinds = small_frame(), {"continuous": ["y", "w"]}
    imp = quick(
        frame, model, num_chains=4, num_warmup=500, num_samples=5000, keep_sites=kept, **kinds
    )
    theirs = plain_nuts(model, mixmi.encode(frame, **kinds), 400, 2000, max_tree_depth=5)
    assert_same_distribution(label_free(draws_of(imp)), label_free(theirs))


SCALE_TRIL = 'numpyro.sample("scale_tril", InverseWishartTril(q + 1.0, scale))'


@pytest.mark.parametrize(
    ("edit", "by_nuts"),
    [
        (TAME[0], set()),
        ((PRECISION, "dist.LogNormal().expand([q])"), {"coef_precision"}),
        (("dist.Normal(0.0,", "dist.Laplace(0.0,"), {"coef_mean"}),
        (("(q + 1.0, scale)", "(q + 1.0, 2 * scale)"), {"scale"}),
        (("InverseWishartTril(q + 1.0, scale)", "dist.LKJCholesky(q)"), {"scale_tril", "scale"}),
        (("Regression(coefs,", "Regression(-coefs,"), {"coefs", "coef_mean", "coef_precision"}),
    ],
)
def test_an_edited_prior_goes_to_nuts_and_the_rest_stays_exact(edit, by_nuts):
    methods = make_plan(edited(hcmm_ld, edit), mixmi.encode(small_frame()), 10).methods
    assert {name for name, method in methods.items() if method == "NUTS"} == by_nuts


@pytest.mark.extended
def test_an_edited_prior_is_obeyed_under_nuts():
    """The same gamma prior, hidden from the trace behind a mask, must give the same posterior."""
    hidden = (PRECISION, "dist.Gamma(6.0, 2.0).mask(jnp.ones(q, bool))")
    runs = [
        quick(
            small_frame(),
            functools.partial(edited(hcmm_ld, edit), num_classes=2),
            num_warmup=500,
            num_samples=4000,
            keep_sites="coef_precision",
        )
        for edit in (hidden, TAME[0])
    ]
    assert "NUTS" in runs[0].summary()
    assert_same_distribution(*(draws_of(run)["coef_precision"] for run in runs))


def test_nested_classes_that_would_freeze_their_parent_are_refused():
    model = edited(hcmm_ld, ("Choice(x_weights, z)", "Choice(x_weights, z, nested=True)"))
    with pytest.raises(ValueError, match="'hx' would hold 'z'"):
        make_plan(model, mixmi.encode(small_frame()), 10)


def test_predictors_with_unfilled_gaps_are_refused():
    model = edited(hcmm_ld, ("hy, answers,", "hy, data.codes,"))
    with pytest.raises(ValueError, match="'scores' must be given"):
        make_plan(model, mixmi.encode(small_frame()), 10)
