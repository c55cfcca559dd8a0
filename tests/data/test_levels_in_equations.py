"""What a design adds to the equations, before anything is sampled."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mixmi import Longitudinal, Multilevel
from mixmi.api.forms import in_its_form
from mixmi.data.decoding import keeper
from mixmi.data.encoding import to_arrays
from mixmi.data.equations.choosing import formulas_of
from mixmi.data.survey.preparing import read_survey
from mixmi.distributions import designs
from mixmi.encoded import Completed
from mixmi.inference.sweep.padding import padded


def pupils(seed, slope=0.0, schools=60, size=20):
    rng, school = np.random.default_rng(seed), np.repeat(np.arange(schools), size)
    (x, z, noise), (w, level, own) = (
        rng.normal(size=(3, len(school))),
        rng.normal(size=(3, schools)),
    )
    y = level[school] + (0.5 + slope * own[school]) * x + 0.3 * z + noise * (1 + 0.5 * (x > 0))
    frame = pd.DataFrame({"school": school, "w": w[school], "x": x, "z": z, "y": y})
    return frame.assign(y=frame.y.mask(rng.random(len(y)) < 0.4))


def formed(frame, design=Multilevel("school"), formulas=None):  # noqa: B008
    survey, codes = read_survey(frame, design=design)
    return in_its_form(survey, codes, None, formulas), codes


def test_a_varying_slope_is_found_and_reads_as_a_formula():
    survey, _ = formed(pupils(0, slope=0.6))
    (formula,) = formulas_of(survey, survey.found)
    assert [(level, term[0].column) for level, term in formula.slopes] == [(0, "x")]
    assert not survey.mixture


def test_uneven_spreads_and_intercepts_seldom_pass_for_slopes():
    """At 5% a file, 5 of 20 would be found once in 400 times."""
    assert sum("|" in " ".join(formed(pupils(seed))[0].found) for seed in range(20)) < 5


def test_a_groups_column_is_regressed_first_at_its_level_and_starts_with_one_value():
    frame = pupils(0)
    frame["w"] = frame.w.mask(frame.school < 15)
    survey, codes = formed(frame, formulas="y ~ x * w")
    assert [(e.name, e.level) for e in survey.equations] == [("w", 0), ("y", None)]
    regressions = to_arrays(survey, codes).regressions
    w, y = np.asarray(regressions.start)[regressions.outcomes]
    assert (w >= 0).all()
    assert (w.reshape(60, 20) == w[::20, None]).all()
    # Nothing depends on the last outcome, so it is summed out.
    assert ((y < 0) == frame.y.isna()).all()


@pytest.mark.parametrize("weeks", [[0, 9], [0, 1, 3, 6], ["a1", "a2", "a10"], range(30)])
def test_a_panels_time_serves_in_formulas_and_people_get_trends(weeks):
    frame = pupils(0, size=len(weeks)).assign(week=list(weeks) * 60)
    survey, _ = formed(frame, Longitudinal("school", "week"), "y ~ w * week + (1 + week | school)")
    roles = survey.equations[-1].varying[0][2]
    assert list(roles[:2]) == [0, 1]
    assert len(roles) <= 8


@pytest.mark.parametrize(
    "edit",
    [
        lambda d: d[["school", "y"]],
        lambda d: d.assign(school=np.minimum(np.arange(len(d)), 40), w=1.0),
        lambda d: d.assign(y=d.y.mask(d.school < 30)),
        lambda d: d.assign(w=pd.Series("same", d.index).mask(d.school < 5)),
        lambda d: d[:60:4],
    ],
    ids=["one column", "groups of one", "empty groups", "one value", "tiny"],
)
def test_odd_files_get_finite_equations(edit):
    survey, codes = formed(edit(pupils(0)))
    assert "y" in [equation.name for equation in survey.equations]
    assert all(np.isfinite(e.tables).all() for e in to_arrays(survey, codes).regressions.equations)


def test_padding_adds_rows_that_have_no_outcome():
    data = to_arrays(*formed(pupils(0)))
    longer = padded(data, 1280)
    assert (np.asarray(longer.regressions.start)[data.regressions.row_outcomes, 1200:] < 0).all()
    np.testing.assert_array_equal(longer.regressions.cells[:, :1200], data.regressions.cells)
    np.testing.assert_array_equal(longer.groupings[0].membership[:1200], np.arange(1200) // 20)


def test_a_groups_value_that_another_member_gave_needs_no_regression():
    complete = pupils(0).assign(y=np.arange(1200) % 7, kind=lambda d: d.school % 3)
    frame = complete.assign(**complete[["w", "kind"]].mask(complete.y == 0, axis=0))
    survey, codes = formed(frame)
    data = to_arrays(survey, codes)
    assert survey.long
    assert not survey.equations
    cells = keeper(survey)(Completed(np.asarray(data.codes), np.zeros(data.values.shape)))
    pd.testing.assert_frame_equal(survey.completed(cells), complete, check_dtype=False)


def slow_items(count, waves=4, repeated=0.85, trend=0.0, people=300):
    """Each answer is the last one again, or else follows the person's level."""
    rng, shape = np.random.default_rng(0), (count, people, waves)
    arm = np.arange(people)[:, None] % 2
    answers = rng.normal(size=(count, people, 1)) + rng.normal(size=shape)
    for wave in range(1, waves):
        same = rng.random(shape[:2]) < repeated
        answers[same, wave] = answers[same, wave - 1]
    answers[0] += trend * arm * np.arange(waves)
    frame = pd.MultiIndex.from_product([range(people), range(waves)], names=["id", "wave"])
    items = {
        f"q{j}": np.where(rng.random(x.size) < 0.2, np.nan, x.ravel() > 0)
        for j, x in enumerate(answers)
    }
    return frame.to_frame(False).assign(arm=arm.repeat(waves), **items)


