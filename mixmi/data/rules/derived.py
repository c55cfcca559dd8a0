"""Columns that are computed from others."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import listed
from mixmi.data.columns.column import Column, factorize, holds_numbers
from mixmi.data.columns.filling import tidied, with_numbers
from mixmi.data.columns.times import clocks_of
from mixmi.data.rules.conditions import satisfying
from mixmi.data.rules.expressions import ONE, ORDERINGS, Comparison, Condition, Expression, Sum

Voids = Mapping[Hashable, Sequence[Any]]
# An observed result may be off by its own rounding, and by this share for that of its inputs.
ROUNDED_INPUTS = 0.01
_HINTS = {
    "derived": "Count an answer by a comparison: (smokes == 'Yes')",
    "A rule": "Compare such columns with constants, and put text in quotes",
}


@dataclass(frozen=True, eq=False)
class Derived:
    """A column's formula, the rows in which it is computed again, and its observed ``decimals``.

    If ``kept``, its observed values stay, since its inputs are imputed to fit them.
    """

    name: Hashable
    formula: str
    rows: NDArray[np.intp]
    decimals: int
    kept: bool = False


def numbers_of(
    frame: pd.DataFrame, name: Hashable, voids: Voids, asker: str = "derived"
) -> NDArray[np.float64]:
    """Return a column as floats, with NaN where it has no answer. Dates and durations give days."""
    series, own = frame[name], voids.get(name, ())
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf":
        return np.where(series.isin(own), np.nan, series.to_numpy(float))
    if len(clocks := clocks_of(series, own)) == 1:
        return clocks[0].days(series)
    codes, values = factorize(name, series, own)
    if len(values) and not (holds_numbers(values) or values.inferred_type == "boolean"):
        hint = _HINTS.get(asker, "Use shares")
        raise ValueError(
            f"{asker} needs numbers in {name!r}, which holds {listed(values, 3)}. {hint}."
        )
    return np.append(values.to_numpy(float), np.nan)[codes]


def truth(frame: pd.DataFrame, condition: Condition, voids: Voids) -> NDArray[np.float64]:
    """Return 1 where a condition holds, 0 where it fails, and NaN where an answer is lacking."""
    if isinstance(condition, Sum):
        total = np.sum([x * numbers_of(frame, name, voids) for name, x in condition.terms], 0)
        compare = (ORDERINGS | {"==": np.equal, "!=": np.not_equal})[condition.relation]
        return np.where(np.isnan(total), np.nan, compare(total, condition.constant))
    if isinstance(condition, Comparison):
        name = condition.column
        codes, values = factorize(name, frame[name], voids.get(name, ()))
        satisfied: Any = satisfying(condition, values, frame[name].dtype) if len(values) else []
        return np.append(satisfied, np.nan)[codes]
    parts = np.array([truth(frame, part, voids) for part in condition.parts])
    return (
        1 - parts[0]
        if condition.how == "not"
        else parts.min(0)
        if condition.how == "and"
        else parts.max(0)
    )


def compute(frame: pd.DataFrame, formula: str, voids: Voids) -> NDArray[np.float64]:
    """Return the formula's value in every row: NaN where an input has none, or it is undefined."""
    with np.errstate(all="ignore"):
        values = Expression(formula, frame).compute(
            lambda name: numbers_of(frame, name, voids),
            lambda condition: truth(frame, condition, voids),
        )
    return np.broadcast_to(np.where(np.isfinite(values), values, np.nan), len(frame))


def with_derived(df: pd.DataFrame, formulas: Any, voids: Voids) -> pd.DataFrame:
    """Append the derived columns that the frame lacks."""
    if not isinstance(formulas, Mapping) or not all(isinstance(f, str) for f in formulas.values()):
        raise ValueError(
            "derived must be a dict of formulas by column, such as {'total': 'a + b'}."
        )
    for name in (name for name in formulas if name not in df.columns):
        df = df.copy(deep=False)
        df[name] = compute(df, formulas[name], voids).copy()
    return df


