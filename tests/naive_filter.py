"""The exact posterior of a short log, by one dense Gaussian for each sequence of terms."""

from itertools import pairwise, product

import numpy as np
from scipy.special import logsumexp


def _flat_prior(design, cov, miss, state_design, state_cross, state_cov):
    """Condition on `miss = design x0 + N(0, cov)`, with nothing known of x0."""
    weight = np.linalg.inv(cov)
    information = design.T @ weight @ design
    x0 = np.linalg.solve(information, design.T @ weight @ miss)
    left, rest = miss - design @ x0, state_design - state_cross @ weight @ design
    loglik = -0.5 * (left @ weight @ left + np.linalg.slogdet(2 * np.pi * cov)[1] + np.linalg.slogdet(information)[1])
    mean = state_design @ x0 + state_cross @ weight @ left
    return loglik, mean, state_cov - state_cross @ weight @ state_cross.T + rest @ np.linalg.solve(information, rest.T)


def enumerated(F, H, gain, push, z, w, v, transition=None, v_transition=None):
    """Return the log-likelihood, up to a constant, and every row's smoothed mean and covariance.

    The matrices are per step. `w` and `v` are (weights, means, covs).
    """
    steps, n, n_w = len(z), F.shape[1], gain.shape[2]
    from_x0, from_w, pushed = np.zeros((steps, n, n)), np.zeros((steps, n, steps, n_w)), np.zeros((steps, n))
    from_x0[0] = np.eye(n)
    for k in range(1, steps):
        from_x0[k], pushed[k] = F[k - 1] @ from_x0[k - 1], F[k - 1] @ pushed[k - 1] + push[k - 1]
        from_w[k] = np.tensordot(F[k - 1], from_w[k - 1], 1)
        from_w[k, :, k - 1] = gain[k - 1]
    from_x0, from_w = from_x0.reshape(-1, n), from_w[:, :, :-1].reshape(steps * n, -1)
    seen = ~np.isnan(z).ravel()
    sensors = _diagonal(H[:steps])[seen]
    found = []
    for a in product(range(len(w[0])), repeat=steps - 1):
        mean, cov = pushed.ravel() + from_w @ w[1][list(a)].ravel(), from_w @ _diagonal(w[2][list(a)]) @ from_w.T
        for b in map(list, product(range(len(v[0])), repeat=steps)):
            miss = (z - v[1][b]).ravel()[seen] - sensors @ mean
            spread = sensors @ cov @ sensors.T + _diagonal(v[2][b])[seen][:, seen]
            loglik, x, P = _flat_prior(sensors @ from_x0, spread, miss, from_x0, cov @ sensors.T, cov)
            found.append((loglik + _log_chance(a, w[0], transition) + _log_chance(b, v[0], v_transition), mean + x, P))
    logs, x, P = map(np.array, zip(*found, strict=True))
    weights = np.exp(logs - logsumexp(logs))
    apart = x - weights @ x
    cov = (np.tensordot(weights, P, 1) + (apart.T * weights) @ apart).reshape(steps, n, steps, n)
    return logsumexp(logs), (weights @ x).reshape(steps, n), cov[np.arange(steps), :, np.arange(steps)]


def _log_chance(terms, weights, transition):
    moves = np.tile(weights, (len(weights), 1)) if transition is None else transition
    return np.log(weights[terms[0]]) + sum(np.log(moves[pair]) for pair in pairwise(terms))


def _diagonal(blocks):
    count, rows, columns = blocks.shape
    return np.einsum("jk,jab->jakb", np.eye(count), blocks).reshape(count * rows, count * columns)
