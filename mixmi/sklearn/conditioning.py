"""The law of a row's missing values given its observed ones, under one draw of `hcmm_ld`.

Within a class the scores are normal around the sum of the answers' effects. Two things keep the
conditional law from being normal too, and each is replaced by the normal with its mean and
variance: a missing answer's effect, and a score that is known only to lie in an interval. That is
assumed-density filtering (Minka 2001). It uses no random numbers, so a row's result does not depend
on the other rows. Arrays are ``(classes, rows, ...)``.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, softmax

Floats = NDArray[np.float64]
TINY, FAR = 1e-30, 1e6


class Draw(NamedTuple):
    """The parameters. ``joint`` has the weights of the scores' classes by the answers' classes."""

    joint: Floats
    item_probs: Floats
    coefs: Floats
    covariances: Floats

    @classmethod
    def of(cls, sites: Mapping[str, Any], least_weight: float, min_variance: float) -> "Draw":
        """Read the sites of `hcmm_ld`, or of `blc`, which is the same with no continuous column."""
        sites = {name: np.asarray(value, float) for name, value in sites.items()}
        probs = sites.get("item_probs", np.zeros((1, 0))) + TINY
        if "coefs" not in sites:
            none = np.zeros((1, 1 + probs.shape[1], 0)), np.zeros((1, 0, 0))
            return cls(sites["weights"][None] + TINY, probs, *none)
        joint = (sites["y_weights"].T * sites["weights"]) @ sites["x_weights"] + TINY
        used = joint.sum(1) >= min(least_weight, joint.sum(1).max())
        tril = sites["scale_tril"][used]
        covariances = tril @ tril.mT + min_variance * np.eye(tril.shape[1])
        return cls(joint[used], probs, sites["coefs"][used], covariances)


class Conditional(NamedTuple):
    """Each class's probability, and its scores' moments; and each item's ``(rows, levels)`` law."""

    weights: Floats
    means: Floats
    sds: Floats
    probs: list[Floats]


def conditional(
    draw: Draw, codes: NDArray[np.intp], levels: Sequence[int], bounds: Floats
) -> Conditional:
    """Condition on ``(rows, items)`` codes, -1 if missing, and on ``(2, rows, q)`` bounds."""
    starts = np.cumsum([0, *levels])
    known = np.zeros((len(codes), starts[-1]))
    rows, items = np.nonzero(codes >= 0)
    known[rows, starts[items] + codes[rows, items]] = 1
    by_classes = draw.joint[:, None] * softmax(known @ np.log(draw.item_probs).T, 1)
    prior = by_classes.sum(2)

    means = draw.coefs[:, :1] + known @ draw.coefs[:, 1:]
    covariances, unknown = np.repeat(draw.covariances[:, None], len(codes), 1), []
    for item in np.flatnonzero((codes < 0).any(0)):
        rows, own = np.flatnonzero(codes[:, item] < 0), slice(*starts[item : item + 2])
        probs = by_classes[:, rows] @ draw.item_probs[:, own] / prior[:, rows, None]
        effects = draw.coefs[:, 1:][:, own]
        means[:, rows] += (mean_effect := probs @ effects)
        deviations = effects[:, None] - mean_effect[:, :, None]
        covariances[:, rows] += (spread := deviations.mT @ (probs[..., None] * deviations))
        unknown.append((item, rows, probs, deviations, spread))

    log_evidence, gradient, root = _filtered(means, covariances, bounds.clip(-FAR, FAR))
    weights = softmax(np.log(prior) + log_evidence, 0)
    by_item = [known[:, start:end] for start, end in pairwise(starts)]
    for item, rows, probs, deviations, spread in unknown:
        logits = np.log(probs) + _evidence(gradient[:, rows], root[:, rows], deviations, spread)
        by_item[item][rows] = (weights[:, rows, None] * softmax(logits, 2)).sum(0)
    variances = np.diagonal(covariances, axis1=2, axis2=3) - ((root @ covariances) ** 2).sum(2)
    means += (covariances @ gradient[..., None])[..., 0]
    return Conditional(weights, means, np.sqrt(variances.clip(0)), by_item)


def _filtered(means: Floats, covariances: Floats, bounds: Floats) -> tuple[Floats, Floats, Floats]:
    """Take in the scores' intervals one by one.

    Return their log probability; its gradient g in the means; and a triangular W, where -W'W is its
    Hessian. With the covariance S, the scores' means then move by S g, and S falls by S W'W S.
    """
    log_evidence = np.zeros(means.shape[:2])
    gradient, root = np.zeros_like(means), np.zeros_like(covariances)
    for at in range(means.shape[2]):
        column, earlier = covariances[:, :, at, : at + 1], root[:, :, :at, : at + 1]
        direction = -((earlier @ column[..., None]).mT @ earlier)[:, :, 0]
        direction[..., at] = 1
        mean = means[..., at] + (column * gradient[..., : at + 1]).sum(2)
        sd = np.sqrt((column * direction).sum(2).clip(TINY))
        log_mass, shift, variance = _truncated(*(bounds[:, None, :, at] - mean) / sd)
        log_evidence += log_mass
        gradient[..., : at + 1] += direction * (shift / sd)[..., None]
        root[:, :, at, : at + 1] = direction * (np.sqrt(1 - variance) / sd)[..., None]
    return log_evidence, gradient, root


def _truncated(lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the log mass, the mean and the variance of a standard normal within its bounds."""
    sign = np.where(lower + upper > 0, -1, 1)  # Only the lower tail has enough digits.
    lower, upper = np.minimum(sign * lower, sign * upper), np.maximum(sign * lower, sign * upper)
    below = log_ndtr(upper)
    log_mass = below + np.log((-np.expm1(log_ndtr(lower) - below)).clip(TINY))
    left, right = (np.exp(-(x**2) / 2 - log_mass) / np.sqrt(2 * np.pi) for x in (lower, upper))
    mean = (left - right).clip(lower, upper)
    return log_mass, sign * mean, (1 + lower * left - upper * right - mean**2).clip(0, 1)


def _evidence(gradient: Floats, root: Floats, deviations: Floats, spread: Floats) -> Floats:
    """Return the scores' log density under each level of a missing item, up to a constant.

    The normal that stood for the item's effect, with the covariance ``spread``, is taken out again.
    """
    precision = root.mT @ root
    sides = np.concatenate([gradient[..., None], precision @ deviations.mT], 3)
    solved = np.linalg.solve(np.eye(root.shape[-1]) - precision @ spread, sides)
    return (deviations.mT * (solved[..., :1] - solved[..., 1:] / 2)).sum(2)
