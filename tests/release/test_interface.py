"""A program written against release 0.1.0 finds its names, arguments, flags and keys."""

import importlib
import json
from pathlib import Path

import pytest

from tests.release import interface

RECORDED = json.loads(Path(__file__).with_name("interface.json").read_text("utf-8"))
NAMES = {name: found for name, found in RECORDED.items() if name.startswith("mixmi")}
FLAGS = {name: found for name, found in RECORDED.items() if name not in NAMES}
# Each table of the TOML file, in each of its kinds, with its keys.
TOML = [
    ("", "exclude categorical continuous missing_codes where by design sampling rules"),
    ("design", "group constant varying"),
    ("design", "unit time constant varying waves eligible add_rows"),
    ("design", "waves entry status ineligible interaction"),
    ("sampling", "weight strata cluster lonely inform"),
    ("rules", "impossible asked_if not_applicable derived impossible_table"),
]


def breaks(old, new):
    """Whether some call that fits the old arguments fails, or differs, with the new ones."""
    if old is None or new is None:
        return old != new
    old, new = ([argument.split(" ", 2) for argument in side] for side in (old, new))
    now = {name: (at, kind, default) for at, (name, kind, *default) in enumerate(new)}
    for at, (name, kind, *default) in enumerate(old):
        if name not in now:
            return True
        new_at, new_kind, new_default = now.pop(name)
        widened = new_kind == "POSITIONAL_OR_KEYWORD" and kind.endswith("ONLY")
        moved = kind.startswith("POSITIONAL") and new_at != at
        if moved or not (widened or new_kind == kind) or (default and default != new_default):
            return True
    return any(not default and not kind.startswith("VAR") for _, kind, default in now.values())


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (lambda a, b=1, d=0, *, c=2, e=3: 0, False),
        (lambda a=0, b=1, c=2: 0, False),
        (lambda a, d=0, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, b=2, *, c=2: 0, True),
        (lambda a, b=1: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_the_comparison_of_arguments(new, broken):
    assert breaks(*map(interface.arguments_of, (lambda a, b=1, *, c=2: 0, new))) == broken


def test_names_and_arguments():
    today = interface.names()
    assert len(NAMES) > 200
    assert [name for name in NAMES if name not in today] == []
    assert {name: today[name] for name, old in NAMES.items() if breaks(old, today[name])} == {}


def test_each_model_has_a_module_of_its_name():
    for name in (name.partition(":")[2] for name in NAMES if name.startswith("mixmi.models:")):
        assert callable(getattr(importlib.import_module(f"mixmi.models.{name}"), name))


def test_flags():
    today = interface.flags()
    assert len(FLAGS) > 40
    for flag, old in FLAGS.items():
        new = today[flag]
        assert new["choices"] is None or set(old["choices"] or [None]) <= set(new["choices"]), flag
        assert new["required"] <= old["required"], flag
        assert all(new[key] == old[key] for key in ("nargs", "default", "repeats")), flag
    assert not [flag for flag, new in today.items() if new["required"] and flag not in FLAGS]


@pytest.mark.parametrize(("table", "keys"), TOML)
def test_toml_keys(tmp_path, capsys, table, keys):
    (tmp_path / "in.csv").write_text("a,b\n1,2\n")
    files = [tmp_path / "in.csv", "-o", tmp_path / "out.csv", "--config", tmp_path / "c.toml"]

    lines = [f"{key} = 'a'" for key in [*keys.split(), "unknown"]]
    (tmp_path / "c.toml").write_text("\n".join([f"[{table}]" if table else "", *lines]))
    assert interface.command()(["impute", *map(str, files)]) == 1
    # The error names every key that the table does not take.
    assert "has 'unknown'; it takes" in capsys.readouterr().err
