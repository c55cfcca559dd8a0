import gzip

import pandas as pd
import pytest

from mixmi.files.reading import read_csv
from mixmi.files.writing import write_csv

CLEAN = "zip,mood,score\n01,None,1.5\n02,Très bon,\n01,,2\n"


def read(tmp_path, content, **options):
    path = tmp_path / "survey.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_csv(path, **options)


def test_none_is_an_answer_and_leading_zeros_make_codes(tmp_path):
    values = read(tmp_path, CLEAN).values
    assert values["zip"].tolist() == ["01", "02", "01"]
    assert values["mood"].tolist() == ["None", "Très bon", None]
    assert values["score"].tolist() == [1.5, pd.NA, 2.0]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "\n" + CLEAN.replace("\n", "\n\n"),
        CLEAN.replace(",,", ",NA,").replace(",\n", ", . \n"),
    ],
)
def test_other_ways_of_saving_give_the_same_values(tmp_path, content):
    pd.testing.assert_frame_equal(read(tmp_path, content).values, read(tmp_path, CLEAN).values)


def test_the_marks_taken_as_gaps_are_reported_and_can_be_changed(tmp_path):
    content = "country,q\nNA,1\nZA,.\n"
    assert "'NA' (1), '.' (1)" in read(tmp_path, content).notes[0]
    assert read(tmp_path, content, gap_marks=("", ".")).values["country"].tolist() == ["NA", "ZA"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "Line 3.*--encoding"),
        ("My survey\n" + CLEAN, "Line 2 has 3 fields.*title"),
        ("My survey,,\n" + CLEAN, "Column 2 has no name"),
        (CLEAN + "1,2\n", "Line 5 has 2 fields"),
        (CLEAN + '1,"open,2\n', "not valid CSV"),
        ("a,a\n1,2\n", "duplicate.*'a'"),
        ("a,b\n", "no rows"),
        ("", "no rows"),
        (b"PK\x03\x04\x00\x00", "not CSV"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged"),
    ],
)
def test_a_file_that_cannot_be_read_gets_its_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def frames():
        yield pd.DataFrame({"a": [1]})
        raise KeyboardInterrupt

    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_csv(frames(), path, "NA")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.csv", "old")]
