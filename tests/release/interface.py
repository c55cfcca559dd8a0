"""Describes the public interface of whichever mixmi is imported, as plain data.

``interface.json`` is what this file printed under release 0.1.0. It is never written again.
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import json
from unittest import mock

MODULES = ["mixmi", "mixmi.models", "mixmi.distributions", "mixmi.datasets", "mixmi.encoded"]
PROTOCOLS = {"__call__", "__getitem__", "__iter__", "__len__"}


def arguments_of(function):
    """Return each argument's name and kind, and its default if it has one."""
    found = []
    for p in inspect.signature(function).parameters.values():
        default = [] if p.default is p.empty else [repr(p.default)]
        found += [" ".join([p.name, p.kind.name, *default])] if p.name != "self" else []
    return found


def ours(x):
    return getattr(x, "__module__", "").partition(".")[0] == "mixmi"


def describe(name, x):
    """Yield a name with its arguments, or None if it takes none; and so for a class's members."""
    is_error = inspect.isclass(x) and issubclass(x, Exception)
    yield name, arguments_of(x) if callable(x) and not is_error else None
    if not inspect.isclass(x):
        return
    members = {member for base in x.__mro__ if ours(base) for member in vars(base)}
    members |= {f.name for f in dataclasses.fields(x)} if dataclasses.is_dataclass(x) else set()
    for member in sorted(m for m in members if m in PROTOCOLS or not m.startswith("_")):
        found = getattr(x, member, None)
        yield f"{name}.{member}", arguments_of(found) if inspect.isroutine(found) else None


def names():
    found = {}
    for module in map(importlib.import_module, MODULES):
        defined = [n for n, x in vars(module).items() if ours(x) and not n.startswith("_")]
        for name in getattr(module, "__all__", defined):
            found |= describe(f"{module.__name__}:{name}", getattr(module, name))
    return found


def command():
    """Return the function that ``python -m mixmi`` calls."""
    return importlib.import_module("mixmi.__main__").main


def flags():
    """Return how the command takes each of its arguments."""
    parsers = []

    def stop(parser, *_):
        parsers.append(parser)
        raise SystemExit

    with (
        mock.patch.object(argparse.ArgumentParser, "parse_known_args", stop),
        contextlib.suppress(SystemExit),
    ):
        command()(["impute"])
    impute = next(a.choices["impute"] for a in parsers[0]._actions if "impute" in (a.choices or ()))
    return {
        flag: {"nargs": a.nargs, "default": repr(a.default), "required": a.required}
        | {"repeats": isinstance(a, argparse._AppendAction), "choices": a.choices and [*a.choices]}
        for a in [*(a for a in parsers[0]._actions if a.option_strings), *impute._actions]
        for flag in a.option_strings or [a.dest]
    }


if __name__ == "__main__":
    entries = [f"{json.dumps(name)}: {json.dumps(x)}" for name, x in (names() | flags()).items()]
    print("{\n" + ",\n".join(entries) + "\n}")
