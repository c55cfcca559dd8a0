"""Which coefficients of a statsmodels fit its data determine.

statsmodels inverts a singular design by the pseudo-inverse, and stops a diverging fit after some
steps. Either way it reports numbers, and so the design itself must be examined.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mixmi.analysis.pooling.estimability import Matrix, NullSpace, null_space
from mixmi.analysis.pooling.fit import is_a

# A separated row's fitted probability is at least so near its answer when an optimiser stops.
NEAR = 0.01
LINEAR_PREDICTORS = ("GLM", "DiscreteModel", "RLM", "MixedLM", "BetaModel")


def null_space_of(result: Any) -> NullSpace:
    """Return the directions, among all the fit's parameters, that it could not estimate."""
    size = np.size(result.params)
    bases, lengths = [np.zeros((size, 0))], np.ones(size)
    for start, part in _parts(result):
        if (end := start + len(part.lengths)) <= size:
            bases.append(np.pad(part.basis, [(start, size - end), (0, 0)]))
            lengths[start:end] = part.lengths
    return NullSpace(np.hstack(bases), lengths)


def _parts(result: Any) -> Iterator[tuple[int, NullSpace]]:
    """Yield the null space of each design matrix, with the position of its first coefficient."""
    model: Any = getattr(result, "model", None)
    restricted = getattr(model, "constraint", None) is not None or hasattr(model, "penal")
    if getattr(model, "exog", None) is None or restricted:
        return
    x, y = np.asarray(model.exog, float), np.asarray(model.endog)
    if is_a(model, "RegressionModel"):
        yield 0, null_space(np.asarray(model.wexog, float))
    elif is_a(model, "MNLogit"):
        yield 0, null_space(*_multinomial(x, y, model.predict(np.asarray(result.params))))
    elif is_a(model, "OrderedModel"):  # The first threshold is an intercept.
        signed = np.where(y == 0, -1, 1)[:, None] * np.c_[x, -np.ones(len(x))]
        yield 0, null_space(signed, (y == 0) | (y == y.max()))
    elif is_a(model, "PHReg"):
        strata = np.zeros(len(x)) if model.strata is None else model.strata
        yield 0, null_space(_within(x, strata))
        # The baseline hazard is an intercept with no coefficient. A level may have no event.
        basis, lengths = null_space(-np.c_[x, np.ones(len(x))], model.status == 0)
        yield 0, NullSpace(basis[:-1], lengths[:-1])
    elif is_a(model, "ConditionalLogit", "ConditionalPoisson"):
        groups = np.repeat(np.arange(model._n_groups), model._groupsize)
        yield 0, null_space(_within(np.vstack(model._exog_grp), groups))
    elif is_a(model, "GenericZeroInflated"):
        yield 0, null_space(np.asarray(model.exog_infl, float))
        yield model.k_inflate, null_space(-x, y == 0)
    elif is_a(model, "HurdleCountModel"):
        yield 0, null_space(x)
        yield x.shape[1] + model.k_extra1, null_space(x[y > 0])
    elif is_a(model, *LINEAR_PREDICTORS):
        yield 0, null_space(*_single_index(result, x, y))


def _single_index(result: Any, x: Matrix, y: Any) -> tuple[Matrix, Any]:
    model, family = result.model, getattr(result.model, "family", None)
    extreme = np.zeros(len(x), bool)
    if is_a(model, "BinaryModel") or is_a(family, "Binomial"):
        with np.errstate(over="ignore"):
            fitted = model.predict(np.asarray(result.params))
        extreme = ((y == 0) | (y == 1)) & (np.abs(y - fitted) < NEAR)
    elif is_a(model, "CountModel") or is_a(family, "Poisson", "NegativeBinomial", "Tweedie"):
        extreme = y == 0
    signs = np.where(extreme & (y == 0), -1.0, 1.0)
    for name in ("freq_weights", "var_weights"):
        if np.shape(weights := getattr(model, name, signs[:0])) == signs.shape:
            signs[weights == 0] = 0
    constraints = getattr(getattr(result, "constraints", None), "coefs", x[:0])
    return np.r_[signs[:, None] * x, constraints], np.r_[extreme, np.zeros(len(constraints), bool)]


def _multinomial(x: Matrix, y: Any, probabilities: Matrix) -> tuple[Matrix, Any]:
    """Return a row for the log odds of each person's answer against each other answer."""
    equations, rows, extreme = np.eye(probabilities.shape[1])[:, 1:], [], []
    for chosen, other in itertools.permutations(range(len(equations)), 2):
        unlikely = probabilities[:, other] < NEAR
        ordinary = x[(y == chosen) & ~unlikely]
        # Only the span of the ordinary rows matters, and their triangular factor has it.
        spanning = np.linalg.qr(ordinary, "r") if len(ordinary) else ordinary
        block = np.r_[spanning, x[(y == chosen) & unlikely]]
        rows.append(np.kron(equations[chosen] - equations[other], block))
        extreme.append(np.arange(len(block)) >= len(spanning))
    return np.vstack(rows), np.concatenate(extreme)


def _within(x: Matrix, groups: Any) -> Matrix:
    """Subtract each group's first row, which leaves exact zeros for a column constant in groups."""
    return x - pd.DataFrame(x).groupby(np.asarray(groups)).transform("first").to_numpy()
