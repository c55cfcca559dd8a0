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
)

# Shared factors take ten times as long a sweep as classes alone: minutes at so many rows x levels.
FEW_ROWS, FEW_ITEMS, MOST_FACTOR_CELLS = 300, 6, 1_000_000
MOST_FACTOR_LEVELS, MOST_FACTOR_AMOUNTS = 50, 5
# Amounts that explain this share of another's variance need `hcmm_ld`'s local covariances.
CLOSE = 0.7
# Groups that are so few and so large can each be given class weights of their own.
FEW_GROUPS, LARGE_GROUPS = 40, 200
# Up to these, NUTS fits a chain of regressions in seconds.
FEW_TERMS, FEW_WAYS = 60, 3000


def default_model(data: Encoded) -> tuple[Model, str]:
    """Return the model that scored best on data of this kind, and what about the data decided."""
    if data.samples:
        return _for_refreshment(data, data.samples)
    if data.num_waves:
        return bmlm, "the design is a panel"
    if data.groups:
        return _for_groups(data.groups, data.num_rows)
    if not (reason := _against_factors(data)):
        return factor_mixture, "the rows are independent"
    if not data.num_amounts:
        return blc, f"all columns are categorical, and {reason}"
    # A few items need few classes, and those had better follow the amounts' classes freely.
    many_levels = data.num_levels - data.num_items >= 20
    model = functools.partial(hcmm_ld, even_classes=True) if many_levels else hcmm_ld
    return model, f"some columns are continuous, and {reason}"


def _against_factors(data: Encoded) -> str:
    """Say why classes alone suit these independent rows better, if they do."""
    if data.possible:
        return "the rules make some combinations impossible"
    if not data.num_items:
        return "none is categorical"
    if data.num_rows < FEW_ROWS or (not data.num_amounts and data.num_items <= FEW_ITEMS):
        return "the file is too small to need shared factors"
    if data.num_rows * data.num_levels > MOST_FACTOR_CELLS:
        return "shared factors would be slow on so large a file"
    if max(data.levels) > MOST_FACTOR_LEVELS:
        return "an item has very many levels"
    if data.num_amounts > MOST_FACTOR_AMOUNTS:
        return "there are many of those"
    return "they may depend closely on each other" if _closely_tied(data) else ""


def _closely_tied(data: Encoded) -> bool:
    """Whether some amount is nearly a smooth function of the others, or too few rows can tell."""
    ranks = ndtr(np.asarray(data.bounds, float))
    ranks = ranks.mean(0)[(ranks[1] - ranks[0] < 1).all(1)]
    curves = np.cos(np.pi * ranks[..., None] * np.arange(1, 5))
    if len(ranks) < 20 * (data.num_amounts - 1):
        return True
    for at, own in enumerate(ranks.T):
        others = np.c_[np.ones(len(own)), np.delete(curves, at, 1).reshape(len(own), -1)]
        if (own - others @ np.linalg.lstsq(others, own)[0]).var() < (1 - CLOSE) * own.var():
            return True
    return False


def _for_refreshment(data: Encoded, samples: Samples) -> tuple[Model, str]:
    mixture: Model = tilted_blpm
    if samples.assumed is not None or samples.num_waves > MOST_WAVES:
        mixture = functools.partial(selection_dpmpm, even_classes=True)
    if sum(wave > 0 for wave in samples.waves) > samples.num_waves:
        return mixture, "the waves hold several items, whose associations need latent classes"
    if samples.num_waves > 3:
        return mixture, "there are more than three waves"
    ways = samples.completions
    if ways is None or any(samples.waves[item] for item in samples.amounts):
        return mixture, "the gaps can be filled in too many ways to enumerate"
    size = len(chain_terms(data, additive_equations(data)))
    if size > FEW_TERMS or len(ways.cell) > FEW_WAYS:
        return mixture, "the levels and covariates are too many for a chain of regressions"
    return additive_nonignorable, "each wave holds one item, and the covariates are few"


def _for_groups(groups: Encoded, num_rows: int) -> tuple[Model, str]:
    size = num_rows / groups.num_rows
    facts = f"{groups.num_rows:,} groups of {size:,.0f} rows on average"
    if groups.num_rows > FEW_GROUPS or size < LARGE_GROUPS:
        return bmlc, f"{facts} are too many or too small to be fitted one by one"
    if (np.asarray(groups.codes) < 0).any() or np.isinf(np.asarray(groups.bounds)).all(0).any():
        return bmlc, "some groups' own columns have gaps, which their members' answers can inform"
    return functools.partial(hdpmpm, even_classes=True), f"{facts} can each be fitted"
