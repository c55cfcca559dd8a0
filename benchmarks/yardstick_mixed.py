"""Mixed models for the yardstick, written out because statsmodels' take seconds a fit.

Variances are reported as standard deviations. Their estimates are near normal, as Rubin's rules
need, and unlike their logarithms stay finite at zero. Their errors are from the observed
information, and all intervals are Wald's.
"""

import itertools
import re
from collections.abc import Callable

import numpy as np
import pandas as pd
import patsy
from scipy import sparse
from scipy.linalg import cho_solve, cholesky
from scipy.optimize import minimize
from scipy.special import expit, softmax
from yardstick_analyses import Pair, newton

BAR = re.compile(r" \+ \(1(?: \+ (\w+))? \| (\w+)\)")
NODES = np.linspace(-6, 6, 49)


def fit_mixed(family: str, formula: str, frame: pd.DataFrame) -> pd.DataFrame:
    """Return each term's estimate and variance, as `yardstick_analyses.fit` does.

    The last bar may have a slope. One bar before it has intercepts only, nested or crossed.
    """
    left, right = BAR.sub("", formula).split(" ~ ")
    *outer, (slope, inner) = BAR.findall(formula)
    design = patsy.dmatrix(right, frame, NA_action="raise")
    x, y, group = np.asarray(design), frame[left].to_numpy(float), pd.factorize(frame[inner])[0]
    terms = [*design.design_info.column_names, *(f"sd({name})" for _, name in outer)]
    terms += [f"sd({inner})", *[f"sd({slope} by {inner})"] * bool(slope)]
    if family == "logistic":
        estimates, variances = logistic(y, x, group)
    else:
        z = np.c_[np.ones(len(y)), frame[[slope] if slope else []].to_numpy(float)]
        members = pd.get_dummies(frame[outer[0][1]]).to_numpy(float) if outer else x[:, :0]
        estimates, variances = reml(y, x, z, group, members)
        terms.append("sd(residual)")
    return pd.DataFrame({"estimate": estimates, "variance": variances, "df": np.inf}, terms)[1:]


