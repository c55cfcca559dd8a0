import gzip

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mixmi
from mixmi.io import limits
from tests.support import survey_file

CLEAN = "zip,mood,score\n01,None,1.5\n02,Très bon,\n01,,2\n"


def read(tmp_path, content, **options):
    path = tmp_path / "survey.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return mixmi.read(path, **options)


def test_none_is_an_answer_and_leading_zeros_make_codes(tmp_path):
    values = read(tmp_path, CLEAN)
    assert values["zip"].tolist() == ["01", "02", "01"]
    assert values["mood"].fillna("gap").tolist() == ["None", "Très bon", "gap"]
    assert values["score"].fillna(-1).tolist() == [1.5, -1, 2.0]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "\n" + CLEAN.replace("\n", "\n\n"),
        CLEAN.replace(",,", ",NA,").replace(",\n", ", . \n"),
        CLEAN.replace(",\n", ",n/a\n"),
        CLEAN.replace(",\n", ",.a\n"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("1.5", "\uff11\uff0e\uff15"),
        CLEAN.replace(",", ", "),
        "My survey\n\n" + CLEAN,
        "My survey,,\n,,\n" + CLEAN + ",,\n,,\n",
        CLEAN.replace("\n02", "\n,,\n02"),
    ],
)
def test_other_ways_of_saving_give_the_same_values(tmp_path, content):
    pd.testing.assert_frame_equal(read(tmp_path, content), read(tmp_path, CLEAN))


def test_the_marks_taken_as_gaps_are_reported_and_can_be_changed(tmp_path):
    content = "country,q\nNA,1\nZA,.\n"
    assert "'NA' (1), '.' (1)" in read(tmp_path, content).attrs["mixmi_notes"][0]
    assert read(tmp_path, content, na=".")["country"].tolist() == ["NA", "ZA"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode() + "03,Très,1\n".encode("cp1252"), "Line 5 is not utf-8.*encoding="),
        ("a,,c\n1,2,3\n", "Column 2 has no name"),
        (CLEAN + "1,2\n", "Line 5 has 2 fields.*rows=3"),
        (CLEAN + "Source: the ministry,,\n", "Line 5 looks like a note.*rows=3"),
        (CLEAN + "Total,,3.5\n", "Line 5 looks like a note or a total"),
        ("yes,no\nyes,yes\nno,no\n", "Add a header row"),
        ("a;b\n1.234;x\n17;y\n", "'1.234'.*decimal=','"),
        ('a,b\n"1,3",x\n2,y\n', "'1,3'.*decimal=','"),
        (CLEAN + '1,"open,2\n', "not valid CSV"),
        ("a,a\n1,2\n", "duplicate.*'a'"),
        ("a,b\n", "no rows"),
        ("", "no rows"),
        (b"PK\x03\x04\x00\x00", "workbook is damaged"),
        (b"\x89PNG\x00\x00\x00\r", "not CSV"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        (b"$FL2 and no more", "cannot be read as a .sav"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged"),
    ],
)
def test_a_file_that_cannot_be_read_gets_its_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_options_settle_what_is_ambiguous(tmp_path):
    assert read(tmp_path, "a;b\n1.234;x\n17;y\n", decimal=",").a.tolist() == [1234, 17]
    assert read(tmp_path, "a;b\n1.234;0,5\n17;1\n").a.tolist() == [1234, 17]
    assert read(tmp_path, 'a,b\n"1,3",x\n2,y\n', decimal=".").a.tolist() == ["1,3", "2"]
    assert read(tmp_path, 'a,b\n"1,234.5",x\n2,y\n').a.tolist() == [1234.5, 2]
    assert len(read(tmp_path, CLEAN + "Source: the ministry\n", rows=3)) == 3
    assert read(tmp_path, CLEAN.encode("cp1252"), encoding="cp1252").mood[1] == "Très bon"
    assert read(tmp_path, "a\n9007199254740993\nNA\n1\n").a[0] == 9007199254740993


def test_a_second_header_is_refused_until_it_is_skipped(tmp_path):
    content = "age,pay\nHow old are you?,(euros)\n" + "30,1\n41,2\n" * 5
    with pytest.raises(ValueError, match=r"Line 2 looks like a second header.*skip=1"):
        read(tmp_path, content)
    assert read(tmp_path, content, skip=1).age.sum() == 355


def test_an_empty_row_is_a_person_only_where_every_column_has_gaps(tmp_path):
    assert len(read(tmp_path, "a,b\n1,\n,\n,2\n")) == 3
    assert len(read(tmp_path, "a,b\n1,\n,\n,2\n", empty_rows="drop")) == 2
    assert len(read(tmp_path, "a,b\n1,\n,\n3,2\n")) == 2
    assert len(read(tmp_path, "a,b\n1,\n,\n3,2\n", empty_rows="keep")) == 3


def test_spellings_stay_apart_to_be_pointed_out(tmp_path):
    frame = read(tmp_path, "q,r\nYes,1\nYes ,2\nYES,1\n")
    assert frame.q.tolist() == ["Yes", "Yes ", "YES"]


