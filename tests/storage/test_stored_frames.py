"""Every dtype of pandas and Arrow comes back from a saved run as it went in."""

import datetime as dt
import decimal
import enum
import fractions
import importlib.util
import json
import uuid
import zipfile
import zoneinfo
from importlib.metadata import version

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from dateutil import tz
from hypothesis import given
from hypothesis import strategies as st

import mixmi
from mixmi.storage.archive import read_archive, write_archive
from tests.support import hot_deck, small_survey

# Pandas 2.2 cannot use the zones of dateutil 4.
BERLIN = tz.gettz("Europe/Berlin")
if pd.__version__.startswith("2.2.") and int(version("python-dateutil").partition(".")[0]) > 3:
    BERLIN = zoneinfo.ZoneInfo("Europe/Berlin")
ZONES = [
    *("UTC", "Europe/Paris", zoneinfo.ZoneInfo("America/New_York"), BERLIN),
    *(tz.tzutc(), tz.tzoffset("IST", 19800), dt.timezone(dt.timedelta(hours=-3.5))),
    dt.timezone(dt.timedelta(hours=1), "CET"),
]
if importlib.util.find_spec("pytz"):
    import pytz

    ZONES += [pytz.timezone("Asia/Tokyo"), pytz.FixedOffset(90), pytz.utc]
AUTUMN = dt.datetime(2020, 11, 1, 1, 30, fold=1, tzinfo=zoneinfo.ZoneInfo("America/New_York"))
OBJECTS = [
    *(None, np.nan, pd.NA, pd.NaT, 1, 1.0, True, "1", 0.0, -0.0, np.inf, 10**400, 1j, b"\0"),
    *("", "nan", "a\0b", "a\0c", "\ud800", "é" * 70_000, (1, "a"), [1], {"k": {2}}, frozenset([1])),
    *(decimal.Decimal("1.50"), decimal.Decimal("1.5"), fractions.Fraction(1, 3), uuid.UUID(int=5)),
    *(np.float32(0.1), np.int8(3), np.datetime64("2020-01"), np.timedelta64(3, "D"), range(3)),
    *(dt.date(1, 1, 1), dt.time(1, 2, tzinfo=dt.UTC), dt.timedelta(days=10**6), AUTUMN),
    *(pd.Timestamp(1, tz=ZONES[2]), pd.Timestamp("1500-01-01"), pd.Timedelta(1), pd.Interval(0, 1)),
    *(pd.Period("2020Q1"), np.arange(2000), np.arange(2000) * (np.arange(2000) != 999)),
    np.array(["a", None], object),
]
ARROW = [
    *((pa.int8(), int), (pa.uint64(), int), (pa.float32(), float), (pa.bool_(), bool)),
    *((pa.string(), str), (pa.large_string(), str), (pa.binary(), lambda n: b"%d" % n)),
    *((pa.timestamp("ms", "Asia/Tokyo"), int), (pa.duration("s"), int), (pa.date32(), int)),
    *((pa.time64("ns"), int), (pa.decimal128(20, 2), decimal.Decimal), (pa.null(), lambda n: None)),
    (pa.list_(pa.int16()), lambda n: [n, None]),
    (pa.struct({"a": pa.int8()}), lambda n: {"a": n}),
    (pa.map_(pa.string(), pa.int8()), lambda n: [("k", n)]),
    (pa.dictionary(pa.int8(), pa.string()), str),
]


def labels_of_every_dtype(n):
    """From whole numbers with gaps, yield a Series of each dtype that can also label something."""
    whole = n.fillna(0).astype(int)
    for dtype in ("int8", "uint64", "float32", "bool"):
        yield whole.astype(dtype)
    for dtype in ("Int8", "UInt64", "Float32", "float64"):
        yield n.astype(dtype)
    yield (n > 50).astype("boolean").mask(n.isna())
    yield n.astype("Int64") + 2**62
    for dtype in (object, "str", "string[python]", "string[pyarrow]"):
        yield whole.map("é{}".format).astype(dtype).mask(n.isna())
    for unit in ("s", "ms", "us", "ns"):
        yield (spans := pd.to_timedelta(n * 5, "D").dt.as_unit(unit))
        yield (dates := (pd.Timestamp("2020-01-01") + spans).dt.as_unit(unit))
    for zone in ZONES:
        yield (zoned := dates.dt.tz_localize("UTC").dt.tz_convert(zone))
    yield zoned.dt.as_unit("s")
    for frequency in ("M", "Q-MAR", "2h"):
        yield dates.dt.to_period(frequency)
    for left in (n, whole, zoned):
        yield pd.Series(pd.arrays.IntervalArray.from_arrays(left, left, "both"))
    yield whole.map(decimal.Decimal).astype(object)


def frame_of_every_dtype(numbers):
    n = pd.Series(numbers, dtype=float)
    whole = n.fillna(0).astype(int)
    columns = list(labels_of_every_dtype(n))
    columns += [c.astype(pd.CategoricalDtype(ordered=j % 2 == 0)) for j, c in enumerate(columns)]
    columns += [whole.astype(dtype) for dtype in ("float16", "complex64", "longdouble")]
    columns += [n.astype("Sparse[float]"), whole.astype(pd.SparseDtype("int8", 3))]
    columns += [(n > 50).astype("Sparse[bool]"), columns[10].astype(pd.SparseDtype(object))]
    columns.append(pd.Series(pd.arrays.FloatingArray(n.to_numpy(), (n > 50).to_numpy())))
    for kind, make in ARROW:
        values = pa.array([None if x is None else make(x) for x in numbers], kind)
        columns.append(pd.Series(pd.arrays.ArrowExtensionArray(values)))
    return pd.DataFrame(dict(enumerate(columns)))


