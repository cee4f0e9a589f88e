"""Fourier deconvolution at its best: strata, a smoothing-spline kernel, and projection onto densities.

The estimate is the density p that minimises

    sum_s n_s / n |F_s P - C_s / n_s|^2 + (eps + (t'Bt)^2) |P|^2,    summed over frequencies t.
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from .._core import fft
from .._core.jit import Complexes, Floats
from .._core.spectral import project
from .._density.grid import GridDensity
from .._linalg import size_of
from .._summary.binned import Binned, quadratic_form
from .._summary.mdm import Mdm
from .canvas import bounds_in_cells, cells_within
from .criteria import Candidates, held_out_scores, name_of
from .fit import Fit, Options, Tuning
from .paper import EPSILONS
from .spectrum import Path, Spectrum

_STRENGTHS = np.logspace(-0.5, -16.5, 49)  # B = sqrt(strength) Q
_SWEEPS = {1: 4, 2: 10, 3: 10}
_STIFFNESS = 10.0  # of the splitting, relative to the least curvature of the objective


def solve(signal: Complexes, curvature: Floats, shape: tuple[int, ...], bounds: Floats) -> Floats:
    """Return the cell probabilities that fit `curvature * P = signal` best. Leading axes are separate problems.

    The first sweep divides and projects. The others are those of the alternating direction method of
    multipliers (ADMM), which lets the knowledge that p >= 0 restore some of the frequencies lost in noise.
    """
    d, size = len(shape), prod(shape)
    stiffness = _STIFFNESS * curvature.min(axis=tuple(range(-d, 0)), keepdims=True)
    values = fft.inverse(signal * (1 / curvature), shape)
    allowed = cells_within(shape, bounds).ravel()
    dual, masses = np.zeros(values.shape), np.empty(values.shape)
    damping = 1 / (curvature + stiffness)
    pull, damping = signal * damping, (stiffness * damping).astype(complex)
    for sweep in range(_SWEEPS[d]):
        if sweep:
            spectrum = fft.forward(values, d)
            spectrum *= damping
            spectrum += pull
            values = fft.inverse(spectrum, shape)
        project(values.reshape(-1, size), dual.reshape(-1, size), masses.reshape(-1, size), allowed)
    return masses


@dataclass(frozen=True)
class Refit:
    bandwidth: Floats  # in cells
    eps: float
    bounds: Floats

    def curvature(self, spectrum: Spectrum) -> Floats:
        return spectrum.seen + self.eps + quadratic_form(self.bandwidth, spectrum.shape) ** 2

    def masses(self, spectrum: Spectrum) -> Floats:
        return solve(spectrum.signal, self.curvature(spectrum), spectrum.shape, self.bounds)

    def __call__(self, data: Binned) -> GridDensity:
        return GridDensity._of(data.grid, self.masses(Spectrum.of(data)))


def _bandwidths(spectrum: Spectrum, cov: Floats, eps: float) -> Path:
    return Path(np.ones_like(spectrum.seen), spectrum.seen + eps, quadratic_form(cov, spectrum.shape) ** 2, _STRENGTHS)


def held_out(spectrum: Spectrum, cov: Floats, bounds: Floats) -> Refit:
    """Return the estimator with its default tuning, given roughly w's covariance."""
    best = held_out_scores(_bandwidths(spectrum, cov, 0.0).scores(spectrum))[0]
    return Refit(cov * _STRENGTHS[best] ** 0.5, 0.0, bounds)


def fit(data: Binned, mdm: Mdm, options: Options) -> Fit:
    grid, spectrum, criterion = data.grid, Spectrum.of(data), options.criterion or "heldout"
    bounds, tune_bandwidth = bounds_in_cells(grid, options.support), options.bandwidth is None
    if options.bandwidth is None:
        bandwidth, eps = mdm.positive_cov(grid), options.eps or 0.0
        path = _bandwidths(spectrum, bandwidth, eps)
    else:
        bandwidth = grid._inverse @ options.bandwidth @ grid._inverse.T
        epsilons = EPSILONS if options.eps is None else np.array([options.eps])
        ones = np.ones_like(spectrum.seen)
        path = Path(ones, spectrum.seen + quadratic_form(bandwidth, grid.shape) ** 2, ones, epsilons)

    def masses(index: int) -> Floats:
        return solve(spectrum.signal, path.denominator(index), grid.shape, bounds)

    index, tuning = 0, None
    if len(path.strengths) > 1:
        index, scores = Candidates(data, mdm, spectrum, path, masses).choose(criterion)
        values = path.strengths.copy()
        if tune_bandwidth:
            values = np.sqrt(values) * size_of(grid._matrix @ bandwidth @ grid._matrix.T)
        tuning = Tuning(
            name_of(criterion), "bandwidth" if tune_bandwidth else "eps", values, scores, float(values[index])
        )
    strength = float(path.strengths[index])
    refit = Refit(bandwidth * strength**0.5, eps, bounds) if tune_bandwidth else Refit(bandwidth, strength, bounds)
    density = GridDensity._of(grid, masses(index))
    parameters = {"bandwidth": grid._matrix @ refit.bandwidth @ grid._matrix.T, "eps": refit.eps}
    return Fit(density, parameters, tuning, density._masses, refit)
