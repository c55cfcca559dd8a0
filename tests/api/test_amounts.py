"""Continuous columns, end to end."""

import functools

import numpy as np
import pandas as pd
import pytest

import mixmi
from mixmi.models import dpmpm, hcmm_ld
from tests.support import Z, draws_of, quick

ROWS = 1000


@pytest.fixture(scope="module")
def mixed():
    """Every kind of amount in one frame, since each new shape takes long to compile."""
    rng = np.random.default_rng(0)
    age, works = rng.uniform(0, 20, ROWS), rng.random(ROWS) < 0.6
    complete = pd.DataFrame(
        {
            "age": age,
            "height": 50 + 130 * np.sqrt(age / 20) + rng.normal(0, 3, ROWS),
            "valley": (age - 10) ** 2 + rng.normal(0, 5, ROWS),
            "works": works,
            "pay": works * np.minimum(rng.lognormal(7, 0.8, ROWS), 2500).round().astype(int),
            "hours": np.where(rng.random(ROWS) < 0.5, 40, rng.integers(5, 70, ROWS)),
        }
    )
    frame = mixmi.ampute(
        complete, 0.3, columns=["height", "valley", "works", "pay", "hours"], seed=0
    )
    model = functools.partial(hcmm_ld, num_classes=(8, 20, 30))
    return complete, frame, quick(frame, model, m=4, num_chains=4, num_warmup=1000, num_samples=100)


def imputed(mixed, name):
    complete, frame, imp = mixed
    gaps = frame[name].isna()
    return pd.concat(d[gaps] for d in imp), complete[gaps]


@pytest.mark.slow
@pytest.mark.main_path
def test_amounts_keep_their_kind_shape_and_relations(mixed):
    complete, frame, imp = mixed
    for completed in imp:
        pd.testing.assert_frame_equal(completed.mask(frame.isna()), frame)
        assert completed["pay"].between(0, 2500).all()
        assert (completed[["pay", "hours"]] % 1 == 0).all(axis=None)
        assert not completed["height"].isin(frame["height"]).all()

    for name, value in [("pay", 0), ("pay", 2500), ("hours", 40)]:
        ours, truth = ((rows[name] == value).mean() for rows in imputed(mixed, name))
        assert abs(ours - truth) < Z * np.sqrt(truth * (1 - truth) / frame[name].isna().sum())
    # Imputing the two apart would make nearly half of the rows contradict themselves.
    filled = imputed(mixed, "pay")[0]
    assert ((filled["pay"] > 0) == filled["works"]).mean() > 0.9

    # The noise is 3 and 5; a straight line would leave 7 and 30.
    growth, valley = imputed(mixed, "height")[0], imputed(mixed, "valley")[0]
    # A mixture imputes the odd row from a far class, and two or three of those would decide a
    # standard deviation. So they are counted apart.
    errors = growth["height"] - 50 - 130 * np.sqrt(growth["age"] / 20)
    assert (errors.abs() > 25).mean() < 0.01
    assert errors[errors.abs() <= 25].std() < 4.2
    assert (valley["valley"] - (valley["age"] - 10) ** 2).std() < 10

    posterior = imp.to_arviz()["posterior"]
    for name, labels, truth in [
        ("means", {"column": "pay"}, complete["pay"].mean()),
        ("spreads", {"column": "height"}, complete["height"].std()),
        ("correlations", {"pair": "age & height"}, complete["age"].corr(complete["height"])),
    ]:
        draws = posterior[name].sel(labels)
        assert abs(draws.mean() - truth) < Z * draws.std() < abs(truth) / 3
    assert "heaped at 40" in imp.summary()


@pytest.mark.extended
def test_collinear_constant_and_wild_columns_among_40_in_25_rows():
    rng = np.random.default_rng(0)
    base = rng.normal(size=25)
    columns = {f"noise{i}": rng.normal(size=25) * 10.0 ** (i % 16 - 6) for i in range(30)}
    columns |= {f"copy{i}": base * 10.0 ** (2 * i - 6) for i in range(9)}
    columns |= {"wild": np.r_[1e30, base[1:]], "constant": 2.5}
    frame = pd.DataFrame(columns).assign(job=pd.Categorical(rng.choice(list("abcdefgh"), 25)))
    frame = mixmi.ampute(frame, 0.2, seed=0)
    model = functools.partial(hcmm_ld, num_classes=(2, 3, 6))
    imp = quick(frame, model, num_warmup=400, continuous=list(columns))
    assert all(np.isfinite(x).all() for x in draws_of(imp).values())
    assert imp[0].notna().all(axis=None)


@pytest.mark.slow
def test_continuous_columns_alone_and_twins_that_are_both_missing():
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    frame = pd.DataFrame({"x": x, "twin": 1e9 * x, "other": rng.normal(size=400)})
    frame.loc[:99, "x"] = frame.loc[:149, "twin"] = np.nan
    imp = quick(
        frame, functools.partial(hcmm_ld, num_classes=5), m=4, num_warmup=300, num_samples=40
    )
    filled = pd.concat(d.loc[:149] for d in imp)
    # About one row in a hundred sits in a class of its own, where nothing ties the twins.
    assert ((filled["x"] - filled["twin"] / 1e9).abs() < 0.3).mean() > 0.97
    assert filled["x"].std() == pytest.approx(1, abs=0.2)
    assert "margins" not in draws_of(imp)


@pytest.mark.extended
def test_an_item_with_300_levels_predicts_and_is_predicted():
    rng = np.random.default_rng(0)
    job = np.arange(1800) % 300
    complete = pd.DataFrame(
        {"job": job, "pay": rng.normal(size=300)[job] + rng.normal(0, 0.3, 1800)}
    )
    frame = mixmi.ampute(complete, 0.15, seed=0)
    imp = quick(frame, functools.partial(hcmm_ld, num_classes=2), num_warmup=100, categorical="job")
    level_pay = complete.groupby("job")["pay"].mean()
    for name in frame:
        filled = imp[0][frame[name].isna()]
        assert filled["pay"].corr(filled["job"].map(level_pay)) > 0.75


def test_a_model_that_does_not_fit_the_columns_says_so(compilations):
    frame = mixmi.datasets.earnings()
    with pytest.raises(ValueError, match=r"dpmpm takes only categorical.*'earnings'.*hcmm_ld"):
        mixmi.impute(frame, dpmpm)
    with pytest.raises(ValueError, match="needs a continuous column"):
        mixmi.impute(frame[["race"]], hcmm_ld)
    with pytest.raises(ValueError, match="continuous names 'race'"):
        mixmi.impute(frame, continuous="race")
    assert not compilations
