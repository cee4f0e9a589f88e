"""Fourier deconvolution at its best: strata, a smoothing-spline kernel, and projection onto densities.

The estimate is the density p that minimises

    sum_s n_s / n |F_s P - C_s / n_s|^2 + (eps + (t'Bt)^2) |P|^2,    summed over frequencies t.
"""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from ..._base.grid import Lattice
from ..._base.linalg import size_of
from ..._core import fft
from ..._core.spectral import filter_scores, project
from ..._density.grid import GridDensity
from ..._summary.binned import Binned, quadratic_form
from ..._summary.mdm import Mdm
from ..._types import Floats
from ..canvas import bounds_in_cells, cells_within
from ..fit import Fit, Options, Tuning
from .criteria import Candidates, held_out_scores, name_of
from .paper import EPSILONS
from .spectrum import Path, Spectrum, copies, squared

_STRENGTHS = np.logspace(-0.5, -16.5, 49)  # B = sqrt(strength) Q
_WIDTHS = np.sqrt(_STRENGTHS)
_SWEEPS = {1: 4, 2: 8, 3: 8}
_CORRECTIONS = 2
_STIFFNESS = 10.0  # of the splitting, relative to the least curvature of the objective


def solve(spectrum: Spectrum, curvature: Floats, bounds: Floats) -> Floats:
    """Return the cell probabilities that fit `curvature * P = signal` best, for one spectrum or a stack.

    The first sweep divides and projects. The others are those of the alternating direction method of
    multipliers (ADMM), which lets the knowledge that p >= 0 restore some of the frequencies lost in noise.
    """
    signal, shape = spectrum.signal, spectrum.shape
    d, size = len(shape), prod(shape)
    stiffness = _STIFFNESS * curvature.min(axis=tuple(range(-d, 0)), keepdims=True)
    values, everywhere = fft.inverse(signal * (1 / curvature), shape), np.ones(size)
    dual, masses = np.zeros(values.shape), np.empty(values.shape)
    damping = 1 / (curvature + stiffness)
    pull, damping = signal * damping, (stiffness * damping).astype(complex)
    for sweep in range(_SWEEPS[d]):
        if sweep:
            values = fft.inverse(fft.forward(values, d) * damping + pull, shape)
        project(values.reshape(-1, size), dual.reshape(-1, size), masses.reshape(-1, size), everywhere)
    return masses if np.isinf(bounds).all() else _confined(masses, spectrum, curvature, bounds)


def _confined(masses: Floats, spectrum: Spectrum, curvature: Floats, bounds: Floats) -> Floats:
    """Reflect the mass beyond the support back in, and then correct for what that leaves unexplained.

    A penalty on roughness would pull the density to zero at a bound, where it may well jump.
    """
    d, allowed = len(bounds), cells_within(spectrum.shape, bounds)
    for axis, size in enumerate(spectrum.shape):
        cells, inside = np.arange(size), np.flatnonzero(np.moveaxis(allowed, axis, 0).reshape(size, -1).any(axis=1))
        mirrored = np.where(cells < inside[0], 2 * inside[0] - 1 - cells, np.minimum(cells, 2 * inside[-1] + 1 - cells))
        source, masses = masses, np.zeros(masses.shape)
        np.add.at(np.moveaxis(masses, axis, 0), mirrored.clip(inside[0], inside[-1]), np.moveaxis(source, axis, 0))
    for _ in range(_CORRECTIONS):
        missing = (spectrum.signal - spectrum.seen * fft.forward(masses, d)) / curvature
        values = (masses + fft.inverse(missing, spectrum.shape)).reshape(1, -1)
        project(values, np.zeros(values.shape), masses.reshape(1, -1), allowed.ravel())
    return masses


@dataclass(frozen=True)
class Refit:
    bandwidth: Floats  # in cells
    eps: float
    bounds: Floats

    def curvature(self, spectrum: Spectrum) -> Floats:
        return spectrum.seen + self.eps + quadratic_form(self.bandwidth, spectrum.shape) ** 2

    def masses(self, spectrum: Spectrum) -> Floats:
        return solve(spectrum, self.curvature(spectrum), self.bounds)

    def __call__(self, data: Binned) -> GridDensity:
        return GridDensity._of(data.grid, self.masses(Spectrum.of(data)))


