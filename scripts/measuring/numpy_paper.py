"""The paper's steps in plain, vectorised NumPy: what a reader would write without this library."""

import numpy as np

import kdd_fast as kdd
from kdd_fast._model.examples import Example

from .peers import residues

_TERMS = 2**17  # of the noise sum, held at a time


def _gaussian_sum(points: np.ndarray, means: np.ndarray, covs: np.ndarray) -> np.ndarray:
    """Return the sum over k of the densities `N(means[k], covs[k])` at the points, scaled to add up to 1."""
    inverses, heights = np.linalg.inv(covs), np.linalg.det(covs) ** -0.5
    pulls = np.einsum("kab,kb->ka", inverses, means)
    # Each exponent is a dot product of a step's coefficients with a point's (x x', x, 1).
    coefficients = np.column_stack([-inverses.reshape(len(covs), -1) / 2, pulls, -(pulls * means).sum(axis=1) / 2])
    powers = np.column_stack([(points[:, :, None] * points[:, None]).reshape(len(points), -1), points])
    powers, size = np.vstack([powers.T, np.ones(len(points))]), max(_TERMS // len(points), 1)
    total = sum(heights[k : k + size] @ np.exp(coefficients[k : k + size] @ powers) for k in range(0, len(covs), size))
    return total / total.sum()


def identify(log: Example) -> kdd.Density:
    """Deconvolve every second residue, with eps chosen by the covariance criterion."""
    values, means, covs = (array[::2] for array in residues(log))
    count, n = values.shape
    Q = np.atleast_2d(np.cov((values - means).T)) - covs.mean(axis=0)
    cells, reach = 1024 if n == 1 else 256, 1.2 * np.abs(values).max()
    step, shape, axes = 2 * reach / cells, (cells,) * n, tuple(range(n))
    centres = (np.arange(cells) - cells // 2) * step
    points = np.stack(np.meshgrid(*[centres] * n, indexing="ij"), axis=-1).reshape(-1, n)
    low, high = centres[0] - step / 2, centres[-1] + step / 2

    def transform(masses: np.ndarray) -> np.ndarray:
        return np.fft.rfftn(np.fft.ifftshift(masses.reshape(shape)))

    bandwidth = (4 / ((n + 2) * count)) ** (2 / (n + 4)) * Q
    kernel = transform(_gaussian_sum(points, np.zeros((1, n)), bandwidth[None]))
    seen = kernel * transform(np.histogramdd(values, cells, [(low, high)] * n)[0] / count)
    noise = transform(_gaussian_sum(points, means, covs))
    best, least, worse = None, np.inf, 0
    for eps in np.logspace(-1, -10, 37):  # the first minimum from the smooth end
        masses = np.fft.fftshift(np.fft.irfftn(noise.conj() * seen / (np.abs(noise) ** 2 + eps), shape, axes)).clip(0)
        cov = np.atleast_2d(np.cov(points.T, aweights=masses.ravel(), bias=True))
        distance = np.linalg.norm(np.log(np.linalg.eigvals(np.linalg.solve(Q, cov)).real))
        if distance < least:
            best, least, worse = masses, distance, 0
        elif (worse := worse + 1) > 2:
            break
    return kdd.GridDensity(kdd.Grid([low] * n, [high] * n, shape), best)
