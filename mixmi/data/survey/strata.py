"""Strata that are imputed apart: each is read as a file of its own, with the whole's kinds."""

import contextlib
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mixmi.data.arguments import listed
from mixmi.data.columns.column import factorize
from mixmi.data.designs.layout import design_values
from mixmi.data.rules.declared import Rules
from mixmi.data.survey.preparing import read_survey
from mixmi.data.survey.spilling import Cells
from mixmi.data.survey.survey import Codes, Survey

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


def read_stratum(
    df: pd.DataFrame, rows: Rows, whole: Survey, rules: Rules | None
) -> tuple[Survey, Codes]:
    """Read some rows of the frame that ``whole`` was read from."""
    inside = np.zeros(len(df), bool)
    inside[rows] = True
    frame, asked = df.iloc[rows], dict(rules.asked_if) if rules else {}
    kinds: dict[str, list[Hashable]] = {"categorical": [], "continuous": [], "exclude": []}
    for column in (c for c in whole.columns if c.kind != "derived"):
        answers = frame[column.name]
        empty = (answers.isna() | answers.isin(whole.voids.get(column.name, ()))).all()
        if column.modelled and empty and not inside[column.gaps].any():
            asked.pop(column.name, None)  # Nobody here was asked.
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
    voids = {name: values for name, values in whole.voids.items() if name in df}
    return read_survey(frame, missing_codes=voids, whole=whole.columns, **given)


def merged_cells(whole: Survey, parts: Sequence[tuple[Rows, Survey, Cells]]) -> Codes:
    """Turn one imputation of each stratum into one of the whole, matching the values by label."""
    merged = {}
    for column in (c for c in whole.columns if c.modelled and len(c.gaps)):
        by_row = np.full(len(whole.frame), -1, column.code_type)
        for rows, survey, cells in (part for part in parts if column.name in part[2]):
            stratum_column = next(c for c in survey.columns if c.name == column.name)
            by_label = np.append(column.values.get_indexer(stratum_column.values), -1)
            by_row[rows[stratum_column.gaps]] = by_label[cells[column.name]]
        merged[column.name] = by_row[column.gaps]
    return merged