def test_an_item_is_regressed_on_the_persons_last_answer_in_any_order_of_rows():
    frame = slow_items(1, waves=5).sample(frac=0.8, random_state=0).reset_index(drop=True)
    data = to_arrays(*formed(frame, Longitudinal("id", "wave")))
    (design,) = designs(None, replace(data, enumerable=False))
    last = frame.sort_values("wave").groupby("id").shift().sort_index()
    known = (last.q0.notna() | last.wave.isna()).to_numpy()
    matrix = np.c_[np.ones(len(frame)), np.asarray(design.matrix, float).T][known]
    for term in [last.wave.isna(), last.q0 == 1]:
        term = term.to_numpy(float)[known]
        np.testing.assert_allclose(matrix @ np.linalg.lstsq(matrix, term)[0], term, atol=1e-3)
    # Only the answers after a person's last observed one are summed out.
    final = frame.wave.where(frame.q0.notna(), -1).groupby(frame.id).transform("max")
    (start,) = np.asarray(data.regressions.start)[data.regressions.outcomes]
    np.testing.assert_array_equal(start < 0, frame.wave > final)


@pytest.mark.parametrize(
    ("given", "long"), [({}, False), ({"repeated": 0}, True), ({"trend": 1}, True)]
)
def test_many_slow_items_get_hidden_states_unless_a_trend_differs_by_arm(given, long):
    assert formed(slow_items(6, **given), Longitudinal("id", "wave"))[0].long == long


def test_people_who_lack_a_constant_beside_many_items_get_hidden_states():
    frame = slow_items(6, repeated=0)
    frame = frame.assign(arm=frame.arm.mask(frame.id % 9 == 0))
    assert not formed(frame, Longitudinal("id", "wave"))[0].long


def test_a_groups_value_that_another_member_gave_stays_beside_a_regression():
    complete = pupils(0)
    survey, _ = formed(complete.assign(w=complete.w.mask(complete.index % 3 == 0)))
    cells = keeper(survey)(Completed(np.zeros((1200, 0), int), np.zeros((1200, 4))))
    assert survey.equations
    pd.testing.assert_series_equal(survey.completed(cells).w, complete.w)


def test_people_seen_at_different_waves_are_compared_around_the_waves_means():
    rng, person = np.random.default_rng(0), np.repeat(np.arange(600), 4)
    level, wave = rng.normal(size=600)[person], np.arange(2400) % 4
    x = 3 * wave + level + rng.normal(size=2400)
    y = np.where(rng.random(2400) < 0.3, np.nan, (1 + (wave == 1)) * x + rng.normal(size=2400))
    kept = rng.random(2400) < 0.5
    frame = pd.DataFrame({"id": person, "wave": wave, "x": x, "y": y})[kept]
    survey, codes = formed(frame, Longitudinal("id", "wave"))
    data = to_arrays(survey, codes)
    (design,) = designs(None, replace(data, enumerable=False))
    matrix = np.c_[np.ones(len(frame)), np.asarray(design.matrix, float).T]
    visits = (frame.x - 3 * frame.wave).groupby(frame.id)
    expected_level = visits.transform("sum") / (visits.transform("size") + 1)
    for term in (expected_level, frame.x * (frame.wave == 1)):
        left = term - matrix @ np.linalg.lstsq(matrix, term)[0]
        assert left.var() < 0.06 * term.var()
