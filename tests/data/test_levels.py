"""Designs with several levels, as they are read. Nothing here compiles."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mixmi
from mixmi import Longitudinal, Multilevel
from mixmi.cli.config import read_config
from mixmi.cli.flag_values import impute_arguments
from mixmi.cli.flags import make_parser
from mixmi.data.designs.waves import times_of
from mixmi.data.encoding import to_arrays
from mixmi.data.survey.preparing import read_survey
from mixmi.data.survey.strata import check_nesting, read_stratum, split_rows
from mixmi.reporting.design_summary import describe_design
from mixmi.storage.archive import read_archive, write_archive
from mixmi.storage.archive.fields import check_fields
from mixmi.storage.result import RECORDS

ROW = np.arange(240)
# 12 schools of 4 rooms, which are numbered anew in each, of 5 pupils.
PUPILS = pd.DataFrame(
    {
        "school": ROW // 20,
        "room": ROW // 5 % 4,
        "private": np.where(ROW // 5 % 7 == 0, np.nan, ROW // 20 % 2),
        "teacher": np.where(ROW // 5 == 3, np.nan, ROW // 5 % 3),
        "passed": ROW % 2,
    }
)
NESTED = Multilevel(["school", "room"])
# 60 people at 4 waves in 6 schools. Every tenth moves to the next school at the third wave.
SCHOOL = (ROW // 40 + (ROW % 40 < 4) * (ROW % 4 >= 2)) % 6
MOVERS = pd.DataFrame(
    {
        "id": ROW // 4,
        "wave": ROW % 4,
        "school": SCHOOL,
        "private": SCHOOL % 2,
        "sex": ROW // 4 % 2,
        "passed": ROW % 3,
    }
)
IN_SCHOOLS = Longitudinal("id", "wave", group="school")


def levels_of(frame, design):
    survey = read_survey(frame, design=design)[0]
    return {c.name: survey.layout.levels[c.level].name for c in survey.columns if c.constant}


def test_each_constant_column_has_a_code_for_each_group_of_its_outermost_level():
    survey, codes = read_survey(PUPILS.iloc[::-1], design=NESTED)
    assert levels_of(PUPILS, NESTED) == {"private": "school", "teacher": "room"}
    assert codes["private"].tolist() == [0, 1] * 6
    assert codes["teacher"].tolist() == [0, 1, 2, -1, *np.arange(4, 48) % 3]
    assert [c.counts.sum() for c in survey.columns[2:]] == [12, 47, 240]
    assert survey.layout.labels[5] == (1, 1)
    school, room = to_arrays(replace(survey, long=True), codes).groupings
    np.testing.assert_array_equal(school.membership, ROW[::-1] // 20)
    np.testing.assert_array_equal(room.membership, ROW[::-1] // 5)


def test_only_rooms_that_agree_show_that_a_column_describes_the_school():
    frame = PUPILS[(PUPILS["room"] == 0) | (ROW < 10)].assign(private=lambda d: d["school"] % 2)
    assert levels_of(frame, NESTED)["private"] == "room"
    assert levels_of(frame, replace(NESTED, constant="private"))["private"] == "school"
    assert levels_of(PUPILS, replace(NESTED, constant={"private": "room"}))["private"] == "room"


def test_a_tuple_is_a_columns_name_if_there_is_one():
    frame = PUPILS.set_axis(
        pd.Index([("a", "b"), *PUPILS.columns[1:]], tupleize_cols=False), axis=1
    )
    assert levels_of(frame, Multilevel(("a", "b"))) == {"private": ("a", "b")}
    assert levels_of(PUPILS, Multilevel(("school", "room"))) == levels_of(PUPILS, NESTED)


@pytest.mark.parametrize(
    ("extra", "names", "note"),
    [
        (0, ["extra", "school", "room"], "only one group"),
        (-(ROW // 20), ["school", "extra", "room"], "just as 'school' does"),
        (ROW % 5, ["school", "room", "extra"], "one row in each group"),
    ],
)
def test_a_level_that_adds_nothing_is_left_out(extra, names, note):
    survey = read_survey(PUPILS.assign(extra=extra), design=Multilevel(names))[0]
    assert [level.name for level in survey.layout.levels] == ["school", "room"]
    assert survey.columns[-1].kind == "design"
    assert note in survey.notes[0]


def test_people_may_change_group():
    survey = read_survey(MOVERS, design=IN_SCHOOLS)[0]
    assert levels_of(MOVERS, IN_SCHOOLS) == {"private": "school", "sex": "id"}
    assert (len(survey.layout.labels), survey.notes) == (60, ())
    assert list(describe_design(survey, None, False))[1:] == [
        "  school: 6 groups of 40 to 40 rows. People who change group: 6. One value for each: "
        "'private'.",
        "  id: 60 people of 4 to 4 rows. One value for each: 'sex'.",
    ]


def test_people_may_be_numbered_anew_in_each_group():
    frame = MOVERS.assign(id=ROW // 4 % 10, school=ROW // 40)
    survey = read_survey(frame, "private", design=IN_SCHOOLS)[0]
    np.testing.assert_array_equal(survey.layout.group, ROW // 4)
    assert "start anew in each 'school'" in survey.notes[0]


def test_a_row_with_no_group_takes_the_persons_last_one():
    frame = MOVERS.assign(school=MOVERS["school"].mask(np.isin(ROW, [0, 3]))).drop([42, 43])
    survey = read_survey(frame.iloc[::-1], design=replace(IN_SCHOOLS, add_rows=True))[0]
    schools = survey.frame.sort_values(["id", "wave"])["school"].tolist()
    assert (schools[:4], schools[40:44]) == ([0, 0, 1, 1], [1, 1, 1, 1])
    np.testing.assert_array_equal(survey.layout.outer[0].group, survey.frame["school"])
    assert survey.notes[0].endswith("last known one, or else the next: 4.")


def test_levels_are_stored(tmp_path):
    layout = read_survey(PUPILS, design=NESTED)[0].layout
    write_archive(tmp_path / "layout", "run", layout, RECORDS)
    loaded = read_archive(tmp_path / "layout", RECORDS)[1]
    check_fields(loaded, (Multilevel,))
    assert loaded.roles == layout.roles
    for found, level in zip(loaded.levels, layout.levels, strict=True):
        assert found.name == level.name
        assert found.labels[found.group].equals(level.labels[level.group])


def test_a_stratum_keeps_each_columns_level():
    frame = PUPILS.assign(half=ROW // 200)
    whole = read_survey(frame, "half", design=NESTED)[0]
    part = read_stratum(ROW[200:], whole, None)[0]
    assert [c.level for c in part.columns if c.constant] == [0, 1]
    part = read_stratum(ROW[:20], whole, None)[0]
    assert [level.name for level in part.layout.levels] == ["room"]
    with pytest.raises(ValueError, match=r"The school 0, 1, .* several strata"):
        check_nesting(whole, split_rows(frame, ["room"]))


@pytest.mark.parametrize(
    ("frame", "design", "message"),
    [
        (PUPILS, NESTED, "levels 'school', 'room'.*takes one.*the default takes them all"),
        (MOVERS, IN_SCHOOLS, "levels 'school', 'id'"),
        (MOVERS.assign(wave=ROW), Longitudinal("id", "wave"), "240 different times.*the default"),
        (PUPILS.assign(room=ROW // 5), Multilevel(["room", "school"]), "outermost level first"),
        (PUPILS, Multilevel([]), "no column"),
        (PUPILS, Multilevel(["room", "room"]), "'room' twice"),
        (PUPILS, Multilevel({"school", "room"}), "in order"),
        (PUPILS, replace(NESTED, constant={"teacher": "school"}), "within the school 0, 1"),
        (PUPILS, replace(NESTED, constant={"teacher": "town"}), "level 'town'"),
        (MOVERS, Longitudinal("id", "wave", group="id"), "another part"),
        (MOVERS.assign(school=MOVERS["wave"].mask(ROW == 1)), IN_SCHOOLS, "lasts for one wave"),
        (MOVERS.assign(school=MOVERS["school"].mask(ROW < 4)), IN_SCHOOLS, "for the person 0,"),
        (MOVERS.assign(wave=np.where(ROW == 2, 1, ROW % 4)), IN_SCHOOLS, r"several: \(0, 1\)"),
    ],
)
def test_what_does_not_fit_is_named(frame, design, message):
    with pytest.raises(ValueError, match=message):
        mixmi.impute(frame, mixmi.models.bmlc, design=design)


@pytest.mark.parametrize(
    ("waves", "third"),
    [
        ([2000, 2001, 2005], 5),
        (["week 2", "week 4", "week 12"], 5),
        (["day -1", "day 0", "day 2.5"], 3.5),
        (["w-1", "w-2", "w-4"], 3),
        (["2019Q4", "2020Q1", "2021Q1"], 5),
        (["2020-01-01", "2020-01-03", "2020-01-11"], 5),
        (pd.to_datetime(["2020-01-01", "2020-01-03", "2020-01-11"]), 5),
        ([datetime.date(2020, 1, day) for day in (1, 3, 11)], 5),
        (pd.PeriodIndex(["2020-01-01", "2020-01-03", "2020-01-11"], freq="D"), 5),
        (pd.to_timedelta([1, 2, 6], "h"), 5),
        (["start", "week 4", "week 12"], 2),
        (["day 1", "week 2", "month 9"], 2),
        ([9, 3, 1], 2),
    ],
)
def test_the_time_between_waves_is_read_from_their_labels(waves, third):
    times = times_of(pd.Index(waves))
    assert (times[2] - times[0]) / (times[1] - times[0]) == pytest.approx(third)


def test_the_command_takes_several_levels(tmp_path):
    def design(flags):
        args = make_parser().parse_args(["impute", "in.csv", "-o", "out.csv", *flags.split()])
        return replace(impute_arguments(args, PUPILS, {})["design"], constant=(), varying=())

    assert design("--group school,room") == NESTED
    assert design("--unit id --time wave --group school") == IN_SCHOOLS
    (tmp_path / "design.toml").write_text('[design]\ngroup="school"\nunit="id"\ntime="wave"')
    assert read_config(tmp_path / "design.toml")[0]["design"] == IN_SCHOOLS
