"""A damaged saved run or checkpoint gets a quick ValueError, whatever it claims."""

import copy
import io
import json
import random
import struct
import zipfile

import numpy as np
import pytest

import mixmi
from tests.release.calls import STORED
from tests.support import quick, small_survey

HUGE = {"range_index": [0, 10**10, 1, None]}


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return json.loads(members.pop("manifest.json")), members


def write(path, manifest, members):
    with zipfile.ZipFile(path, "w") as archive:
        text = manifest if isinstance(manifest, str) else json.dumps(manifest)
        for name, content in (members | {"manifest.json": text}).items():
            archive.writestr(name, content)
    return path


def places(tree):
    """Yield each container in a manifest with each of its keys."""
    if isinstance(tree, dict | list):
        for key in tree if isinstance(tree, dict) else range(len(tree)):
            yield tree, key
            yield from places(tree[key])


def header(shape, dtype="<f8"):
    out = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        out, {"descr": dtype, "fortran_order": False, "shape": shape}
    )
    return out.getvalue()


@pytest.mark.parametrize(
    ("content", "member", "reason"),
    [
        ({"array": "1.npy"}, header((10**15,)), "claims the shape"),
        ({"array": "1.npy"}, header((10**9, 0)), "claims the shape"),
        ({"array": "1.npy"}, header((10**9,), "|V0"), "claims the shape"),
        ([{"array": "1.npy"}] * 2, header((0,)), "twice"),
        ({"multi_index": [HUGE, HUGE]}, b"", "length"),
        ({"tuple": HUGE}, b"", "cannot read"),
        ({"range": [0, 10**12, 1]}, b"", "length"),
        ({"cells": ["S999999999", ["a"], {"array": "1.npy"}]}, header((0,), "|u1"), "no dtype"),
        ("NESTED", b"", "recursion"),
    ],
    ids=range(9),
)
def test_claims_are_not_believed(tmp_path, content, member, reason):
    manifest = json.dumps({"format": 1, "kind": "run", "content": content})
    manifest = manifest.replace('"NESTED"', "[" * 10**5 + "]" * 10**5)
    path = write(tmp_path / "run", manifest, {"1.npy": member})
    with pytest.raises(ValueError, match=f"is damaged.*{reason}"):
        mixmi.load(path)


def test_a_member_that_overstates_its_size(tmp_path):
    content = bytearray((STORED / "em-pandas3.mixmi").read_bytes())
    struct.pack_into("<I", content, content.index(b"PK\1\2") + 24, 2**31)
    (tmp_path / "run").write_bytes(content)
    with pytest.raises(ValueError, match="claim more than it holds"):
        mixmi.load(tmp_path / "run")


@pytest.mark.parametrize(
    "field", ["num_chains", "num_rows", "num_samples", "per_draw", "padded_rows", "number", "blank"]
)
@pytest.mark.parametrize("value", [10**15, "2", None])
def test_overstated_or_mistyped_counts(tmp_path, field, value):
    manifest, members = members_of(STORED / "sampling-pandas3.mixmi")
    next(parent for parent, key in places(manifest) if key == field)[field] = value
    with pytest.raises(ValueError, match="is damaged"):
        mixmi.load(write(tmp_path / "run", manifest, members))


def edits(manifest, count):
    """Yield copies of a manifest, each with one value replaced by another."""
    rng, size = random.Random(0), len(list(places(manifest["content"])))
    for _ in range(count):
        edited = copy.deepcopy(manifest)
        parent, key = list(places(edited["content"]))[rng.randrange(size)]
        odd = [None, "x", -7, 10**15, 0.5, [], [[1]], {"tuple": []}, {"dict": []}, HUGE]
        parent[key] = rng.choice([value for value in odd if value != parent[key]])
        yield edited


@pytest.mark.parametrize("kind", ["sampling", "multilevel", "strata"])
def test_a_run_with_a_wrong_value_is_refused_or_has_its_imputations(tmp_path, kind):
    manifest, members = members_of(path := STORED / f"{kind}-pandas3.mixmi")
    shape, messages = mixmi.load(path).long().shape, []
    for edited in edits(manifest, 60):
        try:
            found = mixmi.load(write(tmp_path / "run", edited, members))
        except ValueError as error:
            messages.append(str(error))
        else:
            assert found.long().shape == shape
    assert len(messages) > 30
    assert all("is damaged" in message and "\n" not in message for message in messages)


def test_any_change_to_a_checkpoint_is_refused(tmp_path):
    quick(small_survey(), checkpoint=tmp_path / "notes")
    manifest, members = members_of(tmp_path / "notes")
    swapped = members | {"1.npy": members["2.npy"], "2.npy": members["1.npy"]}
    for edited in [(manifest, swapped), *((edited, members) for edited in edits(manifest, 10))]:
        with pytest.raises(ValueError, match="is damaged"):
            quick(small_survey(), checkpoint=write(tmp_path / "notes", *edited))
