import functools

import numpy as np
import pytest

import mixmi
from mixmi.inference.sweep.padding import padded, rows_to_run
from mixmi.inference.sweep.plan import make_plan
from mixmi.models import blc, dpmpm, factor_mixture, hcmm_ld
from tests.support import assert_same_distribution, draws_of, edited, quick, small_survey

FRAME = small_survey(129)
GAMMA, ROWS = "dist.Gamma(0.25, 0.25)", '    with numpyro.plate("rows"'
CLASSES = '        z = numpyro.sample("z", dist.Categorical(weights))\n'


def rows_for(model, frame=FRAME, keep_sites=(), devices=1):
    data = mixmi.encode(frame)
    return rows_to_run(make_plan(model, data, 0), data, keep_sites, devices)


@pytest.mark.parametrize(
    "model", [blc, dpmpm, factor_mixture, edited(dpmpm, (GAMMA, "dist.Gamma(data.sample_size, 1)"))]
)
def test_sizes_are_rounded_up_by_an_eighth_at_most(model):
    assert rows_for(model) == 144
    assert rows_for(model, devices=5) == 160


@pytest.mark.parametrize(
    "edit",
    [
        (GAMMA, "dist.Gamma(data.num_rows / 100, 1.0)"),
        (GAMMA, "dist.Gamma(1.0 + (data.codes < 0).sum(), 1.0)"),
        ("at_least=50", "at_least=data.num_rows // 10"),
        (CLASSES, CLASSES + '        numpyro.factor("f", -1.0 * z)\n'),
        (CLASSES, CLASSES + '        numpyro.deterministic("mean_class", z.mean())\n'),
        ("Categorical(weights)", "Categorical(weights * jnp.ones((129, 1)))"),
    ],
)
def test_a_model_that_would_notice_gets_no_more_rows(edit):
    assert rows_for(edited(dpmpm, edit)) == 0


def test_the_default_with_amounts_is_rounded_up_too():
    assert rows_for(factor_mixture, mixmi.datasets.earnings()) == 1536


def test_kept_rows_and_priors_that_count_the_rows_get_no_more_rows():
    assert rows_for(dpmpm, keep_sites=("z",)) == 0
    assert rows_for(hcmm_ld, mixmi.datasets.earnings()) == 0


def test_added_rows_leave_the_posterior_and_the_occupied_classes_as_they_are(monkeypatch):
    def draws(rows):
        monkeypatch.setattr("mixmi.inference.runtime.driver.rows_to_run", lambda *_: rows)
        model = functools.partial(blc, num_classes=8, weight_prior=0.5)
        found = draws_of(quick(small_survey(12), model, num_warmup=100, num_samples=6000))
        return np.stack([found["occupied_classes"], found["log_likelihood"]], -1)

    assert_same_distribution(draws(36), draws(0))


def test_added_rows_are_gaps():
    data = padded(mixmi.encode(mixmi.datasets.earnings()), 1536)
    assert (data.num_rows, data.sample_size) == (1536, 1500)
    assert (np.asarray(data.codes)[1500:] == -1).all()
    assert ([-np.inf, np.inf] == np.asarray(data.bounds)[:, 1500:].T).all()
    assert np.abs(np.asarray(data.quantiles).std(0) - 1).max() < 0.03


@pytest.mark.main_path
def test_a_file_of_nearby_size_compiles_nothing(compilations):
    quick(FRAME)
    compilations.clear()
    assert len(quick(small_survey(140))[0]) == 140
    assert not compilations
