import functools
import signal
import threading

import jax
import numpy as np
import pandas as pd
import pytest

import mixmi
from mixmi.data.encoding import to_arrays
from mixmi.data.survey.preparing import read_survey
from mixmi.inference.runtime import chains, driver, runner
from mixmi.inference.runtime.lengths import schedule
from mixmi.inference.state import make_inputs
from mixmi.inference.sweep.chain import MAX_SWEEPS_A_CALL, Chain
from mixmi.inference.sweep.plan import make_plan
from mixmi.models import blc, bmlc, bmlm, dpmpm, hcmm_ld, tilted_blpm
from tests.support import (
    VOTERS,
    assert_same_distribution,
    draws_of,
    edited,
    extended,
    quick,
    slow,
    small_survey,
)

FRAME = small_survey()
GAMMA = "dist.Gamma(0.25, 0.25)"


def distinct_profiles(num_profiles, rows):
    profiles = np.random.default_rng(0).integers(0, 4, (num_profiles, 12))
    return pd.DataFrame(profiles[np.arange(rows) % num_profiles])


@pytest.mark.main_path
def test_a_second_call_of_the_same_shape_compiles_nothing(compilations):
    quick(FRAME, functools.partial(dpmpm, num_classes=7))
    assert compilations
    compilations.clear()
    other = small_survey(seed=5)
    quick(other, functools.partial(dpmpm, num_classes=7), m=5, seed=9, num_chains=3, num_samples=77)
    assert not compilations


@pytest.mark.main_path
def test_a_prior_that_reads_a_changed_global_is_obeyed():
    model = edited(dpmpm, (GAMMA, "dist.Gamma(jnp.sum(SHAPE), 1000.0)"))
    for shape in (2000.0, 5000.0):
        model.__globals__["SHAPE"] = np.full(200, shape / 200)
        found = draws_of(quick(FRAME, functools.partial(model, num_classes=3)))["concentration"]
        assert found.mean() == pytest.approx(shape / 1000, rel=0.05)


def test_results_do_not_depend_on_the_cores_or_the_length_of_a_call(monkeypatch):
    expected = quick(FRAME, m=5, num_samples=70).long()
    monkeypatch.setattr(chains, "num_cores", lambda: 1)
    monkeypatch.setattr(runner, "SECONDS_A_CALL", 0.0)
    pd.testing.assert_frame_equal(quick(FRAME, m=5, num_samples=70).long(), expected)


def test_vectorised_chains_draw_what_threaded_ones_do(monkeypatch):
    threaded = quick(FRAME, m=5, num_chains=3)
    monkeypatch.setattr(chains, "on_accelerator", lambda: True)
    vectorised = quick(FRAME, m=5, num_chains=3)
    pd.testing.assert_frame_equal(vectorised.long(), threaded.long())
    np.testing.assert_allclose(draws_of(vectorised)["margins"], draws_of(threaded)["margins"], 1e-4)


@pytest.mark.parametrize(
    "model",
    [
        blc,
        slow(edited(dpmpm, (GAMMA, "dist.LogNormal()"))),
        *map(extended, [hcmm_ld, bmlc, bmlm, tilted_blpm]),
    ],
)
def test_the_sweep_lowers_for_cuda_without_a_host_callback(model):
    design = {bmlc: mixmi.Multilevel("id"), bmlm: mixmi.Longitudinal("id", "year")}.get(model)
    frame = mixmi.datasets.wages() if design or model is hcmm_ld else FRAME
    if model is tilted_blpm:
        frame, design = mixmi.datasets.voters(), VOTERS
    data = to_arrays(*read_survey(frame, design=design))
    inputs = make_inputs(data)
    chain = Chain(make_plan(model, data, 10))

    def run(seed, *leaves):
        given = jax.tree.unflatten(jax.tree.structure(inputs), leaves)
        state, records = chain.advance(chain.start(seed, given)[0], given, 20)
        return records, chain.impute(state, given)

    batched = jax.jit(lambda seeds, *leaves: jax.vmap(lambda s: run(s, *leaves))(seeds))
    seeds = np.arange(4, dtype=np.uint32)
    exported = jax.export.export(batched, platforms=["cuda"])(seeds, *jax.tree.leaves(inputs))
    assert exported.platforms == ("cuda",)
    assert "callback" not in exported.mlir_module().replace("without_a_host_callback", "")


