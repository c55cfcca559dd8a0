"""From surveys that were read to their results: for the whole frame, or for each stratum."""

import contextlib
import functools
import threading
from collections.abc import Collection, Hashable, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jax

from mixmi.api.choosing import default_model
from mixmi.api.forms import in_its_form, open_filters
from mixmi.data.arguments import listed
from mixmi.data.decoding import keeper
from mixmi.data.encoding import to_arrays
from mixmi.data.rules.designs import check_long_form
from mixmi.data.survey.standardising import standardised
from mixmi.data.survey.strata import naming
from mixmi.data.survey.survey import Codes, Survey
from mixmi.encoded import Encoded
from mixmi.inference.compiling.threads import in_threads
from mixmi.inference.runtime.cluster import Cluster
from mixmi.inference.runtime.driver import sample
from mixmi.inference.runtime.journal import Journal, OtherRunError
from mixmi.inference.runtime.progress import progress_bar
from mixmi.inference.runtime.runs import Settings
from mixmi.inference.runtime.watching import ClusterLostError
from mixmi.inference.sweep.plan import make_plan
from mixmi.inference.tracing.sites import Model, UnmodelledColumnsError, placeholder, trace_model
from mixmi.reporting.quantities import follow_ups
from mixmi.reporting.summary import model_name
from mixmi.results.stratified import seed_of
from mixmi.results.whole_model import has_sites, whole_model
from mixmi.storage.archive import versions
from mixmi.storage.checkpoints import Checkpoint
from mixmi.storage.result import Result, recipe_of

# On a cluster, each running stratum takes a thread of this process.
MOST_STRATA_AT_ONCE = 64


def _asks_to_standardise(model: Model, data: Encoded) -> bool:
    """Whether a site of the model has ``infer={"standardise": True}``."""
    hints: list[Any] = []

    def run(data: Encoded) -> None:
        sites = trace_model(model, data, {}, placeholder).values()
        hints.extend(site.get("infer", {}).get("standardise") for site in sites)

    with contextlib.suppress(Exception):  # The driver meets the same fault, and explains it.
        jax.eval_shape(run, data)
    return any(hints)


@dataclass(frozen=True, eq=False)
class Job:
    """A survey with its model, and the ``reason`` if that is our choice."""

    survey: Survey
    codes: Codes
    data: Encoded
    model: Model
    reason: str

    @classmethod
    def of(
        cls,
        survey: Survey,
        codes: Codes,
        model: Model | None,
        formulas: Any = None,
        sites: Collection[str] = (),
    ) -> "Job":
        """Encode the survey. If no model is given, search for terms and choose one.

        Whoever asks for ``sites`` of the mixture that suits the file as it is gets that mixture.
        """
        job = cls._chosen(in_its_form(survey, codes, model, formulas), codes, model)
        if model or formulas or has_sites(job.whole, job.data, sites):
            return job
        with contextlib.suppress(ValueError):  # The design may need the long form.
            plain = cls._chosen(survey, codes, None)
            job = plain if has_sites(plain.model, plain.data, sites) else job
        return job

    @classmethod
    def _chosen(cls, survey: Survey, codes: Codes, model: Model | None) -> "Job":
        data = to_arrays(survey, codes)
        if model and data.num_amounts and _asks_to_standardise(model, data):
            data = to_arrays(survey := standardised(survey), codes)
        chosen = default_model(data, open_filters(survey)) if model is None else (model, "")
        return cls(survey, codes, data, *chosen)

    def __post_init__(self) -> None:
        if self.survey.long and self.survey.ties:
            check_long_form(self.survey.ties)
        if self.data.held and not self.reason:  # A named model may have no way to impute those.
            with contextlib.suppress(UnmodelledColumnsError):
                make_plan(self.whole, self.data, 0)

    @functools.cached_property
    def whole(self) -> Model:
        """The model with the survey's regressions."""
        return whole_model(self.model, self.data)

    def run(
        self, settings: Settings, journal: Journal, cluster: Cluster | None, devices: Sequence[Any]
    ) -> Result:
        """Fit and impute."""
        survey, name = self.survey, model_name(self.model)
        settings = replace(settings, unwatched=follow_ups(survey))
        try:
            run = sample(self.whole, self.data, settings, keeper(survey), journal, cluster, devices)
        except UnmodelledColumnsError as error:
            raise ValueError(self._unmodelled(error)) from None
        described = name + (f", because {self.reason}." if self.reason else "")
        return Result(survey, self.codes, run, described, recipe_of(self.model), versions())

    def _unmodelled(self, error: UnmodelledColumnsError) -> str:
        """Name the columns that the model has no site for, and say what to do."""
        survey, name = self.survey, model_name(self.model)
        if survey.panel:
            columns = [survey.panel.items[at].column.name for at in error.items]
        else:
            items, numbers = (
                survey.of_kind(k, error.constant) for k in ("categorical", "continuous")
            )
            if regressions := self.data.regressions:
                items = [items[at] for at in regressions.items if at < len(items)]
                numbers = [numbers[at - len(regressions.levels)] for at in regressions.continuous]
            columns = [items[at].name for at in error.items]
            columns += [numbers[at].name for at in error.continuous]
        if error.reason:
            return (
                f"No site of model {name} observes {listed(columns)}. {error.reason} Or pass "
                f"exclude={columns[:8]}."
            )
        return (
            f"Model {name} takes only categorical columns, but {listed(columns)} read as "
            f"continuous. Use the model {model_name(default_model(self.data)[0])}, or pass "
            f"exclude={columns[:8]} or categorical={columns[:8]}."
        )


