"""Where a run's model comes from, and how the run departs from that source."""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np

from mixmi import models
from mixmi.data.survey.standardising import is_standardised
from mixmi.models.published import PAPERS, Paper
from mixmi.reporting.words import joined
from mixmi.storage.result import Result

REFERENCES = {
    "Deng 2012": "Deng, Y. (2012). Modeling missing data in panel studies with multiple "
    "refreshment samples. Master's thesis, Duke University.",
    "Hirano et al. 2001": "Hirano, K., Imbens, G. W., Ridder, G. and Rubin, D. B. (2001). "
    "Combining panel data sets with attrition and refreshment samples. Econometrica, 69, "
    "1645-1659.",
    "Murray and Reiter 2016": "Murray, J. S. and Reiter, J. P. (2016). Multiple imputation of "
    "missing categorical and continuous values via Bayesian mixture models with local dependence. "
    "Journal of the American Statistical Association, 111, 1466-1479.",
    "Phan et al. 2019": "Phan, D., Pradhan, N. and Jankowiak, M. (2019). Composable effects for "
    "flexible and accelerated probabilistic programming in NumPyro. arXiv:1912.11554.",
    "Rubin 1987": "Rubin, D. B. (1987). Multiple imputation for nonresponse in surveys. Wiley.",
    "Si 2012": "Si, Y. (2012). Nonparametric Bayesian methods for multiple imputation of large "
    "scale incomplete categorical data in panel studies. PhD thesis, Duke University.",
    "Si, Reiter and Hillygus 2016": "Si, Y., Reiter, J. P. and Hillygus, D. S. (2016). Bayesian "
    "latent pattern mixture models for handling attrition in panel studies with refreshment "
    "samples. Annals of Applied Statistics, 10, 118-143.",
    "Vidotto 2018": "Vidotto, D. (2018). Bayesian latent class models for the multiple imputation "
    "of cross-sectional, multilevel and longitudinal categorical data. PhD thesis, Tilburg "
    "University.",
}
NORMAL_SCORES = "as latent normal scores of their ranks"
STANDARDISED = "standardised, and imputations were rounded to values like the observed ones"
_KINDS = {
    "additive_nonignorable": "a Bayesian selection model of chained logistic regressions",
    "additive_pattern_mixture": "a Bayesian pattern mixture model of chained logistic regressions",
    "blc": "a Bayesian latent class model",
    "blpm": "a Bayesian latent pattern mixture model",
    "bmlc": "a Bayesian multilevel latent class model",
    "bmlm": "a Bayesian mixture latent Markov model",
    "dependent_blpm": "a Bayesian latent pattern mixture model with probit stick-breaking weights",
    "dlc": "a divisive latent class model",
    "dpmpm": "a Dirichlet process mixture of products of multinomials",
    "factor_mixture": "a Bayesian latent class model with shared latent factors",
    "hcmm_ld": "a hierarchically coupled mixture model with local dependence",
    "hdpmpm": "a hierarchical latent class model with class weights for each group",
    "mllc": "a latent class model",
    "selection_dpmpm": "a Bayesian selection model with latent classes",
    "tilted_blpm": "a Bayesian latent pattern mixture model with common shifts for leavers",
    "with_terms": "a sequence of Bayesian regressions",
}


def library_name(result: Result) -> str:
    """Return the name of the library's model that ran, or "" for any other function.

    An edited copy may keep its name, so only the recipe tells.
    """
    return result.recipe[0] if result.recipe and result.recipe[0] in _KINDS else ""


def arguments_of(result: Result) -> dict[str, Any]:
    """Return all arguments of a library model, its defaults included."""
    if not (result.recipe and (name := library_name(result))):
        return {}
    parameters = list(inspect.signature(getattr(models, name)).parameters.values())[1:]
    return {parameter.name: parameter.default for parameter in parameters} | result.recipe[1]


def kind_of(result: Result) -> str:
    """Say what kind of model ran."""
    name = library_name(result)
    if name == "with_terms" and result.run.classes:
        name = "hcmm_ld" if "hy" in result.run.classes else "factor_mixture"
    return _KINDS.get(name, "a custom model written in NumPyro")


def paper_of(result: Result) -> Paper | None:
    """Return the source of the run's model, if it has one."""
    return PAPERS.get(library_name(result))


def changed_arguments(result: Result, paper: Paper) -> Iterator[str]:
    """Yield a clause for each argument that was not the paper's, and one for all such defaults."""
    assert result.recipe
    signature, defaults = inspect.signature(paper.model).parameters, []
    for name, value in arguments_of(result).items():
        theirs = paper.arguments.get(name, signature[name].default)
        if any(np.array_equal(value, x) for x in (theirs, *paper.variants.get(name, ()))):
            continue
        if name in result.recipe[1] and value is not None:
            rule = theirs is None or (isinstance(theirs, str) and theirs in ("paper", "pilot"))
            yield f"{name} is set to {_shown(value)}" + f" in place of {theirs!r}" * (not rule)
        else:
            defaults.append(name)
    if defaults:
        yield f"{joined(defaults)} {'has' if len(defaults) == 1 else 'have'} mixmi's default" + (
            "s" * (len(defaults) > 1)
        )


def _shown(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.tolist()) if value.size <= 3 else "an array"
    return repr(value)


def scale_of(result: Result) -> str:
    """Say how a library model's mixture took the continuous columns, if it had any."""
    scores = any(site.rpartition("_")[2] == "scores" for site in result.run.priors)
    if not (scores and library_name(result)):
        return ""
    linear = map(is_standardised, result.survey.of_kind("continuous"))
    return (
        STANDARDISED if arguments_of(result).get("standardise") and all(linear) else NORMAL_SCORES
    )


def departures(result: Result, paper: Paper) -> Iterator[str]:
    """Yield a clause for each way in which the run differs from its model's paper."""
    survey, run, name = result.survey, result.run, library_name(result)
    yield from changed_arguments(result, paper)
    if paper.caveat:
        yield paper.caveat
    if (scale := scale_of(result)) == STANDARDISED:
        yield "continuous imputations are rounded to the nearest value that the column may take"
    elif scale:
        theirs = "standardises them" if name == "hcmm_ld" else "has none"
        yield f"continuous columns enter {scale}; the source {theirs}"
    if name == "hdpmpm" and any(column.constant and column.modelled for column in survey.columns):
        yield "group-level columns, which the source lacks, have a mixture of their own"
    if panel := survey.panel:
        if any(item.column.kind == "continuous" for item in panel.items):
            yield "continuous columns, which the source lacks, are cut into ranges"
        if len(panel.cohorts.labels) > 2 and name in ("blpm", "selection_dpmpm"):
            yield f"the panel has {len(panel.cohorts.labels)} waves, and the source's has two"
        if name.startswith("additive") and max(item.num_levels for item in panel.items) > 2:
            yield "items have more than the source's two levels"
        if panel.cohorts.design.interaction:
            yield "an interaction in the attrition is assumed, where the source has none"
    if survey.equations:
        yield f"regressions are added for {joined(e.name for e in survey.equations)}"
    if survey.rules or survey.holding or (survey.relations and survey.relations.computed):
        yield "rules or exact relations among the columns restrict the imputations"
    cut = [f"{c.number} for {site}" for site, c in run.classes.items() if c.truncated]
    if cut and arguments_of(result).get("num_classes") is None:
        yield f"mixmi chose the truncation of the stick-breaking classes: {joined(cut)}"
    if run.num_chains:
        yield "the sampler is mixmi's own; it draws from the posterior of the model above"
