import datetime as dt
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import mixmi
from mixmi.sklearn import Imputer

SHORT = {"m": 4, "num_classes": 3, "num_warmup": 60, "random_state": 0}
SIZES = pl.Enum(["small", "unused", "medium", "large"])


@pytest.mark.slow
def test_the_estimator_checks():
    results = estimator_checks.check_estimator(Imputer(), on_skip=None)
    assert len(results) > 40
    others = {result["check_name"] for result in results if result["status"] != "passed"}
    assert others <= {"check_array_api_input"}  # It needs SCIPY_ARRAY_API set before any import.


@pytest.mark.filterwarnings("ignore:X does not have valid feature", "ignore:X has feature names")
@pytest.mark.parametrize(
    "name",
    [
        "dataframe_column_names_consistency",
        "transformer_get_feature_names_out",
        "transformer_get_feature_names_out_pandas",
        "get_feature_names_out_error",
        "set_output_transform",
        "set_output_transform_pandas",
        "set_output_transform_polars",
        "global_output_transform_pandas",
        "global_set_output_transform_polars",
    ],
)
def test_the_checks_of_names_and_frames(name):
    getattr(estimator_checks, f"check_{name}")("Imputer", Imputer())


def people(size, seed):
    """Every column follows one latent number, which the last shows."""
    rng = np.random.default_rng(seed)
    latent, noise = rng.normal(size=size), rng.normal(0, 0.3, (4, size))
    labels = np.array(["small", "medium", "large"])[np.digitize(latent + noise[0], [-0.5, 0.5])]
    columns = {
        "size": pl.Series(labels, dtype=SIZES),
        "flag": latent + noise[1] > 0,
        "day": pl.Series((18_000 + 100 * (latent + noise[2])).astype(np.int32)).cast(pl.Date),
        "count": (50 + 10 * (latent + noise[3])).astype(np.int16),
        "latent": latent,
    }
    return pl.DataFrame(columns)


@pytest.fixture(scope="module")
def fitted():
    training = mixmi.ampute(people(320, 0), 0.2, columns=["size", "flag", "day"], seed=0)
    return Imputer(**SHORT).fit(training), training


@pytest.mark.slow
def test_new_rows_get_means_and_modes_also_in_columns_that_were_complete(fitted):
    imputer, truth = pickle.loads(pickle.dumps(fitted[0])), people(600, 1)
    new = mixmi.ampute(truth, 0.3, columns=truth.columns[:-1], seed=1)
    filled = imputer.set_output(transform="polars").transform(new)
    assert filled.schema == {**truth.schema, "count": pl.Float64}
    for name in truth.columns:
        seen = new[name].is_not_null()
        assert filled[name].filter(seen).to_list() == new[name].filter(seen).to_list()
        assert filled[name].null_count() == 0

    def errors(name):
        return (filled[name].to_physical() - truth[name].to_physical()).filter(new[name].is_null())

    # The best prediction errs by 3 and 30. One draw would err by 4.2 and 42.
    assert errors("count").std() < 3.6
    assert errors("day").std() < 36
    assert (filled["size"] == truth["size"]).filter(new["size"].is_null()).mean() > 0.7


@pytest.mark.slow
def test_a_row_depends_on_no_other_row_and_on_no_target(fitted):
    imputer, training = fitted
    new = mixmi.ampute(people(30, 2), 0.5, seed=2)

    def table(imputer, rows):
        copy = pickle.loads(pickle.dumps(imputer)).set_params(one_hot=True)
        result = copy.set_output(transform="polars").transform(rows)
        return result.with_columns(pl.col("day").to_physical()).to_numpy()

    whole = table(imputer, new)
    np.testing.assert_allclose(table(imputer, new.reverse())[::-1], whole, 1e-9, 1e-12)
    alone = np.vstack([table(imputer, new[row]) for row in range(0, 30, 3)])
    np.testing.assert_allclose(alone, whole[::3], 1e-9, 1e-12)
    np.testing.assert_allclose(whole[:, :3].sum(1), 1, 1e-5)
    told = clone(imputer).fit(training, training["latent"])
    np.testing.assert_array_equal(table(told, new), whole)


