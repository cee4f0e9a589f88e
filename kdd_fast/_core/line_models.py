"""Probabilities of the intervals between `edges` under 1-D models, and their derivatives.

Each kernel returns `(1 + parameters, intervals)`: the probabilities, then a row per parameter.
"""

import math

import numpy as np

from .._types import Floats, Ints
from .jit import inner, kernel, leaf_kernel


@inner
def _edge_factor(edges: Floats, side: float, at: float, log_power: float, out: Floats) -> None:
    """Set the rows of `out` to the mean of `(side (x - at))_+ ** (power - 1)` and its log's derivatives."""
    power, before, slope_before, log_before = np.exp(log_power), 0.0, 0.0, 0.0
    for j in range(edges.size):
        distance = side * (edges[j] - at)
        integral = slope = log = 0.0
        if distance > 0.0:
            log = np.log(distance)
            integral = np.exp(power * log)
            slope, log = power * integral / distance, power * integral * log
        if j:
            mass = integral - before
            out[0, j - 1] = side * mass / (edges[j] - edges[j - 1])
            out[1, j - 1] = -side * (slope - slope_before) / mass if mass else 0.0
            out[2, j - 1] = (log - log_before) / mass if mass else 0.0
        before, slope_before, log_before = integral, slope, log


@kernel
def spline_masses(theta: Floats, edges: Floats, first: Ints, values: Floats, sides: Floats) -> Floats:
    """A log-spline times a power of the distance from each end of its support; the result is not normalised.

    Interval j has the B-spline `values[j]` for the coefficients from `first[j]`. `sides` is 1 for a lower
    end and -1 for an upper one. `theta` holds the coefficients, then each end's place and log power.
    """
    size, count = edges.size - 1, theta.size - 2 * sides.size
    out, factors = np.zeros((1 + theta.size, size)), np.empty((sides.size, 3, size))
    for e in range(sides.size):
        _edge_factor(edges, sides[e], theta[count + 2 * e], theta[count + 2 * e + 1], factors[e])
    top = -np.inf
    for j in range(size):
        for k in range(4):
            out[0, j] += values[j, k] * theta[first[j] + k]
        inside = True
        for e in range(sides.size):
            inside &= factors[e, 0, j] > 0.0
        top = max(top, out[0, j]) if inside else top
    for j in range(size):
        mass = np.exp(min(max(out[0, j] - top, -200.0), 0.0)) * (edges[j + 1] - edges[j])
        for e in range(sides.size):
            mass *= factors[e, 0, j]
        out[0, j] = mass
        for k in range(4):
            out[1 + first[j] + k, j] = mass * values[j, k]
        for e in range(sides.size):
            out[1 + count + 2 * e, j], out[2 + count + 2 * e, j] = (mass * factors[e, 1, j], mass * factors[e, 2, j])
    return out


@kernel
def mixture_masses(theta: Floats, edges: Floats, floor: float) -> Floats:
    """A Gaussian mixture, not normalised. Each component has a log weight, a mean and a log deviation.

    `floor` is added to each variance.
    """
    out = np.zeros((1 + theta.size, edges.size - 1))
    for k in range(0, theta.size, 3):
        weight, mean, own = (
            np.exp(min(max(theta[k], -300.0), 300.0)),
            theta[k + 1],
            np.exp(2.0 * min(theta[k + 2], 30.0)),
        )
        sigma = np.sqrt(own + floor)
        below = height = lever = 0.0
        for j in range(edges.size):
            z = (edges[j] - mean) / sigma
            cdf, pdf = (1.0 if z > 0.0 else 0.0), 0.0
            if abs(z) < 7.5:
                cdf, pdf = 0.5 * math.erfc(-z / np.sqrt(2.0)), np.exp(-0.5 * z * z) / np.sqrt(2.0 * np.pi)
            if j:
                out[0, j - 1] += weight * (cdf - below)
                out[1 + k, j - 1] = weight * (cdf - below)
                out[2 + k, j - 1] = weight * (height - pdf) / sigma
                out[3 + k, j - 1] = weight * (lever - z * pdf) * own / sigma**2
            below, height, lever = cdf, pdf, z * pdf
    return out


@leaf_kernel
def normalise(rows: Floats, total: float) -> None:
    """Scale row 0 to sum to `total`, and turn the other rows into the derivatives of the scaled row."""
    before = 0.0
    for j in range(rows.shape[1]):
        before += rows[0, j]
    for i in range(rows.shape[0] - 1, -1, -1):
        share = 0.0
        if i:
            for j in range(rows.shape[1]):
                share += rows[i, j] / before
        for j in range(rows.shape[1]):
            rows[i, j] = (rows[i, j] - share * rows[0, j]) * (total / before)
