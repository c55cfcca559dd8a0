"""Saved runs, checkpoints, and going on from a run."""

import datetime
import decimal
import functools
import gc
import json
import pickle
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mixmi
from mixmi.data.survey import spilling
from mixmi.models import blc, dpmpm
from mixmi.storage.archive import read_archive, write_archive
from mixmi.storage.checkpoints import Checkpoint
from tests.support import assert_shares, draws_of, edited, quick, small_survey

STORED = Path(__file__).parent / "stored"


@pytest.fixture(scope="module")
def imp():
    return quick(small_survey(), m=4, num_warmup=100, num_samples=60)


@pytest.fixture(scope="module")
def saved(imp, tmp_path_factory):
    imp.save(path := tmp_path_factory.mktemp("saved") / "run.mixmi")
    return path


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.long(), other.long())
    np.testing.assert_equal(draws_of(one), draws_of(other))
    assert one.summary() == other.summary()


@pytest.mark.main_path
@pytest.mark.filterwarnings("ignore::mixmi.ConvergenceWarning")
def test_a_saved_run_comes_back_whole_and_goes_on_alike(imp, saved):
    assert_same(mixmi.load(saved), imp)
    more = mixmi.load(saved).extend(2, 100, progress=False)
    assert_same(more, imp.extend(2, 100, progress=False))
    pd.testing.assert_frame_equal(more.long().iloc[:600], imp.long())
    assert (len(more), draws_of(more)["margins"].shape[1]) == (6, 160)


@pytest.mark.filterwarnings("ignore::mixmi.ConvergenceWarning")
def test_more_sweeps_give_what_a_longer_run_would_have(imp):
    longer = quick(small_survey(), m=4, num_warmup=160, num_samples=200)
    assert_same(imp.extend(num_samples=200, progress=False), longer)


@pytest.mark.main_path
def test_frames_keep_their_types(tmp_path):
    odd = [None, np.nan, 1, 1.0, True, "1", (1, "a"), [1], decimal.Decimal("1.50"), pd.NA]
    frame = pd.DataFrame({0: pd.Series(odd, dtype=object), ("a", 1): np.arange(10, dtype="int8")})
    frame["day"] = [datetime.date(2020, 1, 1)] * 10
    frame["zoned"] = pd.date_range("2020-03-25", periods=10, tz="Europe/Paris")
    frame["cut"] = pd.cut(np.arange(10.0), 3)
    frame["month"] = pd.period_range("2020-01", periods=10, freq="M")
    for dtype in ("Int64", "boolean", "Float32", "string", "category", "float32"):
        frame[dtype] = pd.Series([1, None] * 5, dtype=object).astype(dtype)
    frame["text"] = ["a", None] * 5
    frame.index = pd.MultiIndex.from_product([["p", "q"], [1, 1, 2, 3, 4]], names=["id", None])
    write_archive(tmp_path / "f", "test", frame, {})
    found = read_archive(tmp_path / "f", {})[1]
    pd.testing.assert_frame_equal(found, frame, check_exact=True)
    assert list(map(repr, found[0])) == list(map(repr, odd))
    with pytest.raises(ValueError, match="type object cannot be stored without pickle"):
        write_archive(tmp_path / "f", "test", frame.assign(x=object()), {})
    assert read_archive(tmp_path / "f", {})[1].shape == frame.shape


@given(st.floats(0, 1, exclude_max=True), st.booleans())
def test_a_damaged_file_is_refused_or_still_right(imp, saved, where, cut):
    content = bytearray(saved.read_bytes())
    content[int(where * len(content))] ^= 0x55
    (path := saved.with_name("damaged")).write_bytes(
        content[: int(where * len(content))] if cut else content
    )
    found = None
    try:
        found = mixmi.load(path)
    except ValueError as error:
        message = str(error)
    assert "is damaged" in message if found is None else found.long().equals(imp.long())


def test_a_file_from_a_later_version_says_so(tmp_path):
    with zipfile.ZipFile(tmp_path / "new", "w") as archive:
        archive.writestr("manifest.json", json.dumps({"format": 2, "versions": {"mixmi": "9.0"}}))
    with pytest.raises(ValueError, match=r"format 2, from mixmi 9\.0.*upgrade"):
        mixmi.load(tmp_path / "new")


