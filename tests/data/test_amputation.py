import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from mixmi import ampute
from tests.support import Z, assert_shares

N = 20_000
FRAME = pd.DataFrame({"x": np.arange(N) % 2, "y": np.arange(N) % 3 == 0, "z": "text"})


def test_cells_go_completely_at_random_and_the_rest_stay():
    before, found = FRAME.copy(), ampute(FRAME, 0.3, seed=0)
    pd.testing.assert_frame_equal(FRAME, before)
    pd.testing.assert_frame_equal(found, ampute(FRAME, 0.3, seed=0))
    patterns = np.bincount(found[["x", "y"]].isna().to_numpy() @ [2, 1])
    assert_shares(patterns, [0.49, 0.21, 0.21, 0.09])
    assert found.dtypes.astype(str).tolist()[:2] == ["Int64", "boolean"]
    assert (found.dropna() == FRAME.loc[found.dropna().index]).all(axis=None)


def test_cells_go_at_random_given_another_column():
    found = ampute(FRAME, 0.3, given="x", columns=["y"], strength=0.8, seed=0)
    pd.testing.assert_frame_equal(found[["x", "z"]], FRAME[["x", "z"]])
    gaps = found["y"].isna()
    assert_shares(np.bincount(gaps), [0.7, 0.3])
    fit = sm.Logit(gaps, sm.add_constant(2.0 * FRAME["x"])).fit(disp=0)
    assert abs(fit.params["x"] - 0.8) < Z * fit.bse["x"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"prop": 30}, "prop"),
        ({"given": "w"}, "given names 'w'"),
        ({"given": "x", "columns": "x"}, "'x' cannot be in both"),
        ({"given": "z"}, "'z', which has missing values"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        ampute(FRAME.assign(z=np.nan), **arguments)


def test_data_simulated_with_the_same_seed_do_not_decide_their_gaps():
    frame = pd.DataFrame({"x": np.random.default_rng(0).random(2000)})
    kept = ampute(frame, 0.3, seed=0)["x"].dropna()
    assert abs(kept.mean() - 0.5) < Z * kept.sem()
