"""Code pages, workbooks with several sheets, and the dates of Stata and SPSS."""

import datetime

import openpyxl
import pandas as pd
import pyreadstat
import pytest

import mixmi
from mixmi.data.survey.long import with_keys
from mixmi.io.writing.tables import write_table


def saved(tmp_path, answers, encoding, ascii_rows=0):
    lines = ["n;answer", *["0;x"] * ascii_rows, *(f"1;{answer}" for answer in answers)]
    (tmp_path / "in.csv").write_bytes("\r\n".join(lines).encode(encoding))
    return tmp_path / "in.csv"


@pytest.mark.parametrize(
    ("encoding", "answers"),
    [
        ("cp1252", "Köln Genève"),
        ("cp1252", "Sí España"),
        ("cp1252", "città perché"),
        ("cp1252", "Århus Tromsø"),
        ("cp1252", "£20 €30"),
        ("cp1250", "Łódź Gdańsk"),
        ("cp1250", "Plzeň muž žena"),
        ("cp1250", "Győr férfi nő"),
        ("cp1251", "да нет"),
        ("cp1253", "Αθήνα Όχι"),
        ("cp1254", "Muğla Eskişehir"),
        ("cp1255", "כן לא ירושלים"),
        ("cp1256", "نعم لا"),
        ("cp1257", "Rīga Liepāja"),
        ("cp874", "ชาย หญิง กรุงเทพ"),
        ("cp932", "男性 女性 はい"),
        ("gbk", "北京 满意 不满意"),
        ("cp950", "台北 滿意 不滿意"),
        ("cp949", "서울 남자 여자"),
        ("cp850", "größe Köln München"),
    ],
)
def test_a_code_page_is_guessed_and_stated(tmp_path, encoding, answers):
    frame = mixmi.read(saved(tmp_path, answers.split(), encoding, ascii_rows=2000))
    assert frame.answer[2000:].tolist() == answers.split()
    assert f"guessed as {encoding}" in frame.attrs["mixmi_notes"][0]


def test_an_unclear_code_page_is_asked_for(tmp_path):
    path = saved(tmp_path, ["BMI指数", "年龄"], "gbk")
    with pytest.raises(ValueError, match=r"encoding='gbk' if .*'BMI指数'"):
        mixmi.read(path)
    assert mixmi.read(path, encoding="gbk").answer[1] == "年龄"


DATA = [["age", "sex", "pay"], *([20 + n, "FM"[n % 2], n] for n in range(9))]


def workbook(tmp_path, hidden=(), **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "in.xlsx")
    return tmp_path / "in.xlsx"


@pytest.mark.parametrize(
    ("title", "rows"),
    [
        ("First", [[f"Remark {n}."] for n in range(30)]),
        ("First", [["Author", "Kim"], ["Place", "Oslo"], ["Mode", "Web"]]),
        ("First", [["item", "code", "label"], *([v, n, "x"] for v in DATA[0] for n in range(20))]),
        ("Notes", [["topic", "remark"], *[["weights", "none"]] * 40]),
        ("Lists", [["a", "b"], *[[1, 2]] * 40]),
    ],
)
def test_the_sheet_of_data_is_found_and_named(tmp_path, title, rows):
    frame = mixmi.read(workbook(tmp_path, ["Lists"], **{title: rows, "Second": DATA}))
    assert frame.columns.tolist() == DATA[0]
    assert "from the sheet 'Second'" in frame.attrs["mixmi_notes"][0]


@pytest.mark.parametrize("other", [DATA[:3], [["school", "size"], [1, 300], [2, 450]]])
def test_two_sheets_of_data_are_not_chosen_between(tmp_path, other):
    with pytest.raises(ValueError, match="Name one: sheet='One'"):
        mixmi.read(workbook(tmp_path, Notes=[["Hello"]], One=DATA, Two=other))


def dated(tmp_path, kind, display, number, **options):
    frame, path = pd.DataFrame({"t": [number, None]}, dtype=float), tmp_path / f"in.{kind}"
    getattr(pyreadstat, f"write_{kind}")(frame, path, variable_format={"t": display}, **options)
    return mixmi.read(path)


@pytest.mark.parametrize(
    ("display", "number", "expected"),
    [
        *((d, 21_975, "2020-03-01") for d in ("%td", "%d", "%-td", "%tdDD/NN/CCYY", "%dD_m_Y")),
        ("%td", -1, "1959-12-31"),
        ("%tcDDmonCCYY_HH:MM", 21_975 * 864e5 + 1500, "2020-03-01 00:00:01.500000"),
        ("%tcHH:MM", 21_975 * 864e5, "2020-03-01 00:00:00"),
        ("%tcHH:MM:SS", 61_000, "00:01:01"),
        ("%tC", 21_975 * 864e5 + 27_000, "2020-03-01 00:00:00"),
        ("%tw", 60 * 52 + 51, "2020-12-23"),
        ("%tmCCYY-NN", -1, "1959-12-01"),
        ("%tq", 241, "2020-04-01"),
        ("%th", 121, "2020-07-01"),
        ("%ty", 2020, "2020-01-01"),
        ("QYR8", 159_741 * 86_400, str(datetime.date(1582, 10, 14) + datetime.timedelta(159_741))),
        ("TIME8", 90_000, "1 days 01:00:00"),
    ],
)
def test_each_date_format_is_read(tmp_path, display, number, expected):
    found = dated(tmp_path, "dta" if display[0] == "%" else "sav", display, number).t
    assert (str(found[0]), found.isna().tolist()) == (expected, [False, True])


def test_numbers_that_are_no_dates_stay_with_a_note(tmp_path):
    frame = dated(tmp_path, "dta", "%td", 99_999_999)
    assert frame.t[0] == 99_999_999
    assert "'t' lie outside the calendar" in frame.attrs["mixmi_notes"][1]


@pytest.mark.parametrize("display", ["%td", "%tw", "%tm", "%tq", "%th", "%ty"])
def test_stata_gets_its_dates_back_in_their_unit(tmp_path, display):
    frame = dated(tmp_path, "dta", display, 1999)
    write_table(tmp_path / "o.dta", [with_keys(frame, 0)], 1, frame.attrs)
    back, meta = pyreadstat.read_dta(tmp_path / "o.dta", disable_datetime_conversion=True)
    assert (back.t[0], meta.original_variable_types["t"]) == (1999, display)
