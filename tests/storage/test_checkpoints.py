"""A checkpoint knows its call in any process, and never costs the run."""

import enum
import functools
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import pandas as pd
import pytest

import mixmi
from mixmi.models import blc, dpmpm
from mixmi.storage import checkpoints
from mixmi.storage.fingerprints import model_digest
from tests.support import ROOT, edited, quick, small_survey


class Prior:
    def __init__(self, count):
        self.count = count


def flexible(data, link, prior, tags):
    blc(data, 4, link(prior.count) + 0 * len(tags))


def model(link=None, count=15.0, tags="abcdefgh"):
    """Each call makes new objects, at new addresses."""
    link = link or (lambda x: x)
    return functools.partial(flexible, link=link, prior=Prior(count), tags=set(tags))


def test_the_same_call_is_accepted_and_any_other_refused(tmp_path):
    first, run = model(), functools.partial(quick, checkpoint=tmp_path / "notes")
    expected = run(small_survey(), first).long()
    pd.testing.assert_frame_equal(run(small_survey(), model(tags="hgfedcba")).long(), expected)
    written = (tmp_path / "notes").read_bytes()
    for frame, other in [
        (small_survey(), model(count=15.001)),
        (small_survey(), model(tags="abcdefgi")),
        (small_survey(), model(link=abs)),
        (small_survey(seed=1), model()),
    ]:
        with pytest.raises(ValueError, match="is from another run"):
            run(frame, other)
    assert (tmp_path / "notes").read_bytes() == written


def test_a_model_is_known_by_what_it_computes():
    data = mixmi.encode(small_survey())
    linked = ("StickBreaking(concentration,", "StickBreaking(link(concentration),")
    links = [jax.nn.softplus, jnp.exp, lambda x: x + 1, lambda x: x + 2, lambda y: y + 2]
    found = [model_digest(edited(dpmpm, linked, link=link), data) for link in links]
    assert len(set(found)) == 4
    assert found[3] == found[4]
    floors = [functools.partial(blc, min_classes=least) for least in (1, 2)]
    assert model_digest(floors[0], data) != model_digest(floors[1], data)


@pytest.mark.extended
def test_a_new_process_resumes(tmp_path):
    program = (
        "import jax, sys; from tests.storage.test_checkpoints import *\n"
        "print(quick(small_survey(), model(jax.nn.softplus), seed=None, checkpoint=sys.argv[1], "
        "keep_sites={'weights', 'item_probs'}).seed)"
    )
    seeds = {
        subprocess.check_output(
            [sys.executable, "-W", "error::RuntimeWarning", "-c", program, tmp_path / "notes"],
            cwd=ROOT,
            env=os.environ | {"PYTHONHASHSEED": hashes, "MIXMI_CACHE": str(tmp_path / "cache")},
        )
        for hashes in "12"
    }
    assert len(seeds) == 1


def test_a_checkpoint_of_another_sampler_is_kept(tmp_path, monkeypatch):
    quick(small_survey(), checkpoint=tmp_path / "notes")
    written = (tmp_path / "notes").read_bytes()
    monkeypatch.setattr(checkpoints, "sampler_digest", lambda: "later")
    with pytest.warns(RuntimeWarning, match="another version"):
        quick(small_survey(), checkpoint=tmp_path / "notes")
    assert (tmp_path / "notes.old").read_bytes() == written != (tmp_path / "notes").read_bytes()


def test_nothing_fails_late(tmp_path, monkeypatch):
    name = enum.Enum("Item", "A").A
    with pytest.raises(ValueError, match=r"cannot hold the name of column <Item\.A"):
        quick(small_survey().rename(columns={"a": name}), checkpoint=tmp_path / "notes")

    def full(*_, **__):
        raise OSError("No space left on device")

    monkeypatch.setattr(checkpoints, "write_archive", full)
    frame = small_survey().assign(odd=object())
    with pytest.warns(RuntimeWarning, match="could not be written: No space"):
        assert len(quick(frame, exclude="odd", checkpoint=tmp_path / "notes")) == 2
