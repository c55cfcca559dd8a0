"""Polars frames and Arrow tables come back as they went in. Nothing here compiles."""

import datetime as dt
import subprocess
import sys
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import mixmi
from mixmi.data.equations.variables import variables_of
from mixmi.data.frames import as_given, as_pandas, schema_in
from mixmi.data.survey.new_rows import read_new_rows
from mixmi.data.survey.preparing import read_survey
from mixmi.results.frames import OnEitherKind
from mixmi.storage.archive import read_archive, write_archive
from mixmi.storage.result import RECORDS

WORDS, TICKS = st.sampled_from(["low", "high", "", "é"]), st.integers(-(10**9), 4 * 10**9)
FINE = st.integers(-(10**18), 4 * 10**18)
CENTS = st.integers(-(10**20), 10**20).map(lambda n: Decimal(n).scaleb(-2))
PAIRS = st.fixed_dictionaries({"a": st.none() | st.integers(0, 9), "b": WORDS})


def floats(width):
    return st.floats(width=width, allow_infinity=False) | st.just(np.nan)


def whole(dtype):
    return st.integers(np.iinfo(dtype).min, np.iinfo(dtype).max)


POLARS = [
    (pl.Enum(["low", "unused", "high", "é", ""]), WORDS),
    (pl.Categorical, WORDS),
    (pl.String, WORDS),
    (pl.Boolean, st.booleans()),
    (pl.Int8, whole(np.int8)),
    (pl.Int64, whole(np.int64)),
    (pl.UInt64, whole(np.uint64)),
    (pl.Int128, st.integers(-(2**100), 2**100)),
    (pl.Float32, floats(32)),
    (pl.Float64, floats(64)),
    (pl.Date, st.integers(-(10**5), 3 * 10**6)),
    (pl.Datetime("ms"), TICKS),
    (pl.Datetime("ns", "Europe/Paris"), FINE),
    (pl.Duration("ns"), FINE),
    (pl.Time, st.times()),
    (pl.Time, st.integers(0, 86_400 * 10**9 - 1)),
    (pl.Decimal(30, 2), CENTS),
    (pl.Binary, st.binary(max_size=2)),
    (pl.List(pl.Float32), st.lists(st.none() | floats(32), max_size=2)),
    (pl.Array(pl.Int8, 2), st.lists(whole(np.int8), min_size=2, max_size=2)),
    (pl.Struct({"a": pl.Int8, "b": pl.Categorical}), PAIRS),
    (pl.Null, st.none()),
]
ARROW = [
    (pa.dictionary(pa.int8(), pa.string(), ordered=True), WORDS),
    (pa.dictionary(pa.int32(), pa.int64()), whole(np.int64)),
    (pa.string(), WORDS),
    (pa.large_string(), WORDS),
    (pa.bool_(), st.booleans()),
    (pa.int64(), whole(np.int64)),
    (pa.uint64(), whole(np.uint64)),
    (pa.float16(), floats(16).map(np.float16)),
    (pa.float32(), floats(32)),
    (pa.float64(), floats(64)),
    (pa.date32(), st.dates()),
    (pa.date64(), st.dates()),
    (pa.timestamp("s", "+02:00"), TICKS),
    (pa.timestamp("ns", "Europe/Paris"), FINE),
    (pa.duration("ms"), TICKS),
    (pa.time32("s"), st.integers(0, 86_399)),
    (pa.time64("ns"), st.integers(0, 86_400 * 10**9 - 1)),
    (pa.decimal128(30, 2), CENTS),
    (pa.binary(), st.binary(max_size=2)),
    (pa.list_(pa.time64("ns")), st.lists(st.none() | st.integers(0, 999), max_size=2)),
    (pa.struct({"a": pa.int8(), "b": pa.string()}), PAIRS),
    (pa.null(), st.none()),
]


@st.composite
def frames(draw, library):
    """A column of every type. Arrow's come in two chunks, and with metadata."""
    size, columns = draw(st.integers(2, 6)), {}
    for at, (dtype, values) in enumerate(POLARS if library == "polars" else ARROW):
        cells = draw(st.lists(st.none() | values, min_size=size, max_size=size))
        if library == "polars":
            columns[f"c{at}"] = pl.Series(cells, dtype=dtype)
        else:
            columns[f"c{at}"] = pa.chunked_array(
                [pa.array(x, dtype) for x in (cells[:1], cells[1:])]
            )
    if library == "polars":
        return pl.DataFrame(columns).with_columns(anchor=pl.lit("a"))
    anchor = pa.field("anchor", pa.string(), False, {"label": "Anchor"})
    return pa.table(columns, metadata={"wave": "1"}).append_column(anchor, [["a"] * size])


