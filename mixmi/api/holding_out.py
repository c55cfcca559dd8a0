"""`holdout`: how well a model gives back answers that were hidden from it."""

import secrets
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from mixmi.analysis.checks.scores import changes, clustering_kept, table_scores
from mixmi.analysis.checks.tables import Levels
from mixmi.api.imputing import READING, impute
from mixmi.data.arguments import whole_number
from mixmi.data.frames import Frame, as_pandas
from mixmi.data.survey.preparing import read_survey
from mixmi.data.survey.survey import Survey, with_missing
from mixmi.inference.tracing.sites import Model


def holdout(
    df: Frame,
    model: Model | None = None,
    *,
    prop: float = 0.3,
    m: int = 10,
    seed: int | None = None,
    **arguments: Any,
) -> pd.Series:
    """Hide a share of the observed cells at random, impute, and score the two-way tables.

    Parameters
    ----------
    df, model
        As for `impute`.
    prop : float
        The share of the observed cells to hide.
    m : int
        The number of imputations.
    seed : int, optional
        Use the same one to compare two models or priors on the same hidden cells.
    **arguments
        As for `impute`.

    Returns
    -------
    Series
        ``table_error``, best when low; ``coverage``, best at 0.95; and, best at 1,
        ``association_kept`` and a design's ``clustering_kept`` or ``changes``. Each outer level
        has a score of its own, such as ``clustering_kept[school]``.
    """
    if not (isinstance(prop, int | float) and 0 < prop < 1):
        raise ValueError(f"prop must lie between 0 and 1, not {prop!r}.")
    m, seed = (
        whole_number(m, "m", 2),
        secrets.randbits(31) if seed is None else whole_number(seed, "seed", 0),
    )
    df = as_pandas(df)
    survey, _ = read_survey(df, **{name: arguments[name] for name in READING if name in arguments})
    hidden, frame = _hidden(survey, len(df), prop, seed), df.copy()
    for name, rows in hidden.items():
        frame[name] = with_missing(frame[name], np.flatnonzero(rows))
    rules = arguments.get("rules")
    for name in (name for name in (rules.derived if rules else ()) if name in frame):
        frame[name] = np.nan  # It would give its inputs away.
    own = [column for column in survey.columns if column.name in df]
    kinds: Any = {k: [c.name for c in own if c.kind == k] for k in ("categorical", "continuous")}
    # Dates of a few values are items, but only as days.
    kinds["categorical"] = [
        n for n in kinds["categorical"] if not survey.relations or n not in survey.relations.clocks
    ]
    imp = impute(frame, model, m=m, seed=seed, **arguments | kinds | {"where": None})

    layout, frames = survey.layout, [completed.iloc[: len(df)] for completed in imp._frames]
    wave = [n for n, role in layout.roles.items() if role == "wave" and n in df] if layout else []
    ranged = survey.relations.ranged if survey.relations else ()
    df = df.copy()
    for name in ranged:
        df[name] = survey.frame[name].iloc[: len(df)].array
    scores = table_scores(
        Levels(df[[*hidden, *wave]], kinds["continuous"], survey.voids), df, frames
    )
    if layout:
        varying = [c.name for c in survey.columns if c.name in hidden and not c.constant]
        given = Levels(df[varying], kinds["continuous"], survey.voids), df, frames
        if layout.wave is None:
            scores["clustering_kept"] = clustering_kept(*given, layout.group)
        else:
            scores["changes"] = changes(*given, layout.group[: len(df)], layout.wave[: len(df)])
        for name, group, _ in layout.outer:
            scores[f"clustering_kept[{name}]"] = clustering_kept(*given, group[: len(df)])
    return pd.Series(scores)


def _hidden(survey: Survey, size: int, prop: float, seed: int) -> dict[Hashable, Any]:
    rng, sampling = np.random.default_rng(seed), survey.sampling
    design = [sampling.weight, sampling.strata] if sampling else []
    seen = {
        c.name: survey.codes_of(c)[:size] >= 0
        for c in survey.columns
        if c.modelled and c.name not in design and (not survey.order or c.name in survey.order)
    }
    hidden = {name: observed & (rng.random(size) < prop) for name, observed in seen.items()}
    if survey.panel:  # A row that lost all its answers at a wave would pass for a leaver.
        for wave in range(1, len(survey.panel.cohorts.labels)):
            names = [name for name in seen if survey.panel.cohorts.wave_of.get(name) == wave]
            answers = np.any([seen[name] & ~hidden[name] for name in names], 0)
            hidden |= {name: hidden[name] & answers for name in names}
    return hidden
