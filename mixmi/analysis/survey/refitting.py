"""A regression's coefficients under each set of replicate weights."""

import numpy as np

from mixmi.analysis.survey.glm import Fit, Floats, NoConvergenceError, fit_glm

MOST_STEPS = 20
# Replicates are fitted in blocks of about this many weights.
BLOCK = 2**19


def refitted(fit: Fit, replicates: Floats) -> Floats:
    """Return the (replicates, terms) coefficients, given the (rows, replicates) weights.

    A replicate that cannot estimate all the terms that the full sample does is NaN throughout.
    """
    model, finite = fit.model.on(fit.rows), np.isfinite(fit.coefficients)
    z, weights = model.x @ fit.basis, np.ascontiguousarray(replicates[fit.rows].T)
    blocks = np.array_split(weights, min(weights.size // BLOCK + 1, len(weights)))
    with np.errstate(all="ignore"):
        shifts = np.concatenate([_shifts(fit, z, model.y, block) for block in blocks])
    found = fit.coefficients + shifts @ fit.basis.T
    # Rows that weigh nothing in the full sample were no part of that shortcut.
    outside = (replicates[fit.unweighted] != 0).any(0)
    for at in np.flatnonzero(np.isnan(shifts).any(1) | outside):
        try:
            found[at] = fit_glm(fit.model, replicates[:, at]).coefficients
        except NoConvergenceError:
            found[at] = np.nan
        if np.isnan(found[at, finite]).any():
            found[at] = np.nan
    return found


def _shifts(fit: Fit, z: Floats, y: Floats, weights: Floats) -> Floats:
    """Return how far each replicate moves the coefficients of ``z``, or NaN if it takes a new fit.

    Newton's method starts from the full sample's fit, and keeps its first information matrix.
    """
    family, columns = fit.model.family, np.ascontiguousarray(z.T)
    scaled = columns * family.information(fit.eta)
    information = np.array([(scaled * replicate) @ z for replicate in weights])
    eigenvalues = np.linalg.eigvalsh(information)
    regular = eigenvalues[:, 0] > 1e-8 * eigenvalues[:, -1]
    inverse = np.linalg.inv(np.where(regular[:, None, None], information, np.eye(z.shape[1])))
    shifts, settled, eta = np.zeros((len(weights), z.shape[1])), ~regular, fit.eta
    for _ in range(MOST_STEPS):
        step = np.einsum("rij,rj->ri", inverse, (weights * family.score(y, eta)) @ z)
        shifts += step * regular[:, None]
        size = np.abs(shifts).max(1)
        settled = np.abs(step).max(1) <= 1e-6 * size + 1e-12 * np.abs(fit.eta).max()
        if family.name == "gaussian" and family.canonical:  # One step is exact.
            settled = regular
        if (settled | ~regular).all():
            break
        eta = shifts @ columns + fit.eta
    return np.where((regular & settled & np.isfinite(size))[:, None], shifts, np.nan)
