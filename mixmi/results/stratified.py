"""The result of `impute` with ``by``: one run for each stratum, seen as one."""

import functools
import secrets
import zlib
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixmi.data.arguments import check_frame, listed, whole_number
from mixmi.data.frames import Frame, as_pandas
from mixmi.data.survey.new_rows import read_new_rows
from mixmi.data.survey.strata import merged_cells, naming, split_rows
from mixmi.data.survey.survey import Codes, Survey
from mixmi.inference.runtime.progress import progress_bar
from mixmi.inference.tracing.sites import Model
from mixmi.reporting.convergence import Verdict
from mixmi.results.imputations import Imputations
from mixmi.storage.result import Result, Stratum, model_from


def seed_of(seed: int, label: Hashable) -> int:
    """Return a stratum's seed, which does not depend on what other strata there are."""
    entropy = [seed, zlib.crc32(listed([label]).encode(errors="replace"))]
    return int(np.random.SeedSequence(entropy).generate_state(1)[0] >> 1)


def of_strata(survey: Survey, by: Sequence[Hashable], strata: list[Stratum], seed: int) -> Result:
    """Return the result of the whole. Its run has only what the strata have in common."""
    first, models = (
        strata[0].result,
        {stratum.result.model.split(", because")[0] for stratum in strata},
    )
    none: Any = {name: {} for name in ("draws", "priors", "methods", "classes")}
    none |= {"imputed": [], "states": [], "parameters": [{}] * len(first.run.parameters)}
    run = replace(first.run, seed=seed, num_rows=len(survey.frame), **none)
    model = f"{' or '.join(sorted(models))}, fitted apart for each {' and '.join(map(str, by))}"
    return Result(survey, {}, run, model, None, first.versions, None, tuple(by), tuple(strata))


class _Merged(Sequence[Codes]):
    """The whole's imputed cells, each put together when it is needed."""

    def __init__(self, result: Result) -> None:
        self._result = result
        self._at = functools.lru_cache(1)(functools.partial(self._merge, result))

    @staticmethod
    def _merge(result: Result, at: int) -> Codes:
        parts = [(s.rows, s.result.survey, s.result.run.imputed[at]) for s in result.strata]
        return merged_cells(result.survey, parts)

    def __len__(self) -> int:
        return len(self._result.strata[0].result.run.imputed)

    def __getitem__(self, at: Any) -> Any:
        return self._at(at)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Merged, (self._result,)


class Stratified(Imputations):
    """`Imputations` of the whole frame. What concerns a model or its chains is in `strata`."""

    def __init__(self, result: Result, model: Model | None) -> None:
        self._strata = {
            stratum.label: Imputations(stratum.result, model or model_from(stratum.result.recipe))
            for stratum in result.strata
        }
        super().__init__(result, model)
        self._run = replace(result.run, imputed=_Merged(result))

    def _judge(self) -> Verdict:
        problems = tuple(
            f"In the stratum {listed([label])}: {problem}"
            for label, stratum in self._strata.items()
            for problem in stratum.problems
        )
        return Verdict(problems, f"None of the {len(self._strata):,} strata has a warning.")

    @property
    def strata(self) -> dict[Hashable, Imputations]:
        return dict(self._strata)

    def _has_model(self, model: Model | None) -> bool:
        return all(stratum._has_model(model) for stratum in self._strata.values())

    def _pairs(self, model: Model | None, least: int) -> Iterator[tuple[Any, Any]]:
        order = np.argsort(np.concatenate([stratum.rows for stratum in self._result.strata]))
        for pairs in zip(*(s._pairs(model, least) for s in self._strata.values()), strict=True):
            completed, drawn = (
                pd.concat(frames).iloc[order] for frames in zip(*pairs, strict=True)
            )
            yield completed, drawn

    def _with(self, survey: Survey, strata: list[Stratum], seed: int, model: Any) -> "Stratified":
        return Stratified(of_strata(survey, self._result.by, strata, seed), model or self._model)

    def _extended(
        self, m: int, sweeps: int | None, model: Model | None, progress: bool
    ) -> Imputations:
        strata = []
        with progress_bar("Sampling", len(self._strata), progress, "strata") as tick:
            for stratum in self._result.strata:
                with naming(stratum.label):
                    longer = self._strata[stratum.label]._extended(m, sweeps, model, False)
                strata.append(stratum._replace(result=longer._result))
                tick(1)
        return self._with(self._survey, strata, self.seed, model)

    def impute(
        self, df: Frame, *, seed: int | None = None, model: Model | None = None
    ) -> Imputations:
        check_frame(df := as_pandas(df, self._schema))
        seed = secrets.randbits(31) if seed is None else whole_number(seed, "seed", 0)
        rows_of, strata = split_rows(df, self._result.by), []
        if unknown := [label for label in rows_of if label not in self._strata]:
            raise ValueError(f"No model was fitted for the strata {listed(unknown)}.")
        for label, rows in rows_of.items():
            with naming(label):
                new = self._strata[label].impute(
                    df.iloc[rows], seed=seed_of(seed, label), model=model
                )
            strata.append(Stratum(label, rows, new._result))
        return self._with(read_new_rows(self._survey, df)[0], strata, seed, model)