def cells(df, name):
    """Return a column's cells as text that tells null from NaN, and shows every nanosecond."""
    column = df[name]
    if isinstance(df, pl.DataFrame):
        column = column.to_physical() if column.dtype.is_temporal() else column
        return [repr(cell) for cell in column.to_list()]
    if column.type == pa.list_(pa.time64("ns")):
        column = column.cast(pa.list_(pa.int64()))
    elif pa.types.is_temporal(column.type):
        column = column.cast(f"int{column.type.bit_width}")
    return [repr(cell if cell == cell else np.nan) for cell in column.to_pylist()]


def names_of(df):
    return df.columns if isinstance(df, pl.DataFrame) else df.column_names


def assert_same_schema(new, old):
    assert type(new) is type(old)
    assert new.schema == old.schema
    assert isinstance(new, pl.DataFrame) or new.schema.equals(old.schema, check_metadata=True)


def completed(survey, seed=0):
    """Fill the gaps with any of each column's values, new ones too, as a sampler might."""
    rng, gaps = np.random.default_rng(seed), [c for c in survey.columns if c.modelled]
    codes = {c.name: rng.integers(len(c.values), size=len(c.gaps)) for c in gaps if len(c.gaps)}
    return as_given(survey.completed(codes), schema_in(survey.attrs))


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
@settings(max_examples=6, phases=["generate"])
@given(data=st.data())
def test_gaps_are_filled_and_all_else_stays(tmp_path_factory, library, data):
    df, gaps = data.draw(frames(library)), ("None", "nan")
    names = names_of(df)
    unusable = [n for n in names if all(c in gaps or c[0] in "[{" for c in cells(df, n))]
    exclude = {*unusable, *data.draw(st.sets(st.sampled_from(names[:-1]), max_size=6))}
    survey, _ = read_survey(as_pandas(df), exclude=sorted(exclude))
    write_archive(path := tmp_path_factory.mktemp("frames") / "run", "run", survey, RECORDS)

    for result in completed(survey), completed(read_archive(path, RECORDS)[1]):
        assert_same_schema(result, df)
        for name in names:
            for old, new in zip(cells(df, name), cells(result, name), strict=True):
                assert new not in gaps if old in gaps and name not in exclude else new == old
    for same in mixmi.ampute(df, 0), as_given(survey.incomplete(), schema_in(survey.attrs)):
        assert_same_schema(same, df)
        assert all(cells(same, name) == cells(df, name) for name in names)
    fewer = mixmi.ampute(df, 0.5, columns=names[:-1], seed=0)
    assert_same_schema(fewer, df)
    for name in names:
        assert all(
            b in (a, "None") for a, b in zip(cells(df, name), cells(fewer, name), strict=True)
        )


def test_new_values_have_the_columns_type():
    rng = np.random.default_rng(0)
    numbers = pl.Series(rng.integers(10**4, 2 * 10**4, 200)).scatter(range(0, 200, 4), None)
    types = [pl.Int16, pl.Float32, pl.Date, pl.Datetime("ms", "Asia/Tokyo"), pl.Duration("ms")]
    df = pl.DataFrame({str(t): numbers.shuffle(at).cast(t) for at, t in enumerate(types)})
    df = df.with_columns(time=(numbers * 10**9).cast(pl.Time))
    for given_frame in df, df.to_arrow():
        result = completed(read_survey(as_pandas(given_frame))[0])
        assert_same_schema(result, given_frame)
        for name in df.columns:
            assert {*cells(result, name)} - {*cells(given_frame, name)}
            assert "None" not in cells(result, name)


def test_a_dictionary_keeps_its_unused_levels_and_their_order():
    levels = ["low", "unused", None, "high", "low"]
    column = pa.DictionaryArray.from_arrays([3, 0, 2, None, 4], levels, ordered=True)
    back = mixmi.ampute(pa.table({"x": column}), 0)["x"].chunk(0)
    assert back.dictionary.to_pylist() == ["low", "unused", "high"]
    assert back.to_pylist() == ["high", "low", None, None, "low"]


