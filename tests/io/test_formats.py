"""Each format's own limits, checked with readers other than mixmi's."""

import datetime
import gzip
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import mixmi
from mixmi.data.survey.long import with_keys
from mixmi.io.names import valid_names
from mixmi.io.writing.tables import write_table


def write(path, columns, attrs=None):
    """Write two rows and one imputation of them, and return the warnings."""
    frame = pd.DataFrame(columns)
    blocks = [with_keys(frame.assign(item=item), n) for n, item in enumerate([[None, "b"], "b"])]
    return write_table(path, blocks, 2, attrs or {})


@pytest.mark.parametrize("name", ["o.dta.gz", "o.RDS", "o.xls", "o.json", "o.csv.zip", "o.tar.gz"])
def test_the_suffix_of_another_format_is_refused(tmp_path, name):
    with pytest.raises(ValueError, match=f"Cannot write {name}"):
        write(tmp_path / name, {"x": [1, 2]})


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("o.txt", b".imp,"),
        ("o.tsv.csv", b".imp,"),
        ("o.TSV.GZ", b".imp\t"),
        ("o.Sav", b"$FL2"),
        ("o.DTA", b"<stata_dta><header><release>118"),
    ],
)
def test_the_suffix_chooses_the_format_in_any_case(tmp_path, name, start):
    write(tmp_path / name, {"x": [1, 2]})
    content = (tmp_path / name).read_bytes()
    assert (gzip.decompress(content) if name.endswith("GZ") else content).startswith(start)


def test_writing_through_a_link_updates_its_target(tmp_path):
    (tmp_path / "store").mkdir()
    (link := tmp_path / "o.csv").symlink_to("store/real.csv")
    for value in (1, 7):  # First the target is absent.
        write(link, {"x": [value, 2]})
        assert link.is_symlink()
        assert pd.read_csv(tmp_path / "store/real.csv").x[0] == value
    (loop := tmp_path / "loop.csv").symlink_to(loop)
    with pytest.raises(ValueError, match="not a regular file"):
        write(loop, {"x": [1, 2]})


@pytest.mark.parametrize(
    ("suffix", "values"),
    [
        ("dta", [np.inf, 1]),
        ("dta", [1e308, 1]),
        ("sav", [-np.finfo(float).max, 1]),
        ("sav", ["é" * 16_384, "b"]),
        ("sav", [" ", "b"]),
        ("xlsx", ["a" * 32_768, "b"]),
        ("csv", ["a\0b", "a"]),
        ("dta", ["a", "a\0b"]),
        ("csv", [1, "1"]),
        ("parquet", [1, "1"]),
        ("parquet", ["\ud800", "b"]),
    ],
)
def test_what_would_change_is_refused_by_name_and_the_old_file_stays(tmp_path, suffix, values):
    (path := tmp_path / f"o.{suffix}").write_text("old")
    with pytest.raises(ValueError, match="Column 'odd' cannot be written"):
        write(path, {"odd": pd.Series(values, dtype=object)})
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_names_that_are_the_same_text_are_refused(tmp_path, suffix):
    with pytest.raises(ValueError, match="the name '1'"):
        write(tmp_path / f"o.{suffix}", {1: [1, 2], "1": [3, 4]})


def test_the_answer_na_gets_another_mark_for_missing_values(tmp_path):
    (warning,) = write(tmp_path / "o.csv", {"region": ["NA", "."]})
    assert "'NA' is an answer in 'region'" in warning
    assert (tmp_path / "o.csv").read_text().splitlines()[1:3] == ["0,1,NA,", "0,2,.,b"]


@pytest.mark.parametrize("suffix", ["xlsx", "dta", "sav"])
def test_a_format_without_zones_gets_the_local_time_and_a_warning(tmp_path, suffix):
    when = pd.to_datetime(["2020-01-05 09:30", "2020-07-05 23:00"])
    (warning,) = write(path := tmp_path / f"o.{suffix}", {"t": when.tz_localize("Europe/Berlin")})
    assert "'t' got the local clock time" in warning
    readers = {"xlsx": pd.read_excel, "dta": pd.read_stata, "sav": pd.read_spss}
    assert readers[suffix](path).t[:2].tolist() == when.tolist()


def test_each_stata_variable_keeps_its_own_labels(tmp_path):
    names = ["q11", *"abcdefghi", "q1", "Q1", "class", "年" * 32, "x" * 32, "x" * 33]
    write(tmp_path / "o.dta", {name: [f"{name} low", f"{name} high "] for name in names})
    back = pd.read_stata(tmp_path / "o.dta")
    assert back.columns[2:-2].tolist() == names[:-1]
    assert back.iloc[1, 2:-1].tolist() == [f"{name} high " for name in names]