def _bandwidths(spectrum: Spectrum, cov: Floats, eps: float) -> Path:
    return Path(np.ones_like(spectrum.seen), spectrum.seen + eps, quadratic_form(cov, spectrum.shape) ** 2, _STRENGTHS)


def held_out(spectrum: Spectrum, cov: Floats, bounds: Floats) -> Refit:
    """Return the estimator with its default tuning, given roughly w's covariance."""
    best = held_out_scores(_bandwidths(spectrum, cov, 0.0).scores(spectrum))[0]
    return Refit(cov * _WIDTHS[best], 0.0, bounds)


def _result(grid: Lattice, masses: Floats, refit: Refit, tuning: Tuning | None) -> Fit:
    parameters = {"bandwidth": grid.in_units(refit.bandwidth), "eps": refit.eps}
    return Fit(GridDensity._of(grid, masses), parameters, tuning, masses, refit)


def _tuned(
    grid: Lattice, masses: Floats, cov: Floats, eps: float, bounds: Floats, name: str, best: int, scores: Floats
) -> Fit:
    values = _WIDTHS * size_of(grid.in_units(cov))
    tuning = Tuning(name, "bandwidth", values, scores, float(values[best]))
    return _result(grid, masses, Refit(cov * _WIDTHS[best], eps, bounds), tuning)


def fit(data: Binned, mdm: Mdm, options: Options) -> Fit:
    grid, spectrum, criterion = data.grid, Spectrum.of(data), options.criterion or "heldout"
    bounds = bounds_in_cells(grid, options.support)

    def choose(path: Path) -> tuple[Floats, int, Floats]:
        def masses(index: int) -> Floats:
            return solve(spectrum, path.denominator(index), bounds)

        best, scores = Candidates(data, mdm, spectrum, path, masses).choose(criterion)
        return masses(best), best, scores

    if options.bandwidth is None:
        cov, eps = mdm.positive_cov(grid), options.eps or 0.0
        masses, best, scores = choose(_bandwidths(spectrum, cov, eps))
        return _tuned(grid, masses, cov, eps, bounds, name_of(criterion), best, scores)
    refit = Refit(grid.inverse @ options.bandwidth @ grid.inverse.T, options.eps or 0.0, bounds)
    if options.eps is not None:
        return _result(grid, refit.masses(spectrum), refit, None)
    ones = np.ones_like(spectrum.seen)
    masses, best, scores = choose(Path(ones, refit.curvature(spectrum), ones, EPSILONS))
    tuning = Tuning(name_of(criterion), "eps", EPSILONS.copy(), scores, float(EPSILONS[best]))
    return _result(grid, masses, replace(refit, eps=tuning.chosen), tuning)


def fit_stack(stack: Spectrum, covs: list[Floats], grids: list[Lattice]) -> tuple[list[Fit], Floats]:
    """Do what `fit` does by default, for a stack of 1-D spectra. Return the fits, and their masses in one array."""
    bounds = bounds_in_cells(grids[0], None)
    penalty = (np.array(covs)[:, 0] * quadratic_form(np.eye(1), stack.shape)) ** 2
    ones, each = np.ones(stack.seen.shape[1]), copies(stack.shape)
    power = squared(stack.signal) * (stack.count / stack.seen)
    rows = zip(stack.seen, penalty, power, stack.fold_noise, strict=True)
    sums = (filter_scores(ones, seen, own, seen, found, noise, each, _STRENGTHS) for seen, own, found, noise in rows)
    picks = list(map(held_out_scores, sums))
    masses = solve(stack, stack.seen + _STRENGTHS[[best for best, _ in picks], None] * penalty, bounds)
    fits = zip(grids, masses, covs, picks, strict=True)
    return [_tuned(grid, own, cov, 0.0, bounds, "heldout", *pick) for grid, own, cov, pick in fits], masses
