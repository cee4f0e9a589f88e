"""Choosing the grid from a pilot sample of the residues."""

from dataclasses import dataclass
from math import ceil, log2
from typing import NamedTuple

import numpy as np

from .._base.grid import Grid, Lattice
from .._core.survey import lattice_step, survey
from .._messages import InputError, Option
from .._residues.log import Log
from .._types import Floats
from .parity import parity
from .pilot import MIN_RESIDUES, pilot_indices, pilot_of, require_variation, rounding_share, too_few, typical_step

MAX_GRID_DIMENSIONS = 3
LONG_LOG = 2**16
_RUNGS = 4  # cell sizes per octave
_SHEAR_ABOVE = 0.7  # correlation
_FAR = 16  # half-widths of the grid


class Sizing(NamedTuple):
    """Grid sizes for one number of dimensions."""

    fewest: int  # cells per axis for a short log; a long one gets `usual`
    usual: int
    most: int
    per_peak: float  # cells wanted per standard deviation of the sharpest peak
    reach: float  # the pilot's residues beyond so many standard deviations of the bulk are passed over
    folds: int


SIZINGS = {
    1: Sizing(512, 1024, 16384, 32, 200, 16),
    2: Sizing(64, 128, 512, 6, 40, 16),
    3: Sizing(32, 48, 96, 3, 12, 8),
}
NO_GRID = Sizing(1, 1, 1, 0, 200, 16)


@dataclass(frozen=True)
class Frame:
    """Where a summary counts. `centre` is in cells; see `tally.Binning`."""

    grid: Lattice
    automatic: bool
    centre: Floats
    rounding: float  # the share of the residues' variance that the precision of z accounts for
    noise_traces: Floats  # the pilot's least and largest noise variance
    parity: tuple[float, float] = (np.nan, np.nan)  # see `parity`

    @property
    def reach(self) -> Floats:
        """How far from the grid's middle a residue becomes an outlier, in cells."""
        return np.multiply(self.grid.shape, 0.5 if self.sizing is NO_GRID else 0.5 * _FAR)

    @property
    def sizing(self) -> Sizing:
        return SIZINGS.get(self.grid.ndim, NO_GRID)


def fast_size(cells: float) -> int:
    """Return the first of 4, 6, 8, 12, 16, 24, ... that is not below `cells`."""
    power = 1 << max(ceil(cells) - 1, 3).bit_length()
    return 3 * power // 4 if power > 4 and 3 * power // 4 >= cells else power


