"""What a saved run holds.

The tags and the fields of `RECORDS` are the stored format. A new field needs a default; renaming or
removing one needs a new format number, and a migration of the older manifests.
"""

import functools
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from mixmi import models
from mixmi.data.columns.column import Column
from mixmi.data.columns.spelling import Spelling
from mixmi.data.columns.times import Clock
from mixmi.data.designs.cohorts import Cohorts
from mixmi.data.designs.declared import Longitudinal, Multilevel, Refreshment, Sampling
from mixmi.data.designs.layout import Layout, Level
from mixmi.data.designs.questions import Item
from mixmi.data.designs.refreshment import Panel
from mixmi.data.frames.cells import Schema
from mixmi.data.relations.clauses import Clause
from mixmi.data.relations.holding import Holding
from mixmi.data.relations.relations import Copy, Flag, Indicator, Relations
from mixmi.data.relations.supports import Grid, Support
from mixmi.data.relations.systems import System
from mixmi.data.rules.derived import Derived
from mixmi.data.rules.expressions import Comparison, Sum
from mixmi.data.rules.ruleset import Ruleset
from mixmi.data.rules.ties import Ties
from mixmi.data.survey.survey import Codes, GroupMean, Survey
from mixmi.distributions.terms import Term
from mixmi.encoded.equations import Equation
from mixmi.inference.runtime.runs import Classes, Run
from mixmi.inference.tracing.sites import Model
from mixmi.storage.archive import check_storable, read_archive, reporting_damage, write_archive
from mixmi.storage.archive.fields import check_fields
from mixmi.storage.consistency import check_result


@dataclass(frozen=True, eq=False)
class Result:
    """All that an `Imputations` holds, but for the model's function.

    ``model`` describes it. ``recipe`` has the name and the arguments of a library model. ``rows``
    are the rows that the frames show, if not all. A run ``by`` some columns has its ``strata``.
    """

    survey: Survey
    codes: Codes
    run: Run
    model: str
    recipe: tuple[str, dict[str, Any]] | None
    versions: dict[str, str]
    rows: Any = None
    by: tuple[Hashable, ...] = ()
    strata: "tuple[Stratum, ...]" = ()


class Stratum(NamedTuple):
    """A stratum's label, its rows in the whole frame, and its own result."""

    label: Hashable
    rows: Any
    result: Result


# The class behind each stored tag. A class may be renamed or moved; its tag stays for good.
RECORDS: dict[str, type] = {
    "Result": Result,
    "Stratum": Stratum,
    "Survey": Survey,
    "GroupMean": GroupMean,
    "Column": Column,
    "Layout": Layout,
    "Level": Level,
    "Panel": Panel,
    "Cohorts": Cohorts,
    "Item": Item,
    "Ruleset": Ruleset,
    "Comparison": Comparison,
    "Ties": Ties,
    "Derived": Derived,
    "Multilevel": Multilevel,
    "Longitudinal": Longitudinal,
    "Refreshment": Refreshment,
    "Sampling": Sampling,
    "Run": Run,
    "Classes": Classes,
    "Term": Term,
    "Equation": Equation,
    "Relations": Relations,
    "Clock": Clock,
    "Spelling": Spelling,
    "Clause": Clause,
    "Sum": Sum,
    "Copy": Copy,
    "Flag": Flag,
    "Indicator": Indicator,
    "Holding": Holding,
    "Support": Support,
    "Grid": Grid,
    "System": System,
    "Schema": Schema,
}


def recipe_of(model: Model) -> tuple[str, dict[str, Any]] | None:
    """Return what rebuilds a library model with plain arguments, or None for any other."""
    arguments: dict[str, Any] = {}
    while isinstance(model, functools.partial) and not model.args:
        arguments, model = model.keywords | arguments, model.func
    name = next((name for name in models.__all__ if getattr(models, name) is model), None)
    if name is None:
        return None
    try:
        arguments = jax.tree.map(
            lambda x: np.asarray(x) if isinstance(x, jax.Array) else x, arguments
        )
        check_storable(arguments)
    except (TypeError, ValueError):
        return None
    return name, arguments


def model_from(recipe: tuple[str, dict[str, Any]] | None) -> Model | None:
    """Undo `recipe_of`."""
    if recipe is None or recipe[0] not in models.__all__:
        return None
    return functools.partial(getattr(models, recipe[0]), **recipe[1])


def save_result(path: Path, result: Result) -> None:
    """Write a finished run."""
    write_archive(path, "run", result, RECORDS)


def load_result(path: Path) -> Result:
    """Read a finished run."""
    kind, content = read_archive(path, RECORDS)
    if kind == "checkpoint":
        raise ValueError(
            f"{path} is a checkpoint. Pass it to impute as checkpoint, with the same data and "
            "arguments, and save the result."
        )
    with reporting_damage(path):
        if kind != "run" or not isinstance(content, Result):
            raise ValueError("it holds no run")
        # These hold whatever the user passed for an argument.
        check_fields(content, unchecked=(Multilevel, Longitudinal, Refreshment, Sampling))
        check_result(content)
    return content
