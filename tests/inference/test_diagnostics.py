import numpy as np
import pytest
from scipy.signal import lfilter

from mixmi.inference.runtime.diagnostics import drift, mixing_slowly, r_hat


def settled(rng, chains):
    """Autocorrelated chains, each in a mode of its own."""
    noise = lfilter([1], [1, -0.9], rng.normal(size=(chains, 400)))[:, 200:]
    return noise / noise.std() + rng.normal(0, 5, (chains, 1))


@pytest.mark.parametrize("chains", [1, 4, 20])
def test_drift_is_quiet_on_settled_chains_and_sees_a_climb(chains):
    rng = np.random.default_rng(0)
    assert np.mean([drift(settled(rng, chains))[1] for _ in range(200)]) < 0.05
    climb = -30 * np.exp(-np.arange(200) / 30)
    assert all(drift(settled(rng, chains) + climb)[1] for _ in range(20))


def test_r_hat_flags_separate_chains_and_passes_a_constant():
    draws = np.random.default_rng(0).normal(size=(4, 200, 3))
    draws[0, :, 1] += 3
    draws[..., 2] = 1.0
    assert (r_hat(draws) > 1.1).tolist() == [False, True, False]


def test_chains_far_apart_run_on_only_if_they_started_apart():
    draws = np.random.default_rng(0).normal(size=(4, 50, 3))
    apart = {"margins": draws + 5 * np.arange(4)[:, None, None]}
    assert not mixing_slowly(apart)
    assert mixing_slowly(apart, started_apart=True)
    assert not mixing_slowly({"margins": draws}, started_apart=True)


def test_a_trend_counts_only_if_it_matters_to_a_row():
    draws = np.random.default_rng(0).normal(np.linspace(0, 100, 200), 20, (10, 200))
    assert drift(draws, num_rows=3000)[1]
    assert not drift(draws, num_rows=50_000)[1]