def read_derived(
    df: pd.DataFrame,
    formulas: Mapping[Hashable, str],
    columns: Sequence[Column],
    codes: dict[Hashable, Any],
    voids: Voids,
    kept: Collection[Hashable] = (),
    checked: Collection[Hashable] = (),
) -> tuple[tuple[Derived, ...], list[str]]:
    """Check the formulas. Where a result settles its one missing input, put that in ``codes``.

    Relations see to the inputs of the ``kept`` columns, and to the results of the ``checked``.
    """
    derived, notes, by_name = [], [], {column.name: column for column in columns}
    missing_rows = {column.name: column.gaps for column in columns}
    for at, (name, formula) in enumerate(formulas.items()):
        expression = Expression(formula, df)
        inputs = list(dict.fromkeys(expression.columns.values()))
        if later := [c for c in inputs if c in list(formulas)[at:]]:
            raise ValueError(f"derived must list {listed(later)} before {name!r}, which uses it.")
        given, computed = numbers_of(df, name, voids), compute(df, formula, voids)
        seen = ~np.isnan(given)
        decimals = next((d for d in range(9) if (given.round(d) == given)[seen].all()), 15)
        decimals = decimals if seen.any() else 15
        if name not in checked and (wrong := _differs(given, computed, decimals)).any():
            raise ValueError(
                f"In the rows {listed(df.index[wrong], 20)}, {name!r} is not {formula}: the first "
                f"has {given[wrong][0]:g} for {computed[wrong][0]:g}. Correct the formula, or "
                "correct or delete those values."
            )
        if name in kept:
            missing_rows[name] = np.flatnonzero(~seen)
            derived.append(Derived(name, formula, missing_rows[name], decimals, True))
            continue
        missing = np.bincount(
            np.concatenate([[], *(missing_rows[c] for c in inputs)]).astype(int),
            minlength=len(df),
        )
        unsettled = seen & (missing > 0)
        for operand in (by_name[c] for c in inputs if c in codes and not by_name[c].constant):
            rows = operand.gaps[(seen & (missing == 1))[operand.gaps]]
            solved = _solve(df.iloc[rows], expression, operand, given[rows], voids)
            codes[operand.name][rows] = np.where(solved < 0, codes[operand.name][rows], solved)
            unsettled[rows[solved >= 0]] = False
        if unsettled.any():
            notes.append(
                f"{name!r} is observed in {unsettled.sum():,} rows in which it does not settle its "
                "missing inputs. It is computed again there too, so that it agrees with them."
            )
        missing_rows[name] = np.flatnonzero(~seen | (missing > 0))
        derived.append(Derived(name, formula, missing_rows[name], decimals))
    return tuple(derived), notes


def _differs(given: Any, computed: Any, decimals: int) -> NDArray[np.bool_]:
    whole = not np.any(computed % 1 > 0)
    allowed = 0.5 * 10.0**-decimals + (1e-9 if whole else ROUNDED_INPUTS) * np.abs(computed)
    return np.abs(given - computed) > allowed


def _solve(
    rows: pd.DataFrame, expression: Expression, column: Column, given: Any, voids: Voids
) -> NDArray[np.intp]:
    """Return the code of the one value that brings each row nearest to its result, or -1."""
    codes, inputs = np.full(len(rows), -1), list(dict.fromkeys(expression.columns.values()))
    size, values = len(column.values), column.values.infer_objects()
    step = max(200_000 // size, 1)
    for start in range(0, len(rows) if size > 1 else 0, step):
        block = rows[inputs].iloc[start : start + step]
        tried = block.iloc[np.repeat(np.arange(len(block)), size)].reset_index(drop=True)
        tried[column.name] = pd.Series(np.tile(values, len(block))).astype(
            rows[column.name].dtype
            if isinstance(rows[column.name].dtype, pd.CategoricalDtype)
            else values.dtype
        )
        results = compute(tried, expression.text, voids).reshape(len(block), size)
        errors = np.nan_to_num(np.abs(results - given[start : start + step, None]), nan=np.inf)
        best, second = np.partition(errors, 1)[:, :2].T
        codes[start : start + step] = np.where(best < second, errors.argmin(1), -1)
    return codes


def recomputed(frame: pd.DataFrame, derived: Derived, voids: Voids) -> pd.Series:
    """Return the derived column of a completed frame, in its own dtype."""
    series, rows = frame[derived.name], derived.rows
    given, new = (
        numbers_of(frame, derived.name, voids)[rows],
        compute(frame, derived.formula, voids)[rows],
    )
    changed = ~np.isnan(new) & ~(
        np.abs(given - new) <= 0.5 * 10.0**-derived.decimals + 1e-12 * np.abs(new)
    )
    rows, new = rows[changed], new[changed]
    if derived.kept and (linear := Expression(derived.formula, frame).linear()):
        terms = (
            abs(x) * np.abs(numbers_of(frame, c, voids)[rows])
            for c, x in linear.items()
            if c is not ONE
        )
        new = tidied(new, float(np.max(sum(terms, np.abs(new)), initial=0)))
    if not (pd.api.types.is_numeric_dtype(series) or derived.kept):
        series = series.astype(object if series.notna().any() else float)
    return with_numbers(series, rows, new)