@pytest.mark.parametrize("kind", [pl.DataFrame.clone, pl.DataFrame.to_arrow])
def test_reshaping_and_added_rows(kind):
    long = pl.DataFrame(
        {
            "id": pl.Series([2**63 + 1, 2**63 + 1, 7], dtype=pl.UInt64),
            "wave": [1, 2, 1],
            "big": [2**62 + 1, 2**62 + 3, 5],
            "small": pl.Series([1, 2, 3], dtype=pl.Int8),
            "flag": [True, False, True],
            "day": [dt.date(2020, 1, day) for day in (1, 2, 3)],
            "job": pl.Series(["b", "a", "b"], dtype=pl.Enum(["b", "c", "a"])),
        }
    )
    items = long.columns[2:]
    back = mixmi.to_long(mixmi.to_wide(kind(long), items), items)
    design = mixmi.Longitudinal("id", "wave", add_rows=True, varying=items)
    added = completed(read_survey(as_pandas(kind(long)), design=design)[0])
    for result, empty in (back, len(items)), (added, 0):
        assert_same_schema(result, kind(long))
        assert all(cells(result, name)[:3] == cells(kind(long), name) for name in long.columns)
        assert [cells(result, name)[3] for name in long.columns].count("None") == empty


@pytest.mark.parametrize("kind", [pl.DataFrame, pa.table])
def test_masks_rule_tables_and_estimates(kind):
    df = {"a": ["x", "y", None, None], "b": ["u", "v", "u", "v"], "n": [1, 2, 2, 1]}
    wanted = kind({"a": [False, False, True, False]})
    for where in wanted, wanted["a"]:
        assert cells(completed(read_survey(as_pandas(kind(df)), where=where)[0]), "a")[3] == "None"
    table = {"a": ["x", None], "b": ["v", "w"], "n": [None, 2]}
    ours, theirs = (
        mixmi.encode(k(df), rules=mixmi.Rules(impossible=k(table)[:1]))
        for k in (kind, pd.DataFrame)
    )
    assert ours.possible == theirs.possible != ()
    estimates, variances = {"p": [1.0, 2, 3], "q": [5.0, 7, 6]}, {"p": [1.0] * 3, "q": [2.0] * 3}
    ours, theirs = (mixmi.pool(k(estimates), k(variances)) for k in (kind, pd.DataFrame))
    pd.testing.assert_frame_equal(ours, theirs)


@pytest.mark.parametrize("kind", [pl.DataFrame.clone, pl.DataFrame.to_arrow])
def test_computed_and_censored_columns(kind):
    cents = pl.Series([Decimal("1.10"), Decimal("2.25"), None, Decimal("1.10")])
    df = pl.DataFrame({"pay": cents, "half": cents / 2, "n": [1, 2, 2, 1]})
    df = df.with_columns(half=pl.Series([Decimal("0.550"), None, None, None]))
    rules = mixmi.Rules(derived={"half": "max(pay, 0) / 2", "ratio": "pay / n"})
    result = pl.DataFrame(completed(read_survey(as_pandas(kind(df)), rules=rules)[0]))
    assert result.schema == {**df.schema, "ratio": pl.Float64}
    assert result["half"].to_list() == [pay / 2 for pay in result["pay"]]

    texts = ["<0.5", *(f"{x:.1f}" for x in np.linspace(0.6, 9, 30))]
    df = pl.DataFrame({"text": texts, "labels": pl.Series(texts[::-1], dtype=pl.Categorical)})
    result = pl.DataFrame(completed(read_survey(as_pandas(kind(df)))[0]))
    assert result.dtypes == [pl.Float64] * 2


