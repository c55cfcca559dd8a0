"""`impute` and `load`: the two ways to get imputations."""

import secrets
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import jax

from mixmi.api.fitting import Fitting, Job
from mixmi.data.arguments import Names, as_list, check_frame, column_names, whole_number
from mixmi.data.designs.declared import Design, Refreshment, Sampling
from mixmi.data.equations.choosing import formulas_of
from mixmi.data.frames import Frame, as_pandas
from mixmi.data.rules.declared import Rules, with_totals_recomputed
from mixmi.data.survey.preparing import MissingCodes, read_survey
from mixmi.data.survey.strata import check_nesting, naming, read_stratum, split_rows, with_unasked
from mixmi.data.survey.survey import Survey
from mixmi.inference.runtime.cluster import client_type
from mixmi.inference.runtime.runs import Settings
from mixmi.inference.tracing.sites import Model, ModelError
from mixmi.results.imputations import Imputations
from mixmi.results.stratified import Stratified, of_strata
from mixmi.storage.archive import reporting_damage
from mixmi.storage.result import Stratum, load_result, model_from

# The arguments that say how a frame is read.
READING = ("exclude", "categorical", "continuous", "missing_codes", "design", "rules", "sampling")


def impute(
    df: Frame,
    model: Model | None = None,
    *,
    formulas: str | Sequence[str] | None = None,
    design: Design | None = None,
    rules: Rules | None = None,
    sampling: Sampling | None = None,
    where: Any = None,
    by: Names = None,
    structure: bool = True,
    m: int = 20,
    seed: int | None = None,
    exclude: Names = (),
    categorical: Names = (),
    continuous: Names = (),
    missing_codes: MissingCodes = None,
    num_chains: int | None = None,
    num_warmup: int | None = None,
    num_samples: int | None = None,
    per_draw: int = 1,
    keep_sites: str | Iterable[str] = (),
    checkpoint: str | PathLike[str] | None = None,
    executor: Any = None,
    devices: Sequence[Any] | None = None,
    progress: bool = True,
) -> Imputations:
    """Impute the missing values of a survey m times, with draws from a Bayesian mixture model.

    Parameters
    ----------
    df : DataFrame
        One row for each respondent or, in a panel, for each respondent and wave. It is not changed.
        It may be a pandas or Polars DataFrame or an Arrow table, and the completed frames are of
        the same kind.
    model : callable, optional
        A NumPyro function of one `encode` result, such as those in `mixmi.models`. Set its
        arguments with ``functools.partial``. By default it follows from the columns and the design.
    formulas : text or list of texts, optional
        The analyses that you plan, such as ``"pay ~ age + I(age**2) + sex * degree"`` or
        ``"Surv(time, died) ~ dose + age"`` or, under a design, ``"score ~ ses + (1 + ses |
        school)"``. Their terms are added to the model. Without a ``model``, the interactions,
        curves and hazards that the data show are added too.
    design : Multilevel, Longitudinal or Refreshment, optional
        The dependence among the rows. Without one, they are independent.
    rules : Rules, optional
        Impossible combinations, totals and bounds, follow-up questions and derived columns.
    sampling : Sampling, optional
        The weights, strata, clusters or replicate weights, for `Imputations.mean`,
        `Imputations.shares`, `Imputations.quantile` and `Imputations.glm`.
    where : column names, or booleans by row or by cell, optional
        The missing cells to impute, by default all. The others stay missing, and an observed cell
        is never replaced.
    by : column names, optional
        Impute each stratum of these columns apart, with a model of its own.
    structure : bool
        Keep the relations that the file shows: a category spread over 0/1 columns, a copy, an exact
        sum, or a column that repeats each person's first wave. The summary lists them.
    m : int
        The number of imputations.
    seed : int, optional
        Makes the run repeatable. Without one, a seed is drawn and recorded in the result.
    exclude : column names
        Columns that the model neither sees nor fills. They come back as given.
    categorical, continuous : column names
        Overrule how columns are read. By default text, categories, booleans and numbers with at
        most 12 distinct values are categorical, and other numbers and dates are continuous.
    missing_codes : list, or dict of lists by column, optional
        Values that mean "no answer", such as -9: a list for all columns, or one for each column.
        They are imputed like any other missing value.
    num_chains : int, optional
        By default ``m``, from 4 to 20; fewer above 200,000 cells; and 4 with shared factors or if
        only regressions impute.
    num_warmup : int, optional
        The iterations of a chain before the draws. By default 200; or 100 with shared factors or
        with regressions alone, and then 200 and 150 under a design; or 500 for a model with
        neither classes nor regressions. A default is extended while the chains drift.
    num_samples : int, optional
        The iterations of a chain during the draws. By default 200, or 50 for each imputation of a
        chain, and half of that if only regressions impute. A default is extended while the chains
        disagree.
    per_draw : int
        With a `Refreshment` design, take so many imputations from each of m draws of the
        parameters. That is for analysing the panel alone, where Rubin's variance is too large.
    keep_sites : site names
        Sites whose raw draws `Imputations.to_arviz` should hold. Tables take much memory.
    checkpoint : path, optional
        A file that the run writes its progress to. The same call then resumes from it, with the
        result that the uninterrupted run would have had. One that another version of mixmi wrote
        is kept as ``NAME.old``, and the run starts anew with a warning.
    executor : dask.distributed.Client, optional
        Run the chains, of all strata at once, on a cluster. The result is the same.
    devices : JAX devices, optional
        Split the rows over these, such as ``jax.devices()``. The chains then take turns.
    progress : bool
        Show a progress bar on standard error.

    Returns
    -------
    Imputations
        A sequence of m completed frames. Print it for a summary.

    Warns
    -----
    ConvergenceWarning
        If the convergence diagnostics give reason to doubt the result.
    UserWarning
        If a refreshment sample does not look like the panel's population.

    Examples
    --------
    >>> import mixmi
    >>> df = mixmi.datasets.nhanes()[["sex", "income", "depressed"]]
    >>> imp = mixmi.impute(df, m=5, seed=1, progress=False)
    >>> len(imp), int(imp[0].isna().sum().sum())
    (5, 0)
    """
    if model is not None and not callable(model):
        raise TypeError(f"model must be a function, such as mixmi.models.dpmpm, not {model!r}.")
    settings = Settings(
        m=whole_number(m, "m", 1),
        seed=secrets.randbits(31) if seed is None else whole_number(seed, "seed", 0),
        num_chains=None if num_chains is None else whole_number(num_chains, "num_chains", 1),
        num_warmup=None if num_warmup is None else whole_number(num_warmup, "num_warmup", 0),
        num_samples=None if num_samples is None else whole_number(num_samples, "num_samples", 1),
        keep_sites=(keep_sites,) if isinstance(keep_sites, str) else tuple(keep_sites),
        progress=progress,
        per_draw=whole_number(per_draw, "per_draw", 1),
    )
    if per_draw > 1 and not isinstance(design, Refreshment):
        raise ValueError("per_draw is for a panel with refreshment samples.")
    if executor is not None and not isinstance(executor, client_type()):
        raise TypeError(f"executor must be a dask.distributed.Client, not {executor!r}.")
    shards = _devices(devices, executor)
    path = None if checkpoint is None else Path(checkpoint)
    fitting = Fitting(settings, seed is not None, path, executor, shards)
    check_frame(df := as_pandas(df))
    if (names := column_names(df, by, "by")) and not rules:
        # They say nothing within a stratum, but a rule may need them.
        exclude = [*column_names(df, exclude, "exclude"), *names]
        categorical = [n for n in column_names(df, categorical, "categorical") if n not in names]
    strata = split_rows(df, names) if names else {}
    if not isinstance(structure, bool):
        raise ValueError(f"structure must be True or False, not {structure!r}.")
    reading = df, exclude, categorical, continuous, missing_codes, design

    def prepared(structure: bool, rules: Rules | None, *notes: str) -> tuple[Survey, list[Job]]:
        survey, codes = read_survey(
            *reading, rules, where, sampling, structure=structure, formulas=formulas
        )
        survey, sites = replace(survey, notes=survey.notes + notes), settings.keep_sites
        if not strata:
            return survey, [Job.of(survey, codes, model, formulas, sites)]
        check_nesting(survey, strata)
        texts, jobs = tuple(formula.text for formula in formulas_of(survey, formulas)), []
        for label, rows in strata.items():
            with naming(label):
                jobs.append(Job.of(*read_stratum(rows, survey, rules), model, formulas, sites))
        return replace(with_unasked(survey, strata), formulas=texts), jobs

    survey, jobs = _as_far_as_possible(prepared, structure, rules)
    results, seed = fitting.run(jobs, list(strata))
    if not strata:
        return Imputations(results[0], jobs[0].model)._warned()
    parts = [
        Stratum(label, rows, result)
        for (label, rows), result in zip(strata.items(), results, strict=True)
    ]
    return Stratified(of_strata(survey, names, parts, seed), model)._warned()


