"""Choosing the grid from a pilot sample of the residues."""

from dataclasses import dataclass
from math import ceil, hypot, log2, sqrt
from typing import NamedTuple

import numpy as np

from .._base.cached import cached
from .._base.grid import Grid, Lattice
from .._core import tally
from .._core.spread import Spread, spreads_of
from .._core.waves import LOW_FREQUENCY
from .._messages import InputError, Option
from .._residues.glitches import FAR, MOST_TOGETHER, STRAY
from .._residues.log import Log, Residues
from .._types import Floats
from .parity import parity
from .pilot import (
    EVEN_NOISE,
    MIN_RESIDUES,
    magnitudes,
    pilot_of,
    precision_of,
    quiet_variances,
    require_variation,
    too_few,
)
from .strays import weights_of

MAX_GRID_DIMENSIONS = 3
LONG_LOG = 2**16
_RUNGS = 4  # cell sizes per octave
_FREQUENCY_RUNGS = 8
_SHEAR_ABOVE = 0.7  # correlation
USUAL, GAP = 5, 6  # the rows of `Frame.marks` after those of `tally`; see `Spread`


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


class Shortest(NamedTuple):
    """See `shortest`."""

    window: int
    table: Floats  # see `moment_tests`


@dataclass(frozen=True)
class Frame:
    """Where a summary counts, and how it weighs and judges residues. Lengths are in cells."""

    grid: Lattice
    automatic: bool
    marks: Floats  # (7, d); see `tally.Binning`
    rounding: float  # the share of the residues' variance that the precision of z accounts for
    noise_traces: tuple[float, float]  # the pilot's least and largest noise variance
    parity: tuple[float, float] = (np.nan, np.nan)  # see `parity`
    shortest: Shortest | None = None

    @property
    def centre(self) -> Floats:
        return self.marks[tally.CENTRE]

    @property
    def quiet(self) -> Floats:
        return self.marks[tally.QUIET]

    @property
    def reach(self) -> Floats:
        return self.marks[tally.REACH]

    @property
    def usual(self) -> Floats:
        return self.marks[USUAL]

    @property
    def gap(self) -> Floats:
        return self.marks[GAP]

    @cached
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


