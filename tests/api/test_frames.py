"""A whole run on a Polars frame or an Arrow table is the run on the same frame in pandas."""

import functools

import matplotlib
import pandas as pd
import polars as pl
import pyarrow.parquet
import pytest
import statsmodels.formula.api as smf
from polars.testing import assert_frame_equal

import mixmi
from tests.support import quick, small_survey

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:m=. is too few")]
matplotlib.use("Agg")


@pytest.fixture(scope="module")
def df():
    return pl.DataFrame(small_survey().astype(float).to_dict("list")).with_columns(
        a=pl.col("a").fill_nan(None).cast(pl.Int8).cast(pl.String).cast(pl.Categorical),
        b=pl.col("b").fill_nan(None).cast(pl.Int8).cast(pl.String).cast(pl.Enum([*"0912"])),
        c=pl.col("c").fill_nan(None).cast(pl.Int32).cast(pl.Date),
        d=pl.when(pl.int_range(pl.len()) < 60).then("d").otherwise(pl.col("d").fill_nan(None)),
        note=pl.Series([float("nan"), None, 1.5] * 40),
    )


@pytest.mark.parametrize("kind", [pl.DataFrame.clone, pl.DataFrame.to_arrow])
def test_every_door(df, kind, tmp_path):
    given = kind(df)
    imp, same = quick(given, exclude="note", m=4), quick(df.to_pandas(), exclude="note", m=4)
    imp.save(tmp_path / "run.mixmi")
    loaded = mixmi.load(tmp_path / "run.mixmi")
    for frame in *imp, *imp[:1], loaded[0], imp.impute(given, seed=0)[0]:
        assert type(frame) is type(given)
        assert frame.schema == given.schema
        frame = pl.DataFrame(frame)
        assert frame["note"].equals(df["note"])
        assert frame.drop("note").fill_nan(None).drop_nulls().height == len(df)
    assert_frame_equal(pl.DataFrame(loaded.long()), pl.DataFrame(imp.long()))
    assert_frame_equal(pl.DataFrame(imp.long())[: len(df), 2:], df)
    imp.write(path := tmp_path / "long.parquet")
    read = pl.read_parquet if given.__class__ is pl.DataFrame else pyarrow.parquet.read_table
    assert_frame_equal(pl.DataFrame(read(path)), pl.DataFrame(imp.long()))
    imp.write(tmp_path / "long.csv")
    assert set(pd.read_csv(tmp_path / "long.csv").c.dropna()) == {"1970-01-01", "1970-01-02"}

    def fit(d):
        return smf.ols("d ~ a", d).fit()

    if kind is pl.DataFrame.clone:  # There both frames' categories are in the same order.
        sorted_levels = same.pool(lambda d: fit(d.astype({"a": object})))
        pd.testing.assert_frame_equal(imp.pool(fit), sorted_levels)
        mean = imp.pool(lambda d: (d.select(pl.col("d").mean()), d["d"].var() / d.height))
        assert mean.estimate["d"] == pytest.approx(same.mean("d").estimate.item())
    assert imp.compare(fit, lambda d: smf.ols("d ~ 1", d).fit()).df1 == 1
    assert len(imp.shares("b")) == 3
    assert imp.plot.pooled(fit)


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore::mixmi.ConvergenceWarning")
def test_strata_shifts_and_held_out_cells(df):
    df = df.drop("note")
    model = functools.partial(mixmi.models.blc, num_classes=4)
    short = {"m": 2, "seed": 0, "num_chains": 2, "num_warmup": 10, "num_samples": 10}
    assert mixmi.holdout(df, model, **short, progress=False).notna().all()
    result = mixmi.sensitivity(
        df,
        lambda d: (d.filter(pl.col("d") == 1).height / d.height, 0.01),
        model,
        shift="d",
        values=[-3, 3],
        **short,
    )
    assert result.table.estimate.is_monotonic_increasing
    assert quick(df).check(lambda d: d.select(pl.col("d").mean())).index.tolist() == ["d"]
    assert quick(df).extend(1, 10, progress=False)[2].schema == df.schema
    twice = pl.concat([df.with_columns(half=pl.lit(half)) for half in "xy"])
    imp = quick(twice, by="half")
    for frame in imp[0], imp.strata["y"][0], imp.impute(twice)[0]:
        assert frame.schema == twice.schema
        assert frame.fill_nan(None).drop_nulls().height == frame.height
