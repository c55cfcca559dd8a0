"""`impute` and `load`: the two ways to get imputations."""

import functools
import secrets
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from mixmi.choosing import default_model
from mixmi.data.arguments import Names, listed, whole_number
from mixmi.data.designs import Design, Refreshment
from mixmi.data.encoding import imputed_cells, to_arrays
from mixmi.data.preparing import MissingCodes, read_survey
from mixmi.data.rules import Rules
from mixmi.data.sampling import Sampling
from mixmi.files.archive import versions
from mixmi.imputations import Imputations
from mixmi.quantities import follow_ups
from mixmi.sampling.driver import sample
from mixmi.sampling.journal import Journal, OtherRunError
from mixmi.sampling.runs import Settings
from mixmi.sampling.sites import Model, UnmodelledAmountsError
from mixmi.storing import Result, load_result, model_from, open_checkpoint, recipe_of
from mixmi.summary import model_name


def impute(
    df: pd.DataFrame,
    model: Model | None = None,
    *,
    design: Design | None = None,
    rules: Rules | None = None,
    sampling: Sampling | None = None,
    where: Any = None,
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
    progress: bool = True,
) -> Imputations:
    """Fill the gaps of a survey m times, with draws from a Bayesian mixture model.

    Parameters
    ----------
    df : DataFrame
        One row for each respondent or, in a panel, for each respondent and wave. It is not changed.
    model : callable, optional
        A NumPyro function of one `encode` result, such as those in `mixmi.models`. Set its
        arguments with ``functools.partial``. By default it follows from the columns and the design.
    design : Multilevel, Longitudinal or Refreshment, optional
        How the rows hang together. Without one, they are independent.
    rules : Rules, optional
        Impossible combinations, follow-up questions and derived columns.
    sampling : Sampling, optional
        The weights, strata and clusters, for `Imputations.mean` and `Imputations.shares`.
    where : column names, or booleans by row or by cell, optional
        The gaps to fill. The others stay, and an observed cell is never replaced.
    m : int
        The number of imputations.
    seed : int, optional
        Makes the run repeatable. Without one, a seed is drawn and recorded in the result.
    exclude : column names
        Columns that the model neither sees nor fills. They come back as given.
    categorical, continuous : column names
        Overrule how columns are read.
    missing_codes : list, or dict of lists by column, optional
        Values that mean "no answer", such as -9. They are imputed like any other gap.
    num_chains : int, optional
        By default one for each imputation, from 4 to 20; costly sweeps get fewer.
    num_warmup, num_samples : int, optional
        The sweeps of one chain before and during the draws. By default 200 to 500, and the
        warm-up grows while the chains still drift.
    per_draw : int
        With a `Refreshment` design, take so many imputations from each of m draws of the
        parameters. That is for analysing the panel alone, where Rubin's variance is too large.
    keep_sites : site names
        Sites whose raw draws `Imputations.to_arviz` should hold. Tables take much memory.
    checkpoint : path, optional
        A file that the run writes its progress to. The same call then resumes from it, with the
        result that the uninterrupted run would have had.
    progress : bool
        Show a progress bar on standard error.

    Returns
    -------
    Imputations
        A sequence of m completed frames. Print it for a summary.

    Warns
    -----
    ConvergenceWarning
        If the chains give reason to doubt the result.
    UserWarning
        If a refreshment sample does not look like the panel's population.

    Examples
    --------
    >>> import mixmi
    >>> imp = mixmi.impute(mixmi.datasets.nhanes(), m=5, seed=1, progress=False)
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
    survey, codes = read_survey(
        df, exclude, categorical, continuous, missing_codes, design, rules, where, sampling
    )
    settings = replace(settings, unwatched=follow_ups(survey))
    data, journal = to_arrays(survey, codes), Journal()
    model, reason = default_model(data) if model is None else (model, "")
    try:
        if checkpoint is not None:
            given = data, survey, model_name(model), settings, seed is not None
            settings, journal = open_checkpoint(Path(checkpoint), *given)
        run = sample(model, data, settings, functools.partial(imputed_cells, survey), journal)
        journal.write()
    except OtherRunError as error:
        raise ValueError(
            f"The checkpoint {checkpoint} is from another run: {error}. Delete it to start afresh."
        ) from None
    except UnmodelledAmountsError:
        amounts = [column.name for column in survey.columns if column.kind == "continuous"]
        raise ValueError(
            f"Model {model_name(model)} takes only categorical columns, but {listed(amounts)} "
            f"read as continuous. Use the model {model_name(default_model(data)[0])}, or pass "
            f"exclude={amounts[:8]} or categorical={amounts[:8]}."
        ) from None
    described = model_name(model) + (f", because {reason}." if reason else "")
    return Imputations(
        Result(survey, codes, run, described, recipe_of(model), versions()), model
    )._warned()


def load(path: str | PathLike[str]) -> Imputations:
    """Open a file that `Imputations.save` wrote. It holds only data, and runs no code.

    Raises
    ------
    ValueError
        If the file is damaged, or from a later version of mixmi.
    """
    result = load_result(Path(path))
    return Imputations(result, model_from(result.recipe))
