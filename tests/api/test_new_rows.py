"""New rows under a design."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mixmi
from mixmi import Longitudinal, Multilevel, models
from mixmi.data.encoding import to_arrays
from mixmi.data.survey.new_rows import read_new_rows
from mixmi.data.survey.preparing import read_survey
from mixmi.data.survey.recurring import new_cells, with_fitted_rows
from tests.data.test_levels import IN_SCHOOLS, MOVERS, NESTED, PUPILS, ROW
from tests.support import VOTERS, Z, extended, quick, slow


def beside(frame, design, new, cells=None, long=False):
    fitted, codes = read_survey(frame, design=design)
    fitted = replace(fitted, long=long)
    survey, new_codes = read_new_rows(fitted, new)
    return survey, *next(with_fitted_rows(fitted, codes, [cells or {}], survey, new_codes))


def test_only_the_rows_of_recurring_groups_come_along_with_their_imputed_constants():
    new = pd.DataFrame({"room": [3, 3, 0], "school": [0, 77, 0], "private": [None, 1, None]})
    new = new.assign(teacher=[None, 1, None], passed=None)
    survey, both, codes = beside(PUPILS, NESTED, new, {"teacher": np.full(5, 2, np.int8)}, True)
    assert both.frame.index.tolist() == [*range(20), 0, 1, 2]
    assert codes["teacher"].tolist() == [0, 1, 2, 2, 1]
    schools, rooms = to_arrays(both, codes).groupings
    assert (schools.membership[-3:].tolist(), rooms.membership[-3:].tolist()) == (
        [0, 1, 0],
        [3, 4, 0],
    )
    completed = survey.completed(new_cells(survey, both, codes, {"passed": np.array([1, 0, 1])}))
    assert completed.to_numpy().tolist() == [[3, 0, 0, 2, 1], [3, 77, 1, 1, 0], [0, 0, 0, 0, 1]]


def test_a_new_visit_replaces_the_fitted_one_and_takes_the_persons_group():
    new = MOVERS.loc[[3, 4]].assign(school=[None, 0], passed=None, id=[0, 99])
    survey, both, _ = beside(MOVERS, replace(IN_SCHOOLS, add_rows=True), new.set_axis([500, 501]))
    assert survey.frame[["id", "wave", "school"]].to_numpy().tolist() == [
        [0, 3, 1],
        *([99, wave, 0] for wave in range(4)),
    ]
    assert both.frame.index[:-5].tolist() == [r for r in ROW[MOVERS["school"] < 2] if r != 3]


def test_people_who_are_numbered_within_groups_stay_apart():
    frame = MOVERS.assign(id=ROW // 4 % 10, school=ROW // 40).drop(columns="private")
    both = beside(frame, IN_SCHOOLS, frame.loc[[0, 44]].assign(id=1, sex=None))[1]
    assert both.layout.labels[both.layout.group[-2:]].tolist() == [(0, 1), (1, 1)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"wave": [0, 9]}, "holds 9, but the model was fitted to the waves 0, 1, 2, 3"),
        ({"wave": 0}, r"several: \(0, 0\)"),
        ({"id": "0"}, "holds '0', which the fitted rows had as another type"),
        ({"id": [0, None]}, "missing in the rows 1"),
        ({"sex": [0, 1]}, "one value for each person, but it differs within 0"),
        ({"sex": 1}, "for 0 the new rows differ from the fitted ones"),
        ({"id": 99, "sex": None}, "'sex' is missing for the new person 99, but for no fitted one"),
    ],
)
def test_new_rows_that_do_not_fit_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        beside(MOVERS, IN_SCHOOLS, MOVERS[:2].assign(**changes), long=True)


def two_kinds(num_groups, size):
    """Nine in ten answers show the kind of their group. Its constant column says nothing."""
    rng, (group, seat) = np.random.default_rng(0), np.divmod(np.arange(num_groups * size), size)
    frame = pd.DataFrame({"id": group, "wave": seat})
    frame["colour"] = np.where(group < 10, np.nan, rng.integers(3, size=num_groups)[group])
    for name in "abc":
        frame[name] = (group % 2 + (rng.random(len(group)) < 0.1)) % 2.0
    return frame


@pytest.mark.parametrize(
    "model",
    [
        slow(models.bmlc),
        extended(functools.partial(models.hdpmpm, even_classes=True)),
        extended(models.bmlm),
    ],
)
def test_a_new_row_is_like_the_fitted_ones_of_its_group(model, tmp_path):
    frame, panel = two_kinds(200, 7), model is models.bmlm
    held_out = (frame["wave"] == 6) & (frame["id"] < 100)
    design, exclude = (Longitudinal("id", "wave"), ()) if panel else (Multilevel("id"), "wave")
    imp = quick(frame[~held_out], model, design=design, exclude=exclude, m=6, num_warmup=200)
    new = pd.concat([frame[held_out], frame[held_out].assign(id=lambda d: d["id"] + 1000)])
    new = new.assign(colour=np.nan, a=np.nan, b=np.nan, c=np.nan).reset_index(drop=True)
    imp.impute(new, seed=0).save(tmp_path / "new.mixmi")
    filled = mixmi.load(tmp_path / "new.mixmi")
    for fitted, completed in zip(imp, filled, strict=True):
        pd.testing.assert_frame_equal(completed.mask(new.isna()), new)
        assert completed.notna().all(axis=None)
        colours = fitted.groupby("id")["colour"].first()
        assert completed["colour"][:100].tolist() == colours[:100].tolist()
    right = np.mean([d["a"] == d["id"] % 2 for d in filled], 0)
    assert right[:100].mean() > 0.9 - 0.05 - Z * 0.3 / 600**0.5  # Six rows leave a little doubt.
    assert abs(right[100:].mean() - 0.5) < Z * 0.5 / 600**0.5
    assert "whose fitted rows inform them: 100 of 200" in filled.summary()
    assert imp.impute(new[:1], seed=0)[0].notna().all(axis=None)
    with pytest.raises(ValueError, match="new rows themselves"):
        filled.impute(new)


@pytest.mark.extended
@pytest.mark.parametrize(
    "name", ["additive_nonignorable", "tilted_blpm", "selection_dpmpm", "blpm"]
)
def test_new_leavers_are_imputed_like_the_fitted_leavers(name, tmp_path):
    frame = mixmi.datasets.voters()
    imp = quick(frame, getattr(models, name), design=VOTERS, m=4, per_draw=2, num_warmup=200)
    left = frame["approve_2024"].isna()
    filled = imp.impute(frame[left], seed=0)
    answer = frame["approve_2024"].dropna().iloc[0]
    shares = [[(d["approve_2024"][left] == answer).mean() for d in run] for run in (imp, filled)]
    assert abs(np.subtract(*shares).mean()) < Z * np.sqrt(0.5 / left.sum() / 8)
    filled.save(tmp_path / "new.mixmi")
    filled.report(tmp_path / "new.html")
    assert "new rows of a panel" in mixmi.load(tmp_path / "new.mixmi").summary()


@pytest.mark.extended
@pytest.mark.parametrize(
    "how", [{"model": models.factor_mixture}, {"formulas": "y ~ x + (1 | id)"}]
)
def test_the_long_form_keeps_what_it_knows_of_schools_people_and_waves(how):
    rng, (person, wave) = np.random.default_rng(0), np.divmod(np.arange(1600), 8)
    school, zigzag = 2 * rng.normal(size=20)[person // 10], np.array([0, 2, 0, 2, 0, 2, 0, 2])[wave]
    frame = pd.DataFrame({"id": person, "wave": wave, "school": person // 10})
    frame["private"] = np.where(person < 30, np.nan, person // 10 % 2)
    frame["x"], own = rng.normal(size=1600), rng.normal(size=200)[person]
    frame["y"] = school + own + zigzag + 0.5 * rng.normal(size=1600)
    frame["high"] = (zigzag + rng.normal(size=1600) > 1) * 1.0
    held_out = (person < 100) & ((wave == 3) | (person % 10 == 0))
    fitted = mixmi.ampute(frame[~held_out], 0.1, columns=["y", "high"], seed=0)
    imp = quick(fitted, design=IN_SCHOOLS, m=6, num_warmup=300, num_samples=60, **how)
    new = frame[held_out].assign(y=np.nan, private=np.nan, high=np.nan)
    filled = imp.impute(new, seed=0)
    for old, completed in zip(imp, filled, strict=True):
        private = old.groupby("school")["private"].first()
        assert completed["private"].tolist() == private[completed["school"]].tolist()
    errors = np.mean([d["y"] for d in filled], 0) - frame["y"][held_out]
    known = new["id"] % 10 > 0
    # Without the person's rows the first would be over 1.1, and without the school's the second 2.
    assert np.sqrt(np.mean(errors[known] ** 2)) < 0.9
    assert np.sqrt(np.mean(errors[~known] ** 2)) < 1.7
    few = imp.impute(new[-1:].assign(id=999, school=99, private=1), seed=0)
    assert few[0].notna().all(axis=None)