def test_stata_keeps_long_strings_long_labels_and_periods(tmp_path):
    texts = {"s": ["é" * 20_000, "a"], "t": ["b", "c" * 40_000]}
    columns = texts | {"q": pd.period_range("1959Q4", periods=2, freq="Q")}
    write(tmp_path / "o.dta", columns, {"variable_labels": {"q": "ü" * 100}})
    back = pd.read_stata(tmp_path / "o.dta")
    assert back[["s", "t"]][2:].to_dict("list") == texts
    assert back.q[:2].tolist() == [pd.Timestamp("1959-10-01"), pd.Timestamp("1960-01-01")]
    meta = pyreadstat.read_dta(tmp_path / "o.dta")[1]
    assert meta.column_names_to_labels["q"] == "ü" * 80
    assert ("ü" * 100).encode() in (tmp_path / "o.dta").read_bytes()


def test_a_file_too_wide_for_the_basic_edition_of_stata_gets_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr("mixmi.io.writing.stata.MOST_IN_BASIC_EDITION", 7)
    assert not write(tmp_path / "o.dta", {"x": [1, 2]})
    assert "Stata/SE" in write(tmp_path / "o.dta", {"x": [1, 2], "y": [1, 2]})[0]


def test_a_valid_name_is_never_given_to_another_column():
    assert valid_names(["a b", "a_b", "a_b_2", "strL", "str9"], "dta")[2:] == [
        *("a_b_3", "a_b", "a_b_2", "strL_2", "vstr9")
    ]
    names = valid_names(["É", "é", "To", "q.1", "no.", "年" * 22, "年" * 23], "sav")
    assert names[2:] == ["É", "é_2", "To_2", "q.1", "no", "年" * 21, "年" * 19 + "_2"]


def test_a_workbook_keeps_every_digit_and_real_dates(tmp_path):
    columns = {
        "x": [0.1 + 0.2, np.inf],
        "id": [10**15 + 1, 2],
        "on": [datetime.date(2020, 1, 2)] * 2,
    }
    write(tmp_path / "o.xlsx", columns | {"old": [datetime.date(1899, 1, 2)] * 2})
    rows = list(openpyxl.load_workbook(tmp_path / "o.xlsx").active.values)
    expected = (0.1 + 0.2, "1000000000000001", datetime.datetime(2020, 1, 2), "1899-01-02")
    assert (rows[1][2:6], rows[2][2]) == (expected, "inf")


def test_bands_keep_their_order_in_parquet(tmp_path):
    write(tmp_path / "o.parquet", {"band": pd.cut([5, 50], [2, 10, 20, 99])})
    band = pd.read_parquet(tmp_path / "o.parquet").band
    assert band.cat.ordered
    assert band.cat.categories.tolist() == ["(2, 10]", "(10, 20]", "(20, 99]"]


def test_long_text_comes_back_from_csv(tmp_path):
    write(tmp_path / "o.csv", {"text": ["a," * 100_000, "b"]})
    assert mixmi.read(tmp_path / "o.csv").text[0] == "a," * 100_000


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_r_reads_the_same_values(tmp_path):
    when = pd.to_datetime(["2020-03-01 10:20:30", "1950-01-01 00:00:00"]).as_unit("s")
    columns = {"when": when, "id": [2**53 + 1, 1], "x": [0.1 + 0.2, 1], "q": ["no", "yes"]}
    for suffix in ("dta", "sav", "xlsx"):
        write(tmp_path / f"o.{suffix}", columns | {"text": ["a\r_x0041_" * 3600, "b"]})
    script = """
    for (p in c("haven", "readxl")) if (!requireNamespace(p, quietly = TRUE)) quit(status = 77)
    labelled <- list(haven::read_dta("o.dta"), haven::read_sav("o.sav"))
    for (d in c(labelled, list(readxl::read_excel("o.xlsx"))))
      cat(format(d$when[1]), d$id[1], d$x[1] == 0.1 + 0.2, format(haven::as_factor(d$q)[2]),
          nchar(d$text[1]), sum(is.na(d$item)), "\\n")
    """
    done = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True, cwd=tmp_path)
    if done.returncode == 77:
        pytest.skip("needs haven and readxl")
    assert done.stdout == "2020-03-01 10:20:30 9007199254740993 TRUE yes 32400 1 \n" * 3
