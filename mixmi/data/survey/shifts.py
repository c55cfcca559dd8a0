"""Nonrespondents who differ: one column's imputed values, moved by an assumed amount."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, logit

from mixmi.data.arguments import column_names, listed
from mixmi.data.columns.column import Column, holds_numbers
from mixmi.data.rules.conditions import matching
from mixmi.data.rules.derived import truth
from mixmi.data.rules.expressions import Condition, Expression, named_in, read_condition
from mixmi.data.survey.new_rows import nearest_codes
from mixmi.data.survey.new_values import numbers_key
from mixmi.data.survey.relating import cells_of
from mixmi.data.survey.survey import Codes, Survey


class Shift(NamedTuple):
    """The user's column, and the modelled one that ``moves`` by ``sign`` times as much.

    It moves in log odds if it has ``answers``: those in order, or the one whose odds rise. Only the
    rows that meet the condition ``among``, or that it marks, take part.
    """

    name: Hashable
    moves: Hashable
    sign: float
    answers: tuple[Any, ...]
    among: Condition | NDArray[np.bool_] | None
    label: str


def read_shift(survey: Survey, shift: Any, among: Any) -> Shift:
    """Check the arguments of `sensitivity`."""
    if isinstance(shift, Mapping) and len(shift) != 1:
        raise ValueError("shift must be a column, or one column with an answer: {'vote': 'Yes'}.")
    name, *answer = next(iter(shift.items())) if isinstance(shift, Mapping) else (shift,)
    name, relations = column_names(survey.frame, [name], "shift")[0], survey.relations
    column, moves, sign = next(c for c in survey.columns if c.name == name), name, 1.0
    if relations and name in relations.formulas:
        linear = Expression(relations.formulas[name], survey.frame).linear() or {}
        own = [c for c in relations.differences if c in linear and c.startswith(f"{name} ")]
        moves, sign = (own[0], 1 / float(linear[own[0]])) if own else (moves, sign)
    if not (column.modelled or moves != name):
        remedy = "Shift a column that it follows from" + ", or pass structure=False" * bool(
            relations and relations.found
        )
        raise ValueError(
            f"shift names {name!r}, which is {column.kind} and not modelled. {remedy}."
        )
    if not len(column.gaps):
        raise ValueError(f"shift names {name!r}, which has no missing value to impute.")
    timed = bool(relations and name in relations.clocks)
    answers: tuple[Any, ...] = ()
    label = f"Shift of the missing values of {name}" + ", in days" * timed
    if answer or (column.kind == "categorical" and not timed):
        answers = _answers(column, survey.frame[name].dtype, answer)
        odds = f"{name} = {answers[-1]}" if len(answers) <= 2 else f"a higher {name}"
        label = f"Shift in the log odds of {odds}, where it is missing"
    if isinstance(among, str | Mapping):
        among = read_condition(among, survey.frame)
    elif among is not None:
        size = len(survey.frame) - (survey.layout.num_added if survey.layout else 0)
        if (among := np.asarray(among)).dtype != bool or among.shape != (size,):
            raise ValueError(
                "among must be a condition such as \"arm == 'B'\", or True and False by row."
            )
        among = np.pad(among, (0, len(survey.frame) - size))
    return Shift(name, moves, sign, answers, among, label)


def _answers(column: Column, dtype: Any, answer: list[Any]) -> tuple[Any, ...]:
    if (
        answer
        and column.kind == "categorical"
        and (named := matching(column.values, answer[0])).any()
    ):
        return (column.values[int(named.argmax())],)
    if answer:
        held = f"holds {listed(column.values)}" if column.kind == "categorical" else "is continuous"
        raise ValueError(f"shift gives {column.name!r} the answer {answer[0]!r}, but it {held}.")
    if len(column.values) > 2 and not getattr(dtype, "ordered", holds_numbers(column.values)):
        raise ValueError(
            f"The answers to {column.name!r} have no order. Say whose log odds to shift: "
            f"shift={{{column.name!r}: {column.values[0]!r}}}."
        )
    return tuple(column.values)


def shiftable(survey: Survey, codes: Codes, shift: Shift, column: Column) -> NDArray[np.bool_]:
    """Return by row the cells that are missing, and not merely known as a range."""
    own = next(c for c in survey.columns if c.name == shift.name)
    rows = np.bincount(np.intersect1d(own.gaps, column.gaps), minlength=len(survey.frame)) > 0
    if survey.relations and column.name in survey.relations.censored:
        cells, values = cells_of(survey, codes), column.observed().values
        low, high = cells.ranges(column.name)
        rows[cells.open[column.name]] &= (low <= values[0]) & (values[-1] <= high)
    return rows


def chosen(survey: Survey, shift: Shift, column: Column, frame: pd.DataFrame) -> NDArray[np.bool_]:
    """Return which rows of a completed working frame take part. A group goes as a whole."""
    among = np.ones(len(frame), bool) if shift.among is None else shift.among
    rows = among if isinstance(among, np.ndarray) else truth(frame, among, survey.voids) == 1
    positions = survey.positions(column)
    return (np.bincount(positions, rows) > 0)[positions]


def conditioned_on(shift: Shift) -> list[Hashable]:
    """Return the columns that say who takes part."""
    return (
        [] if shift.among is None or isinstance(shift.among, np.ndarray) else named_in(shift.among)
    )


def in_units(
    survey: Survey, column: Column, numbers: Any, by: float, uniform: Any
) -> tuple[Any, Any]:
    """Return the numbers plus an amount, and the nearest codes. Integers are rounded at random."""
    numbers = numbers + by
    if pd.api.types.is_integer_dtype(survey.frame[column.name]):
        numbers = np.floor(numbers + uniform)
    codes = nearest_codes(survey, column, pd.Index(numbers, dtype=object))
    if (codes < 0).any():
        raise ValueError(
            f"The value {numbers[codes < 0][0]:g} is in a range of the rules that no row has."
        )
    return codes, numbers


def in_log_odds(
    column: Column, answers: tuple[Any, ...], codes: Any, counts: Any, by: float, uniform: Any
) -> Any:
    """Move drawn codes as little as makes their log odds rise so much.

    ``counts`` are ``(cells, levels)`` further draws of each, which give its distribution F.
    A draw at the rank u of F goes to the rank expit(logit(u) + by), which adds ``by`` to the log
    odds of lying above any level. For one answer, all others are one level under it.
    """
    cells, counts = np.arange(len(codes)), counts + (codes[:, None] == np.arange(counts.shape[1]))
    if len(answers) == 1:
        named = np.asarray(column.values == answers[0])
        both = np.c_[counts[:, ~named].sum(1), counts[:, named].sum(1)]
        now = (
            in_log_odds(
                column,
                (),
                named[codes] * 1,
                both - (named[codes, None] == [False, True]),
                by,
                uniform,
            )
            == 1
        )
        others = (counts * ~named).cumsum(1)
        other = (others <= (uniform[1] * others[:, -1])[:, None]).sum(1).clip(0, len(named) - 1)
        return np.where(now == named[codes], codes, np.where(now, named.argmax(), other))
    above = counts.cumsum(1) / counts.sum(1, keepdims=True)
    rank = above[cells, codes] - uniform[0] * counts[cells, codes] / counts.sum(1)
    return (above < expit(logit(rank) + by)[:, None]).sum(1).clip(0, counts.shape[1] - 1)


def with_cells(
    cells: Codes, column: Column, rows: NDArray[np.bool_], codes: Any, numbers: Any
) -> Codes:
    """Return an imputation with other codes and numbers in a column, for the cells in some rows."""
    changed, key = rows[column.gaps], numbers_key(column.name)
    new = {column.name: cells[column.name].astype(column.code_type)}
    new[column.name][changed] = codes
    if key in cells or numbers is not None:
        new[key] = np.array(cells.get(key, np.full(len(changed), np.nan)))
        new[key][changed] = np.nan if numbers is None else numbers
    return cells | new
