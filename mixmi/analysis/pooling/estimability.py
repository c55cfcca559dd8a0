"""The combinations of coefficients about which a design matrix says nothing."""

from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

Matrix = NDArray[np.float64]


class NullSpace(NamedTuple):
    """A ``basis`` (coefficients, directions), for columns that are divided by their ``lengths``."""

    basis: Matrix
    lengths: Matrix

    def touches(self, combinations: Any, tolerance: float = 1e-6) -> NDArray[np.bool_]:
        """Return which rows of weights on the coefficients are not estimable."""
        scaled = np.asarray(combinations, float) / self.lengths
        inside = np.linalg.norm(scaled @ self.basis, axis=1)
        return inside > tolerance * np.linalg.norm(scaled, axis=1)


def null_space(design: Matrix, extreme: NDArray[np.bool_] | None = None) -> NullSpace:
    """Return the directions that are aliased, or in which the estimate runs to infinity.

    The ``extreme`` rows are those whose likelihood rises for ever with their linear predictor, such
    as a count of zero once its row is negated. Some of them may be separated from the rest.
    """
    lengths = np.linalg.norm(design, axis=0)
    lengths[lengths == 0] = 1
    design = design / lengths
    if extreme is None or not extreme.any():
        return NullSpace(_basis(design), lengths)
    basis = _basis(design[~extreme])
    if basis.shape[1]:
        informative = ~extreme
        informative[extreme] = ~_separated(design[extreme], basis)
        basis = _basis(design[informative])
    return NullSpace(basis, lengths)


def _basis(design: Matrix) -> Matrix:
    if not design.size:
        return np.eye(design.shape[1])
    _, values, vectors = np.linalg.svd(np.linalg.qr(design, "r"))
    return vectors[np.sum(values > 1e-12) :].T


def _separated(rows: Matrix, basis: Matrix) -> NDArray[np.bool_]:
    """Find the most rows that one direction within ``basis`` raises, while it lowers none."""
    loadings = rows @ basis
    sizes = np.linalg.norm(loadings, axis=1)
    moved = sizes > 1e-7 * np.linalg.norm(rows, axis=1)
    if moved.any():
        unit = (loadings[moved] / sizes[moved, None]).round(10)
        distinct, which = np.unique(unit, axis=0, return_inverse=True)
        n, k = distinct.shape
        # Maximise the sum of gains in [0, 1], each at most the rise of its row.
        best = scipy.optimize.linprog(
            np.r_[np.zeros(k), -np.ones(n)],
            scipy.sparse.hstack([scipy.sparse.csr_array(-distinct), scipy.sparse.eye_array(n)]),
            np.zeros(n),
            bounds=[(-1e6, 1e6)] * k + [(0, 1)] * n,
        )
        moved[moved.copy()] = best.x[k:][which.ravel()] > 0.5 if best.success else False
    return moved
