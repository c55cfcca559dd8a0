"""A regression's formula, read by patsy, with one meaning in all imputations.

Each factor is evaluated once, on the rows of all imputations together. So levels, reference
levels, knots and centres are common to them, also those of ``pd.qcut(x, 4)`` or ``x - x.mean()``.
"""

import ast
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy  # type: ignore[import-untyped]
from numpy.typing import NDArray

from mixmi.analysis.survey.stack import Stack
from mixmi.data.arguments import column_names
from mixmi.data.columns.column import MAX_LEVELS, factorize, holds_numbers


class Coded(NamedTuple):
    """A categorical factor, as ``C`` states it."""

    data: Any
    contrast: Any = None
    levels: Any = None


_OURS = {"C": Coded, "offset": lambda values: values}
_DEFAULTS = {"np": np, "pd": pd, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}


class Formula:
    """A parsed formula, and the ``columns`` that it names. Other names come from ``scope``."""

    def __init__(self, text: Any, frame: pd.DataFrame, scope: Mapping[str, Any]) -> None:
        if not isinstance(text, str):
            raise TypeError(f"formula must be a text such as 'y ~ age + sex', not {text!r}.")
        self._scope = patsy.EvalEnvironment([_OURS, scope, _DEFAULTS])
        try:
            parsed = patsy.ModelDesc.from_formula(text)
            factors = [f for t in parsed.lhs_termlist + parsed.rhs_termlist for f in t.factors]
            self._reads = {factor: _columns_in(factor.code, frame) for factor in factors}
        except (patsy.PatsyError, SyntaxError) as error:
            raise ValueError(
                f"The formula {text!r} is not valid. Write like 'y ~ age + C(region)', with an "
                f"odd name as Q('net pay'). {error}"
            ) from None
        if [len(term.factors) for term in parsed.lhs_termlist] != [1]:
            raise ValueError(f"The formula {text!r} needs one outcome before its ~.")
        self.outcome: str = parsed.lhs_termlist[0].name()
        self.offsets = [f.code for f in self._reads if f.code.startswith("offset(")]
        self.terms = [term for term in parsed.rhs_termlist if term.name() not in self.offsets]
        if not self.terms or any(f.code in self.offsets for t in self.terms for f in t.factors):
            raise ValueError(f"The formula {text!r} needs a term, and offsets that stand alone.")
        self.columns = list(dict.fromkeys(n for names in self._reads.values() for n in names))

    def evaluate(self, stack: Stack, used: NDArray[np.bool_]) -> dict[str, Any]:
        """Return each factor's numbers, or a `Coded` categorical, in the rows that are used."""
        data = {name: _plain(stack, name, used) for name in self.columns}
        evaluated, m = {}, len(used)
        for factor, names in self._reads.items():
            columns = {str(name): data[name] for name in names}
            # Knots and centres of complete columns are those of a single frame.
            first = {name: values.iloc[: used[0].sum()] for name, values in columns.items()}
            same = all(
                pd.concat([first[n]] * m, ignore_index=True).equals(columns[n]) for n in first
            )
            try:
                with np.errstate(all="ignore"):
                    state: dict[str, Any] = {}
                    for step in range(factor.memorize_passes_needed(state, self._scope)):
                        factor.memorize_chunk(state, step, first if same else columns)
                        factor.memorize_finish(state, step)
                    values = factor.eval(state, first if same else columns)
            except patsy.PatsyError as error:
                raise ValueError(f"The formula's {factor.code} fails. {error.message}") from error
            size = int(used[0].sum() if same else used.sum())
            values = _checked(factor.code, values, size)
            evaluated[factor.code] = take(values, np.arange(used.sum()) % size) if same else values
        return evaluated

    def predictors(self, values: dict[str, Any]) -> pd.DataFrame:
        """Return the model matrix of some rows of what `evaluate` gave."""
        data = {code: _for_patsy(x) if isinstance(x, Coded) else x for code, x in values.items()}
        outcome = values[self.outcome]
        size = len(outcome.data if isinstance(outcome, Coded) else outcome)
        if not any(term.factors for term in self.terms):
            return pd.DataFrame({"Intercept": np.ones(size)})
        terms = [patsy.Term([patsy.LookupFactor(f.code) for f in t.factors]) for t in self.terms]
        try:
            matrix = patsy.dmatrix(patsy.ModelDesc([], terms), data, NA_action="raise")
        except patsy.PatsyError as error:
            raise ValueError(f"The formula's terms cannot be built: {error.message}.") from error
        return pd.DataFrame(np.asarray(matrix), columns=matrix.design_info.column_names)