@pytest.mark.main_path
@pytest.mark.parametrize("name", ["rules", "waves", "refreshment"])
def test_files_of_format_1_open(name):
    """These files must never be written again: they stand for what users have stored."""
    stored = mixmi.load(STORED / f"{name}-1.mixmi")
    assert (
        stored.long().to_csv(index=False, lineterminator="\n")
        == (STORED / f"{name}-1.csv").read_text()
    )
    assert stored.seed == 1
    assert "Model: " in stored.summary()
    assert np.isfinite(draws_of(stored)["margins"]).all()


@pytest.mark.slow
def test_a_run_resumed_from_any_moment_gives_the_same_result(tmp_path, monkeypatch):
    """A kill leaves the last checkpoint that was written whole, so try such files."""
    path, moments = tmp_path / "run.checkpoint", []

    def copying(self):
        self.write()
        with self._lock:
            moments.append(shutil.copy(path, tmp_path / str(len(moments))))

    model = functools.partial(blc, min_classes=1)
    run = functools.partial(mixmi.impute, small_survey(), model, m=6, num_chains=4, progress=False)
    with monkeypatch.context() as patched:
        patched.setattr(Checkpoint, "_write_if_due", copying)
        whole = run(checkpoint=path, seed=5)
    assert_same(whole, run(seed=5))
    for moment in moments[:: len(moments) // 4]:
        assert_same(run(checkpoint=moment), whole)
    with pytest.raises(ValueError, match="is from another run: it had other data"):
        run(checkpoint=path, seed=6)
    with pytest.raises(ValueError, match="is a checkpoint"):
        mixmi.load(path)


def test_a_model_of_ones_own_must_be_passed_again_and_be_the_same(tmp_path):
    own = functools.partial(edited(blc), num_classes=4)
    quick(small_survey(), own, checkpoint=tmp_path / "c").save(tmp_path / "run")
    other = functools.partial(edited(blc, ("= 15.0", "= 2.0")), num_classes=4)
    with pytest.raises(ValueError, match="holds no code"):
        mixmi.load(tmp_path / "run").extend(1)
    with pytest.raises(ValueError, match="not the one that was fitted: the site 'weights' differs"):
        mixmi.load(tmp_path / "run").extend(1, model=other, progress=False)
    with pytest.raises(ValueError, match="it had other priors"):
        quick(small_survey(), other, checkpoint=tmp_path / "c")
    with pytest.raises(ValueError, match="its sites differ"):
        mixmi.load(tmp_path / "run").impute(small_survey(), model=dpmpm)


def test_new_rows_are_drawn_given_the_fitted_parameters(imp):
    new = pd.DataFrame({"d": 1, "c": np.nan, "b": np.nan, "a": 1}, index=["x"] * 4000)
    filled = imp.impute(new, seed=0)
    assert (len(filled), list(filled[0]), filled[0].index[0]) == (4, list("dcba"), "x")
    for d, values in zip(filled, imp._run.parameters, strict=True):
        table = values["item_probs"]
        classes = values["weights"] * table[:, 1] * table[:, 8]
        assert_shares(np.bincount(d.b.astype(int)), classes @ table[:, 2:5] / classes.sum())
    with pytest.raises(ValueError, match="'a' holds 7, which the fitted rows did not"):
        imp.impute(new.assign(a=7))
    with pytest.raises(ValueError, match="lacks the columns 'b'"):
        imp.impute(new.drop(columns="b"))


def test_a_single_new_row_is_matched_by_label():
    frame = (
        small_survey().astype(object).replace({0: "no", 1: "yes", 2: "maybe"}).astype("category")
    )
    new = pd.DataFrame({"a": pd.Categorical(["yes"]), "b": None, "c": "no", "d": np.nan, "id": 7})
    filled = quick(frame).impute(new)[0]
    assert filled.notna().all(axis=None)
    assert filled[["a", "c", "id"]].to_numpy().tolist() == [["yes", "no", 7]]


@pytest.mark.slow
def test_imputations_that_wait_on_disk_are_the_same_and_leave_with_their_result(
    tmp_path, monkeypatch
):
    expected = quick(small_survey(), m=4).long()
    monkeypatch.setattr(spilling, "MOST_BYTES_IN_MEMORY", 0)
    imp = quick(small_survey(), m=4, checkpoint=tmp_path / "notes")
    assert len(spilling._open) == 1
    imp.save(tmp_path / "run")
    for own in (imp, mixmi.load(tmp_path / "run"), pickle.loads(pickle.dumps(imp))):
        pd.testing.assert_frame_equal(own.long(), expected)
    del imp, own
    gc.collect()
    assert not spilling._open