@dataclass(frozen=True)
class Fitting:
    """How and where the jobs run. Unless ``seeded``, a checkpoint's seed replaces the settings'."""

    settings: Settings
    seeded: bool
    checkpoint: Path | None
    executor: Any
    devices: Sequence[Any]

    def run(self, jobs: list[Job], strata: list[Hashable]) -> tuple[list[Result], int]:
        """Return the result of the one job, or of each of these strata; and the seed."""
        checkpoint, settings = None, self.settings
        try:
            if self.checkpoint:
                parts = [(job.survey, job.data, job.whole) for job in jobs]
                checkpoint = Checkpoint(self.checkpoint, parts, strata, settings, self.seeded)
                settings = replace(settings, seed=checkpoint.seed)
            journals = checkpoint.journals if checkpoint else [Journal() for _ in jobs]
            results = self._each(jobs, strata, settings, journals)
        except OtherRunError as error:
            raise ValueError(
                f"The checkpoint {self.checkpoint} is from another run: {error}. Delete it to "
                "start afresh."
            ) from None
        except ClusterLostError as error:
            remedy = "With a checkpoint, a run can resume after that."
            if checkpoint and checkpoint.write():
                remedy = f"The progress is in {self.checkpoint}: the same call resumes from it."
            raise ClusterLostError(f"{error} {remedy}") from None
        except KeyboardInterrupt:
            if checkpoint:
                checkpoint.write()
            raise
        if checkpoint:
            checkpoint.write()
        return results, settings.seed

    def _cluster(self, stop: threading.Event) -> Cluster | None:
        return None if self.executor is None else Cluster(self.executor, stop)

    def _each(
        self, jobs: list[Job], strata: list[Hashable], settings: Settings, journals: list[Journal]
    ) -> list[Result]:
        if not strata:
            cluster = self._cluster(threading.Event())
            return [jobs[0].run(settings, journals[0], cluster, self.devices)]

        def one(tick: Any, at: int, stop: threading.Event) -> Any:
            stratum_settings = replace(
                settings, seed=seed_of(settings.seed, strata[at]), progress=False
            )
            # If another stratum has failed, its error is the one to report.
            with naming(strata[at]), contextlib.suppress(CancelledError):
                if not stop.is_set():
                    result = jobs[at].run(
                        stratum_settings, journals[at], self._cluster(stop), self.devices
                    )
                    tick(1)
                    return result
            if not stop.is_set():
                raise CancelledError
            return None

        with progress_bar("Sampling", len(jobs), settings.progress, "strata") as tick:
            if self.executor is None:
                return [one(tick, at, threading.Event()) for at in range(len(jobs))]
            return in_threads(functools.partial(one, tick), range(len(jobs)), MOST_STRATA_AT_ONCE)
