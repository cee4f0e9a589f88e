"""The estimator as published: a kernel density, divided by the pooled noise transform."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._base.linalg import size_of
from ..._core import fft
from ..._density.grid import GridDensity
from ..._messages import InputError, Option
from ..._summary.binned import Binned
from ..._summary.mdm import Mdm
from ..._types import Floats
from ..fit import Fit, Options, Tuning
from ..output_grid import bounds_in_cells, cells_within
from .criteria import Candidates, name_of
from .spectrum import Path, Spectrum, kernel_transform

EPSILONS = np.logspace(0, -10, 41)
_WIDTHS = (0.5, 0.25)  # candidates for B, as multiples of the normal reference


def _masses(spectrum: Spectrum, path: Path, allowed: Floats, index: int) -> Floats:
    # F_w = K conj(F_nu) F_r / (|F_nu|^2 + eps); its inverse transform is clipped at zero and normalised
    masses = (
        np.maximum(fft.inverse(spectrum.signal * (path.gain / path.denominator(index)), spectrum.shape), 0.0) * allowed
    )
    if not masses.any():
        raise InputError(
            "The estimate has no mass within the support.", remedy=["Check ", Option("support"), " and its units."]
        )
    return masses / masses.sum()


def _path(spectrum: Spectrum, kernel: str, bandwidth: Floats, epsilons: Floats) -> Path:
    return Path(
        kernel_transform(kernel, bandwidth, spectrum.shape), spectrum.seen, np.ones_like(spectrum.seen), epsilons
    )


@dataclass(frozen=True)
class Refit:
    kernel: str
    bandwidth: Floats  # in cells
    eps: float
    allowed: Floats

    def __call__(self, data: Binned) -> GridDensity:
        spectrum = Spectrum.of(data, pooled=True)
        path = _path(spectrum, self.kernel, self.bandwidth, np.array([self.eps]))
        return GridDensity._of(data.grid, _masses(spectrum, path, self.allowed, 0))


def fit(data: Binned, mdm: Mdm, options: Options) -> Fit:
    grid, d = data.grid, data.grid.ndim
    spectrum, kernel = Spectrum.of(data, pooled=True), options.kernel or "gaussian"
    criterion = options.criterion or "covariance"
    allowed = cells_within(grid.shape, bounds_in_cells(grid, options.support))
    if options.bandwidth is None:
        # The normal reference, from the bulk of the counts so that heavy tails do not widen it.
        cov = mdm.positive_cov(grid)
        shares = data.all_counts.ravel() / data.sizes.sum()
        cov *= min((shares**2).sum() ** (-2 / d) / (4 * np.pi) / np.linalg.det(cov) ** (1 / d), 1.0)
        reference = (4 / ((d + 2) * spectrum.count)) ** (2 / (d + 4)) * cov * (d + 4 if kernel == "epanechnikov" else 1)
        bandwidths = [width * reference for width in _WIDTHS]
    else:
        bandwidths = [grid.inverse @ options.bandwidth @ grid.inverse.T]
    epsilons = EPSILONS if options.eps is None else np.array([options.eps])
    index, bandwidth, tuning = 0, bandwidths[0], None
    if len(bandwidths) * len(epsilons) > 1:
        curves = []
        for candidate in bandwidths:
            path = _path(spectrum, kernel, candidate, epsilons)
            curves.append(
                Candidates(data, mdm, spectrum, path, partial(_masses, spectrum, path, allowed)).choose(criterion)
            )
        minima = np.array([scores[best] for best, scores in curves])
        winner = int(minima.argmin())
        (index, scores), bandwidth = curves[winner], bandwidths[winner]
        if options.eps is None:
            tuning = Tuning(name_of(criterion), "eps", epsilons.copy(), scores, float(epsilons[index]))
        else:
            sizes = np.array([size_of(grid.in_units(candidate)) for candidate in bandwidths])
            tuning = Tuning(name_of(criterion), "bandwidth", sizes, minima, float(sizes[winner]))
    refit = Refit(kernel, bandwidth, float(epsilons[index]), allowed)
    density = refit(data)
    parameters = {
        "bandwidth": grid.in_units(bandwidth),
        "eps": refit.eps,
        "kernel": kernel,
        "residues_used": data.total,
    }
    return Fit(density, parameters, tuning, density._masses, refit)
