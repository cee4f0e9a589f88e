"""Fourier deconvolution at its best: strata, a smoothing-spline kernel, and no negative mass.

The estimate is the density p that minimises

    sum_s n_s / n |F_s P - C_s / n_s|^2 + (eps + (t'Bt)^2) |P|^2,    summed over frequencies t.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._base.grid import Lattice
from ..._base.linalg import size_of
from ..._core import fft, line_fft, relay
from ..._core.line_kdd import Rules, line_kdd, room_for
from ..._density.grid import GridDensity
from ..._summary.binned import Binned, quadratic_form
from ..._summary.mdm import Mdm
from ..._types import Floats
from ..fit import Fit, Options, Tuning
from ..mean import mean_of_residues, tilted
from ..output_grid import bounds_in_cells, cells_within
from .criteria import MARGIN, NOISIEST, Candidates, held_out_scores, name_of
from .paper import EPSILONS
from .spectrum import Path, Spectrum

_STRENGTHS = np.logspace(-0.5, -16.5, 49)  # B = sqrt(strength) Q
_WIDTHS = np.sqrt(_STRENGTHS)
_SWEEPS = {1: 4, 2: 8, 3: 8}
_CORRECTIONS = 2
_STIFFNESS = 10.0  # of the splitting, relative to the least curvature of the objective
_MOST_GAIN = 4.0  # of a cell in `_rebalanced`, which would otherwise divide rounding errors
_RULES = Rules(MARGIN, NOISIEST, _STIFFNESS, _SWEEPS[1], _MOST_GAIN)


def _without_negatives(spectrum: Spectrum, curvature: Floats) -> Floats:
    """Return about the masses, none negative, that fit `curvature * P = signal` best.

    The first sweep divides and clips. The others are those of the alternating direction method of multipliers
    (ADMM), which lets the knowledge that p >= 0 restore some of the frequencies lost in noise. The total is left
    free: to hold it at 1 would take the same from every cell, and so erase a thin tail.
    """
    shape, stiffness = spectrum.shape, _STIFFNESS * curvature.min()
    damping = 1 / (curvature + stiffness)
    pull, kept = spectrum.signal * damping, stiffness * damping
    divided = fft.inverse(spectrum.signal / curvature, shape)
    values = divided  # its positive part is p, and its negative part the dual variable
    for _ in range(_SWEEPS[len(shape)] - 1):
        values = fft.inverse(fft.forward(np.abs(values), len(shape)) * kept + pull, shape) + np.minimum(values, 0.0)
    # Where the division is all noise, its ripples dwarf the mass, and the sweeps can lose that.
    return np.maximum(values if values.max() > 0 else divided, 0.0)


def _rebalanced(masses: Floats, spectrum: Spectrum, kernel: Floats) -> Floats:
    """Scale the masses by the ratio of the counts nearby to those that they predict: a Richardson-Lucy step.

    Clipping a filter's ripples leaves mass where there are no residues, and upsets that of a thin tail.
    """
    both = np.empty((2, *kernel.shape), complex)
    both[0], both[1] = spectrum.signal, spectrum.seen * fft.forward(masses, kernel.ndim)
    observed, predicted = np.maximum(fft.inverse(both * kernel, spectrum.shape), 1e-300)
    return masses * np.minimum(observed / predicted, _MOST_GAIN)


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
        masses /= masses.sum()
        missing = (spectrum.signal - spectrum.seen * fft.forward(masses, d)) / curvature
        corrected = np.maximum(masses + fft.inverse(missing, spectrum.shape), 0.0) * allowed
        masses = corrected if corrected.any() else masses
    return masses


@dataclass(frozen=True)
class Refit:
    bandwidth: Floats  # in cells
    eps: float
    bounds: Floats | None  # the support, in cells

    def curvature(self, spectrum: Spectrum) -> Floats:
        return spectrum.seen + self.eps + quadratic_form(self.bandwidth, spectrum.shape) ** 2

    def masses(self, spectrum: Spectrum, mean: Floats | None) -> Floats:
        """Return the cells' probabilities, with this mean if one is given."""
        form = quadratic_form(self.bandwidth, spectrum.shape)
        curvature = spectrum.seen + (form * form + self.eps)
        masses = _without_negatives(spectrum, curvature)
        if self.bounds is None:
            masses = _rebalanced(masses, spectrum, np.exp(-0.5 * form))
        else:
            masses = _confined(masses, spectrum, curvature, self.bounds)
        masses /= masses.sum()
        return masses if mean is None else tilted(masses, mean)

    def __call__(self, data: Binned) -> GridDensity:
        return GridDensity._of(data.grid, self.masses(Spectrum.of(data), mean_of_residues(data)))


