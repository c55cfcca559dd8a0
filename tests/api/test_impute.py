import functools
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import mixmi
from mixmi.models import dpmpm
from tests.support import draws_of, quick, small_survey

FRAME = small_survey()


def assert_completes(imp, frame):
    for completed in imp:
        assert completed.notna().all(axis=None)
        assert completed.dtypes.tolist() == frame.dtypes.tolist()
        hidden = completed.mask(frame.isna().to_numpy())
        pd.testing.assert_frame_equal(hidden, frame.mask(frame.isna().to_numpy()))


@pytest.mark.main_path
def test_an_awkward_frame_comes_back_as_it_went_in():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            0: pd.Categorical(rng.choice(["lo", "hi"], 40), ["lo", "never", "hi"], ordered=True),
            1: rng.choice([1.0, 2.0, 5.0], 40),
            "Q1 a/b": pd.array(rng.random(40) < 0.5, "boolean"),
            "constant": "same",
            "text": pd.Series(rng.choice(["x", "y"], 40), dtype=object),
        }
    )
    frame = mixmi.ampute(frame, 0.3, seed=0)
    frame.iloc[3] = None
    frame.index = pd.MultiIndex.from_arrays([["p7"] * 40, np.arange(40) // 2], names=["p", "t"])
    before = frame.copy()
    imp = quick(frame, m=3)
    pd.testing.assert_frame_equal(frame, before)
    assert_completes(imp, frame)
    assert set(imp.long(include=False)[1]) == {1.0, 2.0, 5.0}
    assert "1 row has no answers" in imp.summary()


def test_later_edits_of_either_frame_do_not_reach_the_result():
    frame = FRAME.copy()
    imp = quick(frame)
    first = imp[0]
    expected = first.copy()
    frame.iloc[:] = 0
    first.iloc[:] = 0
    pd.testing.assert_frame_equal(imp[0], expected)


def test_excluded_columns_and_identifiers_pass_through():
    extra = {"when": pd.to_datetime(["2020-01-01", None] * 60), "id": [f"p{i}" for i in range(120)]}
    imp = quick(FRAME.assign(**extra), exclude=["when"])
    pd.testing.assert_frame_equal(imp[1][["when", "id"]], pd.DataFrame(extra))
    pd.testing.assert_frame_equal(imp[1][FRAME.columns], quick(FRAME)[1])
    assert "identifier" in imp.summary()


def test_a_twin_column_settles_a_gap():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(0, 4, (600, 4))).astype(float)
    frame["twin"] = frame[0].mask(np.arange(600) < 40)
    imp = mixmi.impute(frame, m=5, seed=0, progress=False)
    assert np.mean([(d["twin"] == d[0])[:40] for d in imp]) > 0.9


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"a": ["x", "y", None]}),
        pd.DataFrame({"a": ["x"], "b": [1]}),
        mixmi.ampute(pd.DataFrame(np.random.default_rng(0).integers(0, 3, (8, 30))), 0.1, seed=0),
    ],
    ids=["one gap", "one row and no gap", "more columns than rows"],
)
def test_degenerate_shapes_run(frame):
    assert_completes(quick(frame), frame)


@pytest.mark.slow
def test_600_items_keep_their_classes_apart():
    rng = np.random.default_rng(0)
    profiles = rng.integers(0, 6, (3, 600))[np.arange(150) % 3]
    noisy = np.where(rng.random(profiles.shape) < 0.5, profiles, rng.integers(0, 6, profiles.shape))
    frame = mixmi.ampute(pd.DataFrame(noisy), 0.2, seed=0)
    imp = quick(frame, functools.partial(dpmpm, num_classes=12), num_warmup=30)
    assert draws_of(imp)["occupied_classes"].min() >= 3
    # The truth gives 7/12 and chance 1/6.
    assert (imp[0].to_numpy() == profiles)[frame.isna()].mean() > 0.45


def test_300_levels_cost_the_other_items_nothing():
    frame = small_survey(1500).assign(job=[f"job {i % 300}" for i in range(1500)])
    frame = mixmi.ampute(frame, 0.2, columns="job", seed=0)
    imp = quick(frame, keep_sites="item_probs")
    assert_completes(imp, frame)
    assert draws_of(imp)["item_probs"].shape[-1] == frame.nunique().sum()
    assert imp[0]["job"][frame["job"].isna()].nunique() > 128


def test_seeds_repeat_and_are_recorded():
    first, second = quick(FRAME, seed=None), quick(FRAME, seed=None)
    assert not first.long().equals(second.long())
    assert f"seed {first.seed}" in first.summary()
    pd.testing.assert_frame_equal(quick(FRAME, seed=first.seed).long(), first.long())


@pytest.mark.parametrize(
    ("frame", "arguments", "named"),
    [
        (FRAME, {"m": 0}, "m must"),
        (FRAME, {"m": 2.5}, "m must"),
        (FRAME, {"seed": -1}, "seed"),
        (FRAME, {"num_chains": 0}, "num_chains"),
        (FRAME, {"m": 50, "num_chains": 1, "num_samples": 10}, "num_samples"),
        (FRAME, {"exclude": ["A"]}, "exclude names 'A'.*Did you mean 'a'"),
        (FRAME, {"categorical": "a", "exclude": "a"}, "both"),
        (FRAME, {"missing_codes": {"q": 9}}, "missing_codes names 'q'"),
        (FRAME, {"keep_sites": "psi"}, "keep_sites names 'psi'"),
        (FRAME, {"model": "dpmpm"}, "model must"),
        (FRAME, {"model": functools.partial(dpmpm, num_classes=0)}, "num_classes"),
        (FRAME, {"model": functools.partial(mixmi.models.blc, num_classes=0)}, "num_classes"),
        (FRAME, {"exclude": list(FRAME)}, "no column left"),
        (FRAME.iloc[:0], {}, "df is empty"),
        (FRAME.set_axis(list("abca"), axis=1), {}, "duplicate column names: 'a'"),
        (FRAME.to_numpy(), {}, "df must be"),
    ],
)
def test_bad_input_is_named_before_anything_compiles(frame, arguments, named, compilations):
    with pytest.raises((ValueError, TypeError), match=named):
        mixmi.impute(frame, **arguments)
    assert not compilations


def test_only_imputed_cells_are_stored():
    few, many = (len(pickle.dumps(quick(FRAME, m=m, num_samples=100))) for m in (2, 102))
    parameters = 4 * 4 * (1 + 9) + 100  # Four classes' weights and tables, and their names.
    assert (many - few) / 100 < FRAME.isna().sum(axis=None) + 200 + parameters


def test_importing_starts_nothing():
    code = (
        "import sys, mixmi.cli.command\n"
        "assert not {'numpy', 'pandas', 'jax'} & set(sys.modules)\n"
        "import jax\n"
        "from mixmi import *\n"
        "assert not {'matplotlib', 'arviz', 'statsmodels', 'scipy.stats'} & set(sys.modules)\n"
        "assert sorted([*mixmi.cli.flags.MODELS, 'published']) == models.__all__\n"
        "assert not jax.config.jax_enable_x64\n"
        "jax.config.update('jax_num_cpu_devices', 2)  # Fails once a backend has started.\n"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