CELLS = st.sampled_from(["", "a", "b c", 'say "x"', "one\ntwo", "1;2", "é,ü"])


@given(st.lists(st.tuples(CELLS, CELLS), min_size=2, max_size=12), st.sampled_from(",;\t|"))
def test_what_pandas_writes_comes_back(tmp_path_factory, rows, sep):
    frame = pd.DataFrame(rows, columns=["x", "y"]).assign(n=range(len(rows)))
    found = read(tmp_path_factory.mktemp("csv"), frame.to_csv(index=False, sep=sep))
    assert found.astype(object).to_numpy(na_value="").tolist() == frame.to_numpy().tolist()


def test_limits_refuse_before_the_rows_are_kept(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="20,001 columns"):
        read(tmp_path, ",".join(f"c{j}" for j in range(20_001)) + "\n")
    monkeypatch.setattr(limits, "MOST_CELLS", 1000)
    with pytest.raises(ValueError, match="at least 601 rows of 2 columns"):
        read(tmp_path, "a,b\n" + "1,2\n" * 600)
    monkeypatch.setattr(limits, "MOST_BYTES", 10**6)
    with pytest.raises(ValueError, match="which is the limit"):
        read(tmp_path, gzip.compress(b"a" * 10**7))


def test_a_workbook_with_a_title_and_two_sheets(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Survey"], [], ["zip", "age", "ok"], ["01", 30.0, "Yes"], ["02", None, "NA"]]:
        book.active.append(row)
    book.create_sheet("Codebook").append(["zip", "the postcode"])
    book.save(tmp_path / "s.xlsx")
    with pytest.raises(ValueError, match=r"sheet='Data' is none of .*'Sheet', 'Codebook'"):
        mixmi.read(tmp_path / "s.xlsx", sheet="Data")
    frame = mixmi.read(tmp_path / "s.xlsx").astype(object)
    assert frame.to_numpy(na_value="gap").tolist() == [["01", 30, "Yes"], ["02", "gap", "gap"]]


def test_labels_become_categories_and_declared_codes_gaps(tmp_path):
    size = np.arange(20.0)
    frame = pd.DataFrame(
        {"q": np.r_[9, 1 + size[1:] % 3], "age": 70 + size, "note": ["", "x"] * 10}
    )
    labels = {"q": {3: "High", 1: "Low", 9: "Refused"}, "age": {89: "89 or older"}}
    options = {"variable_value_labels": labels, "missing_ranges": {"q": [9]}}
    pyreadstat.write_sav(frame, tmp_path / "s.sav", column_labels={"q": "Trust"}, **options)
    found = mixmi.read(tmp_path / "s.sav")
    assert found.q.cat.categories.tolist() == ["Low", "2", "High"]
    assert found.isna().sum().tolist() == [1, 0, 10]
    assert found.age.tolist() == frame.age.tolist()
    assert "age=89 (89 or older)" in found.attrs["mixmi_notes"][1]
    assert found.attrs["variable_labels"] == {"q": "Trust"}


@pytest.mark.parametrize("suffix", ["sav", "dta", "xlsx"])
def test_resaved_surveys_equal_their_source(suffix):
    source = pd.read_csv(survey_file("anes2000.csv"), keep_default_na=False, na_values=[""])
    found = mixmi.read(survey_file(f"formats/anes2000_resaved.{suffix}"))
    pd.testing.assert_frame_equal(found.astype(object), source.astype(object))


@pytest.mark.parametrize(
    ("name", "shape", "missing"),
    [
        ("nes1948.por", (662, 67), 0.403),
        ("electric.sav", (240, 13), 0.051),
        ("sample_missing.sav", (7, 7), 0.327),  # An empty text is a gap too.
        ("missing_char.sav", (2, 1), 0.5),
        ("missing_test.dta", (1, 9), 0.889),
        ("missing_test.sas7bdat", (1, 9), 0.889),
        ("sample.dta", (5, 7), 0.086),
        ("tagged-na-int.dta", (8, 1), 0.375),
        ("umlauts.sav", (4, 1), 0),
    ],
)
def test_real_files_have_their_documented_gaps(name, shape, missing):
    found = mixmi.read(survey_file(f"formats/{name}"))
    assert (found.shape, round(found.isna().mean(axis=None), 3)) == (shape, missing)


def test_a_sas_catalogue_and_notes_around_a_table():
    hadley = mixmi.read(survey_file("formats/hadley.sas7bdat"))
    assert hadley.gender.cat.categories.tolist() == ["Female", "Male"]
    with pytest.raises(ValueError, match="only labels"):
        mixmi.read(survey_file("formats/formats.sas7bcat"))
    with pytest.raises(ValueError, match=r"Line 16 looks like a note.*rows=10"):
        mixmi.read(survey_file("formats/deaths.xlsx"), sheet="arts")
    deaths = mixmi.read(survey_file("formats/deaths.xlsx"), sheet="arts", rows=10)
    assert deaths.Age.sum() == 729
