"""Strata that are imputed apart: each is read as a file of its own, with the whole's kinds."""

import contextlib
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import listed
from mixmi.data.columns.column import Column, factorize
from mixmi.data.columns.lattice import nearest
from mixmi.data.designs.layout import design_values
from mixmi.data.rules.declared import Rules
from mixmi.data.survey.completing import lacking
from mixmi.data.survey.new_values import numbers_key
from mixmi.data.survey.preparing import read_survey
from mixmi.data.survey.spilling import Cells
from mixmi.data.survey.survey import Codes, Survey, with_missing

Rows = NDArray[np.intp]


def split_rows(df: pd.DataFrame, by: Sequence[Hashable]) -> dict[Hashable, Rows]:
    """Return each stratum's rows, under its label or, for several columns, its tuple of labels."""
    factorized = [factorize(name, design_values(df, name, "by"), ()) for name in by]
    keys = pd.DataFrame({j: codes for j, (codes, _) in enumerate(factorized)})
    strata = {}
    for _, group in keys.groupby(list(keys)):
        labels = tuple(
            values[at] for (_, values), at in zip(factorized, group.iloc[0], strict=True)
        )
        strata[labels if len(by) > 1 else labels[0]] = group.index.to_numpy()
    return strata


@contextlib.contextmanager
def naming(label: Hashable) -> Iterator[None]:
    """Say in which stratum an error arose."""
    try:
        yield
    except (ValueError, RuntimeError) as error:
        if len(error.args) == 1 and isinstance(error.args[0], str):
            error.args = (f"In the stratum {listed([label])}: {error}",)
        raise


def check_nesting(whole: Survey, strata: dict[Hashable, Rows]) -> None:
    """Refuse a design that the strata would tear apart."""
    if whole.panel:
        raise ValueError("by does not go with refreshment samples. Impute each stratum's rows.")
    if not (layout := whole.layout):
        return
    if layout.num_added:
        raise ValueError("by does not go with add_rows. Add the rows of the missed waves first.")
    shared = [c.level for c in whole.columns if c.constant and len(c.gaps)]
    for at in dict.fromkeys([-1] * (layout.waves is not None) + shared):
        (_, group, labels), noun = layout.levels[at], layout.nouns[at]
        spans = np.bincount(np.concatenate([np.unique(group[rows]) for rows in strata.values()]))
        if spans.max() > 1:
            raise ValueError(
                f"The {noun} {listed(labels[spans > 1])} has rows in several strata, which would "
                f"be imputed apart. Give by a column that is constant for a {noun}."
            )


def read_stratum(rows: Rows, whole: Survey, rules: Rules | None) -> tuple[Survey, Codes]:
    """Read some rows of the ``whole``. A column that none of them answered is left as it is."""
    frame, asked = whole.frame.iloc[rows].copy(), dict(rules.asked_if) if rules else {}
    kinds: dict[str, list[Hashable]] = {"categorical": [], "continuous": [], "exclude": []}
    for column in (c for c in whole.columns if c.kind != "derived"):
        if column.modelled and _unasked(whole, column, rows):
            asked.pop(column.name, None)
            frame[column.name] = with_missing(frame[column.name], np.arange(len(rows)))
        elif column.modelled:
            kinds[column.kind].append(column.name)
            continue
        kinds["exclude"].append(column.name)
    design = None
    if layout := whole.layout:
        modelled = [c for c in whole.columns if c.modelled and c.name not in kinds["exclude"]]
        constant = {c.name: layout.levels[c.level].name for c in modelled if c.constant}
        varying = [c.name for c in modelled if not c.constant]
        design = replace(layout.design, constant=constant, varying=varying)
    given: Any = kinds | {"design": design, "rules": rules and replace(rules, asked_if=asked)}
    frame.attrs = whole.attrs
    survey, codes = read_survey(frame, missing_codes=whole.voids, whole=whole, **given)
    originals = None if whole.given is None else whole.given.iloc[rows]
    return replace(survey, given=originals, order=whole.order), codes


def _unasked(whole: Survey, column: Column, rows: Rows) -> bool:
    return bool(
        lacking(whole.frame[column.name].iloc[rows], whole.voids.get(column.name, ())).all()
    )


def with_unasked(whole: Survey, strata: dict[Hashable, Rows]) -> Survey:
    """Return the whole without the missing cells of the strata that never asked a column."""
    columns, left, notes = [], dict(whole.left), []
    for column in whole.columns:
        candidates = strata.items() if column.modelled and len(column.gaps) else ()
        silent = {label: rows for label, rows in candidates if _unasked(whole, column, rows)}
        silent = {label: rows for label, rows in silent.items() if np.isin(rows, column.gaps).any()}
        if silent:
            kept = ~np.isin(column.gaps, np.concatenate(list(silent.values())))
            column = replace(column, gaps=column.gaps[kept])
            left |= {column.name: left[column.name][kept]} if column.name in left else {}
            notes.append(
                f"{column.name!r} has no answer in the stratum {listed(silent)}. It is taken as "
                "never asked there, and left empty."
            )
        columns.append(column)
    return replace(whole, columns=tuple(columns), left=left, notes=(*whole.notes, *notes))


def merged_cells(whole: Survey, parts: Sequence[tuple[Rows, Survey, Cells]]) -> Codes:
    """Turn one imputation of each stratum into one of the whole, matching the values by label."""
    merged = {}
    for column in (c for c in whole.columns if c.modelled and len(c.gaps)):
        by_row, key = np.full(len(whole.frame), -1, column.code_type), numbers_key(column.name)
        numbers = np.full(len(whole.frame), np.nan)
        for rows, survey, cells in (part for part in parts if column.name in part[2]):
            stratum_column = next(c for c in survey.columns if c.name == column.name)
            by_label = column.values.get_indexer(stratum_column.values)
            gaps, codes = rows[stratum_column.gaps], cells[column.name]
            # A censored column has new values of its own.
            if column.kind == "continuous" and (own := by_label < 0).any():
                values = stratum_column.values.to_numpy(float)
                by_label = nearest(column.values.to_numpy(float), values)
                numbers[gaps] = np.append(np.where(own, values, np.nan), np.nan)[codes]
            if key in cells:
                numbers[gaps] = np.where(np.isnan(cells[key]), numbers[gaps], cells[key])
            by_row[gaps] = np.append(by_label, -1)[codes]
        merged[column.name] = by_row[column.gaps]
        if not np.isnan(numbers).all():
            merged[key] = numbers[column.gaps]  # type: ignore[assignment]
    return merged
