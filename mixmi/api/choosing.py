"""Which model `impute` takes when the user names none, and why."""

import functools

import numpy as np
from scipy.special import ndtr

from mixmi.distributions import additive_equations, chain_terms
from mixmi.distributions.patterns import MOST_WAVES
from mixmi.encoded import Encoded, Samples
from mixmi.inference.tracing.sites import Model
from mixmi.models import (
    additive_nonignorable,
    blc,
    bmlc,
    bmlm,
    factor_mixture,
    hcmm_ld,
    hdpmpm,
    selection_dpmpm,
    tilted_blpm,
    with_terms,
)

# The model's own default stays as it is, because saved runs go on under it.
SHARED_FACTORS = functools.partial(factor_mixture, sparsity_shape=0.75)
FEW_ROWS, FEW_ITEMS = 300, 6
# The steps of the groups' effects hold arrays of all rows by all levels: a gigabyte at so many.
MOST_GROUPED_CELLS = 20_000_000
MOST_FACTOR_LEVELS, MOST_FACTOR_CONTINUOUS = 50, 5
# Continuous columns that explain this share of another's variance need `hcmm_ld`'s covariance
# matrix for each class.
MOST_R_SQUARED = 0.7
# Groups that are so few and so large can each be given class weights of their own.
FEW_GROUPS, LARGE_GROUPS = 40, 200
# Over more waves, `bmlm`'s chain of states follows slowly changing answers better than trends do.
FEW_WAVES = 4
# Up to so many terms and completions of the rows, NUTS fits a chain of regressions in seconds.
FEW_TERMS, FEW_COMPLETIONS = 60, 3000


def default_model(data: Encoded, open_filters: bool = False) -> tuple[Model, str]:
    """Return the model that scored best on data of this kind, and what about the data decided.

    With ``open_filters``, follow-up questions tell of the missing answers to their filters.
    """
    if data.samples:
        return _for_refreshment(data, data.samples)
    if data.only_regressions:
        return with_terms, "every column with missing values has a regression of its own"
    if data.groupings:
        return SHARED_FACTORS, _for_long_form(data)
    if data.num_waves:
        return bmlm, "the data are a panel, with repeated measurements of each person"
    if data.groups:
        return _for_groups(data.groups, data.num_rows)
    if not (reason := _against_factors(data, open_filters)):
        return SHARED_FACTORS, (
            "the rows have no multilevel or panel structure, and latent classes with shared "
            "factors capture both linear and nonlinear associations among the columns"
        )
    if not data.num_amounts:
        return blc, f"all columns are categorical, and {reason}"
    # Items with few levels need few classes. Stick-breaking then lets those follow the continuous
    # columns' classes more freely than even weights would.
    many_levels = data.num_levels - data.num_items >= 20
    model = functools.partial(hcmm_ld, even_classes=True) if many_levels else hcmm_ld
    return model, f"{'some' if data.num_items else 'all'} columns are continuous, and {reason}"


def prefers_long_form(data: Encoded) -> bool:
    """Whether `factor_mixture` serves one-level data as well as the model for their own layout."""
    if data.num_items and data.num_waves > FEW_WAVES:
        return False
    cells, most = data.num_rows * data.num_levels, max(data.levels, default=0)
    return cells <= MOST_GROUPED_CELLS and most <= MOST_FACTOR_LEVELS


def _for_long_form(data: Encoded) -> str:
    if any(grouping.of_waves for grouping in data.groupings):
        kept = "people are measured repeatedly, and random effects capture their levels and trends"
    else:
        kept = "the rows are clustered, and random effects capture the differences between groups"
    return f"{kept}, while latent classes with shared factors capture the columns' associations"


def _against_factors(data: Encoded, open_filters: bool) -> str:
    """Say why classes alone suit these independent rows better, if they do."""
    if open_filters:
        return "some filter questions are missing, which classes cut to the skip rules recover best"
    if not data.num_items:
        return "a covariance matrix for each class describes such columns without shared factors"
    if data.num_rows < FEW_ROWS:
        return f"a sample of under {FEW_ROWS} rows is too small to need shared factors"
    if not data.num_amounts and data.num_items <= FEW_ITEMS:
        return f"latent classes need no shared factors to describe {FEW_ITEMS} items or fewer"
    if max(data.levels) > MOST_FACTOR_LEVELS:
        return f"an item has {max(data.levels):,} levels, too many to give each its factor loadings"
    if data.num_amounts > MOST_FACTOR_CONTINUOUS:
        return (
            f"with more than {MOST_FACTOR_CONTINUOUS} continuous columns a covariance matrix for "
            "each class is preferred to shared factors"
        )
    if _closely_tied(data):
        return (
            "the continuous columns may depend on each other more closely than shared factors "
            "can capture"
        )
    return ""


def _closely_tied(data: Encoded) -> bool:
    """Whether a continuous column is nearly a smooth function of the others.

    It is taken to be so if too few rows are complete to tell.
    """
    ranks = ndtr(np.asarray(data.bounds, float))
    ranks = ranks.mean(0)[(ranks[1] - ranks[0] < 1).all(1)]
    basis = np.cos(np.pi * ranks[..., None] * np.arange(1, 5))
    if len(ranks) < 20 * (data.num_amounts - 1):
        return True
    for at, target in enumerate(ranks.T):
        others = np.c_[np.ones(len(target)), np.delete(basis, at, 1).reshape(len(target), -1)]
        residuals = target - others @ np.linalg.lstsq(others, target)[0]
        if residuals.var() < (1 - MOST_R_SQUARED) * target.var():
            return True
    return False


def _for_refreshment(data: Encoded, samples: Samples) -> tuple[Model, str]:
    mixture: Model = tilted_blpm
    if samples.assumed is not None or samples.num_waves > MOST_WAVES:
        mixture = functools.partial(selection_dpmpm, even_classes=True)
    if sum(wave > 0 for wave in samples.waves) > samples.num_waves:
        return mixture, "the waves hold several items, whose associations need latent classes"
    if samples.num_waves > 3:
        return mixture, "the panel has more than three waves, too many for a chain of regressions"
    completions = samples.completions
    if completions is None or any(samples.waves[item] for item in samples.amounts):
        return mixture, "the missing values have too many possible combinations to enumerate"
    size = len(chain_terms(data, additive_equations(data)))
    if size > FEW_TERMS or len(completions.cell) > FEW_COMPLETIONS:
        return mixture, "the data have too many levels and covariates for a chain of regressions"
    return additive_nonignorable, (
        "each wave holds one item, and the covariates are few enough for a chain of regressions"
    )


def _for_groups(groups: Encoded, num_rows: int) -> tuple[Model, str]:
    size = num_rows / groups.num_rows
    facts = f"{groups.num_rows:,} groups of {size:,.0f} rows on average"
    if groups.num_rows > FEW_GROUPS or size < LARGE_GROUPS:
        return bmlc, f"{facts} are too many or too small for separate class weights in each group"
    if (np.asarray(groups.codes) < 0).any() or np.isinf(np.asarray(groups.bounds)).all(0).any():
        return bmlc, (
            "some group-level columns have missing values, which the answers of the groups' "
            "members help to impute"
        )
    return functools.partial(hdpmpm, even_classes=True), (
        f"{facts} are few and large enough for separate class weights in each group"
    )
