"""Rows over two virtual devices. test_calibration.py calibrates the sharded sweep."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest

import mixmi
from mixmi.data.encoding import to_arrays
from mixmi.inference.compiling.sharding import over
from mixmi.inference.runtime.runner import Runner
from mixmi.inference.state import make_inputs
from mixmi.inference.sweep.chain import Chain
from mixmi.inference.sweep.padding import padded
from mixmi.inference.sweep.plan import make_plan
from mixmi.kernels import passes
from mixmi.models import bmlm, dpmpm, factor_mixture, hcmm_ld, with_terms
from tests.support import draws_of, extended, quick, quick_in_schools, small_survey

SMALL = functools.partial(dpmpm, num_classes=4)


def test_each_device_holds_half_of_the_rows_and_the_counts_of_all():
    data = mixmi.encode(small_survey(2048))
    with over(jax.devices()):
        runner = Runner(Chain(make_plan(SMALL, data, 0)), make_inputs(data))
        state, _ = runner._call(runner.start(np.uint32(0))[0], 3, False)
    for array in (runner.inputs.data.codes, runner.inputs.bundled.blocks, state.values["z"]):
        assert [2 * shard.data.size for shard in array.addressable_shards] == [array.size] * 2
    codes, classes = np.asarray(data.codes), np.asarray(state.values["z"])
    expected = np.bincount(classes[codes[:, 0] == 1], minlength=4)
    for shard in state.statistics["answers"]["table"].addressable_shards:
        np.testing.assert_array_equal(np.asarray(shard.data)[:, 1], expected)


@pytest.mark.slow
@pytest.mark.main_path
def test_the_same_blocks_give_the_same_imputations_on_one_device_and_on_two(tmp_path):
    run = functools.partial(quick, small_survey(1001), SMALL)
    one, two = run(), run(devices=jax.devices(), checkpoint=tmp_path / "notes")
    pd.testing.assert_frame_equal(one.long(), two.long())
    np.testing.assert_allclose(*(draws_of(own)["log_likelihood"] for own in (one, two)), 1e-5)
    again = run(devices=jax.devices(), checkpoint=tmp_path / "notes")
    pd.testing.assert_frame_equal(one.long(), again.long())


@pytest.mark.parametrize("model", [extended(factor_mixture), extended(hcmm_ld), extended(bmlm)])
def test_models_with_amounts_sweep_alike_on_two_devices(model, monkeypatch):
    design = mixmi.Longitudinal("id", "year") if model is bmlm else None
    frame = mixmi.datasets.wages() if design else mixmi.datasets.earnings()[:1024]
    frame = mixmi.ampute(frame, 0.2, columns=frame.columns[2:], seed=0)
    imp = quick(frame, functools.partial(model, num_classes=3), design=design)
    assert_sweeps_alike(imp, imp._model, monkeypatch)


@pytest.mark.extended
def test_regressions_and_effects_by_group_sweep_alike_on_two_devices(monkeypatch):
    imp = quick_in_schools()
    assert_sweeps_alike(imp, functools.partial(with_terms, mixture=imp._model), monkeypatch)


def assert_sweeps_alike(imp, model, monkeypatch):
    data, found = to_arrays(imp._survey, imp._result.codes), []
    data = padded(data, imp._run.padded_rows)
    # Each block of rows has its own random numbers, so one device gets two blocks as well.
    monkeypatch.setattr(passes, "BLOCK_CELLS", 1)
    monkeypatch.setattr(passes, "LEAST_ROWS", data.num_rows // 2)
    for devices in ([], jax.devices()):
        with over(devices):
            runner = Runner(Chain(make_plan(model, data, 0)), make_inputs(data))
            # One sweep from each state: a second would carry on from a draw that rounding tipped.
            swept = [runner._call(runner.restored([one]), 1, True)[1] for one in imp._run.states]
        found.append([records["posterior"]["log_likelihood"][0, 0] for records in swept])
    np.testing.assert_allclose(*found, rtol=1e-4)


def test_devices_must_be_devices():
    with pytest.raises(TypeError, match="devices must be JAX's"):
        quick(small_survey(), devices=2)
