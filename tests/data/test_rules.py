"""Rules as they are read. No sampler runs here."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixmi import Longitudinal, Rules
from mixmi.data.rules.boxes import fits, outside
from mixmi.data.rules.derived import compute
from mixmi.data.survey.preparing import read_survey

FRAME = pd.DataFrame(
    {
        "age": [10, 15, 16, 30, 45.5, 70, None, 22],
        "ever": ["No", "No", "Yes", "Yes", None, None, "Yes", "No"],
        "now": [None, None, "Yes", None, "No", None, "No", None],
        "a b": pd.Categorical(list("llmhhmlm"), list("lmh"), ordered=True),
    }
)
MASKS = st.lists(st.booleans(), min_size=3, max_size=3).map(np.array)


def read(frame=FRAME, where=None, design=None, **rules):
    return read_survey(frame, design=design, rules=Rules(**rules), where=where)


@given(st.lists(st.dictionaries(st.sampled_from("abcd"), MASKS, min_size=1), max_size=6))
def test_the_outside_of_boxes_holds_every_other_cell_once(boxes):
    cells = dict(zip("abcd", np.array(list(itertools.product(range(3), repeat=4))).T, strict=True))
    inside = np.any([np.zeros(81), *(np.broadcast_to(fits(b, cells, False), 81) for b in boxes)], 0)
    assert (sum(1 * fits(box, cells, False) for box in outside(boxes)) == 1 - inside).all()


def test_a_follow_up_is_no_gap_where_unasked_and_settles_its_filter():
    survey, codes = read(asked_if={"now": "ever == 'Yes'"})
    assert survey.columns[2].gaps.tolist() == [3, 5]
    assert codes["ever"].tolist() == [0, 0, 1, 1, 1, -1, 1, 0]
    assert survey.ties.codes.ravel().tolist() == [-1, -1, -1, -1, 1, 0, -1, -1]
    assert read(FRAME.drop(index=4), asked_if={"now": "ever == 'Yes'"})[0].ties is None


def test_a_code_for_not_applicable_settles_the_filter_too():
    frame = FRAME.assign(now=["-", "-", "Yes", None, "No", "-", "No", None])
    survey, codes = read(frame, asked_if={"now": {"ever": "Yes"}}, not_applicable="-")
    assert codes["ever"][5] == 0
    assert survey.columns[2].values.tolist() == ["No", "Yes"]
    assert survey.columns[2].gaps.tolist() == [3]


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (
            {"impossible": "age < 18 and ever == 'Yes'"},
            "rows 2 have the impossible combination age",
        ),
        ({"impossible": {"ever": "No", "a b": ["l"]}}, "rows 0, 1 have"),
        ({"impossible": "`a b` >= 'h' and not 16 <= age < 40"}, "rows 4 have"),
        ({"impossible": pd.DataFrame({"age": [22, 15], "ever": [None, "Yes"]})}, "rows 7 have"),
        (
            {"impossible": ["age == 70 and ever == 'No'", {"age": 70, "ever": "Yes"}]},
            "rows 5 break",
        ),
        ({"asked_if": {"now": "age > 18"}}, "rows 2 answer 'now'"),
        ({"asked_if": {"now": "ever == 'Yes'", "ever": "now == 'No'"}}, "depend on itself"),
        ({"impossible": "ever > 'No'"}, "List the answers instead"),
        ({"impossible": "agee < 3"}, "Did you mean 'age'"),
        ({"impossible": "age < ever"}, "columns with constants"),
        ({"impossible": "age = 3"}, "is not valid"),
        ({"impossible": "print('hello')"}, "must be comparisons"),
        ({"derived": {"x": "age.sum()"}}, "may use numbers"),
        ({"derived": {"x": "age + ever"}}, "needs numbers in 'ever'"),
        ({"derived": {"age": "1 * (ever == 'No')"}}, "rows 0, 1, 2, 3, 7, 'age' is not"),
        ({"derived": {"age": "age + 1"}}, "must list 'age' before 'age'"),
    ],
)
def test_rules_that_are_broken_or_unclear_are_refused(rules, message):
    with pytest.raises(ValueError, match=message):
        read(**rules)


def test_an_answer_that_nobody_gave_is_pointed_out():
    assert "'ever=yes', which nobody answered" in read(impossible="ever == 'yes'")[0].notes[0]


def test_under_a_design_an_answered_follow_up_settles_its_filter():
    frame, design = FRAME.assign(id=[1, 2] * 4, t=np.repeat(range(4), 2)), Longitudinal("id", "t")
    survey, codes = read(frame, design=design, asked_if={"now": "ever == 'Yes'"})
    assert (codes["ever"][4], survey.ties) == (1, None)


def test_formulas():
    found = compute(FRAME, "round(max(age, 16) / 4, 1) - (ever == 'Yes' or age > 60) * 2 ** 2", {})
    assert np.nan_to_num(found, nan=-9).tolist() == [4, 4, 0, 3.5, -9, -9, -9, 5.5]


def test_an_observed_product_settles_its_one_missing_item():
    frame = pd.DataFrame(
        {"x": [1, 2, 3, None, None], "y": [1, 1, 2, 2, None], "product": [1, 2, 6, 4, 6]}
    )
    survey, codes = read(frame, derived={"product": "x * y"})
    assert codes["x"].tolist() == [0, 1, 2, 1, -1]
    assert "'product' is observed in 1 rows" in survey.notes[0]


@pytest.mark.parametrize(
    ("where", "left"),
    [
        (["age", "now"], {"ever": [True, True]}),
        (FRAME.index < 5, {"age": [True], "ever": [False, True], "now": [0, 0, 0, 1, 1]}),
        (FRAME.isna().assign(age=False), {"age": [True]}),
    ],
)
def test_where_takes_columns_rows_or_cells(where, left):
    assert {name: own.tolist() for name, own in read(where=where)[0].left.items()} == left


@pytest.mark.parametrize("where", [[True, False], FRAME.isna()[::-1], "agee", FRAME.age])
def test_a_where_that_does_not_fit_is_refused(where):
    with pytest.raises(ValueError, match="where"):
        read(where=where)
