import shutil
import subprocess
import sys

import pandas as pd
import pytest

from mixmi.cli.command import main
from tests.support import small_survey, survey_file

SHORT = ["--model", "blc", "--num-classes", "4", "--num-warmup", "10", "--num-samples", "10"]


@pytest.fixture
def source(tmp_path):
    frame = small_survey().astype(object)
    frame["a"] = frame["a"].map({0: "01", 1: "02"})
    frame["b"] = frame["b"].map({0: "None", 1: "Some, at times", 2: "=Many"})
    frame["c"] = frame["c"].map({0: "1.50", 1: "2.0"}).fillna("-9")
    frame.assign(note=[None, "x"] * 60).to_csv(tmp_path / "in.csv", index=False)
    return tmp_path / "in.csv"


def as_text(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False, na_values=["", "NA"])


def impute(source, *more):
    output = source.with_name("out.csv")
    options = ["--exclude", "note", "--missing-codes", "c=-9", "-m", "3", "--seed", "1"]
    assert main(["impute", str(source), "-o", str(output), *SHORT, *options, *more]) == 0
    return output


@pytest.mark.main_path
def test_answers_are_written_back_as_typed(source, capsys):
    long, original = as_text(impute(source)), as_text(source).replace("-9", None)
    assert long[".imp"].unique().tolist() == ["0", "1", "2", "3"]
    for number, block in long.groupby(".imp"):
        block = block.iloc[:, 2:].reset_index(drop=True)
        assert block.where(original.notna()).fillna("").equals(original.fillna("").astype(str))
        assert number == "0" or block.drop(columns="note").notna().all(axis=None)
    assert set(long["c"].dropna()) == {"1.50", "2.0"}
    printed = capsys.readouterr()
    assert "Sampling" in printed.err
    assert "warning: Answers in 'b' start with '='" in printed.err
    assert "3 imputations" in printed.out
    assert "--num-samples" in printed.out


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_mice_reads_the_output(source):
    script = f"""
    if (!requireNamespace("mice", quietly = TRUE)) quit(status = 77)
    imp <- mice::as.mids(read.csv("{impute(source)}", stringsAsFactors = TRUE))
    cat(imp$m, sum(is.na(imp$data$b)), sum(is.na(mice::complete(imp, 2)$b)))
    """
    done = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True)
    if done.returncode == 77:
        pytest.skip("needs mice")
    assert done.stdout == f"3 {as_text(source)['b'].isna().sum()} 0"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv", "-o", "out.csv"], "absent.csv: No such file"),
        (["in.csv", "-o", "in.csv"], "is the input"),
        (["in.csv", "-o", "link.csv"], "is the input"),
        (["in.csv", "-o", "absent/out.csv"], "folder"),
        (["in.csv", "-o", "."], "not a regular file"),
        (["in.csv", "-o", "out.csv", "-m", "0"], "m must be"),
        (["in.csv", "-o", "out.csv", "--exclude", "a,nope"], "--exclude names 'nope'"),
        (["in.csv", "-o", "out.csv", "--missing-codes", "note=x"], "with --exclude 'note'"),
        (["in.csv", "-o", "out.csv", "--encoding", "rune"], "--encoding 'rune'"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(
    source, monkeypatch, capsys, arguments, message
):
    monkeypatch.chdir(source.parent)
    source.with_name("link.csv").symlink_to(source)
    before = source.read_bytes()
    assert main(["impute", *arguments]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert source.read_bytes() == before
    assert len(list(source.parent.iterdir())) == 2


def test_a_column_that_the_format_cannot_keep_is_refused_before_the_run(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mixmi.impute", lambda *_, **__: pytest.fail("The run began."))
    (tmp_path / "in.csv").write_text("a,ratio\n1,inf\n,2\n")
    assert main(["impute", "in.csv", "-o", "out.DTA", "--exclude", "ratio"]) == 1
    assert "Column 'ratio' cannot be written" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]


def test_help():
    command = [sys.executable, "-m", "mixmi", "impute", "--help"]
    assert "--exclude" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.extended
def test_a_real_file_runs_quietly_with_the_defaults(tmp_path, capsys):
    assert (
        main(
            [
                "impute",
                str(survey_file("acs2016_missing.csv")),
                "-o",
                str(tmp_path / "o.csv"),
                "--seed",
                "1",
            ]
        )
        == 0
    )
    assert "Verdict: OK" in capsys.readouterr().out
    assert len(as_text(tmp_path / "o.csv").query("`.imp` != '0'").dropna()) == 20_000


@pytest.mark.parametrize(
    ("toml", "flags", "expected"),
    [
        ("", [], None),
        ("", ["a ~ b * c", "d ~ I(b == 'x, y')"], ["a ~ b * c", "d ~ I(b == 'x, y')"]),
        ("formulas = ['a ~ b * c']", [], ["a ~ b * c"]),
        ("formulas = 'a ~ b * c'", ["d ~ b"], ["a ~ b * c", "d ~ b"]),
    ],
)
def test_formulas_come_from_flags_and_toml(source, monkeypatch, capsys, toml, flags, expected):
    given = {}

    def refuse(_, **arguments):
        given.update(arguments)
        raise ValueError("Pass formulas='a ~ b', not escape_formulas=True.")

    monkeypatch.setattr("mixmi.impute", refuse)
    (config := source.with_name("survey.toml")).write_text(toml)
    options = ["--config", str(config), *(x for text in flags for x in ("--formula", text))]
    assert main(["impute", str(source), "-o", str(source.with_name("out.csv")), *options]) == 1
    assert given.get("formulas") == expected
    assert "Pass --formula 'a ~ b', not --escape-formulas." in capsys.readouterr().err