def _edges(spread: Spread, sizing: Sizing, fewest: int) -> tuple[float, float, int]:
    """Return the edges and cells of one axis."""
    low, high, quantum, noise = spread.low, spread.high, spread.quantum, sqrt(max(spread.typical_noise, 0.0))
    if sizing is NO_GRID:  # one cell, for all but the far residues
        return spread.mean - FAR * (high - low) / 2, spread.mean + FAR * (high - low) / 2, 1
    cells = min(max(fast_size((high - low) / spread.peak * sizing.per_peak), fewest), sizing.most)
    if 0 < quantum <= max(3 * noise, (high - low) / 24):
        # Quantised residues: each cell takes the same number of their values, or the counts would beat.
        step = quantum * max((high - low) / cells // quantum, 1)
        cells = min(fast_size(max((high - low) / step + 2, 16)), sizing.most)
        middle = spread.median
        low = middle - quantum * (round((middle - (low + high - cells * step) / 2) / quantum) + 0.5)
        high = low + cells * step
    elif sizing is SIZINGS[1] and noise > 0:  # cells come in a ladder of sizes, so that a batch shares noise sums
        unit = noise * 1.07  # the noise's own variance would fall on the border of two strata
        step = unit * 2 ** (ceil(_RUNGS * log2((high - low) / cells / unit)) / _RUNGS)
        low, high = (low + high - cells * step) / 2, (low + high + cells * step) / 2
    return low, high, cells


def _marks(spread: Spread, quiet: float, lower: float, step: float) -> tuple[float, ...]:
    """Return one axis's column of `Frame.marks`."""
    reach, usual = FAR * (spread.high - spread.low) / 2 / step, spread.usual / step
    # These two come in ladders, so that the parts of a log, or the series of a batch, mostly share them.
    quiet = 2.0 ** ceil(log2(quiet / step**2))
    frequency = 2.0 ** (round(_FREQUENCY_RUNGS * log2(LOW_FREQUENCY * step / spread.bulk)) / _FREQUENCY_RUNGS)
    return (spread.mean - lower) / step, quiet, min(STRAY * usual, reach), reach, frequency, usual, spread.gap


class _Survey(NamedTuple):
    """The pilot along each axis."""

    spreads: list[Spread]
    quiet: list[float] | None  # see `quiet_variances`; None if the noise is even

    @classmethod
    def of(cls, log: Log, values: Floats, covs: Floats) -> "_Survey":
        reach = float(SIZINGS.get(log.ndim, NO_GRID).reach)
        spreads = spreads_of(values, covs[:1] if log.constant_noise else covs, reach, min(log.window, MOST_TOGETHER))
        for spread in spreads:
            if not spread.greatest_noise <= EVEN_NOISE * spread.least_noise:
                return cls(spreads, quiet_variances(values, covs.diagonal(0, 1, 2)).tolist())
        return cls(spreads, None)


def _audible(log: Log) -> tuple[Residues, _Survey]:
    """Return the pilot without the residues that their own sensor noise drowns, as `tally` leaves them off the grid."""
    pilot = pilot_of(log)
    survey = _Survey.of(log, pilot.values, pilot.covs)
    if survey.quiet is None:
        return pilot, survey
    audible = pilot.where(weights_of(pilot.covs, np.array(survey.quiet)) >= tally.DROWNED)
    return audible, survey if audible is pilot else _Survey.of(log, audible.values, audible.covs)


def _chosen_grid(
    grid: Grid | int | tuple[int, ...] | None, edges: list[tuple[float, float, int]], basis: Floats | None
) -> Lattice:
    low, high, shape = zip(*edges, strict=True)
    if grid is None:
        return Lattice.trusted(np.array(low), np.array(high), shape, basis)
    if len(shape) > MAX_GRID_DIMENSIONS:
        raise InputError(f"A grid has at most {MAX_GRID_DIMENSIONS} axes, but the density has {len(shape)}.")
    if not isinstance(grid, Grid):
        grid = Grid(low, high, grid, basis)
    if min(grid.shape) < 8:
        raise InputError(f"A grid needs at least 8 cells per axis, not {grid.shape}.")
    return Lattice.of(grid)


def _rounding_sizes(taps: Floats, sensors: list[float]) -> list[float]:
    """Return, for each axis, the root of the sum of squares of the readings' terms in a residue."""
    axes = taps.swapaxes(0, 1).tolist()
    return [hypot(*[tap * size for row in axis for tap, size in zip(row, sensors, strict=True)]) for axis in axes]


def choose_frame(log: Log, grid: Grid | int | tuple[int, ...] | None, shear: bool = True, long: bool = False) -> Frame:
    """Return the frame for a log. `grid` is the user's grid, only its shape, or None.

    `long` says that more of the log is to come.
    """
    if log.n_residues < MIN_RESIDUES:
        raise too_few(log.n_residues, log)
    d, sizing = log.ndim, SIZINGS.get(log.ndim, NO_GRID)
    if isinstance(grid, Grid) and grid.ndim != d:
        raise InputError(f"The grid has {grid.ndim} axes, but the density has {d}.")
    (values, covs, taps, _), (spreads, quiet) = _audible(log)
    sensors, changes = magnitudes(log.z)
    sizes = _rounding_sizes(taps[0], sensors)
    for spread, size in zip(spreads, sizes, strict=True):
        if not changes or spread.greatest - spread.least <= 1e-13 * max(size, abs(spread.least)):
            require_variation(log, values, taps[0, -1])

    basis = None
    if isinstance(grid, Grid):
        basis = grid.basis
    elif d > 1 and shear:
        basis = _basis(values, always=sizing is NO_GRID)
    if basis is not None:
        inverse = np.linalg.inv(basis)
        covs = inverse @ (covs[:1] if log.constant_noise else covs) @ inverse.T
        (spreads, quiet), sizes = _Survey.of(log, values @ inverse.T, covs), _rounding_sizes(inverse @ taps[0], sensors)
        if ([s.greatest - s.least for s in spreads] <= 1e-9 * np.ptp(values, axis=0)).any():
            raise InputError(
                "The residues' components are exact multiples of each other.",
                remedy=("Pick fewer with ", Option("components"), "."),
            )

    fewest = sizing.usual if long or log.n_residues >= LONG_LOG else sizing.fewest
    lattice = _chosen_grid(grid, [_edges(spread, sizing, fewest) for spread in spreads], basis)
    quiet = quiet or [max(spread.variance, EVEN_NOISE * spread.least_noise) for spread in spreads]
    marks = np.array(list(map(_marks, spreads, quiet, lattice.lower.tolist(), lattice.step.tolist())), order="F").T
    if d == 1:
        cell = lattice.step.item() ** 2
        least, largest = spreads[0].least_noise / cell, spreads[0].greatest_noise / cell
    else:
        traces = covs.diagonal(0, 1, 2) @ lattice.step**-2
        least, largest = float(traces.min()), float(traces.max())
    precision = precision_of(log.z)
    rounding = max([(precision * size) ** 2 / (8 * s.variance) for size, s in zip(sizes, spreads, strict=True)])
    return Frame(lattice, grid is None, marks, rounding, (least, largest), parity(log))