def test_ctrl_c_stops_every_chain(monkeypatch):
    call, calls = runner.Runner._call, []

    def interrupting(self, state, count, recording):
        calls.append(count)
        if len(calls) == 5:
            signal.raise_signal(signal.SIGINT)  # This thread receives it, not the one that waits.
        return call(self, state, count, recording)

    monkeypatch.setattr(runner.Runner, "_call", interrupting)
    # A shell starts its background jobs deaf to this signal.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            quick(FRAME, num_chains=6, num_warmup=10**6)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(calls) < 10**6 / MAX_SWEEPS_A_CALL  # Not even one chain finished.
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("mixmi")]


def test_imputations_are_spread_over_chains_and_sweeps():
    assert schedule(5, 2, 90) == {(0, 30): 0, (0, 60): 2, (0, 90): 4, (1, 45): 1, (1, 90): 3}
    assert schedule(2, 4, 90) == {(0, 90): 0, (1, 90): 1}


@pytest.mark.parametrize(
    "edit",
    [
        (GAMMA, "dist.Gamma(jnp.log(0.0 * data.shares[0]), 1.0)"),
        extended(
            ("    weights = ", '    numpyro.factor("f", jnp.log(-concentration))\n    weights = ')
        ),
    ],
)
def test_a_chain_that_breaks_gives_an_error_and_no_result(edit):
    with pytest.raises(RuntimeError, match=r"non-finite.*concentration"):
        quick(FRAME, functools.partial(edited(dpmpm, edit), num_classes=3))


@pytest.mark.slow
@pytest.mark.parametrize("model", [blc, extended(dpmpm)])
def test_classes_that_we_chose_grow(model):
    imp = quick(distinct_profiles(80, 1600), model)
    assert imp._run.classes["z"].number > 50
    assert draws_of(imp)["occupied_classes"].min() > 50


@pytest.mark.extended
def test_classes_that_the_pilot_left_too_few_grow_afterwards(monkeypatch):
    monkeypatch.setattr(driver, "choose_classes", lambda *_: ({"z": 5}, {"z": 4}))
    model = edited(dpmpm, ("at_least=50", "at_least=5, at_most=10"))
    with pytest.warns(mixmi.ConvergenceWarning, match="All 10 classes"):
        mixmi.impute(distinct_profiles(12, 600), model, m=4, seed=0, progress=False)


def test_classes_that_the_user_gave_are_kept_and_a_shortage_is_named():
    model = functools.partial(dpmpm, num_classes=5)
    imp = quick(distinct_profiles(12, 600), model, num_warmup=100, num_samples=100)
    assert draws_of(imp)["occupied_classes"].max() == 5
    assert any("num_classes=10" in problem for problem in imp.problems)


@pytest.mark.extended
def test_the_papers_pilot_finds_about_the_true_number_of_classes():
    imp = quick(distinct_profiles(6, 600), functools.partial(blc, min_classes=1))
    classes = imp._run.classes["z"]
    assert 6 <= classes.number == classes.pilot_occupied <= 12


@pytest.mark.extended
def test_two_class_sites_give_the_posterior_of_their_product():
    pair = edited(
        blc,
        (
            "dist.Categorical(weights))",
            'dist.Bernoulli(0.3)) + 2 * numpyro.sample("w", dist.Bernoulli(0.5))',
        ),
    )
    single = edited(blc, ("Categorical(weights)", "Categorical(jnp.array([0.35, 0.15] * 2))"))

    def cell(model):
        model = functools.partial(model, num_classes=4, item_prior=1.0)
        imp = quick(FRAME, model, num_warmup=300, num_samples=4000, keep_sites="item_probs")
        table = draws_of(imp)["item_probs"]
        return (table[..., 0] * table[..., 2]) @ np.array([0.35, 0.15] * 2)

    assert_same_distribution(cell(pair), cell(single))
