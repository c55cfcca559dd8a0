"""Imports run one way, as docs/architecture.md says."""

import ast

from tests.support import ROOT

LAYERS = ["kernels", "encoded", "distributions", "models", "sampling", "data"]
BESIDE = {"analysis", "files", "datasets"}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.split(".")


def test_imports_run_one_way():
    paths = list((ROOT / "mixmi").rglob("*.py"))
    assert len(paths) > 20
    for path in paths:
        place = path.relative_to(ROOT / "mixmi").parts[0].removesuffix(".py")
        found = list(imports_of(path))
        ours = {"".join(parts[1:2]) for parts in found if parts[0] == "mixmi"}
        others = {parts[0] for parts in found}
        assert "arviz" not in others or place == "arviz_export", path
        if place in LAYERS:
            assert ours <= set(LAYERS[: LAYERS.index(place) + 1]), path
            assert "pandas" not in others or place == "data", path
        elif place in BESIDE:
            assert ours <= {place, "data"}, path