def restored(x, folder):
    write_archive(folder / "stored", "test", x, {})
    return read_archive(folder / "stored", {})[1]


def assert_identical(found, frame):
    strict = {"check_index_type": True, "check_column_type": True, "check_exact": True}
    pd.testing.assert_frame_equal(found, frame, **strict)
    assert list(map(repr, found.dtypes)) == list(map(repr, frame.dtypes))
    assert found.attrs == frame.attrs


@pytest.mark.main_path
@pytest.mark.parametrize("seed", range(2))
def test_random_frames_of_every_dtype_come_back(tmp_path, seed):
    rng = np.random.default_rng(seed)
    numbers = [None if rng.random() < 0.25 else int(n) for n in rng.integers(0, 100, 4 + 9 * seed)]
    frame = frame_of_every_dtype(numbers)
    frame.attrs = {"labels": {"q1": {1: "yes"}}, "read": dt.date(2020, 1, 1)}
    assert_identical(restored(frame, tmp_path), frame)
    labels = [
        pd.Index(c, dtype=c.dtype) for c in labels_of_every_dtype(pd.Series(numbers, dtype=float))
    ]
    labels += [pd.MultiIndex.from_arrays(labels, names=range(len(labels)))[::-1]]
    labels += [pd.CategoricalIndex(labels[12], name=("a", 1)), pd.RangeIndex(9, 0, -2)]
    labels += [pd.date_range("2020", periods=5, freq="W", tz="Europe/Paris")]
    frames = [pd.DataFrame(np.eye(len(index), dtype=int), index, index) for index in labels]
    for found, frame in zip(restored(frames, tmp_path), frames, strict=True):
        assert_identical(found, frame)


SCALARS = st.sampled_from(OBJECTS) | st.text() | st.integers() | st.floats() | st.decimals()
SCALARS |= st.datetimes(timezones=st.none() | st.just(ZONES[2])) | st.timedeltas() | st.times()


@pytest.mark.slow
@given(st.lists(st.recursive(SCALARS, lambda x: st.lists(x) | st.tuples(x, x), max_leaves=4)))
def test_mixed_objects_keep_their_types(tmp_path_factory, cells):
    column = pd.Series(np.fromiter([*cells, *OBJECTS], object), dtype=object)
    found = restored(column, tmp_path_factory.mktemp("objects"))
    with np.printoptions(threshold=10**4):
        assert [(type(x), repr(x)) for x in found] == [(type(x), repr(x)) for x in column]


def test_a_run_carries_every_dtype(tmp_path):
    carried = frame_of_every_dtype([None, *range(59), *range(60)])
    frame = small_survey().join(carried)
    frame["a"] = frame["a"].map(dict(enumerate(pd.date_range("2020", periods=2, tz=ZONES[3]))))
    imp = hot_deck(frame, 2, exclude=list(carried), categorical="a")
    imp.save(tmp_path / "run")
    assert_identical(mixmi.load(tmp_path / "run")[1], imp[1])


class Colour(enum.Enum):
    RED = 1


def test_what_cannot_be_stored_is_refused_by_name(tmp_path):
    circle, frame = [], small_survey()
    circle.append(circle)
    for odd in (Colour.RED, circle, np.ma.masked_array([1, 2], [0, 1])):
        column = np.fromiter([odd] * len(frame), object)
        with pytest.raises(ValueError, match="Column 'odd' cannot be saved"):
            restored(frame.assign(odd=column), tmp_path)
    with pytest.raises(ValueError, match=r"The index cannot be saved.*Colour"):
        restored(frame.set_axis([Colour.RED] * len(frame)), tmp_path)
    frame.attrs["colour"] = Colour.RED
    with pytest.raises(ValueError, match="The attrs cannot be saved"):
        hot_deck(frame).save(tmp_path / "run")
    assert not list(tmp_path.iterdir())


NOON = {"timestamp": "2020-07-01T12:00:00+02:00"}


@pytest.mark.parametrize(
    ("dtype", "cell"),
    [
        (str(pd.DatetimeTZDtype("us", BERLIN)), NOON),
        ("datetime64[s, tzoffset(None, 7200)]", NOON),
        ("datetime64[ns, UTC+02:00]", NOON),
        ("datetime64[ns, Europe/Paris]", NOON),
        ("decimal128(5, 2)[pyarrow]", {"decimal": "1.50"}),
        ("list<item: int64>[pyarrow]", [1, 2]),
        ("timestamp[us, tz=Europe/Paris][pyarrow]", NOON),
        ("string[pyarrow]", "a"),
        ("Sparse[int64, 7]", 7),
        ("Sparse[float64, nan]", 1.5),
        ("period[M]", {"period": [600, "M"]}),
        ("interval[int64, right]", {"interval": [1, 2, "right"]}),
    ],
)
def test_dtypes_that_the_first_release_stored_by_name_open(tmp_path, dtype, cell):
    with zipfile.ZipFile(tmp_path / "old", "w") as archive:
        with archive.open("1.npy", "w") as member:
            np.save(member, np.zeros(2, np.uint8))
        content = [{"cells": [dtype, [cell], {"array": "1.npy"}]}, cell]
        archive.writestr("manifest.json", json.dumps({"format": 1, "kind": "", "content": content}))
    column, value = read_archive(tmp_path / "old", {})[1]
    assert (str(column.dtype), list(column)) == (dtype, [value, value])
