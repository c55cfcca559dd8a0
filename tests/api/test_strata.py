import functools
import pickle

import numpy as np
import pandas as pd
import pytest

import mixmi
from mixmi.models import blc, bmlc
from mixmi.results.stratified import seed_of
from tests.support import quick, small_survey

pytestmark = pytest.mark.filterwarnings("ignore::mixmi.ConvergenceWarning")


def two_regions():
    """The regions take turns, and each has answers to ``b`` that the other lacks."""
    frame = small_survey(240).assign(region=np.tile(["north", "south"], 120))
    frame["b"] += 10 * (frame.region == "south")
    return frame.set_axis(np.arange(240)[::-1] // 2)


FRAME = two_regions()


@pytest.fixture(scope="module")
def imp():
    return quick(FRAME, by="region", m=3)


@pytest.mark.main_path
def test_each_stratum_is_imputed_as_a_file_of_its_own(imp):
    assert list(imp.strata) == ["north", "south"]
    for label, own in imp.strata.items():
        rows = (FRAME.region == label).to_numpy()
        alone = quick(FRAME[rows], exclude="region", m=3, seed=seed_of(0, label))
        for whole, part, expected in zip(imp, own, alone, strict=True):
            pd.testing.assert_frame_equal(whole[rows], expected)
            pd.testing.assert_frame_equal(part, expected)
    assert ((imp[2].b >= 10) == (FRAME.region == "south")).all()
    assert "fitted apart for each region" in imp.summary()
    assert imp.problems[1].startswith("In the stratum 'south': 10 iterations")
    with pytest.raises(ValueError, match=r"call \.strata\['north'\]\.to_arviz"):
        imp.to_arviz()


def test_the_whole_is_saved_extended_checked_and_used_on_new_rows(imp, tmp_path):
    imp.save(tmp_path / "run")
    longer = mixmi.load(tmp_path / "run").extend(2, 10, progress=False)
    pd.testing.assert_frame_equal(longer.long(), imp.extend(2, 10, progress=False).long())
    pd.testing.assert_frame_equal(longer[1], pickle.loads(pickle.dumps(imp))[1])
    assert len(longer) == 5
    new = pd.DataFrame({"region": ["south", "north"] * 20, "a": 1, "b": None, "c": 0, "d": None})
    assert ((imp.impute(new)[1].b >= 10) == (new.region == "south")).all()
    with pytest.raises(ValueError, match="No model was fitted for the strata 'west'"):
        imp.impute(new.assign(region="west"))
    checked = imp.check(lambda d: ((d.b >= 10) == (d.region == "south")).mean())
    assert checked.replicated.tolist() == [1.0]
    imp.report(tmp_path / "page.html")
    assert "<td>south</td><td>120</td>" in (tmp_path / "page.html").read_text()


def test_one_checkpoint_holds_all_strata(tmp_path):
    run = functools.partial(quick, FRAME, by="region", checkpoint=tmp_path / "notes")
    pd.testing.assert_frame_equal(run(seed=7).long(), run(seed=None).long())
    assert [path.name for path in tmp_path.iterdir()] == ["notes"]


def test_rules_missing_codes_and_where_hold_within_strata():
    frame = FRAME.assign(e=FRAME.a.where(FRAME.region == "north"), c=FRAME.c.fillna(-9))
    rules = mixmi.Rules(asked_if={"e": "region == 'north'"}, derived={"both": "a + c"})
    done = quick(frame, by="region", rules=rules, missing_codes=[-9], where=list("abce"))[1]
    assert (done.e.notna() == (frame.region == "north")).all()
    assert done.c.isin([0, 1]).all()
    assert (done.both == done.a + done.c).all()
    pd.testing.assert_series_equal(done.d, frame.d)


@pytest.mark.slow
def test_groups_keep_one_value_within_strata_of_several_columns():
    school = np.arange(240) // 6
    frame = small_survey(240).assign(school=school, x=school % 2, y=school // 20)
    frame["size"] = np.where(school % 5, school // 2 % 2, np.nan)
    model = functools.partial(bmlc, num_classes=2)
    imp = quick(frame, model, design=mixmi.Multilevel("school"), by=["x", "y"])
    assert list(imp.strata) == [(0, 0), (0, 1), (1, 0), (1, 1)]
    assert (imp[0].groupby("school")["size"].nunique(dropna=False) == 1).all()
    assert imp[0].notna().all(axis=None)
    with pytest.raises(ValueError, match=r"The group 0, 1, .* has rows in several strata"):
        quick(frame.assign(x=frame.index % 2), model, design=mixmi.Multilevel("school"), by="x")


@pytest.mark.parametrize(
    ("frame", "by", "message"),
    [
        (FRAME, "regoin", "by names 'regoin'.*Did you mean"),
        (FRAME, "a", "Column 'a' .* is missing in the rows"),
    ],
)
def test_strata_that_cannot_be_imputed_are_named(frame, by, message):
    with pytest.raises(ValueError, match=message):
        mixmi.impute(frame, blc, by=by)
