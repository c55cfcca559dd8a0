"""Warming up on subsamples. Their sizes are made small here, so that a small file has them."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest

import mixmi
from mixmi.api.choosing import default_model
from mixmi.inference.runtime import growing
from mixmi.inference.state import make_inputs
from mixmi.inference.sweep.chain import Chain
from mixmi.inference.sweep.plan import make_plan
from mixmi.inference.sweep.subsamples import subsample
from mixmi.kernels import passes
from mixmi.models import blc, dpmpm, factor_mixture
from tests.support import assert_same_distribution, draws_of, edited, small_survey

FRAME = small_survey(1000).sort_values(["a", "b"])


@pytest.fixture(autouse=True)
def small_subsamples(monkeypatch):
    monkeypatch.setattr(growing, "SIZES", (32, 128, 256, 512))
    monkeypatch.setattr(growing, "LEAST_CELLS", 9000)


def sizes(model, frame=FRAME, **arguments):
    data = mixmi.encode(frame, **arguments)
    return [some.num_rows for _, some in growing.subsamples(make_plan(model, data, 10), data, 0)]


def test_the_subsamples_are_nested_and_at_random():
    data = mixmi.encode(FRAME.assign(row=np.arange(1000) / 3))
    few, more = (3 * np.asarray(subsample(data, n, 1).values)[:, 0] for n in (50, 200))
    assert set(few) < set(more)
    assert abs(more.mean() - 500) < 4.5 * 289 / 200**0.5


def test_which_models_warm_up_on_subsamples():
    assert sizes(factor_mixture) == [32, 128, 256]
    assert not sizes(factor_mixture, FRAME[:900])
    assert sizes(blc) == [128, 256]
    assert not sizes(edited(dpmpm, ("dist.Gamma(0.25, 0.25)", "dist.LogNormal()")))
    assert not sizes(edited(blc, ("(weights))", "(weights * np.ones((1000, 1))))"), np=np))
    grouped = FRAME.assign(school=np.arange(1000) % 20)
    assert not sizes(factor_mixture, grouped, design=mixmi.Multilevel("school"), long=True)


def test_more_rows_keep_the_shared_factors():
    answers = np.random.default_rng(0).integers(0, 5, (60_000, 12))
    assert default_model(mixmi.encode(pd.DataFrame(answers)))[0].func is factor_mixture


def test_no_array_of_a_sweep_has_all_rows_and_all_levels(monkeypatch):
    monkeypatch.setattr(passes, "BLOCK_CELLS", 1)
    data = mixmi.encode(pd.DataFrame(np.random.default_rng(0).integers(0, 7, (1000, 11))))
    chain, inputs = Chain(make_plan(factor_mixture, data, 0)), make_inputs(data)
    state = jax.eval_shape(chain.start, np.uint32(0), inputs)[0]
    program = jax.make_jaxpr(lambda s: chain.impute(chain.advance(s, inputs, 1)[0], inputs))(state)
    shapes = str(program)
    assert "[77,128]" in shapes
    assert not [s for n in (1000, 1024) for s in (f"[77,{n}]", f"[{n},77]") if s in shapes]


@pytest.mark.slow
def test_the_posterior_is_the_whole_files_and_a_checkpoint_resumes(tmp_path):
    model = functools.partial(blc, num_classes=4)
    run = functools.partial(
        mixmi.impute, FRAME, model, m=4, seed=1, num_samples=1000, progress=False
    )
    grown, plain = run(checkpoint=tmp_path / "notes"), run(num_warmup=300)
    assert (grown._run.subsample_rows, plain._run.subsample_rows) == (256, 0)
    assert_same_distribution(draws_of(grown)["margins"], draws_of(plain)["margins"])
    pd.testing.assert_frame_equal(run(checkpoint=tmp_path / "notes").long(), grown.long())


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore::mixmi.ConvergenceWarning")
def test_the_default_with_terms_grows_on_a_cluster_and_on_two_devices(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(growing, "SIZES", (256,))
    frame = mixmi.ampute(mixmi.datasets.earnings()[:1024].dropna(), 0.2, seed=0)
    formula = f"{frame.columns[0]} ~ I({frame.columns[1]}**2)"
    run = functools.partial(
        mixmi.impute, frame, formulas=formula, m=2, num_chains=2, seed=1, progress=False
    )
    here, sharded = run(), run(devices=jax.devices())
    options = {"processes": False, "dashboard_address": None, "n_workers": 1}
    with distributed.Client(**options) as client:
        pd.testing.assert_frame_equal(run(executor=client).long(), here.long())
    assert here._run.subsample_rows == sharded._run.subsample_rows == 256
    assert_same_distribution(draws_of(here)["margins"], draws_of(sharded)["margins"])