def _as_far_as_possible(
    prepared: Callable[..., tuple[Survey, list[Job]]], structure: bool, rules: Rules | None
) -> tuple[Survey, list[Job]]:
    """Prepare the run, if need be without the structure that was found or the known totals."""
    notes = []
    if structure:
        try:
            return prepared(True, rules)
        except ValueError as error:  # What nobody asked for must not stop a run.
            notes.append(f"The structure that the file shows could not be kept. {error}")
    try:
        return prepared(False, rules, *notes)
    except ModelError as error:
        if not (rules and rules.derived):
            raise
        found = prepared(False, with_totals_recomputed(rules))
        message = f"Where an input is missing, an observed total may be replaced. {error}"
    warnings.warn(message, stacklevel=3)
    return found


def _devices(devices: Any, executor: Any) -> list[Any]:
    """Return the devices to shard over, or none."""
    if devices is None:
        return []
    shards = as_list(devices)
    if not shards or not all(isinstance(device, jax.Device) for device in shards):
        raise TypeError(f"devices must be JAX's, such as jax.devices(), not {devices!r}.")
    if len(set(shards)) < len(shards):
        raise ValueError("devices names a device twice.")
    if executor is not None:
        raise ValueError("devices are this process's, so they do not go with an executor.")
    return shards


def load(path: str | PathLike[str]) -> Imputations:
    """Open a file that `Imputations.save` wrote. It holds only data, and runs no code.

    Parameters
    ----------
    path : path

    Returns
    -------
    Imputations
        As it was saved. Its frames are of the kind that was imputed.

    Raises
    ------
    ValueError
        If the file is damaged, or from a later version of mixmi.
    """
    result = load_result(Path(path))
    with reporting_damage(Path(path)):
        return (Stratified if result.strata else Imputations)(result, model_from(result.recipe))
