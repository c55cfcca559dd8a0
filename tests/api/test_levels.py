"""Regressions under designs, as users meet them: what is pooled, and all that a result can do."""

import numpy as np
import pandas as pd
import pytest

import mixmi
from mixmi import Longitudinal, Multilevel
from tests.support import Z, quick

pytestmark = pytest.mark.filterwarnings(r"ignore:m=\d+ is too few")
PEOPLE, TIMES = 400, np.array([0, 1, 3, 6])


@pytest.fixture(scope="module")
def trial():
    """The arms grow apart, and people leave after a high value. Some change clinic."""
    rng = np.random.default_rng(0)
    arm, (level, slope) = np.arange(PEOPLE) % 2, rng.normal(size=(2, PEOPLE, 1))
    clinic = np.where(rng.random((PEOPLE, 4)) < 0.05, 0, rng.integers(20, size=(PEOPLE, 1)))
    y = level + (arm[:, None] / 4 + slope / 6) * TIMES + rng.normal(size=20)[clinic]
    y = y + rng.normal(0, 0.5, y.shape)
    gone = np.c_[
        [False] * PEOPLE, np.maximum.accumulate(y[:, :3] + rng.logistic(size=(PEOPLE, 3)) > 3, 1)
    ]
    person = np.repeat(np.arange(PEOPLE), 4)
    complete = pd.DataFrame({"id": person, "week": np.tile(TIMES, PEOPLE), "arm": arm[person]})
    complete = complete.assign(clinic=clinic.ravel(), y=y.ravel())
    frame = complete.assign(y=complete.y.mask(gone.ravel()))
    design = Longitudinal("id", "week", group="clinic")
    return complete, frame, mixmi.impute(frame, design=design, m=12, seed=0, progress=False)


@pytest.mark.slow
def test_dropouts_keep_their_arms_trend_and_their_own(trial):
    complete, frame, imp = trial
    last = frame.y.isna() & (frame.week == 6)
    errors = np.array([(d.y - complete.y)[last] for d in imp])
    assert frame.y[frame.week == 6].mean() < complete.y[frame.week == 6].mean() - 0.4
    for arm in (0, 1):
        by_imputation = errors[:, complete.arm[last] == arm].mean(1)
        assert abs(by_imputation.mean()) < Z * by_imputation.std()
        assert by_imputation.std() < 0.3
    # Without each person's own level and slope, this would be over 1.3.
    assert errors.mean(0).std() < 1.2
    assert "random intercepts and slopes by 'clinic', 'id'" in " ".join(imp.summary().split())


@pytest.mark.slow
def test_a_saved_run_under_a_design_goes_on_alike_and_passes_its_checks(trial, tmp_path):
    imp = trial[2]
    imp.save(tmp_path / "run.mixmi")
    loaded = mixmi.load(tmp_path / "run.mixmi")
    longer = [run.extend(2, 50, progress=False) for run in (imp, loaded)]
    pd.testing.assert_frame_equal(longer[0].long(), longer[1].long())
    assert not loaded.check().flagged.any()


@pytest.mark.extended
def test_a_new_wave_of_a_fitted_person_follows_that_person(trial):
    complete, frame, imp = trial
    new = frame[(frame.week == 3) & frame.y.notna()].assign(id=lambda d: d.id + 1000)
    both = pd.concat([new, new.assign(week=6, y=np.nan)], ignore_index=True)
    means = np.mean([d.y[len(new) :] for d in imp.impute(both, seed=0)], 0)
    assert np.corrcoef(means, complete.y[new.index + 1])[0, 1] > 0.8
    with pytest.raises(ValueError, match="'arm' is missing for the new person 1003"):
        imp.impute(both.assign(arm=np.nan), seed=0)


@pytest.mark.extended
def test_varying_slopes_are_kept_beside_a_mixture_and_a_schools_gaps():
    rng, school = np.random.default_rng(0), np.repeat(np.arange(80), 25)
    (trait, noise), (level, slope) = rng.normal(size=(2, 2000)), rng.normal(size=(2, 80))
    private = np.arange(80) % 2
    items = {
        f"q{j}": np.digitize(trait + 1.5 * private[school] + rng.normal(size=2000), [0, 1.5])
        for j in range(6)
    }
    complete = pd.DataFrame({"school": school, "private": private[school], "x": trait} | items)
    complete["y"] = level[school] + (0.5 + 0.6 * slope[school]) * trait + noise
    frame = mixmi.ampute(complete, 0.35, columns=["x", "y", *items], seed=0)
    frame["private"] = frame.private.mask(school < 24)
    given = {"design": Multilevel("school"), "formulas": "y ~ x + (1 + x | school)"}
    imp = quick(frame, **given, m=6, num_warmup=300, num_samples=150)

    def spread(d):
        return np.std([np.polyfit(own.x, own.y, 1)[0] for _, own in d.groupby("school")])

    assert imp._survey.mixture
    assert np.mean([spread(d) for d in imp]) == pytest.approx(spread(complete), rel=0.12)
    # Only the mixture's items tell of the schools' kind, and guessing would get half right.
    assert np.mean([(d.private == complete.private)[school < 24].mean() for d in imp]) > 0.85


def test_formulas_under_a_design_need_a_model_with_effects_by_group():
    frame = pd.DataFrame(
        {"school": np.arange(40) // 5, "x": np.arange(40) % 3, "y": np.arange(40) % 7}
    )
    with pytest.raises(ValueError, match="Name no model"):
        mixmi.impute(frame, mixmi.models.bmlc, design=Multilevel("school"), formulas="y ~ x")
