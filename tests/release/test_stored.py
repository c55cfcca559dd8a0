"""What release 0.1.0 stored opens whole, and goes on. These files must never be written again."""

import shutil

import numpy as np
import pandas as pd
import pytest

import mixmi
from tests.release.calls import STORED, calls, run, survey
from tests.support import slow

KINDS = list(calls())
pytestmark = pytest.mark.filterwarnings("ignore::mixmi.ConvergenceWarning")


@pytest.mark.main_path
@pytest.mark.parametrize("pandas", ["2.2", "3"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_run_opens_whole(tmp_path, kind, pandas):
    loaded = mixmi.load(STORED / f"{kind}-pandas{pandas}.mixmi")
    loaded.save(tmp_path / "again")
    given = survey()[calls()[kind][0]]
    if pandas == "2.2":
        text = [name for name in ("vote", "note", "region") if name in given]
        given = given.astype(dict.fromkeys(text, object))
        given.index, given.columns = given.index.astype(object), given.columns.astype(object)
        levels = given["health"].cat.categories.astype(object)
        given["health"] = given["health"].astype(object).astype(pd.CategoricalDtype(levels, True))
    for imp in (loaded, mixmi.load(tmp_path / "again")):
        written = imp.long().to_csv(index=False, lineterminator="\n", na_rep="<gap>")
        assert written == (STORED / f"{kind}.csv").read_text()
        observed = imp[0].mask(given.isna())
        pd.testing.assert_frame_equal(observed, given)
        assert (imp.seed, imp.summary()) == (1, loaded.summary())
        for part in imp.strata.values() or ([] if kind == "em" else [imp]):
            margins = part.to_arviz()["posterior"]["margins"]
            assert margins.shape[:2] == (2, 4)
            assert np.isfinite(margins).all()


def test_the_sample_design_is_kept():
    with pytest.warns(UserWarning, match="too few"):
        shares = mixmi.load(STORED / "sampling-pandas3.mixmi").shares("vote")
    np.testing.assert_allclose(
        shares.loc["no", ["estimate", "std_error"]], [0.619048, 0.0631065], 1e-5
    )


@pytest.mark.parametrize("kind", [k if k == "sampling" else slow(k) for k in KINDS])
def test_a_run_goes_on(kind):
    imp = mixmi.load(STORED / f"{kind}-pandas3.mixmi")
    more = imp.extend(2, 4, progress=False)
    assert len(more) == 4
    pd.testing.assert_frame_equal(more[1], imp[1])
    assert more[3][["vote", "health"]].notna().all(axis=None)
    assert len(imp.check()) > 0
    if kind != "multilevel":
        new = imp.impute(survey()[calls()[kind][0]].iloc[20:30], seed=0)
        assert new[1][["vote", "health"]].notna().all(axis=None)


def test_a_checkpoint_does_not_stop_the_program(tmp_path):
    path = shutil.copy(STORED / "sampling.checkpoint", tmp_path / "notes")
    (tmp_path / "notes.old").write_text("in use")
    with pytest.warns(RuntimeWarning, match=r"another version.*starts anew.*notes\.old2"):
        imp = run("sampling", checkpoint=path, seed=None)
    assert (tmp_path / "notes.old").read_text() == "in use"
    assert (tmp_path / "notes.old2").read_bytes() == (STORED / "sampling.checkpoint").read_bytes()
    assert imp.seed == 1
    pd.testing.assert_frame_equal(run("sampling", checkpoint=path).long(), imp.long())
    with pytest.raises(ValueError, match="is from another run"):
        run("sampling", checkpoint=path, m=3)
