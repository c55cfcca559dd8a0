"""Regressions beside a mixture: their densities, calibration, plain NUTS and edited priors."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import special

import mixmi
from mixmi.distributions import Outcome
from mixmi.distributions.equations import Design
from mixmi.inference.tracing.sites import ModelError
from mixmi.kernels.outcomes import Transformed
from mixmi.models import blc, dlc, dpmpm, with_terms
from tests.inference import regressions, test_calibration, test_factors, test_mixed
from tests.inference.calibration import calibration_ranks, on_files, uniformity
from tests.support import (
    assert_same_distribution,
    assert_shares,
    edited,
    plain_nuts,
    quick,
    small_survey,
)

MIXTURES = {
    "dpmpm": (
        functools.partial(dpmpm, num_classes=test_calibration.K, item_prior=0.5),
        functools.partial(test_calibration.simulate, test_calibration.stick_weights),
        test_calibration.quantities,
    ),
    "factor_mixture": (test_factors.CALIBRATED, test_factors.simulate, test_factors.quantities),
    "hcmm_ld": (test_mixed.CALIBRATED, test_mixed.simulate, test_mixed.quantities),
}


@pytest.mark.parametrize("which", range(3), ids=["categorical", "continuous", "survival"])
def test_an_outcome_has_the_probabilities_of_its_formula_and_draws_by_them(which):
    rng, rows = np.random.default_rng(which), 20_000
    equation, terms = regressions.chained(2, 1)[which]
    coefs, baseline = (
        0.5 * rng.normal(size=s) for s in (equation.groups.shape, equation.baseline_size)
    )
    cells = np.tile([[1], [2], [0], [0], [9], [11], [0]], rows)
    expected = regressions.probabilities(equation, coefs, baseline, terms, cells[:, :1])[0]
    fn, ways = Outcome(coefs, baseline, Design(equation, cells)), len(equation.outcomes)
    each = np.arange(rows) % len(expected)
    log_probs = fn.log_prob(np.c_[each // ways, each % ways][:, :ways])[: len(expected)]
    np.testing.assert_allclose(np.exp(log_probs), expected, rtol=1e-3, atol=1e-7)
    drawn = np.asarray(fn.sample(jax.random.key(0))) @ [ways, 1][:ways]
    assert_shares(np.bincount(drawn, minlength=len(expected)), expected)
    assert not fn.log_prob(np.full((rows, ways), -1)).any()


@pytest.mark.parametrize("width", [1e-5, 0.05])
def test_errors_are_normal_at_the_priors_centre_however_narrow_the_bins(width):
    location, widths = np.linspace(-2, 2, 9, dtype=np.float32), jnp.full(16, width)
    law = Transformed(location, np.float32(1), np.full(2, 2.0), widths, 16, 8)
    expected = np.diff(
        special.ndtr([-location.astype(float), width - location.astype(float)]), axis=0
    )
    np.testing.assert_allclose(law.log_prob(np.full((1, 9), 8)), np.log(expected), atol=0.01)


@pytest.mark.extended
@pytest.mark.parametrize("name", ["factor_mixture", "dpmpm", "hcmm_ld"])
@on_files(300)
def test_ranks_are_uniform_with_gaps_in_outcomes_and_predictors(name, files):
    mixture, simulate, quantities = MIXTURES[name]
    ranks = calibration_ranks(
        functools.partial(edited(with_terms, *regressions.TAME), mixture=mixture),
        functools.partial(regressions.simulate, simulate),
        functools.partial(regressions.quantities, quantities),
        files,
        60,
    )
    assert uniformity(ranks) > 0.001


def small_trial(rows=40):
    rng = np.random.default_rng(0)
    arm, x = np.arange(rows) % 2, rng.normal(size=rows).round(1)
    y = (x + arm * x + rng.normal(size=rows)).round(1)
    frame = pd.DataFrame({"arm": arm, "x": x, "y": y, "ill": x + rng.logistic(size=rows) > 0})
    return frame.assign(x=frame.x.mask(frame.index < 4), ill=frame.ill.mask(frame.index % 9 == 2))


@pytest.mark.extended
@pytest.mark.parametrize("laplace", [False, True])
def test_plain_nuts_agrees(laplace):
    prior = "Coefficients(by_role, by_group, equation)"
    edits = [(prior, "dist.Laplace(0, 0.3).expand(equation.groups.shape).to_event(2)")] * laplace
    mixture = functools.partial(test_factors.CALIBRATED, num_classes=1, num_factors=1)
    model = functools.partial(edited(with_terms, *regressions.TAME, *edits), mixture=mixture)
    frame, formulas = small_trial(), ["ill ~ y + x", "y ~ x * arm"]
    kept = ["y/coefs", "y/baseline", "ill/coefs", "scores"]

    def compared(draws):
        parts = [draws["y/coefs"][:, :, :4], draws["y/baseline"][..., :5]]
        parts += [draws["ill/coefs"][:, :, :3], draws["scores"][:, :, :4]]
        return np.concatenate([np.reshape(x, (*x.shape[:2], -1)) for x in parts], -1)

    lengths = {"num_chains": 4, "num_warmup": 300, "num_samples": 2000}
    imp = quick(frame, model, formulas=formulas, keep_sites=kept, **lengths)
    assert (imp._run.methods["y/coefs"] == "NUTS") == laplace
    # A missing predictor's likelihood is a staircase, whose steps NUTS's energy cannot follow.
    settings = {"max_tree_depth": 6, "target_accept_prob": 0.6}
    theirs = plain_nuts(model, mixmi.encode(frame, formulas=formulas), 500, 4000, **settings)
    assert_same_distribution(compared(imp._run.draws["posterior"]), compared(theirs))


def test_plain_samplers_refuse_a_missing_item_among_the_predictors():
    data = mixmi.encode(small_survey(), formulas="a ~ b * c")
    with pytest.raises(ValueError, match="cannot be enumerated"):
        plain_nuts(functools.partial(with_terms, mixture=blc), data, 1, 1)


def test_a_model_that_cannot_impute_predictors_is_refused_by_site():
    with pytest.raises(ModelError, match="'answers' cannot impute the predictors of formulas"):
        quick(small_survey(), dlc, formulas="a ~ b * c")
