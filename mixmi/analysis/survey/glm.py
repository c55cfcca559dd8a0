"""One weighted generalised linear model, by Fisher scoring."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mixmi.analysis.survey.families import TINY, Family

MOST_STEPS, MOST_HALVINGS = 200, 30
Floats = NDArray[np.float64]


class NoConvergenceError(ValueError):
    """The likelihood's maximum was not found."""


class Regression(NamedTuple):
    """The (rows, terms) predictors, the outcome, the offset and the family."""

    x: Floats
    y: Floats
    offset: Floats
    family: Family

    def on(self, rows: Any) -> "Regression":
        """Return the same model of some rows."""
        return Regression(self.x[rows], self.y[rows], self.offset[rows], self.family)


class Fit(NamedTuple):
    """A fitted model, whose ``coefficients`` are NaN if not estimable and inf under separation.

    ``rows`` marks those that bear on the finite coefficients. For them, ``basis`` turns the
    predictors into orthogonal ones, ``eta`` is the linear predictor, and ``weights`` sum to 1.
    The ``unweighted`` rows have a weight of 0.
    """

    model: Regression
    coefficients: Floats
    rank: int
    rows: NDArray[np.bool_]
    basis: Floats
    eta: Floats
    weights: Floats
    unweighted: NDArray[np.bool_]

    def influence(self) -> Floats:
        """Return what each row adds to each coefficient, to first order (Binder, 1983)."""
        x, y, _, family = self.model.on(self.rows)
        z, influence = x @ self.basis, np.zeros(self.model.x.shape)
        information = (z.T * (self.weights * family.information(self.eta))) @ z
        scores = z * (self.weights * family.score(y, self.eta))[:, None]
        influence[self.rows] = scores @ np.linalg.solve(information, self.basis.T)
        return influence


def fit_glm(model: Regression, weights: Floats) -> Fit:
    """Fit the model. No term is given a value that depends on which other term is dropped."""
    rows = weights != 0
    basis, estimable = _orthogonal(model.x[rows], weights[rows])
    rank, finite, eta = basis.shape[1], estimable, np.zeros(0)
    solution = np.zeros(rank)
    while basis.size:
        part = model.on(rows)
        with np.errstate(all="ignore"):
            solution, eta = _maximise(part._replace(x=part.x @ basis), weights[rows])
            exact = model.family.at_limit(part.y, eta)
        if not exact.any():
            break
        # Separation: a term that only rows fitted exactly bear on is infinite. The other terms
        # tend to their values in the remaining rows.
        smaller, still = _orthogonal(part.x[~exact], weights[rows][~exact])
        if smaller.shape == basis.shape:
            break
        rows[np.flatnonzero(rows)[exact]] = False
        basis, finite, solution, eta = smaller, still, np.zeros(smaller.shape[1]), eta[~exact]
    coefficients = np.where(estimable, np.where(finite, basis @ solution, np.inf), np.nan)
    shares = weights[rows] / weights[rows].sum()
    return Fit(model, coefficients, rank, rows, basis, eta, shares, weights == 0)


def _orthogonal(x: Floats, weights: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Return a matrix that makes the predictors orthonormal, and which terms are estimable."""
    if not len(x):
        return np.zeros((x.shape[1], 0)), np.zeros(x.shape[1], bool)
    triangle = np.linalg.qr(x * np.sqrt(np.abs(weights / weights.sum()))[:, None], "r")
    norms = np.where((norms := np.linalg.norm(triangle, axis=0)) > 0, norms, 1)
    _, singular, directions = np.linalg.svd(triangle / norms)
    rank = int((singular > 1e-11).sum())
    estimable = np.linalg.norm(directions[rank:], axis=0) < 1e-6
    return directions[:rank].T / singular[:rank] / norms[:, None], estimable


def _maximise(model: Regression, weights: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients of orthonormal predictors, and the linear predictor."""
    (z, y, offset, family), weights = model, weights / weights.sum()

    def log_likelihood(eta: Floats) -> float:
        return float(weights @ family.log_likelihood(y, family.link.mean(eta)))

    # Start as near as the terms allow to one mean for all rows, inside its limits.
    centre = 0.5 if np.ptp(y) == 0 and y[0] in family.limits else weights @ y
    level = family.link.predictor(centre) - weights @ offset
    solution = (weights * level) @ z
    eta = z @ solution + offset
    best = log_likelihood(eta)
    for _ in range(MOST_STEPS if np.isfinite(best) else 0):
        # Rows whose means can come no nearer to their limit would only hold the others back.
        active = weights * ~family.at_limit(y, eta, 2 * TINY)
        information = (z.T * (active * family.information(eta))) @ z
        if not np.isfinite(information).all():
            break
        step = np.linalg.lstsq(information, (active * family.score(y, eta)) @ z, rcond=1e-15)[0]
        change, moving = z @ step, ~family.at_limit(y, eta)
        unit = np.abs(eta).max() if family.link_name in ("identity", "inverse") else 1
        unit = max(unit, np.abs(y).max()) if family.link_name == "identity" else unit
        if np.abs(change[moving]).max(initial=0) <= 1e-9 * unit:
            return solution + step, eta + change
        for _ in range(MOST_HALVINGS):
            if (tried := log_likelihood(eta + change)) >= best - 1e-12 * abs(best):
                break
            step, change = step / 2, change / 2
        else:
            break
        solution, eta, best = solution + step, eta + change, tried
    raise NoConvergenceError
