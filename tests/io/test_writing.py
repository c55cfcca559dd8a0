import gzip

import openpyxl
import pandas as pd
import pyreadstat
import pytest

import mixmi
from mixmi.io.names import valid_names
from mixmi.io.writing.tables import write_table
from tests.support import quick, small_survey


@pytest.fixture(scope="module")
def imp():
    frame = small_survey().set_axis(["Q1 a/b", "b", "if", "d"], axis=1)
    frame["b"] = frame["b"].map({0: "=1+1", 1: "Très bon", 2: "#N/A?"})
    frame["d"] = frame["d"].map({0: "Low", 1: "High"}).astype("category")
    frame.attrs = {
        "value_labels": {"d": [[1, "Low"], [5, "High"]]},
        "variable_labels": {"d": "Dose"},
    }
    return quick(frame)


@pytest.mark.main_path
@pytest.mark.parametrize("name", ["o.csv.gz", "o.tsv", "o.parquet", "o.xlsx", "o.dta", "o.sav"])
def test_every_format_gives_the_long_layout_back(imp, tmp_path, name):
    imp.write(tmp_path / name)
    found, long = mixmi.read(tmp_path / name), imp.long()
    expected = long.iloc[:, 1:].astype(object).to_numpy(na_value="gap").tolist()
    assert found.iloc[:, 1:].astype(object).to_numpy(na_value="gap").tolist() == expected
    assert (found.iloc[:, 0] == found.iloc[0, 0]).sum() == 120


@pytest.mark.parametrize(("kind", "key"), [("dta", "mi_m"), ("sav", "Imputation_")])
def test_stata_and_spss_get_their_layout_and_the_original_codes(imp, tmp_path, kind, key):
    imp.write(path := tmp_path / f"o.{kind}")
    frame, meta = getattr(pyreadstat, f"read_{kind}")(path)
    assert list(frame)[:3] == [key, "mi_id", "Q1_a_b"]
    assert frame[key].tolist() == [0] * 120 + [1] * 120 + [2] * 120
    assert meta.variable_value_labels["d"] == {1: "Low", 5: "High"}
    assert meta.column_labels[2:6:3] == ["Q1 a/b", "Dose"]


def test_names_become_valid_and_stay_distinct():
    names = valid_names(["if", "a b", "a-b", 1, "mi_m", "x" * 40, "x" * 41], "dta")
    assert names[2:7] == ["if_2", "a_b", "a_b_2", "v1", "mi_m_2"]
    assert len(set(names)) == 9
    assert max(map(len, names)) == 32


def test_a_warning_reaches_the_caller(imp, tmp_path):
    with pytest.warns(UserWarning, match=r"'b' start with '='.*write \.xlsx"):
        imp.write(tmp_path / "o.csv")


def test_formulas_are_escaped_on_request_and_numbers_are_not(imp, tmp_path):
    imp.write(tmp_path / "o.csv", escape_formulas=True)
    assert "'=1+1" in set(pd.read_csv(tmp_path / "o.csv").b)
    texts = pd.DataFrame({"@a": ["-9", "+1.5e-3", "-", "-1+A1", " =2", "a=b"]})
    write_table(tmp_path / "o.csv", [texts], 1, {}, escape_formulas=True)
    lines = (tmp_path / "o.csv").read_text().splitlines()
    assert lines == ["'@a", "-9", "+1.5e-3", "-", "'-1+A1", "' =2", "a=b"]


def test_a_workbook_holds_no_formula(imp, tmp_path):
    imp.write(tmp_path / "o.xlsx")
    cells = [c for row in openpyxl.load_workbook(tmp_path / "o.xlsx").active.rows for c in row]
    assert {cell.data_type for cell in cells if cell.value == "=1+1"} == {"s"}
    with pytest.raises(ValueError, match=r"Write \.csv or \.parquet"):
        write_table(tmp_path / "big.xlsx", [imp[0]], 10_000, {})


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def frames():
        yield pd.DataFrame({"a": [1]})
        raise KeyboardInterrupt

    (path := tmp_path / "out.csv.gz").write_bytes(gzip.compress(b"old"))
    with pytest.raises(KeyboardInterrupt):
        write_table(path, frames(), 2, {})
    assert [gzip.decompress(file.read_bytes()) for file in tmp_path.iterdir()] == [b"old"]
