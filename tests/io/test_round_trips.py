"""Random frames of every dtype read back the same from every format, or are refused by name."""

import datetime
import decimal

import dateutil.tz
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st

import mixmi
from mixmi.data.survey.long import with_keys
from mixmi.io.writing.tables import write_table

ROWS = 4
TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=6)
TEXT |= st.sampled_from(
    ["NA", ".", "", "a ", "=1+1", "#N/A", "a\r\nb", '", "', "_x000D_", "é" * 1100]
)
# A text file has no types, so text that looks like a number is read as one.
TEXT = TEXT.filter(lambda text: not any(map(str.isdigit, text[:1] + text[-1:])) or text[0] == "=")
TEXT = TEXT.filter(lambda text: text != "\x1c\x1f" and (not text or text.strip(" ")))
FLOATS = st.floats(-8e307, 8e307)
DECIMALS = st.decimals(-(10**20), 10**20, places=3) | st.decimals(-99, 99, places=3)
STAMPS = st.datetimes(datetime.datetime(1700, 1, 1), datetime.datetime(2200, 1, 1))
RECENT = st.datetimes(datetime.datetime(1990, 1, 1), datetime.datetime(2030, 1, 1))
SPANS = st.integers(-(10**9), 10**9)


def whole(dtype):
    return st.integers(int(np.iinfo(dtype.lower()).min), int(np.iinfo(dtype.lower()).max))


def stamps(unit, source=STAMPS):
    return source.map(lambda value: pd.Timestamp(value).floor(unit))


def arrow(kind):
    return lambda values: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values, kind)))


def typed(*dtypes):
    def build(values):
        series = pd.Series(values, dtype=dtypes[0])
        return series.astype(dtypes[-1])

    return build


def zoned(zone):
    return lambda values: typed("M8[ns]")(values).dt.tz_localize("UTC").dt.tz_convert(zone)


INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
NULLABLE = [name.replace("int", "Int").replace("u", "U") for name in INTEGERS]
COMPLETE = {name: (whole(name), typed(name)) for name in INTEGERS} | {
    "bool": (st.booleans(), typed(bool)),
    "sparse int": (whole("int64"), typed("int64", "Sparse[int64]")),
    "complex": (st.complex_numbers(max_magnitude=9, min_magnitude=1), typed(complex)),
    "bands": (st.integers(0, 99), lambda values: pd.Series(pd.cut(values, [-1, 17.5, 64, 99]))),
}
WITH_MISSING = {
    **{name: (whole(name), typed(name)) for name in NULLABLE},
    **{f"{name}[pyarrow]": (whole(name), typed(f"{name}[pyarrow]")) for name in INTEGERS},
    **{name: (FLOATS, typed(name)) for name in ("float64", "Float64", "double[pyarrow]")},
    **{n: (st.floats(-99, 99, width=16), typed(n)) for n in ("float16", "float32", "Float32")},
    **{n: (TEXT, typed(n)) for n in ("object", "string[python]", "string[pyarrow]", "category")},
    **{f"M8[{u}]": (stamps(u), typed(f"M8[{u}]")) for u in ("s", "ms", "us", "ns")},
    **{f"m8[{u}]": (SPANS, typed("Int64", f"m8[{u}]")) for u in ("s", "ms", "us", "ns")},
    **{f"period[{u}]": (STAMPS, typed(f"period[{u}]")) for u in ("D", "W", "M", "Q", "Y", "h")},
    "nanoseconds": (whole("int32").map(lambda n: pd.Timestamp(10**18 + n)), typed("M8[ns]")),
    "boolean": (st.booleans(), typed("boolean")),
    "sparse float": (FLOATS, typed(float, "Sparse[float]")),
    "zoned": (stamps("s", RECENT), zoned("Europe/Berlin")),
    "zoned by dateutil": (stamps("s", RECENT), zoned(dateutil.tz.gettz("Europe/Berlin"))),
    "zoned by an offset": (stamps("s", RECENT), zoned(dateutil.tz.tzoffset(None, 5400))),
    "date categories": (stamps("D"), typed("M8[ns]", "category")),
    "zoned categories": (stamps("s", RECENT), lambda v: zoned("Asia/Tokyo")(v).astype("category")),
    "integer categories": (whole("int64"), typed("Int64", "category")),
    "period categories": (STAMPS, typed("period[M]", "category")),
    "intervals": (st.integers(0, 9).map(lambda n: pd.Interval(n, n + 0.5)), typed("interval")),
    "dates": (st.dates(), typed(object)),
    "times": (st.times() | st.times().map(lambda t: t.replace(microsecond=0)), typed(object)),
    "decimals": (DECIMALS, typed(object)),
    "Python integers": (st.integers(-(2**62), 2**62) | st.integers(), typed(object)),
    "mixed": (st.integers(0, 9) | st.sampled_from(["a", 1.5, True]), typed(object)),
    "lists": (st.lists(st.integers(0, 9), max_size=2), typed(object)),
    "bytes": (st.binary(max_size=3), typed(object)),
    "Arrow bool": (st.booleans(), arrow(pa.bool_())),
    "Arrow string": (TEXT, arrow(pa.string())),
    "Arrow large string": (TEXT, arrow(pa.large_string())),
    "Arrow dictionary": (TEXT, arrow(pa.dictionary(pa.int8(), pa.string()))),
    "Arrow date32": (st.dates(), arrow(pa.date32())),
    "Arrow date64": (STAMPS.map(datetime.datetime.date), arrow(pa.date64())),
    "Arrow time32": (st.integers(0, 86_399), arrow(pa.time32("s"))),
    "Arrow time64": (st.times(), arrow(pa.time64("ns"))),
    "Arrow timestamp": (stamps("s"), arrow(pa.timestamp("s"))),
    "Arrow zoned": (stamps("ms", RECENT), arrow(pa.timestamp("ms", "America/Lima"))),
    "Arrow duration": (SPANS, arrow(pa.duration("ms"))),
    "Arrow decimal": (DECIMALS, arrow(pa.decimal128(30, 3))),
    "Arrow binary": (st.binary(max_size=3), arrow(pa.binary())),
    "Arrow list": (st.lists(st.integers(0, 9), max_size=2), arrow(pa.list_(pa.int64()))),
    "Arrow struct": (st.fixed_dictionaries({"k": TEXT}), arrow(pa.struct({"k": pa.string()}))),
    "Arrow null": (st.none(), arrow(pa.null())),
}
DTYPES = COMPLETE | WITH_MISSING
if pd.__version__.startswith("2."):  # It can fail to list such times, with no file involved.
    del DTYPES["zoned by dateutil"]
