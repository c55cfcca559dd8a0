import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri

import mixmi
from mixmi.data.columns.scores import codes_of, score_bounds
from mixmi.data.survey.preparing import read_survey

VALUES = st.sampled_from([0.0, 0.0, 40.0, np.nan]) | st.floats(-1e9, 1e9, allow_subnormal=False)


@given(st.lists(VALUES, max_size=300))
def test_a_value_is_an_interval_as_likely_as_its_share(values):
    frame = pd.DataFrame({"y": [1e-6, 3e-6, *values]})
    survey, codes = read_survey(frame, continuous="y")
    column, seen = survey.columns[0], frame["y"].notna().to_numpy()
    lower, upper = ndtr(score_bounds(column, codes["y"]))
    shares = frame["y"].map(frame["y"].value_counts(normalize=True)).fillna(1.0)
    # A value may give up one row's share to the new values beside it.
    np.testing.assert_allclose(upper - lower, shares, atol=1.5 / seen.sum())
    back = column.values[codes_of(column, ndtri((lower + upper) / 2))]
    assert back[seen].tolist() == frame["y"][seen].tolist()


def test_scale_and_outliers_do_not_reach_the_model():
    y = np.random.default_rng(0).lognormal(size=50)
    wild = np.where(y == y.max(), 1e30, y)
    data = mixmi.encode(pd.DataFrame({"y": y, "small": y * 1e-6, "large": y * 1e9, "wild": wild}))
    bounds = np.clip(data.bounds, -2.1, 2.1)
    np.testing.assert_allclose(bounds, bounds[..., [0] * 4], atol=0.2)
    assert np.isfinite(data.quantiles).all()


def test_declared_kinds_overrule_the_guess():
    frame = pd.DataFrame({"few": np.arange(60) % 5, "many": np.arange(60) % 20, "one": 2.5})
    assert mixmi.encode(frame).levels == (5, 1)
    data = mixmi.encode(frame, categorical="many", continuous=["few", "one"])
    assert (data.levels, data.num_amounts) == ((20, 1), 1)