def reml(y: np.ndarray, x: np.ndarray, z: np.ndarray, group: np.ndarray, outer: np.ndarray) -> Pair:
    """Fit a linear model in which z's coefficients vary by group, and ``outer``'s are random too.

    The parameters are the Cholesky factors of the covariances, over the residual's standard
    deviation. That and the fixed effects are profiled out.
    """
    (rows, fixed), effects, ridged = x.shape, z.shape[1], outer.shape[1]
    z_scale, lower, first = np.sqrt((z**2).mean(0)), np.tril_indices(effects), int(ridged > 0)
    z, w = z / z_scale, np.c_[outer, x, y]
    zz, zw = ((by_group(z, group) @ v).reshape(effects, -1, v.shape[1]) for v in (z, w))
    zz, ww, df = zz.swapaxes(0, 1), w.T @ w, rows - fixed

    def root(theta: np.ndarray) -> np.ndarray:
        factor = np.zeros((effects, effects))
        factor[lower] = theta[first:]
        return factor

    def decompose(theta: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log determinants, and the Cholesky factor of [x y]' V^-1 [x y]."""
        factor = root(theta)
        inner = np.linalg.cholesky(factor.T @ zz @ factor + np.eye(effects))
        solved = np.tensordot(factor.T, zw, 1)
        for j in range(effects):
            for i in range(j):
                solved[j] -= inner[:, j, i, None] * solved[i]
            solved[j] /= inner[:, j, j, None]
        solved = solved.reshape(-1, len(ww))
        is_outer = np.arange(len(ww)) < ridged
        scale = np.where(is_outer, theta[0], 1)
        whole = cholesky((ww - solved.T @ solved) * np.outer(scale, scale) + np.diag(is_outer))
        logs = np.log(inner.diagonal(0, 1, 2)).sum() + np.log(whole.diagonal()[:-1]).sum()
        return logs, whole[ridged:, ridged:]

    def loss(theta: np.ndarray) -> float:
        logs, upper = decompose(theta)
        return logs + df * np.log(upper[-1, -1])

    def deviations(theta: np.ndarray) -> np.ndarray:
        relative = np.r_[np.abs(theta[:first]), np.linalg.norm(root(theta), axis=1) / z_scale, 1]
        return relative * decompose(theta)[1][-1, -1] / np.sqrt(df)

    start = np.r_[[0.5] * first, 0.5 * np.eye(effects)[lower]]
    theta = minimize(loss, start, method="L-BFGS-B", options={"ftol": 1e-12, "eps": 1e-6}).x
    sds, upper = deviations(theta), decompose(theta)[1]
    # Steps away from zero, where a standard deviation has a corner.
    steps = np.diag(np.copysign(1e-4, theta))
    jacobian = np.array([deviations(theta + step) - sds for step in steps]) / steps.sum(1)[:, None]
    spread = (jacobian * np.linalg.solve(curvature(loss, theta), jacobian)).sum(0)
    inverse = cho_solve((upper[:-1, :-1], False), np.eye(fixed))
    slopes = np.linalg.solve(upper[:-1, :-1], upper[:-1, -1])
    return np.r_[slopes, sds], np.r_[inverse.diagonal() * sds[-1] ** 2, spread + sds**2 / (2 * df)]


def curvature(loss: Callable[[np.ndarray], float], at: np.ndarray) -> np.ndarray:
    """Return the Hessian by central differences, made positive definite."""
    steps, hessian = 1e-3 * np.eye(len(at)), np.zeros((len(at), len(at)))
    for i, j in itertools.combinations_with_replacement(range(len(at)), 2):
        corners = itertools.product((1, -1), repeat=2)
        change = sum(a * b * loss(at + a * steps[i] + b * steps[j]) for a, b in corners)
        hessian[i, j] = hessian[j, i] = change / 4e-6
    return positive(hessian)


def positive(matrix: np.ndarray) -> np.ndarray:
    """Return a symmetric matrix with its eigenvalues' signs dropped."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.abs(values) @ vectors.T


def by_group(z: np.ndarray, group: np.ndarray) -> sparse.csr_array:
    """Return the matrix that gives each group's z' v, with the groups of z's first column first."""
    members = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
    return sparse.vstack([members * column for column in z.T], format="csr")


def logistic(y: np.ndarray, x: np.ndarray, group: np.ndarray) -> Pair:
    """Fit a logistic regression with normal intercepts, which are summed out on a grid.

    The first column of x is the intercept's.
    """
    totals, members = by_group(x, group), by_group(x[:, :1], group)

    def derivatives(params: np.ndarray) -> Pair:
        chance = expit((x @ params[:-1])[:, None] + params[-1] * NODES)
        fit = members @ np.log(np.abs(1 - y[:, None] - chance) + 1e-300)
        weights = softmax(fit - NODES**2 / 2, axis=1)
        scores = (totals @ (y[:, None] - chance)).reshape(-1, *weights.shape)
        scores = np.r_[scores, scores[:1] * NODES]
        mean = (weights * scores).sum(2)
        lost = np.tensordot(weights * scores, scores, ((1, 2), (1, 2))) - mean @ mean.T
        zeroth, first, second = NODES ** np.c_[:3] @ (weights[group] * chance * (1 - chance)).T
        complete = np.r_[np.c_[x.T * zeroth @ x, first @ x], [np.r_[first @ x, second.sum()]]]
        return mean.sum(1), positive(complete - lost)

    # A step is at most 1, and must not end on the stationary point at a standard deviation of 0.
    estimates, variances = newton(derivatives, np.r_[np.zeros(x.shape[1]), 1.4])
    return np.r_[estimates[:-1], abs(estimates[-1])], variances