@pytest.mark.slow
def test_an_unseen_label_stays_and_counts_as_unknown(fitted):
    new = pd.DataFrame({"size": ["huge", None], "flag": None, "day": None, "count": np.nan})
    new = new.assign(latent=1.5).set_axis(["p", "p"])
    imputer = pickle.loads(pickle.dumps(fitted[0])).set_output(transform="pandas")
    filled = imputer.transform(new)
    assert filled["size"].tolist() == ["huge", "large"]
    assert filled["count"].iloc[0] == pytest.approx(filled["count"].iloc[1])
    assert filled.index.equals(new.index)
    assert filled.flag.tolist() == [True, True]
    assert new["count"].isna().all()
    coded = imputer.set_params(one_hot=True).transform(new)
    assert list(coded)[:4] == ["size_small", "size_medium", "size_large", "flag_False"]
    assert coded.iloc[0, :3].tolist() == [0, 0, 0]


@pytest.mark.extended
def test_cross_validation_in_other_processes_and_a_fit_that_waited():
    X = people(60, 3).select("count", "latent").to_numpy()
    holed, y = np.where(np.arange(120).reshape(60, 2) % 7, X, np.nan), X.sum(1)
    pipeline = make_pipeline(Imputer(**SHORT), Ridge())
    scores = [cross_val_score(pipeline, holed, y, cv=2, n_jobs=jobs) for jobs in (1, 2)]
    np.testing.assert_allclose(*scores, 1e-4)
    assert scores[0].min() > 0.8
    waiting = Imputer(**SHORT).fit(X[:30])
    copy = pickle.loads(pickle.dumps(waiting))
    np.testing.assert_array_equal(waiting.transform(holed), copy.transform(holed))


@pytest.mark.extended
def test_labels_alone():
    X = np.repeat([["a", "x"], ["b", "y"]], 30, 0).astype(object)
    filled = Imputer(**SHORT).fit(X).transform([["a", None], [np.nan, "y"]])
    assert filled.tolist() == [["a", "x"], ["b", "y"]]


def test_columns_that_need_no_model(compilations):
    day = dt.date(2020, 1, 1)
    df = pd.DataFrame({"n": [2, None], "s": ["a", None], "d": [day, None], "none": np.nan})
    with pytest.warns(UserWarning, match="no value of 'none'"):
        imputer = Imputer().fit(df)
    assert imputer.transform(df).tolist() == [[2, "a", day, 0]] * 2
    codes = np.array([[3, 1], [7, 1]])
    imputer = Imputer(categorical=0, one_hot=True).fit(codes)
    assert imputer.transform([[7, np.nan], [5, 1]]).tolist() == [[0, 1, 1], [0, 0, 1]]
    assert imputer.get_feature_names_out().tolist() == ["x0_3", "x0_7", "x1"]
    assert not compilations


def test_rare_labels_get_no_column():
    df = pd.DataFrame({"job": ["common"] * 3 + [f"rare{at}" for at in range(80)]})
    assert Imputer(one_hot=True).fit_transform(df).sum(0).tolist() == [3] + [1] * 49


@pytest.mark.parametrize(
    ("arguments", "training", "new", "message"),
    [
        ({"m": 0}, [1.0], [1.0], "m must be"),
        ({"one_hot": "yes"}, [1.0], [1.0], "one_hot must be"),
        ({"categorical": "b"}, [1.0], [1.0], "categorical names 'b'"),
        ({}, [np.inf], [1.0], "'a' holds inf"),
        ({}, [1.0], ["x"], "'a' held only numbers"),
        ({}, [1.0, "x"], [1.0], "'a' holds mixed values"),
    ],
)
def test_refusals(arguments, training, new, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Imputer(**arguments).fit(pd.DataFrame({"a": training})).transform(pd.DataFrame({"a": new}))