@pytest.mark.parametrize("kind", [pl.DataFrame.clone, pl.DataFrame.to_arrow])
def test_new_rows_keep_their_own_types_and_nulls_take_the_fitted_ones(kind):
    job, days = pl.Enum(["b", "c", "a"]), [dt.date(2020, 1, 1), dt.date(2020, 1, 5)]
    df = pl.DataFrame({"job": pl.Series(["a", "b"], dtype=job), "day": days, "n": [1.0, 2.0]})
    fitted, _ = read_survey(as_pandas(kind(df)))
    new = pl.DataFrame({"job": ["a", None], "day": [None, None], "n": [None, 2]})
    survey, _ = read_new_rows(fitted, as_pandas(kind(new), schema_in(fitted.attrs)))
    result = pl.DataFrame(completed(survey))
    assert result.dtypes == [pl.String, pl.Date, pl.Int64]
    assert not result.null_count().sum_horizontal().item()


def test_an_enum_has_an_order_for_rules_but_is_no_scale_in_a_regression():
    df = pl.DataFrame({"e": pl.Series([*"cab", None], dtype=pl.Enum([*"cab"])), "n": [1, 2, 2, 1]})
    survey, _ = read_survey(as_pandas(df), rules=mixmi.Rules(impossible="e > 'c' and n == 1"))
    assert not variables_of(survey)[0].ordered
    assert variables_of(replace(survey, attrs={}))[0].ordered


@pytest.mark.parametrize("kind", [pl.DataFrame.clone, pl.DataFrame.to_arrow])
def test_an_analysis_gets_the_kind_that_it_can_take(kind):
    df = pl.DataFrame({"y": [1.0, 2, 4, 3, 7], "g": pl.Series([*"babab"], dtype=pl.Enum([*"ab"]))})
    df = kind(df.cast({"g": pl.Categorical}) if kind is pl.DataFrame.clone else df)
    frame = as_pandas(df)

    def run(analysis):
        return OnEitherKind(analysis, schema_in(frame.attrs))(frame)

    assert list(run(lambda d: smf.ols("y ~ g", d).fit()).params.index) == ["Intercept", "g[T.b]"]
    assert run(lambda d: d.query("y > 3").attrs) == {}
    assert run(lambda d: d.schema and type(d)) is type(df)
    with pytest.raises(Exception, match="That was with a frame of"):
        run(lambda d: d["absent"])


def test_refusals():
    with pytest.raises(TypeError, match=r"\.collect\(\)"):
        mixmi.impute(pl.LazyFrame({"a": [1, None]}))
    with pytest.raises(TypeError, match="where takes no expression"):
        mixmi.impute(pl.DataFrame({"a": [1, 2, None]}), where=pl.col("a").is_null())
    for kind in pl.DataFrame, pa.table:
        with pytest.raises(ValueError, match=r"holds lists.*exclude=\['a'\]"):
            mixmi.impute(kind({"a": [[1], None], "b": [1, 2]}))
        with pytest.raises(ValueError, match="df is empty"):
            mixmi.impute(kind({"a": [1.0], "b": ["x"], "c": [[1]]})[:0])
    with pytest.raises(ValueError, match="duplicate column names: 'a'"):
        mixmi.impute(pa.table([[1], [2]], names=["a", "a"]))
    stamps = pl.Series([[1]]).cast(pl.List(pl.Datetime("ns")))
    with pytest.raises(ValueError, match=r"'a' has the type List.*unchanged"):
        mixmi.ampute(pl.DataFrame({"a": stamps}))


def test_python_objects_pass_through():
    df = pl.DataFrame({"a": pl.Series([{1}, None, "x"], dtype=pl.Object), "b": [1, None, 2]})
    result = completed(read_survey(as_pandas(df), exclude="a")[0])
    assert result.schema == df.schema
    assert result["a"].to_list() == [{1}, None, "x"]
    assert_frame_equal(result[["b"]][::2], df[["b"]][::2])


@pytest.mark.slow
def test_neither_library_is_needed_and_polars_needs_no_arrow():
    program = """
import sys
import mixmi
assert not {"polars", "pyarrow"} & {*sys.modules}
sys.modules["pyarrow"] = None
mixmi.ampute(mixmi.datasets.nhanes())
assert "polars" not in sys.modules
import polars as pl
df = pl.DataFrame({"n": [1, None], "s": ["a", None]})
df = df.with_columns(d=pl.col("n").cast(pl.Date), e=pl.col("s").cast(pl.Enum(["b", "a"])))
assert mixmi.ampute(df, 0).equals(df) and mixmi.ampute(df, 0).schema == df.schema
"""
    subprocess.run([sys.executable, "-c", program], check=True)