def take(values: Any, rows: Any) -> Any:
    """Return some rows of an evaluated factor."""
    return values._replace(data=values.data[rows]) if isinstance(values, Coded) else values[rows]


def _for_patsy(factor: Coded) -> Any:
    """Return the categories with their contrast. Within patsy's C they are read row by row."""
    categories = factor.data.copy()
    categories.contrast = factor.contrast
    return categories


def _columns_in(code: str, frame: pd.DataFrame) -> list[Hashable]:
    nodes = list(ast.walk(ast.parse(code, mode="eval").body))
    # Python would take R's powers and random effects for operations on bits.
    for node in (node for node in nodes if isinstance(node, ast.BinOp)):
        if isinstance(node.op, ast.BitXor):
            raise ValueError(f"The formula's {code} has a ^. Write a power as I(x**2).")
        if isinstance(node.op, ast.BitOr) and node is nodes[0]:
            raise ValueError(f"glm has no random effects, as in {code}. Give Sampling a cluster.")
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    called = [call.func for call in calls]
    names = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
    quoted = [call.args[0] for call in calls if getattr(call.func, "id", "") == "Q" and call.args]
    names += [str(node.value) for node in quoted if isinstance(node, ast.Constant)]
    by_text: dict[str, Hashable] = {str(column): column for column in frame.columns}
    if not (columns := [by_text[name] for name in names if name in by_text]):
        column_names(frame, [name for name in names if name not in _DEFAULTS] or code, "formula")
    return columns


def _plain(stack: Stack, name: Hashable, used: NDArray[np.bool_]) -> pd.Series:
    """Return a column's used rows in a dtype of NumPy that cannot overflow, or as categories."""
    series = stack.frame[name][used.ravel()].reset_index(drop=True)
    if isinstance(series.dtype, pd.CategoricalDtype) or series.dtype.kind in "mM":
        return series
    codes, values = factorize(name, series, ())
    dtype = {"boolean": bool, "integer": np.int64}.get(values.inferred_type, float)
    if dtype is bool or holds_numbers(values):
        return pd.Series(values.to_numpy(dtype)[codes])
    return pd.Series(pd.Categorical.from_codes(codes, values))  # type: ignore[arg-type]


def _checked(code: str, values: Any, size: int) -> Any:
    """Return floats, or categories with the levels that occur. Refuse missing values."""
    stated = values if isinstance(values, Coded) else Coded(values)
    if np.ndim(stated.data) not in (1, 2) or len(stated.data) != size:
        raise ValueError(f"The formula's {code} must have a value for each row.")
    kind = getattr(stated.data, "dtype", np.dtype(float)).kind
    if kind in "mMc" and values is not stated:
        raise ValueError(f"The formula's {code} must be real numbers or categories. Convert it.")
    if kind in "iuf" and values is not stated:
        factor: Any = np.asarray(values, float)
        bad = ~np.isfinite(factor)
    else:
        categories = pd.Categorical(stated.data).remove_unused_categories()
        levels = [False, True] if kind == "b" and stated.levels is None else stated.levels
        factor = categories if levels is None else categories.set_categories(list(levels))
        if len(factor.categories) > MAX_LEVELS:
            raise ValueError(f"The formula's {code} has over {MAX_LEVELS:,} levels. Merge them.")
        bad, factor = factor.isna(), Coded(factor, stated.contrast)
    if bad.any():
        raise ValueError(
            f"The formula's {code} is missing or infinite in some rows, as the log of 0 is, or a "
            "value outside the stated bins or levels. Change it, or leave them out with among."
        )
    return factor