def _bandwidths(spectrum: Spectrum, cov: Floats, eps: float) -> Path:
    form = quadratic_form(cov, spectrum.shape)
    return Path(np.ones(form.shape), spectrum.seen + eps, form * form, _STRENGTHS)


def held_out(spectrum: Spectrum, cov: Floats, bounds: Floats | None) -> Refit:
    """Return the estimator with its default tuning, given roughly w's covariance."""
    best = held_out_scores(_bandwidths(spectrum, cov, 0.0).scores(spectrum))[0]
    return Refit(cov * _WIDTHS[best], 0.0, bounds)


def _result(grid: Lattice, masses: Floats, refit: Refit, tuning: Tuning | None, predicted: Floats | None = None) -> Fit:
    parameters = {"bandwidth": grid.in_units(refit.bandwidth), "eps": refit.eps}
    return Fit(GridDensity._of(grid, masses), parameters, tuning, masses, refit, predicted=predicted)


def _compiled(data: Binned, mdm: Mdm) -> Fit:
    """Do what `_in_numpy` does by default, for a short 1-D grid, in a fraction of the time and without the GIL."""
    grid, cov = data.grid, mdm.positive_cov(data.grid)
    scores, masses, predicted = np.empty(len(_STRENGTHS)), np.empty(grid.shape), np.empty(grid.shape)
    work = line_fft.workspace(grid.size), *room_for(len(data.sizes), grid.size, len(_STRENGTHS))
    counts = data.halves, data.transfer, data.sizes, float(data.dependence)
    settings = cov.item(), data.law.has_variance, _STRENGTHS, _RULES
    best = relay.call(line_kdd, *counts, *settings, *work, scores, masses, predicted)
    sizes = _WIDTHS * (cov.item() * grid.matrix.item() ** 2)
    tuning = Tuning("heldout", "bandwidth", sizes, scores, sizes.item(best))
    return _result(grid, masses, Refit(cov * _WIDTHS.item(best), 0.0, None), tuning, predicted)


def fit(data: Binned, mdm: Mdm, options: Options) -> Fit:
    by_default = options.bandwidth is options.eps is options.criterion is options.support is None
    return _compiled(data, mdm) if by_default and line_fft.suits(data.grid.shape) else _in_numpy(data, mdm, options)


def _in_numpy(data: Binned, mdm: Mdm, options: Options) -> Fit:
    grid, spectrum, criterion = data.grid, Spectrum.of(data), options.criterion or "heldout"
    bounds, mean = bounds_in_cells(grid, options.support), mean_of_residues(data)

    def tune(parameter: str, values: Floats, path: Path, refit_at: Callable[[int], Refit]) -> Fit:
        def masses(index: int) -> Floats:
            return refit_at(index).masses(spectrum, mean)

        best, scores = Candidates(data, mdm, spectrum, path, masses).choose(criterion)
        tuning = Tuning(name_of(criterion), parameter, values, scores, float(values[best]))
        return _result(grid, masses(best), refit_at(best), tuning)

    if options.bandwidth is None:
        cov, eps = mdm.positive_cov(grid), options.eps or 0.0
        sizes, path = _WIDTHS * size_of(grid.in_units(cov)), _bandwidths(spectrum, cov, eps)
        return tune("bandwidth", sizes, path, lambda index: Refit(cov * _WIDTHS[index], eps, bounds))
    refit = Refit(grid.inverse @ options.bandwidth @ grid.inverse.T, options.eps or 0.0, bounds)
    if options.eps is not None:
        return _result(grid, refit.masses(spectrum, mean), refit, None)
    ones = np.ones_like(spectrum.seen)
    path = Path(ones, refit.curvature(spectrum), ones, EPSILONS)
    return tune("eps", EPSILONS.copy(), path, lambda index: replace(refit, eps=float(EPSILONS[index])))
