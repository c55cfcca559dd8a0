"""What the user knows of a questionnaire. `Rules` only records it."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from mixmi.data.arguments import column_names
from mixmi.data.columns.column import shown
from mixmi.data.frames import as_pandas
from mixmi.data.rules.expressions import Condition, read_condition


@dataclass(frozen=True, eq=False, kw_only=True)
class Rules:
    """Combinations that cannot occur, questions that only some were asked, and computed columns.

    A condition is a text such as ``"age < 16 and marital in ['Married', 'Widowed']"``, or a dict
    of the value or values of each column. Texts are parsed, and never run as code.

    Parameters
    ----------
    impossible : a condition, a DataFrame, or a list of them
        No imputed row satisfies any. A text may compare sums of columns, as in
        ``"whole < a + b"`` or ``"under == 1 and lead >= limit"``. A DataFrame has a combination in
        each row, with missing cells for "any value".
    asked_if : dict
        For each follow-up question, the condition under which it is asked. Elsewhere it stays as
        it is, and is not taken for missing.
    not_applicable : values
        What follow-up questions hold where they were not asked, if not a missing value.
    derived : dict
        For each computed column, its formula, such as ``"weight / (height / 100) ** 2"``. It is
        not modelled, but computed again wherever it or one of its inputs is missing. If it is a
        sum, an observed result stays, and the missing inputs add up to it.

    Examples
    --------
    >>> Rules(asked_if={"smokes_now": "ever_smoked == 'Yes'"}).asked_if
    {'smokes_now': "ever_smoked == 'Yes'"}
    """

    impossible: Any = ()
    asked_if: Mapping[Any, Any] = field(default_factory=dict)
    not_applicable: Any = ()
    derived: Mapping[Any, str] = field(default_factory=dict)


def with_totals_recomputed(rules: Rules) -> Rules:
    """Return the same rules with no formula written as a sum, so that no result ties its inputs."""
    return replace(rules, derived={name: f"max({f}, {f})" for name, f in rules.derived.items()})


def impossible_conditions(
    rules: Rules, df: pd.DataFrame, without: Collection[str] = ()
) -> dict[str, Condition]:
    """Return the impossible combinations, each under a text that names it in messages."""
    given, conditions = rules.impossible, {}
    for entry in map(as_pandas, given if isinstance(given, list | tuple) else [given]):
        rows = [entry]
        if isinstance(entry, pd.DataFrame):
            cells = entry.astype(object).to_dict("records")
            rows = [{c: v for c, v in row.items() if not (pd.isna(v) or v == "")} for row in cells]
            rows = [row for row in rows if row]
        for row in rows:
            condition = read_condition(row, df)
            parts = [row] if isinstance(row, str) else [f"{c}={shown(v)}" for c, v in row.items()]
            conditions[" and ".join(parts)] = condition
    return {text: condition for text, condition in conditions.items() if text not in without}


def asked_conditions(rules: Rules, df: pd.DataFrame) -> dict[Hashable, Condition]:
    """Return each follow-up question's condition."""
    if not isinstance(rules.asked_if, Mapping):
        raise ValueError("asked_if must be a dict of conditions by column.")
    names = column_names(df, list(rules.asked_if), "asked_if")
    return {name: read_condition(rules.asked_if[name], df) for name in names}
