import functools
import importlib.util

import matplotlib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from numpyro import handlers

import mixmi
from mixmi.models import dpmpm
from mixmi.reporting.arviz_export import to_arviz
from tests.support import draws_of, quick, small_survey

pytestmark = pytest.mark.main_path


@pytest.mark.slow
def test_the_result_is_a_sequence(default_run):
    assert len(default_run) == len(list(default_run)) == 20
    pd.testing.assert_frame_equal(default_run[-1], default_run[1:][18])
    assert not default_run[0].equals(default_run[1])
    with pytest.raises(IndexError, match="20 imputations"):
        default_run[20]


@pytest.mark.slow
def test_the_long_layout_is_that_of_mice(default_run):
    long, frame = default_run.long(), mixmi.datasets.nhanes()
    assert list(long.columns) == [".imp", ".id", *frame.columns]
    blocks = dict(iter(long.groupby(".imp")))
    for number, expected in enumerate([frame, *default_run]):
        assert blocks[number][".id"].tolist() == list(range(1, len(frame) + 1))
        pd.testing.assert_frame_equal(blocks[number].iloc[:, 2:].reset_index(drop=True), expected)


@pytest.mark.slow
def test_a_fit_and_a_pair_pool_alike(default_run):
    def share(d):
        low = d["income"] == "Low"
        return low.mean(), low.var() / len(d)

    fitted = default_run.pool(lambda d: smf.ols("I(1 * (income == 'Low')) ~ 1", d).fit())
    np.testing.assert_allclose(fitted, default_run.pool(share, dfcom=1999), rtol=1e-7)
    assert 0 < fitted["fmi"].item() < 0.6


@pytest.mark.slow
def test_the_summary_shows_columns_priors_and_steps(default_run):
    text = repr(default_run)
    assert text == str(default_run.summary()) == repr(default_run.summary())
    for expected in ["255 (13%)", "Low | Middle | High", "HMC, row by row", "Verdict: OK"]:
        assert expected in text
    assert "concentration  ~ Gamma(0.25, 0.25)" in quick(small_survey(), dpmpm).summary()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("warmup", "samples", "remedy"), [(5, 10, "num_samples"), (0, 60, "rising.*num_warmup")]
)
def test_a_run_cut_short_is_loud(warmup, samples, remedy):
    with pytest.warns(mixmi.ConvergenceWarning, match=remedy):
        imp = mixmi.impute(
            mixmi.datasets.nhanes(), m=5, seed=0, num_warmup=warmup, num_samples=samples
        )
    assert "WARNING" in repr(imp)
    assert "OK" not in repr(imp)


@pytest.mark.slow
def test_margins_in_arviz_are_close_to_the_answers(default_run):
    posterior = default_run.to_arviz()["posterior"]
    assert set(posterior.data_vars) == {
        "log_likelihood",
        "occupied_classes",
        "margins",
        "concentration",
    }
    women = posterior["margins"].sel(level="sex=Female")
    assert abs(women.mean() - 1043 / 2000) < women.std() < 0.015


def test_arviz_summarises_and_plots_the_draws():
    import arviz as az

    matplotlib.use("agg")
    model = functools.partial(dpmpm, num_classes=7)
    imp = quick(small_survey(), model, num_samples=100, keep_sites="weights")
    assert draws_of(imp)["weights"].shape == (2, 100, 7)
    table = az.summary(imp.to_arviz())
    assert {"concentration", "log_likelihood", "margins[b=2]"} <= set(table.index)
    az.plot_trace(imp.to_arviz(), var_names=["concentration", "occupied_classes"])
    matplotlib.pyplot.close("all")


@pytest.mark.extended
def test_arviz_takes_scoped_sites(tmp_path):
    import arviz as az

    model = handlers.scope(functools.partial(dpmpm, num_classes=4), "a")
    data = quick(small_survey(), model, keep_sites="a/weights").to_arviz()
    first_generation = az.__version__.startswith("0.")
    prefix = "a/" if first_generation else "a."
    assert {f"{prefix}concentration", f"{prefix}weights[3]"} <= set(az.summary(data).index)
    if first_generation or importlib.util.find_spec("h5netcdf"):
        data.to_netcdf(tmp_path / "draws.nc")
        with xr.open_dataset(tmp_path / "draws.nc", group="posterior") as stored:
            np.testing.assert_array_equal(
                stored["a.weights"], data["posterior"][f"{prefix}weights"]
            )


def test_scoped_names_stay_distinct_in_arviz():
    draws = {"a/b": np.zeros((2, 5, 3)), "a.b": np.ones((2, 5))}
    posterior = to_arviz({"posterior": draws}, {})["posterior"]
    assert sorted(x.ndim for x in posterior.data_vars.values()) == [2, 3]
    assert posterior["a.b"].mean() == 1