def _basis(values: Floats, always: bool) -> Floats | None:
    """Return the unit lower-triangular basis that decorrelates the bulk, or None if none is needed."""
    ordered = np.sort(np.ascontiguousarray(values.T)).T
    tail = len(values) // 20
    bulk = values[(np.abs(values - ordered[len(values) // 2]) <= 2 * (ordered[-1 - tail] - ordered[tail])).all(axis=1)]
    bulk = bulk if len(bulk) > values.shape[1] and np.ptp(bulk, axis=0).all() else values
    correlation = np.corrcoef(bulk.T)
    if not always and np.abs(np.tril(correlation, -1)).max() < _SHEAR_ABOVE:
        return None
    lower = bulk.std(axis=0)[:, None] * np.linalg.cholesky(correlation + 1e-12 * np.eye(values.shape[1]))
    return lower / np.diag(lower)


class Axis(NamedTuple):
    low: float
    high: float
    cells: int
    centre: float
    variance: float


def axis_for(ordered: Floats, noise: float, sizing: Sizing, fewest: int) -> Axis:
    """Return the grid along one axis, given its sorted residues and the deviation of their sensor noise."""
    low, high, peak, centre, variance = survey(ordered, noise, float(sizing.reach))
    cells = min(max(fast_size((high - low) / peak * sizing.per_peak), fewest), sizing.most)
    if sizing is not NO_GRID and 0 < (unit := lattice_step(ordered)) <= max(3 * noise, (high - low) / 24):
        # Quantised residues: each cell takes the same number of their values, or the counts would beat.
        step = unit * max((high - low) / cells // unit, 1)
        cells = min(fast_size(max((high - low) / step + 2, 16)), sizing.most)
        middle = ordered[len(ordered) // 2]
        low = middle - unit * (round((middle - (low + high - cells * step) / 2) / unit) + 0.5)
        high = low + cells * step
    elif sizing is SIZINGS[1] and noise > 0:  # cells come in a ladder of sizes, so that a batch shares noise sums
        unit = noise * 1.07  # the noise's own variance would fall on the border of two strata
        step = unit * 2 ** (ceil(_RUNGS * log2((high - low) / cells / unit)) / _RUNGS)
        low, high = (low + high - cells * step) / 2, (low + high + cells * step) / 2
    elif sizing is NO_GRID:  # one cell, for all but the outliers
        low, high = centre - _FAR * (high - low) / 2, centre + _FAR * (high - low) / 2
    return Axis(low, high, cells, centre, variance)


def choose_frame(log: Log, grid: Grid | int | tuple[int, ...] | None, shear: bool = True, long: bool = False) -> Frame:
    """Return the frame for a log. `grid` is the user's grid, only its shape, or None.

    `long` says that more of the log is to come.
    """
    if log.n_residues < MIN_RESIDUES:
        raise too_few(log.n_residues, log)
    d, sizing = log.ndim, SIZINGS.get(log.ndim, NO_GRID)
    if isinstance(grid, Grid) and grid.ndim != d:
        raise InputError(f"The grid has {grid.ndim} axes, but the density has {d}.")
    pilot = pilot_of(log)
    values, covs = pilot.values, pilot.covs
    rows = np.asarray(log.z[:: len(log.z) // 16 + 1, :, 0], float)
    require_variation(log, rows, values, pilot.taps[0, -1])
    basis = grid.basis if isinstance(grid, Grid) else _basis(values, sizing is NO_GRID) if d > 1 and shear else None
    noise, along = covs[typical_step(covs)], values
    if basis is not None:
        inverse = np.linalg.inv(basis)
        noise, along = inverse @ noise @ inverse.T, values @ inverse.T
    ordered = np.sort(np.ascontiguousarray(along.T))
    if basis is not None and (ordered[:, -1] - ordered[:, 0] <= 1e-9 * np.ptp(values, axis=0)).any():
        raise InputError(
            "The residues' components are exact multiples of each other.",
            remedy=("Pick fewer with ", Option("components"), "."),
        )
    fewest = sizing.usual if long or log.n_residues >= LONG_LOG else sizing.fewest
    axes = [axis_for(ordered[i], max(noise[i, i].item(), 0) ** 0.5, sizing, fewest) for i in range(d)]
    low, high, shape, centre, variances = (np.array(column) for column in zip(*axes, strict=True))
    automatic = grid is None
    if grid is None:
        grid = Lattice.trusted(low, high, tuple(shape.tolist()), basis)
    elif sizing is NO_GRID:
        raise InputError(f"A grid has at most {MAX_GRID_DIMENSIONS} axes, but the density has {d}.")
    elif not isinstance(grid, Grid):
        grid = Grid(low, high, grid, basis)
    if sizing is not NO_GRID and min(grid.shape) < 8:
        raise InputError(f"A grid needs at least 8 cells per axis, not {grid.shape}.")
    grid = Lattice.of(grid)
    traces = np.einsum("kab,ab->k", covs, grid.inverse.T @ grid.inverse)
    rounding = rounding_share(log.z, pilot.taps[0] if basis is None else inverse @ pilot.taps[0], variances)
    extremes, agreement = np.array([traces.min(), traces.max()]), parity(log, pilot_indices(log.n_residues))
    return Frame(grid, automatic, (centre - grid.lower) / grid.step, rounding, extremes, agreement)