COLUMNS = {
    name: st.lists(
        values if name in COMPLETE else st.none() | values | values, min_size=ROWS, max_size=ROWS
    )
    for name, (values, _) in DTYPES.items()
}


def cells(series):
    return [None if pd.isna(value) is True else value for value in series.tolist()]


def same(value, back, suffix):
    """Whether what was read has the value, as that format's type for it or as its text."""
    if value is None or back is None:
        return value is back or (value == "" and suffix in ("dta", "sav"))
    if isinstance(value, str):
        return back == value or (suffix in ("dta", "sav") and back == value.rstrip(" "))
    if isinstance(value, datetime.datetime):
        local = value if suffix in ("csv", "tsv", "parquet") else value.replace(tzinfo=None)
        return pd.Timestamp(back) == local
    if isinstance(value, datetime.time):
        return datetime.time.fromisoformat(str(back)) == value
    if isinstance(value, datetime.timedelta):
        return pd.Timedelta(back) == value
    if isinstance(value, pd.Period) and isinstance(back, datetime.date):
        return back == value.start_time.date()
    if isinstance(value, pd.Period) and isinstance(back, float):
        return back == value.year
    if isinstance(value, decimal.Decimal):  # Whoever reads a text file chooses the precision.
        return decimal.Decimal(str(back)) == value or (
            suffix in READ_AS_TEXT and back == float(value)
        )
    if isinstance(value, list):
        return str(back.tolist() if isinstance(back, np.ndarray) else back) == str(value)
    return bool(back == value) or str(back) == str(value)


READ_AS_TEXT = ("csv", "tsv", "xlsx")


def may_be_refused(name, series, suffix):
    values = cells(series)
    if name in ("bytes", "Arrow binary"):
        return suffix != "parquet"
    too_long = any(len(str(value).encode()) > 120 for value in values)
    return suffix == "sav" and too_long and "" in values and None in values


@pytest.mark.slow
@seed(13)
# Shrinking so many columns takes minutes, and a failure names its column anyway.
@settings(max_examples=5, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
@given(columns=st.fixed_dictionaries(COLUMNS))
def test_every_dtype_reads_back_the_same(tmp_path_factory, columns):
    columns = {name: DTYPES[name][1](values) for name, values in columns.items()}
    for suffix in ("csv", "tsv", "parquet", "xlsx", "dta", "sav"):
        check_round_trip(tmp_path_factory.mktemp("formats") / f"o.{suffix}", dict(columns))


def check_round_trip(path, columns):
    suffix = path.suffix[1:]
    while True:
        frame = pd.DataFrame({"item": [None, *"aba"], **columns})
        try:
            write_table(path, [with_keys(frame, 0), with_keys(frame.assign(item="a"), 1)], 2, {})
            break
        except ValueError as error:
            name = str(error).split("'")[1]
            if not (name in columns and may_be_refused(name, columns.pop(name), suffix)):
                raise
    back = mixmi.read(path)
    assert back.shape == (2 * ROWS, len(columns) + 3)
    for (name, series), (_, found) in zip(columns.items(), back.iloc[:, 3:].items(), strict=True):
        if name in ("float32", "Float32"):
            found = found.astype(float).astype(np.float32)
        pairs = list(zip(cells(series) * 2, cells(found), strict=True))
        assert all(same(*pair, suffix) for pair in pairs), (suffix, name, pairs)


@seed(13)
@given(
    st.lists(
        st.tuples(st.text('a,"\n\t é', max_size=3) | st.none(), st.floats(), st.integers(-9, 9)),
        min_size=1,
    ),
    st.sampled_from(["csv", "tsv"]),
)
def test_the_quick_writer_writes_what_pandas_does(tmp_path_factory, rows, suffix):
    frame = pd.DataFrame(rows, columns=["a,b", "x", "n"]).astype({"a,b": "string"})
    frame = frame.assign(c=frame["a,b"].astype("category"), y=frame.n > 0)
    frame["m"] = frame.n.astype("Int64").mask(frame.y)
    write_table(path := tmp_path_factory.mktemp("text") / f"o.{suffix}", [frame], 1, {})
    options = {"na_rep": "NA", "lineterminator": "\n", "sep": "," if suffix == "csv" else "\t"}
    assert path.read_bytes().decode() == frame.to_csv(index=False, **options)
