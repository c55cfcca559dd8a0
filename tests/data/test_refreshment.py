import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mixmi
from mixmi import Refreshment
from mixmi.analysis.checks.attrition import unlike_the_panel
from mixmi.data.columns.column import read_column
from mixmi.data.designs.questions import read_items
from mixmi.data.survey.preparing import read_survey
from tests.support import assert_shares

WAVES = {2020: ["approve_2020"], 2024: ["approve_2024"]}


def read(frame, waves=WAVES, **arguments):
    return read_survey(frame, design=Refreshment(waves, "entry", **arguments))[0]


def test_statuses_separate_the_dead_from_nonrespondents():
    rows = [
        ("panel", "a", "a", "b", "Interviewed", "Interviewed"),
        ("panel", "b", None, None, "Refused", "Left earlier"),
        ("panel", "b", None, None, "Deceased", "Left earlier"),
        ("panel", "a", None, None, "Interviewed", "Ineligible"),
        ("panel", "a", "b", None, "Interviewed", None),
        ("refresh_2", None, "b", None, "Interviewed", None),
        ("refresh_3", None, None, "a", None, "Interviewed"),
    ]
    frame = pd.DataFrame(rows, columns=["entry", "q1", "q2", "q3", "s2", "s3"])
    survey = read(frame, {1: "q1", 2: "q2", 3: "q3"}, status=["s2", "s3"])
    stayed = [[1, 1], [0, -1], [-1, -1], [1, -1], [1, 0], [-1, -1], [-1, -1]]
    assert survey.panel.cohorts.stayed.tolist() == stayed
    assert [c.gaps.tolist() for c in survey.columns[1:4]] == [[5, 6], [1, 3, 6], [1, 4, 5]]
    assert [item.earlier for item in survey.panel.items] == [-1, 0, 1]


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda d: d[d.entry == 2020], {}, "no refreshment sample"),
        (lambda d: d.assign(entry=2024), {}, "no row entered at the first wave"),
        (lambda d: d.assign(entry=d.entry + 1), {}, "but it holds 2021, 2025"),
        (
            lambda d: d.fillna({"approve_2020": "No"}),
            {},
            "'approve_2020'.*rows 3000,.*entered later",
        ),
        (lambda d: d.assign(approve_2024=d.approve_2024.where(d.entry > 2020)), {}, "no panel"),
        (lambda d: d, {"waves": {2020: "approve_2020"}}, "two or more waves"),
        (lambda d: d, {"waves": {2020: "age", 2024: "age"}}, "'age' at two waves"),
        (lambda d: d, {"waves": {2020: "aprove_2020", 2024: "age"}}, "Did you mean"),
        (lambda d: d.assign(s=1), {"status": "s"}, "List those that mean dead"),
        (lambda d: d.assign(s=1), {"status": "s", "ineligible": 1}, "they have answers there"),
        (
            lambda d: d.assign(s="Gone"),
            {"status": "s", "ineligible": "gone"},
            "status holds 'Gone'",
        ),
    ],
)
def test_a_design_that_does_not_fit_is_refused(change, arguments, message):
    with pytest.raises(ValueError, match=message):
        read(change(mixmi.datasets.voters()), **arguments)


def test_columns_that_restate_the_design_are_not_modelled():
    frame = mixmi.datasets.voters()
    survey = read(frame.assign(sample=frame.entry > 2020, came=frame.approve_2024.notna()))
    assert [column.kind for column in survey.columns[-2:]] == ["design", "design"]
    assert "'sample', 'came' only restate" in survey.notes[0]


def test_a_refreshment_from_another_population_is_pointed_out():
    frame = mixmi.datasets.voters()
    assert not list(unlike_the_panel(read(frame)))
    older = frame[(frame.entry == 2020) | (frame.age != "18-34")]
    assert "differs in 'age'" in next(unlike_the_panel(read(older)))
    frame.loc[3000:4100, "approve_2024"] = "No"  # Fewer approve than the stayers alone add up to.
    assert "differs in 'approve_2024'" in next(unlike_the_panel(read(frame)))


@given(st.integers(0, 10**6), st.integers(20, 400), st.sampled_from(["continuous", "categorical"]))
def test_a_repeated_question_has_the_same_levels_at_every_wave(seed, size, kind):
    rng = np.random.default_rng(seed)
    series = [pd.Series(rng.poisson(mean, size).clip(None, 9)) for mean in (3, 3.3)]
    columns = [read_column(f"q{t}", s, kind, ())[0] for t, s in enumerate(series, 1)]
    one, other = read_items(columns, {"q1": 0, "q2": 1}, [1, 2])
    for item in one, other:
        assert set(item.level_of) == set(range(item.num_levels))
        drawn = item.draw_codes(item.level_of, rng)
        assert (item.level_of[drawn] == item.level_of).all()
    if other.earlier == 0:
        levels = [dict(zip(i.column.values, i.level_of, strict=True)) for i in (one, other)]
        assert one.num_levels == other.num_levels
        assert all(levels[1].get(value, level) == level for value, level in levels[0].items())


def test_an_imputed_range_gives_its_values_in_their_shares():
    rng = np.random.default_rng(0)
    column, codes = read_column("pay", pd.Series(rng.poisson(30, 200)), "continuous", ())
    item = read_items([column], {"pay": 0}, [1])[0]
    drawn = item.draw_codes(item.levels(rng.choice(codes, 50_000)), rng)
    assert item.num_levels == 6
    assert_shares(np.bincount(drawn), column.counts / 200)
