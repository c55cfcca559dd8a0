"""Dates and durations, as dtypes and as text. No sampler runs here."""

import datetime

import numpy as np
import pandas as pd
import pytest

from mixmi import Longitudinal, Rules
from mixmi.data.columns.times import clocks_of
from tests.relations_support import filled, read, stays, with_gaps

RNG = np.random.default_rng(0)
SECONDS = pd.Series(pd.Timestamp("2019-01-01") + pd.to_timedelta(RNG.integers(0, 10**8, 200), "s"))
DAYS, SPANS = SECONDS.dt.normalize(), pd.Series(pd.to_timedelta(RNG.integers(1, 5000, 200), "min"))
ZONED = SECONDS.dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin")
TYPED = {
    "days": DAYS.astype("M8[s]"),
    "seconds": SECONDS.astype("M8[ns]"),
    "nanoseconds": SECONDS.astype("M8[ns]") + pd.to_timedelta(RNG.integers(0, 10**9, 200), "ns"),
    "zoned": ZONED,
    "zoned days": DAYS.dt.tz_localize("America/New_York"),
    "date objects": DAYS.dt.date,
    "datetime objects": pd.Series(list(SECONDS.dt.to_pydatetime()), dtype=object),
    "times of day": SECONDS.dt.time,
    "arrow dates": DAYS.dt.date.astype("date32[pyarrow]"),
    "arrow stamps": ZONED.astype("timestamp[ms, tz=Europe/Berlin][pyarrow]"),
    "months": DAYS.dt.to_period("M"),
    "weeks": DAYS.dt.to_period("W"),
    "durations": SPANS,
    "arrow durations": SPANS.astype("duration[s][pyarrow]"),
    "categories": DAYS.astype("category"),
}
FORMATS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%d%b%Y"]
FORMATS += ["%B %d, %Y", "%m/%d/%Y %I:%M %p", "%Y-%m", "%b %Y", "%Y-%m-%d %H:%M:%S.%f", "%H:%M:%S"]


def completed(series):
    df = with_gaps(pd.DataFrame({"when": series, "x": np.arange(200) % 3}), columns=["when"])
    survey, d = filled(df)
    assert survey.columns[0].kind == "continuous"
    assert d.when.notna().all()
    return df.when, d.when


@pytest.mark.parametrize("name", TYPED)
def test_a_dtype_comes_back_with_its_unit_and_zone(name):
    given, new = completed(TYPED[name])
    assert {type(value) for value in new} == {type(value) for value in given.dropna()}
    (before,), (after,) = clocks_of(given), clocks_of(new)
    assert (after.per_day, after.local) == (before.per_day, before.local)
    assert name == "months" or not new.isin(given.dropna()).all()
    days, observed = before.days(new), before.days(given.dropna())
    assert np.ptp(days) < 3 * np.ptp(observed)


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("pattern", FORMATS)
def test_text_comes_back_in_its_spelling(pattern, dtype):
    given, new = completed(SECONDS.dt.strftime(pattern).astype(dtype))
    parsed = pd.to_datetime(new.astype(object), format=pattern)
    assert (parsed.dt.strftime(pattern) == new.astype(object)).all()
    (clock,), seconds = clocks_of(given), (parsed - parsed[0]).dt.total_seconds()
    np.testing.assert_allclose(86400 * (clock.days(new) - clock.days(new)[0]), seconds, atol=1e-3)


@pytest.mark.parametrize(
    ("texts", "days", "written"),
    [
        (["3/7/2024", "12/25/2023"], 19790, "3/8/2024"),
        (["01JAN2020", "02MAY2020"], 18383, "01MAY2020"),
        (
            ["2024-01-01 10:00:00+01:00", "2024-07-01 10:00:00+02:00"],
            19905.5,
            "2024-07-01 14:00:00+02:00",
        ),
        (["3 days 04:00:00", "0 days 00:30:00"], 1.5, "1 days 12:00:00"),
        (["1:30", "36:05"], 0.125, "3:00"),
        (["31/12/29", "15/06/68", "20/01/05"], -365, "01/01/69"),
    ],
)
def test_other_spellings(texts, days, written):
    (clock,) = clocks_of(pd.Series(texts))
    assert clock.values(np.array([days])) == [written]
    assert clock.days(pd.Series([written])) == days


def test_ambiguous_days_and_months_get_a_message_unless_another_column_tells():
    early = DAYS[DAYS.dt.day <= 12].dt.strftime("%d/%m/%Y")
    df = with_gaps(pd.DataFrame({"when": early, "x": 1}), columns=["when"])
    with pytest.raises(
        ValueError, match=r"'when' holds dates such as .* day and month are ambiguous"
    ):
        read(df)
    assert "day and month are ambiguous" in read(df.dropna())[0].notes[0]
    told = df.assign(other=DAYS.sample(len(df), random_state=0).dt.strftime("%d/%m/%Y").to_numpy())
    assert read(told)[0].relations.clocks["when"].spelling.order == "day first"


def test_a_few_dates_as_text_stay_labels_and_a_panel_keeps_its_time():
    df = with_gaps(
        pd.DataFrame({"wave": ["2020-01-15", "2021-01-15"] * 50, "x": np.arange(100) % 3})
    )
    assert read(df)[0].relations is None
    panel = pd.DataFrame({"id": np.arange(200) // 20, "when": np.tile(DAYS[:20], 10), "x": SPANS})
    survey = read(panel, design=Longitudinal("id", "when"))[0]
    assert list(survey.relations.clocks) == ["x"]


@pytest.mark.parametrize(
    "rules", [None, Rules(impossible=["left < admitted", "left - admitted > 90"])]
)
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_close_dates_are_modelled_by_their_difference(rules, zone):
    df = stays(np.random.default_rng(0))
    for name in ("admitted", "left") if zone else ():
        df[name] = df[name].dt.tz_localize(zone)
    survey, d = filled(with_gaps(df), rules=rules)
    assert len(survey.relations.differences) == 1
    days = (d.left.dt.tz_localize(None) - d.admitted.dt.tz_localize(None)).dt.days
    assert days.between(0, 90 if rules else 200).all()


def test_rules_take_dates_durations_and_constants_in_the_columns_zone():
    df = with_gaps(pd.DataFrame({"start": ZONED, "span": SPANS, "end": ZONED + SPANS}), 0.4)
    first = ZONED.min().strftime("%Y-%m-%d %H:%M:%S")
    rules = Rules(impossible=["end != start + span", f"start < '{first}'", "span > '84:00'"])
    d = filled(df, rules=rules)[1]
    assert (d.end == d.start + d.span).all()
    assert d.start.min() >= ZONED.min()
    with pytest.raises(ValueError, match="impossible combination start <="):
        read(df.assign(start=ZONED), rules=Rules(impossible=f"start <= '{first}'"))
    assert d.span.max() <= datetime.timedelta(hours=84)


def test_missing_codes_among_dates_are_imputed():
    df = pd.DataFrame(
        {"when": DAYS.dt.strftime("%Y-%m-%d").mask(DAYS.dt.day < 5, "unknown"), "x": 1}
    )
    survey = read(df, missing_codes=["unknown"])[0]
    assert survey.incomplete().when.isna().equals(df.when == "unknown")
