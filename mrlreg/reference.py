"""The estimator of Zhao, Ma, Lin and Li from end to end, written to be read.

Every sum here is the paper's, as an n x n array, so a few hundred subjects are plenty. Use
`mrlreg.MRLRegression` for an analysis. The notation is the paper's:

    Z       the observed times, of shape (n,)
    Delta   1 for an event and 0 for a censoring, of shape (n,)
    X       the covariates, of shape (n, p)
    beta    the coefficients, of shape (p, d), whose top d x d block is the identity
    V, v    every subject's index ``X @ beta``, of shape (n, d); and one value of it, (d,)
    h, b    the bandwidths of the Gaussian kernel K, in the index and in time
    g       the weight of the estimating equation: a function of the times and the indices

The model is E(T - t | T >= t, X) = m(t, beta'X), with m unknown. `fit` estimates beta from
`score`, `sandwich` gives its covariance, and `mean_residual_life` estimates m with its variance.

Examples
--------
>>> import mrlreg
>>> from mrlreg import reference
>>> data = mrlreg.simulation.get_design("cox").sample(200, seed=0)
>>> Z, Delta, X = data["time"], data["event"], data[["x1", "x2", "x3"]]
>>> found = reference.fit(Z, Delta, X)
>>> found.converged, found.beta.shape, found.covariance.shape
(True, (3, 1), (2, 2))
>>> V = X.to_numpy() @ found.beta
>>> m, variance = reference.mean_residual_life(Z, Delta, V, t=0, v=[0], tau=1, h=found.h)
>>> 0 < m < 1
True
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

from ._core.arrays import Array
from .exceptions import InputError

__all__ = [
    "Fit",
    "efficient_weight",
    "fit",
    "hazard",
    "hazard_steps",
    "mean_residual_life",
    "sandwich",
    "score",
    "score_terms",
]

Weight = Callable[[Array, Array], Array]
# Beyond this, the n x n arrays take gigabytes.
_MOST_SUBJECTS = 3000


def _arrays(*values: Any) -> list[Array]:
    """Return Z, Delta and a matrix as floats, or refuse them."""
    Z, Delta, X = (np.asarray(each, dtype=float) for each in values)
    X = X.reshape(len(X), -1)
    if not len(Z) == len(Delta) == len(X) <= _MOST_SUBJECTS:
        raise InputError(f"Each input needs one row a subject, and at most {_MOST_SUBJECTS} rows.")
    if not (np.isfinite(Z + X.sum(axis=1)).all() and np.isin(Delta, (0, 1)).all() and Delta.any()):
        raise InputError("Values must be finite, and Delta must be 0 or 1, with some events.")
    return [Z, Delta, X]


def _K(gaps: Array) -> Array:
    """The Gaussian product kernel along the last axis. Its constant cancels in every ratio."""
    return np.exp(-0.5 * np.sum(gaps**2, axis=-1))


def _Y(Z: Array) -> Array:
    """Y[i, j] is 1 if subject j is at risk at Z[i]."""
    return Z[None, :] >= Z[:, None]


# The curve for a known index.


def hazard_steps(Z: Any, Delta: Any, V: Any, v: Any, h: Any) -> tuple[Array, Array]:
    """Return the kernel Nelson-Aalen step of each subject at v, and its derivative in v.

        w_i = Delta_i K((V_i - v) / h) / sum_j Y_j(Z_i) K((V_j - v) / h)

    The cumulative hazard Lambda(t, v) is the sum of w_i over Z_i <= t.
    """
    Z, Delta, V = _arrays(Z, Delta, V)
    K = _K((V - v) / h)
    at_risk = np.maximum(_Y(Z) @ K, np.finfo(float).tiny)
    w = Delta * K / at_risk
    # The derivative of log K is (V - v) / h^2, and the denominator brings its risk-set mean.
    mean = _Y(Z) @ (K[:, None] * V) / at_risk[:, None]
    return w, w[:, None] * (V - mean) / np.square(h)


def hazard(Z: Any, Delta: Any, V: Any, t: float, v: Any, h: Any, b: float) -> tuple[float, Array]:
    """Return lambda(t, v), which smooths the `hazard_steps` in time, and its derivative in v."""
    w, w_2 = hazard_steps(Z, Delta, V, v, h)
    K_b = stats.norm.pdf(np.asarray(Z), t, b)
    return float(K_b @ w), K_b @ w_2


def mean_residual_life(
    Z: Any, Delta: Any, V: Any, t: float, v: Any, tau: float, h: Any, published: bool = False
) -> tuple[float, float]:
    """Return m(t, v) up to the horizon tau, and its variance for a known index (Theorem 3).

        m(t, v) = integral from t to tau of S(s) ds / S(t),    S = exp(-Lambda)
        variance = sum over Z_i > t of w_i^2 {integral from Z_i to tau of S(s) ds / S(t)}^2

    The proof of Theorem 3 has a sign error, which adds 4 m^2 var Lambda(t). ``published`` keeps it.
    """
    w, Z = hazard_steps(Z, Delta, V, v, h)[0], np.asarray(Z, dtype=float)
    later = (t < Z) & (tau >= Z)
    edges = np.unique([t, *Z[later], tau])
    # S(s) / S(t) is constant from each edge to the next.
    ratio = np.exp(-(edges[:-1, None] >= Z[later]).astype(float) @ w[later])
    areas = ratio * np.diff(edges)
    m = areas.sum()
    after = (edges[:-1] >= Z[later, None]) @ areas
    variance = np.sum((w[later] * after) ** 2)
    return float(m), float(variance + published * 4 * m**2 * np.sum(w[t >= Z] ** 2))


# The index.


def efficient_weight(Z: Any, Delta: Any, V: Any, h: Any, b: float) -> Weight:
    """Return the efficient g, estimated from these subjects.

        g = m_12 / (m_1 + 1) - m_2 / m = lambda_2 / lambda

    A subscript is a derivative in that argument. The two forms agree since
    lambda = (m_1 + 1) / m, so g is the slope of the log hazard in the index.
    """
    Z, Delta, V = _arrays(Z, Delta, V)

    def g(times: Array, indices: Array) -> Array:
        # This is `hazard` at every pair of a time and an index at once.
        K = _K((V - indices[:, None]) / h)
        at_risk = np.maximum(K @ _Y(Z).T, np.finfo(float).tiny)
        steps = stats.norm.pdf(Z, times[:, None], b) * Delta * K / at_risk
        slopes = [np.sum(steps * (V_k - K * V_k @ _Y(Z).T / at_risk), axis=1) for V_k in V.T]
        total = np.maximum(steps.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        return np.column_stack(slopes) / np.square(h) / total

    return g


def score_terms(Z: Any, Delta: Any, X: Any, beta: Array, g: Weight, h: Any) -> Array:
    """Return each subject's term of the `score`, in martingale form, one row a subject.

        phi_j = integral of g (x) {X_j - E(t, V)} dM_j(t)
        E(t, v) = sum_j K((V_j - v) / h) Y_j(t) X_j / sum_j K((V_j - v) / h) Y_j(t)

    Only the last p - d covariates enter, since the others' coefficients are fixed.
    """
    Z, Delta, X = _arrays(Z, Delta, X)
    V, X_l = X @ beta, X[:, beta.shape[1] :]
    # W[i, j] is subject j's weight in the local risk set of subject i.
    W = _K((V[None, :] - V[:, None]) / h) * _Y(Z)
    W /= W.sum(axis=1, keepdims=True)
    E, G = W @ X_l, Delta[:, None] * g(Z, V)
    observed = np.einsum("jk,jl->jkl", G, X_l - E)
    expected = np.einsum("jk,jl->jkl", W.T @ G, X_l) - np.einsum("ij,ik,il->jkl", W, G, E)
    return (observed - expected).reshape(len(Z), -1)


def score(Z: Any, Delta: Any, X: Any, beta: Array, g: Weight, h: Any) -> Array:
    """Return the estimating function, whose root is consistent for any g.

        U(beta) = sum_i Delta_i g(Z_i, V_i) (x) {X_i - E(Z_i, V_i)}

    The expected parts of the `score_terms` add up to 0.
    """
    return score_terms(Z, Delta, X, beta, g, h).sum(axis=0)


def _beta(free: Array, d: int) -> Array:
    """Put the identity above the free coefficients, which run index by index."""
    return np.vstack([np.eye(d), free.reshape(d, -1).T])


def sandwich(Z: Any, Delta: Any, X: Any, beta: Array, g: Weight, h: Any) -> Array:
    """Return the covariance of the free coefficients (Theorem 2).

        A^-1 B A^-T,    A = dU / dbeta,    B = sum_j phi_j phi_j'

    For the true efficient g, A = -B, and this is the inverse information.
    """
    d = beta.shape[1]
    free = beta[d:].T.ravel()
    A = optimize.approx_fprime(free, lambda x: score(Z, Delta, X, _beta(x, d), g, h), 1e-6)
    phi = score_terms(Z, Delta, X, beta, g, h)
    bread = np.linalg.inv(np.reshape(A, (len(free), len(free))))
    return np.asarray(bread @ phi.T @ phi @ bread.T)


class Fit(NamedTuple):
    """The result of `fit`.

    Attributes
    ----------
    beta, covariance
        The p x d coefficients, and the `sandwich` of the free ones.
    g, h
        The weight and the bandwidth that were used.
    converged
        Whether the solver reached a root.
    """

    beta: Array
    covariance: Array
    g: Weight
    h: Array
    converged: bool


def fit(
    Z: Any, Delta: Any, X: Any, start: Any = None, g: Weight | None = None, h: Any = None
) -> Fit:
    """Solve U(beta) = 0, with g estimated at the start.

    The paper leaves the start, the bandwidths and the solver open. These are the plainest choices
    that work where life rises or falls with the index. The first covariate must have an effect.

    Parameters
    ----------
    Z, Delta, X : array_like
        The times, the event indicators and the covariates.
    start : array_like, optional
        A p x d matrix. By default there is one index, from regressing the ranks of Z on X.
    g : callable, optional
        The weight; by default the `efficient_weight`.
    h : float or array_like, optional
        The bandwidth of E; by default 2 n^(-1/3) SDs of each index at the start.

    Returns
    -------
    Fit

    References
    ----------
    Zhao G, Ma Y, Lin H, Li Y. Semiparametric regression of mean residual life with censoring and
    covariate dimension reduction. Preprint.

    Examples
    --------
    >>> import mrlreg
    >>> data = mrlreg.datasets.load("veteran")
    >>> found = mrlreg.reference.fit(data["time"], data["status"], data[["karno", "age"]])
    >>> found.converged, found.beta.round(1).ravel().tolist()
    (True, [1.0, 0.4])
    """
    Z, Delta, X = _arrays(Z, Delta, X)
    # U depends on time only through its order, and a kernel in raw time fails on a long tail.
    ranks = stats.rankdata(Z) / len(Z)
    start = np.linalg.lstsq(X - X.mean(axis=0), ranks)[0] if start is None else start
    start = np.asarray(start, dtype=float).reshape(X.shape[1], -1)
    if (d := start.shape[1]) >= X.shape[1]:
        raise InputError("X needs more columns than there are indices.")
    start = start @ np.linalg.inv(start[:d])
    spread = (X @ start).std(axis=0)
    h = np.broadcast_to(2 * len(Z) ** (-1 / 3) * spread if h is None else h, d)
    if g is None:
        # A bias in g costs only efficiency, while its noise makes false roots, so it is smoother.
        by_rank, order = (
            efficient_weight(ranks, Delta, X @ start, spread, 0.25),
            np.argsort(Z, kind="stable"),
        )

        def g(times: Array, indices: Array) -> Array:
            return by_rank(np.interp(times, Z[order], ranks[order]), indices)

    # The kernel biases E for a covariate that rises along the index. So the equation is solved for
    # other combinations of X: the starting index, and the residuals of the rest on it.
    slopes = np.linalg.lstsq((X - X.mean(axis=0)) @ start, X[:, d:])[0]
    T = np.hstack([start, np.eye(len(start))[:, d:] - start @ slopes])
    root = optimize.root(lambda x: score(Z, Delta, X @ T, _beta(x, d), g, h), 0 * start[d:].ravel())

    def free(x: Array) -> Array:
        beta = T @ _beta(x, d)
        return np.ravel((beta[d:] @ np.linalg.inv(beta[:d])).T)

    J = np.reshape(optimize.approx_fprime(root.x, free), (len(root.x), -1))
    covariance = J @ sandwich(Z, Delta, X @ T, _beta(root.x, d), g, h) @ J.T
    return Fit(_beta(free(root.x), d), covariance, g, h, bool(root.success))
