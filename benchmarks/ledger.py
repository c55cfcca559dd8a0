"""Results in a file of JSON lines, so that a benchmark that was stopped goes on where it was."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd


class Ledger:
    """One line for each finished task. Several processes may share the file."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def rows(self, **key: Any) -> list[dict[str, Any]]:
        """Return the results that match the key. A line that a kill cut short is no result."""
        lines = self.path.read_text().splitlines() if self.path.exists() else []
        found = (json.loads(line) for line in lines if line.endswith("]"))
        return [own | result for own, result in found if key.items() <= own.items()]

    def table(self, **key: Any) -> pd.DataFrame:
        """Return the `rows` as a frame."""
        return pd.DataFrame(self.rows(**key))

    def once(self, task: Callable[[], dict[str, Any]], **key: Any) -> dict[str, Any]:
        """Return the task's result, and run it only if the file lacks it."""
        if not self.rows(**key):
            line = json.dumps([key, task()], default=lambda array: array.tolist())
            with self.path.open("a") as file:
                file.write(f"\n{line}\n")
        return self.rows(**key)[0]
