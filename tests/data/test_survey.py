"""Frames to codes and back, with no sampler."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mixmi
from mixmi.data.survey.preparing import read_survey

KINDS = {
    "category": (["low", "high", "mid"], pd.CategoricalDtype(["mid", "unused", "low", "high"])),
    "ordered": ([3, 1, 2], pd.CategoricalDtype([3, 2, 1], ordered=True)),
    "string": (["b", "None", "é"], "string"),
    "str": (["b", "a", "c"], "str"),
    "object": (["b", "a", "c"], object),
    "mixed": (["b", 1, (2, 3)], object),
    "boolean": ([True, False, True], "boolean"),
    "Int64": ([2**60, 2**60 + 1, 2**60 + 2], "Int64"),
    "UInt8": ([1, 2, 5], "UInt8"),
    "float": ([1.0, 2.0, 5.0], float),
    "float32": ([0.1, 0.2, 0.7], np.float32),
    "sparse": ([1.0, 2.0, 5.0], pd.SparseDtype(float)),
}


def notes(values, **arguments):
    return " ".join(read_survey(pd.DataFrame({"q": values}), **arguments)[0].notes)


@given(st.sampled_from(list(KINDS)), st.lists(st.integers(-1, 2), max_size=12), st.randoms())
def test_filling_keeps_dtype_index_and_observed_cells(kind, picks, random):
    levels, dtype = KINDS[kind]
    values = [None if pick < 0 else levels[pick] for pick in [0, *picks]]
    index = [random.choice("pq") for _ in values]
    frame = pd.DataFrame({0: pd.Series(values, index, dtype)})
    survey, _ = read_survey(frame)
    column = survey.columns[0]
    drawn = np.array([random.randrange(len(column.values)) for _ in column.gaps], int)

    filled = survey.completed({0: drawn})

    assert filled[0].dtype == frame[0].dtype
    pd.testing.assert_index_equal(filled.index, frame.index)
    seen = frame[0].notna().to_numpy()
    assert filled[0][seen].tolist() == frame[0][seen].tolist()
    assert filled[0][~seen].tolist() == column.values[drawn].tolist()


@pytest.mark.parametrize("dtype", ["float64[pyarrow]", "float32[pyarrow]"])
@pytest.mark.parametrize("others", [[1.0], np.linspace(-3, 4, 40)], ids=["item", "continuous"])
def test_zeros_of_either_sign_are_one_value(dtype, others):
    frame = pd.DataFrame({"q": pd.Series([0.0, None, *others, -0.0], dtype=dtype)})
    survey, codes = read_survey(frame)
    column, zero = survey.columns[0], codes["q"][0]
    assert (codes["q"][-1], column.values[zero], column.counts[zero]) == (zero, 0, 2)
    np.testing.assert_array_equal(survey.codes_of(column), codes["q"])
    assert survey.completed({"q": np.array([zero])})["q"][1] == 0


def test_levels_follow_the_categories_order_without_those_nobody_chose():
    levels, dtype = KINDS["category"]
    frame = pd.DataFrame({"q": pd.Series([*levels, None], dtype=dtype)})
    assert mixmi.encode(frame).codes[:, 0].tolist() == [1, 2, 0, -1]
    assert "nobody chose" in notes(frame["q"])


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        ([1.0, 2.0, np.nan, 5.0], "categorical"),
        ([f"job {i % 300}" for i in range(900)], "categorical"),
        ([f"p{i}" for i in range(50)], "identifier"),
        (pd.Categorical([f"p{i}" for i in range(50)]), "identifier"),
        (np.arange(50) * 37 + 1000, "identifier"),
        (np.random.default_rng(0).permutation(50), "identifier"),
        (np.random.default_rng(0).integers(0, 10**6, 50), "continuous"),
        (np.arange(50) % 30, "continuous"),
        ([22.7, 30.1, 25.5, np.nan], "continuous"),
    ],
)
def test_columns_are_told_apart(values, kind):
    survey, _ = read_survey(pd.DataFrame({"q": values, "other": "x"}))
    assert survey.columns[0].kind == kind


@pytest.mark.parametrize(
    ("values", "remedy"),
    [
        ([np.nan] * 3, "no observed value.*exclude"),
        ([1.0, np.inf, 2.0], "inf.*Replace"),
        ([[1], [2], None], "lists"),
        ([None, *(f"a remark, number {i}" for i in range(40))], "free text.*exclude"),
        ([f"code {i % 1500}" for i in range(6000)], "1500 levels"),
    ],
)
def test_an_unusable_column_is_named_and_can_be_excluded(values, remedy):
    frame = pd.DataFrame({"odd one": values, "other": "x"})
    with pytest.raises(ValueError, match=f"'odd one'.*{remedy}"):
        read_survey(frame)
    survey, _ = read_survey(frame, exclude="odd one")
    pd.testing.assert_frame_equal(survey.completed({}), frame)


@pytest.mark.parametrize(
    ("values", "code"),
    [
        ([1, 2, 3, -9], "-9"),
        ([0, 1, 2, 3, 4, -1], "-1"),
        ([1, 2, 3, 4, 8, 9], "8, 9"),
        ([*range(18, 90), 999], "999"),
        (["Yes", "No", "Refused"], "'Refused'"),
        (["Yes", "No", " "], "' '"),
    ],
)
def test_suspected_codes_are_pointed_out_and_left(values, code):
    assert f"{code} in 'q' may stand for no answer" in notes(list(values) * 2)
    assert not len(read_survey(pd.DataFrame({"q": list(values) * 2}))[0].columns[0].gaps)


@pytest.mark.parametrize(
    "values", [range(1, 10), range(-3, 4), [-1, 0, 1], range(18, 100), ["None", "Some"], [1, 2, 5]]
)
def test_ordinary_scales_raise_no_suspicion(values):
    assert not notes(list(values) * 2)


def test_spellings_and_stray_words_are_pointed_out():
    assert "'YES', 'Yes', 'yes ' in 'q'" in notes(["Yes", "yes ", "YES", "No"])
    assert "because of 'old'" in notes([*map(str, range(30)), "old"] * 3)


def test_declared_codes_are_gaps_for_one_column_or_for_all():
    frame = pd.DataFrame({"a": [1, 2, -9], "b": [-9.0, 1, 2]})
    assert mixmi.encode(frame, missing_codes=-9).codes.tolist() == [[0, -1], [1, 0], [-1, 1]]
    assert mixmi.encode(frame, missing_codes={"a": [-9]}).levels == (2, 3)
    survey, _ = read_survey(frame, missing_codes=[-9])
    assert survey.incomplete()["a"].tolist() == [1, 2, pd.NA]
    assert survey.completed({"a": np.array([1])})["a"].dtype == np.int64
