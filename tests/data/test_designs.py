"""How frames are read under a design. Nothing here compiles."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mixmi
from mixmi import Longitudinal, Multilevel
from mixmi.data.survey.preparing import read_survey

SCHOOLS = pd.DataFrame(
    {
        "school": np.tile([f"S{i}" for i in range(8)], 4),
        "sector": np.tile(["public", "private"] * 4, 4),
        "size": np.tile(np.arange(8) * 101.5, 4),
        "passed": np.arange(32) % 3 == 0,
    }
)
PANEL = pd.DataFrame(
    {"id": list("aaabbc"), "wave": [1, 2, 3, 1, 3, 2], "job": [1, 2, 2, 1, 2, 1], "note": range(6)}
)


def constants(frame, design):
    return [c.name for c in read_survey(frame, design=design)[0].columns if c.constant]


def test_constant_columns_are_detected_or_declared():
    assert constants(SCHOOLS, Multilevel("school")) == ["sector", "size"]
    assert constants(SCHOOLS, Multilevel("school", varying="size")) == ["sector"]
    # One rare answer in a school where nobody else answered is no evidence.
    rare = SCHOOLS.assign(rare=np.where(SCHOOLS["school"] == "S0", np.nan, 0.0))
    rare.loc[0, "rare"] = 1.0
    assert "rare" not in constants(rare, Multilevel("school"))
    assert "rare" in constants(rare, Multilevel("school", constant="rare"))
    assert constants(SCHOOLS.assign(school=range(32)), Multilevel("school")) == []


def test_a_groups_name_passes_through():
    frame = pd.DataFrame({"school": np.arange(60) // 3, "x": np.arange(60) % 2})
    frame["name"] = "School " + frame["school"].astype(str)
    survey, codes = read_survey(frame, design=Multilevel("school"))
    assert (survey.columns[2].kind, list(codes)) == ("identifier", ["x"])


def test_an_item_asked_at_one_wave_only_describes_the_person():
    frame = PANEL.assign(sex=["f", None, None, "m", None, None])
    assert constants(frame, Longitudinal("id", "wave")) == ["sex"]


def test_a_nearly_constant_column_is_pointed_out():
    frame = pd.DataFrame({"id": np.arange(400) // 2, "wave": np.arange(400) % 2})
    frame["sex"] = (frame["id"] % 2).mask(frame.index == 14, 0)
    (note,) = read_survey(frame, design=Longitudinal("id", "wave"))[0].notes
    assert "'sex' differs only within the person 7" in note


def test_a_members_value_settles_the_groups():
    frame = SCHOOLS.astype({"sector": object})
    frame.loc[(frame.index >= 8) | (frame["school"] == "S2"), "sector"] = None
    groups = mixmi.encode(frame, design=Multilevel("school")).groups
    assert groups.codes[:, 0].tolist() == [1, 0, -1, 0, 1, 0, 1, 0]


@pytest.mark.parametrize(
    "labels",
    [
        [2, 10, 30.5],
        ["w2", "w10", "w30"],
        ["9", "10", "11"],
        ["2019-12-01", "2020-02-01", "2020-11-01"],
        ["2019Q4", "2020Q1", "2020Q3"],
        pd.to_datetime(["2019-12-01", "2020-02-01", "2020-11-01"]),
        pd.period_range("2020-01", periods=3, freq="M"),
        pd.Categorical(["start", "mid", "end"], ["start", "unused", "mid", "end"], ordered=True),
    ],
)
def test_waves_are_put_in_order_whatever_the_rows_order(labels):
    frame = PANEL.assign(wave=pd.Series(labels).take(PANEL["wave"] - 1).array).iloc[::-1]
    data = mixmi.encode(frame, design=Longitudinal("id", "wave"), exclude="note")
    assert data.codes[..., 0].tolist() == [[0, 1, 1], [0, -1, 1], [-1, 0, -1]]


def test_the_design_may_be_in_the_index_and_the_waves_may_be_listed():
    frame = PANEL.assign(wave=PANEL["wave"].map({1: "pre", 2: "mid", 3: "post"}))
    design = Longitudinal("id", "wave", waves=["pre", "mid", "post"])
    data = mixmi.encode(frame.set_index(["id", "wave"]), design=design, exclude="note")
    assert data.codes[0, :, 0].tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    ("index", "added"),
    [
        (pd.Index([5, 3, 9, 1, 1, 0]), [10, 11]),
        (pd.Index(list("uvwxyz")), None),
        (pd.MultiIndex.from_frame(PANEL[["note", "job"]]), None),
    ],
)
def test_rows_are_added_on_request_but_not_after_a_death(index, added):
    frame = PANEL.assign(alive=[True] * 5 + [False]).set_axis(index)
    design = Longitudinal("id", "wave", eligible="alive", add_rows=True)
    found = read_survey(frame, "note", design=design)[0].frame
    assert found[["id", "wave", "alive"]][6:].to_numpy().tolist() == [
        ["b", 2, True],
        ["c", 1, True],
    ]
    assert found[["job", "note"]][6:].isna().all(axis=None)
    assert found.index[:6].tolist() == index.tolist()
    assert added is None or found.index[6:].tolist() == added
    np.testing.assert_array_equal(found[:6].to_numpy(), frame.to_numpy())


DAYS = pd.DataFrame({"id": np.arange(200) // 2, "wave": np.arange(200), "x": np.arange(200) % 3})


@pytest.mark.parametrize(
    ("frame", "design", "message"),
    [
        (SCHOOLS, Multilevel("schol"), "group names 'schol'.*'school'"),
        (SCHOOLS, Multilevel(["school", "sector"]), "outermost level first"),
        (SCHOOLS, Multilevel("school", constant="passed"), "'passed'.*within the group 'S0'"),
        (SCHOOLS, Multilevel("school", constant="size", varying="size"), "'size'.*both"),
        (SCHOOLS.assign(school="S"), Multilevel("school"), "only one group"),
        (SCHOOLS.drop(columns="passed"), Multilevel("school"), "No column differs"),
        (SCHOOLS.mask(SCHOOLS == "S3"), Multilevel("school"), "'school'.*rows 3, 11"),
        (PANEL.assign(wave=[1, 2, 2, 1, 3, 2]), Longitudinal("id", "wave"), r"\('a', 2\)"),
        (PANEL.assign(wave=1)[2:4], Longitudinal("id", "wave"), "only one wave"),
        (PANEL.assign(wave=list("xyzxzy")), Longitudinal("id", "wave"), "order of the waves"),
        (PANEL, Longitudinal("id", "wave", waves=[1, 2]), "holds 3, which waves lacks"),
        (PANEL, Longitudinal("id", "wave", eligible="note"), "'note'.*not true or false"),
        (DAYS, Longitudinal("id", "wave", add_rows=True), "200 different times"),
        (PANEL, "id", "design must be"),
    ],
)
def test_what_does_not_fit_the_design_is_named(frame, design, message, compilations):
    with pytest.raises((ValueError, TypeError), match=message):
        mixmi.impute(frame, design=design)
    assert not compilations


@pytest.mark.parametrize(
    ("model", "design", "message"),
    [
        ("dpmpm", Multilevel("id"), "ignores the design.*bmlc"),
        ("blc", Longitudinal("id", "wave"), "ignores the design.*bmlm"),
        ("bmlc", None, "Multilevel"),
        ("hdpmpm", Longitudinal("id", "wave"), "Multilevel"),
        ("bmlm", Multilevel("id"), "Longitudinal"),
    ],
)
def test_a_model_for_another_design_says_so(model, design, message):
    with pytest.raises(ValueError, match=message):
        mixmi.impute(PANEL, getattr(mixmi.models, model), design=design)


@given(st.lists(st.tuples(*[st.sampled_from(["x", "y", None])] * 3), min_size=2, max_size=6))
def test_to_wide_undoes_to_long(rows):
    wide = pd.DataFrame(rows, columns=["job_9", "job_10", "pay_10"], dtype="string")
    wide = wide.astype(
        {"job_9": pd.CategoricalDtype(["y", "x"]), "job_10": pd.CategoricalDtype(["y", "x"])}
    )
    wide.insert(0, "id", np.arange(len(wide))[::-1])
    items = {"job": ["job_9", "job_10"], "pay": [None, "pay_10"]}
    long = mixmi.to_long(wide, items)
    pd.testing.assert_frame_equal(long, mixmi.to_long(wide, ["job", "pay"]))
    assert long["wave"].tolist() == [9, 10] * len(wide)
    pd.testing.assert_frame_equal(mixmi.to_wide(long, items), wide)


def test_columns_without_numbers_become_ordered_waves():
    wide = pd.DataFrame({"sex": ["f", "m"], "Dec.93": [1, 2], "Jan.94": [3, 4]}, index=["p", "q"])
    long = mixmi.to_long(wide, {"job": ["Dec.93", "Jan.94"]})
    assert long.iloc[1].tolist() == ["p", "Jan.94", "f", 3]
    assert long["wave"].cat.ordered
    with pytest.raises(ValueError, match="'job' change over the waves"):
        mixmi.to_wide(long, ["sex"])
