"""A regression's coefficients under each set of replicate weights."""

import numpy as np

from mixmi.analysis.survey.glm import Fit, Floats, NoConvergenceError, fit_glm

MOST_STEPS = 20
# All replicates are fitted together, over blocks of so many rows, which stay in the cache.
BLOCK = 512


def refitted(fit: Fit, replicates: Floats) -> Floats:
    """Return the (replicates, terms) coefficients, given the (rows, replicates) weights.

    A replicate that cannot estimate all the terms that the full sample does is NaN throughout.
    """
    with np.errstate(all="ignore"):
        shifts = _shifts(fit, replicates if fit.rows.all() else replicates[fit.rows])
    coefficients, finite = fit.coefficients + shifts @ fit.basis.T, np.isfinite(fit.coefficients)
    # `_shifts` ignores rows of weight 0 in the full sample. A replicate that uses them is refitted.
    outside = (replicates[fit.unweighted] != 0).any(0)
    for at in np.flatnonzero(np.isnan(shifts).any(1) | outside):
        try:
            coefficients[at] = fit_glm(fit.model, replicates[:, at]).coefficients
        except NoConvergenceError:
            coefficients[at] = np.nan
        if np.isnan(coefficients[at, finite]).any():
            coefficients[at] = np.nan
    return coefficients


def _shifts(fit: Fit, weights: Floats) -> Floats:
    """Return how far each replicate moves the orthogonal coefficients, or NaN if it needs a refit.

    Newton's method starts from the full sample's fit, and keeps its first information matrix.
    """
    x, y, _, family = fit.model.on(fit.rows)
    z, blocks = x @ fit.basis, [slice(at, at + BLOCK) for at in range(0, len(y), BLOCK)]
    scaled, size = z * family.information(fit.eta)[:, None], z.shape[1]
    information = np.zeros((weights.shape[1], size, size))
    for rows in blocks:
        for j in range(size):
            information[:, j, j:] += weights[rows].T @ (z[rows, j:] * scaled[rows, j, None])
    information += np.triu(information, 1).transpose(0, 2, 1)
    eigenvalues = np.linalg.eigvalsh(information)
    regular = eigenvalues[:, 0] > 1e-8 * eigenvalues[:, -1]
    inverse = np.linalg.inv(np.where(regular[:, None, None], information, np.eye(size)))

    def score(rows: slice) -> Floats:
        eta = z[rows] @ shifts.T + fit.eta[rows, None]
        return (weights[rows] * family.score(y[rows, None], eta)).T @ z[rows]

    shifts, linear = np.zeros((len(regular), size)), family.name == "gaussian" and family.canonical
    for _step in range(MOST_STEPS):
        step = np.einsum("rij,rj->ri", inverse, np.sum([score(rows) for rows in blocks], 0))
        shifts += step * regular[:, None]
        tolerance = 1e-6 * np.abs(shifts).max(1) + 1e-12 * np.abs(fit.eta).max()
        converged = np.isfinite(tolerance) & (linear | (np.abs(step).max(1) <= tolerance))
        if (converged | ~regular).all():
            break
    return np.where((regular & converged)[:, None], shifts, np.nan)
